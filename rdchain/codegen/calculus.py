"""Terms from formula trees, and their derivatives, by the table of operations."""

import math
from collections.abc import Mapping

from rdchain.codegen import terms
from rdchain.codegen.terms import ONE, POWER, PRODUCT, STEPS, SUM, ZERO, Term, add, function, multiply, term
from rdchain.expressions.operations import ARITHMETIC, OPERATIONS
from rdchain.expressions.rules import rule
from rdchain.expressions.tree import Formula, Name, Number, evaluate, names_in


def to_term(
    formula: Formula, symbols: Mapping[str, Term], typed: dict[Term, int] | None = None, in_step: bool = False
) -> Term:
    """Every switch becomes `where` and steps, and a root a power. `typed` gains the order of the summands."""
    done: dict[tuple[Formula, bool], Term] = {}

    def visit(node: Formula, in_step: bool) -> Term:
        if isinstance(node, Number | Name):
            return term(float(node.value)) if isinstance(node, Number) else symbols[node.name]
        if (node, in_step) in done:
            return done[node, in_step]
        name, entry = node.operation, node.entry
        if not names_in(node):
            value = float(evaluate(node, {}))
            if not math.isfinite(value) or entry.pieces:
                return term(value)
        inner = in_step or entry.smoothness == "step"
        parts = [visit(part, inner) for part in node.arguments]
        if name in ("add", "subtract") and typed is not None:
            for part in parts:
                typed.setdefault(terms.without_coefficient(part), len(typed))
        if name in ARITHMETIC:
            result = ARITHMETIC[name](*parts)
        elif name in ("power", "sqrt"):
            result = parts[0] ** (parts[1] if name == "power" else 0.5)
        # Under a step, log10 stays whole: floor(log10(1000)) must be 3.
        elif entry.definition and (entry.pieces or (name == "log10" and not in_step)):
            result = to_term(rule(entry.definition), dict(zip("abc", parts, strict=False)), typed, inner)
        else:
            result = function(name, *parts)
        done[node, in_step] = result
        return done[node, in_step]

    return visit(formula, in_step)


def _slope_of(call: Term) -> Term:
    """Return the derivative of a function by its one argument."""
    (a,), name = call.args, call.kind
    if name.endswith("_over"):
        return function(f"{name}_slope", a)
    if name in ("expm1", "log1p"):
        return function("exp", a) if name == "expm1" else (a + 1) ** -1
    if name == "tanh":
        # The table's form costs a second exponential, and has no series at zero.
        return ONE - call**2
    return to_term(rule(OPERATIONS[name].derivatives[0]), {"a": a})


def derivative(whole: Term, symbol: Term) -> Term:
    done = {symbol: ONE}

    def slope(part: Term) -> Term:
        if symbol not in part.symbols or part.kind in STEPS:
            return ZERO
        if part not in done:
            done[part] = by_the_chain_rule(part, part.args)
        return done[part]

    def by_the_chain_rule(part: Term, args: tuple[Term, ...]) -> Term:
        if part.kind == SUM:
            return add(*map(slope, args))
        if part.kind == PRODUCT:
            moving = [k for k, factor in enumerate(args) if symbol in factor.symbols]
            return add(*(multiply(*args[:k], slope(args[k]), *args[k + 1 :]) for k in moving))
        if part.kind == "where":
            return function("where", args[0], *map(slope, args[1:]))
        if part.kind == POWER:
            base, exponent = args
            by_base = multiply(exponent, base ** (exponent - 1), slope(base)) if base.has(symbol) else ZERO
            if not exponent.has(symbol):
                return by_base
            return by_base + multiply(part, function("log", base), slope(exponent))
        return _slope_of(part) * slope(args[0])

    return slope(whole)


def taylor_coefficients(name: str, about: Term, count: int) -> list[Term]:
    """Return those of a function, from the constant on."""
    z = terms.symbol("(argument)")
    slope, found = function(name, z), []
    for order in range(count):
        found.append(terms.replaced(slope, {z: about}) / math.factorial(order))
        slope = terms.expanded(derivative(slope, z))
    return found
