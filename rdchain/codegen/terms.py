"""Formulas in a normal form: flat sums and products, with like terms collected and exact fractions.

This is the little algebra that kernels need. Importing sympy for it would take longer than a whole run. Equal
terms are one object, so comparing them is quick and what they share is found for nothing.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from fractions import Fraction
from functools import cache
from itertools import product as combinations
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from rdchain.expressions.operations import OPERATIONS

NUMBER, SYMBOL, SUM, PRODUCT, POWER = "number", "symbol", "sum", "product", "power"
STEPS = ("less", "at_most", "equal", "floor")
"""These are constant between their jumps."""
_MOST_EXACT_BITS, _HIGHEST_SPLIT_POWER = 4096, 3
# The functions that only kernels have, with their values at zero.
_AT_ZERO = {"expm1": 0, "log1p": 0, "expm1_over": 1, "log1p_over": 1, "tanh_over": 1}
_known: WeakValueDictionary[Any, Term] = WeakValueDictionary()


class Term:
    """`kind` is one of the five above, or a function's name. A number or a symbol has a `value`."""

    __slots__ = ("__weakref__", "args", "coefficient", "key", "kind", "symbols", "value")

    def __init__(self, kind: str, args: tuple[Term, ...], value: Any) -> None:
        self.kind, self.args, self.value = kind, args, value
        self.symbols: frozenset[Term] = frozenset([self] * (kind == SYMBOL)).union(*(a.symbols for a in args))
        self.key: Any = (kind != NUMBER, kind != SYMBOL, kind, value, [one.key for one in args])
        """It orders terms alike in every process, and so fixes their round-off."""
        leading = args[0] if kind == PRODUCT else self
        self.coefficient: Any = leading.value if leading.kind == NUMBER else 1

    def __add__(self, other: Any) -> Term:
        return add(self, term(other))

    def __sub__(self, other: Any) -> Term:
        return add(self, -term(other))

    def __mul__(self, other: Any) -> Term:
        return multiply(self, term(other))

    def __truediv__(self, other: Any) -> Term:
        return multiply(self, term(other) ** -1)

    def __pow__(self, other: Any) -> Term:
        return power(self, term(other))

    def __neg__(self) -> Term:
        return self * -1

    def has(self, *symbols: Term) -> bool:
        return not self.symbols.isdisjoint(symbols)

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.args if self.kind == SUM else (self,)

    @property
    def factors(self) -> tuple[Term, ...]:
        return self.args if self.kind == PRODUCT else (self,)

    @property
    def powers(self) -> dict[Term, Term]:
        """Each factor's base, with its exponent."""
        return {one.args[0] if one.kind == POWER else one: _exponent(one) for one in self.factors}

    @property
    def is_whole(self) -> bool:
        return self.kind == NUMBER and self.value.denominator == 1

    @property
    def is_below_zero(self) -> bool:
        return self.kind == NUMBER and self.value < 0

    @property
    def has_minus_sign(self) -> bool:
        """This holds for just one of a term and its negative."""
        return bool(self.terms[-1].coefficient < 0)

    def parts(self, *kinds: str) -> list[Term]:
        """Return the distinct terms within it, or those of these kinds."""
        found: dict[Term, None] = {}
        pending = [self]
        while pending:
            if (part := pending.pop()) not in found:
                found[part] = None
                pending += part.args
        return [part for part in found if not kinds or part.kind in kinds]


def _exponent(factor: Term) -> Term:
    return factor.args[1] if factor.kind == POWER else ONE


def _node(kind: str, args: tuple[Term, ...] = (), value: Any = None) -> Term:
    if (found := _known.get(key := (kind, args, value))) is None:
        found = _known[key] = Term(kind, args, value)
    return found


def symbol(name: str) -> Term:
    return _node(SYMBOL, value=name)


def term(value: Any) -> Term:
    """A float is taken as it is written in decimal: 0.1 is 1/10."""
    if isinstance(value, Term):
        return value
    if isinstance(value, float):
        return term(Fraction(repr(float(value)))) if math.isfinite(value) else UNDEFINED
    return _node(NUMBER, value=int(value) if value.denominator == 1 else value)


ZERO, ONE, UNDEFINED = term(0), term(1), _node("nan")


def in_order(terms: Collection[Term]) -> list[Term]:
    return sorted(terms, key=lambda one: one.key)


def without_coefficient(one: Term) -> Term:
    if one.kind == NUMBER:
        return ONE
    if one.coefficient == 1:
        return one
    return one.args[1] if len(one.args) == 2 else _node(PRODUCT, one.args[1:])


def _scaled(coefficient: Any, rest: Term) -> Term:
    if rest is ONE:
        return term(coefficient)
    return rest if coefficient == 1 else _node(PRODUCT, (term(coefficient), *rest.factors))


def add(*terms: Term) -> Term:
    weights: dict[Term, Any] = {}
    for whole in terms:
        for one in whole.terms:
            rest = without_coefficient(one)
            weights[rest] = weights.get(rest, 0) + one.coefficient
    if UNDEFINED in weights:
        return UNDEFINED
    kept = [_scaled(weights[rest], rest) for rest in in_order(weights) if weights[rest]]
    return _node(SUM, tuple(kept)) if len(kept) > 1 else kept[0] if kept else ZERO


def multiply(*factors: Term) -> Term:
    """Powers of one base are merged, so u·u^(p - 1) is u^p. A lone number is multiplied into a sum."""
    coefficient: Any = 1
    alike: dict[Any, list[Term]] = {}
    for whole in factors:
        for one in whole.factors:
            if one.kind == NUMBER:
                coefficient *= one.value
            elif one.kind == "exp":
                alike.setdefault(("exp", without_coefficient(one.args[0])), []).append(one)
            else:
                alike.setdefault(one.args[0] if one.kind == POWER else one, []).append(one)
    if UNDEFINED in alike or not coefficient:
        return UNDEFINED if UNDEFINED in alike else ZERO
    kept = [_merged(base, group) for base, group in alike.items()]
    if any(one.kind in (NUMBER, PRODUCT) for one in kept):
        return multiply(term(coefficient), *kept)
    if len(kept) == 1 and kept[0].kind == SUM and coefficient != 1:
        return add(*(one * coefficient for one in kept[0].args))
    return _scaled(coefficient, _node(PRODUCT, tuple(in_order(kept))) if len(kept) > 1 else (*kept, ONE)[0])


def _merged(base: Any, group: list[Term]) -> Term:
    if len(group) == 1:
        return group[0]
    if isinstance(base, Term):
        return power(base, add(*map(_exponent, group)))
    return function("exp", add(*(one.args[0] for one in group)))


def power(base: Term, exponent: Term) -> Term:
    if exponent is ZERO or UNDEFINED in (base, exponent):
        return ONE if exponent is ZERO else UNDEFINED
    if ONE in (base, exponent):
        return base
    if base.kind == exponent.kind == NUMBER:
        return _power_of_numbers(Fraction(base.value), exponent.value)
    # Taken apart, a high power such as (u/K)^26 would overflow where the whole does not.
    if exponent.is_whole and base.kind == PRODUCT and abs(exponent.value) <= _HIGHEST_SPLIT_POWER:
        return multiply(*(power(one, exponent) for one in base.args))
    if exponent.is_whole and base.kind == POWER:
        return power(base.args[0], base.args[1] * exponent)
    if exponent.is_whole and base.kind == "exp":
        return function("exp", base.args[0] * exponent)
    return _node(POWER, (base, exponent))


def _power_of_numbers(base: Fraction, exponent: Any) -> Term:
    if base == 0:
        return ZERO if exponent > 0 else UNDEFINED
    bits = max(abs(base.numerator), base.denominator).bit_length()
    if bits * max(abs(exponent.numerator), exponent.denominator) <= _MOST_EXACT_BITS and bits < 1000:
        if exponent.denominator == 1:
            return term(base**exponent)
        root = Fraction(*(round(abs(part) ** (1 / exponent.denominator)) for part in base.as_integer_ratio()))
        if root**exponent.denominator == base:
            return term(root**exponent.numerator)
    return _node(POWER, (term(base), term(exponent)))


@cache
def _parity(name: str) -> int:
    """Return 1 for an even function, -1 for an odd one, and otherwise 0."""
    if name not in OPERATIONS or OPERATIONS[name].pieces:
        return 0
    with np.errstate(all="ignore"):
        left, right = OPERATIONS[name].value(np.array([-0.3, 0.3]))
    return int(math.isclose(left, right)) - int(math.isclose(left, -right))


def function(name: str, *args: Term) -> Term:
    """Apply a function, in such a way that values which must cancel do: tanh(-k) is -tanh(k)."""
    if name == "where":
        condition, a, b = args
        return (b if condition is ZERO else a) if condition.kind == NUMBER or a is b else _node(name, args)
    if name in STEPS and all(one.kind == NUMBER for one in args):
        values = [one.value for one in args]
        return term(math.floor(values[0]) if name == "floor" else int(OPERATIONS[name].value(*values)))
    if len(args) != 1:
        return _node(name, args)
    (a,) = args
    if a is UNDEFINED:
        return a
    if a is ZERO and (name in _AT_ZERO or name in OPERATIONS):
        with np.errstate(all="ignore"):
            return term(_AT_ZERO[name] if name in _AT_ZERO else float(OPERATIONS[name].value(0.0)))
    if name == "log" and a.kind == NUMBER and 0 < a.value <= 1:
        return ZERO if a is ONE else -function("log", a**-1)
    if name == "exp" and (logarithm := without_coefficient(a)).kind == "log":
        return logarithm.args[0] ** a.coefficient
    if a.has_minus_sign and _parity(name):
        return function(name, -a) * _parity(name)
    return _node(name, args)


def _rebuilt(old: Term, args: tuple[Term, ...]) -> Term:
    if args == old.args:
        return old
    make: Any = {SUM: add, PRODUCT: multiply, POWER: power}.get(old.kind)
    return make(*args) if make else function(old.kind, *args)  # type: ignore[no-any-return]


def rewritten(whole: Term, rule: Callable[[Term], Term], *kinds: str) -> Term:
    """Apply a rule to each part of these kinds, from the inside out."""
    done: dict[Term, Term] = {}

    def visit(part: Term) -> Term:
        if part.args and part not in done:
            new = _rebuilt(part, tuple(map(visit, part.args)))
            done[part] = rule(new) if new.kind in kinds else new
        return done.get(part, part)

    return visit(whole)


def replaced(whole: Term, replacements: Mapping[Term, Term]) -> Term:
    """What is replaced must have a symbol in it."""
    done, symbols = dict(replacements), frozenset().union(*(one.symbols for one in replacements))

    def visit(part: Term) -> Term:
        if part not in done and not part.symbols.isdisjoint(symbols):
            done[part] = _rebuilt(part, tuple(map(visit, part.args)))
        return done.get(part, part)

    return visit(whole)


def expanded(whole: Term) -> Term:
    """Multiply out each product of sums."""

    def products(part: Term) -> Iterator[Term]:
        return (multiply(*chosen) for chosen in combinations(*(one.terms for one in part.args)))

    return rewritten(whole, lambda part: add(*products(part)), PRODUCT)


def is_polynomial(whole: Term, symbols: Collection[Term]) -> bool:
    def is_allowed(part: Term) -> bool:
        if part.kind == POWER:
            return part.args[1].is_whole and not part.args[1].is_below_zero
        return part.kind in (SYMBOL, SUM, PRODUCT)

    return all(is_allowed(part) for part in whole.parts() if not part.symbols.isdisjoint(symbols))
