"""Formula trees as sympy expressions, for exact derivatives and algebra."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import sympy
from sympy.codegen import cfunctions

from rdchain.expressions.operations import ARITHMETIC
from rdchain.expressions.rules import rule
from rdchain.expressions.tree import Formula, Name, Number, evaluate, names_in

Expression = Any


class Step(sympy.Function):
    """Constant between its jumps."""

    def _eval_derivative(self, symbol: Any) -> Expression:
        return sympy.S.Zero


class Less(Step):
    nargs = 2

    @classmethod
    def eval(cls, a: Expression, b: Expression) -> Expression:
        return sympy.Integer(bool(a < b)) if a.is_Rational and b.is_Rational else None


class AtMost(Step):
    nargs = 2

    @classmethod
    def eval(cls, a: Expression, b: Expression) -> Expression:
        return sympy.Integer(bool(a <= b)) if a.is_Rational and b.is_Rational else None


class Equal(Step):
    nargs = 2


class Floor(Step):
    nargs = 1


class Where(sympy.Function):
    """Unlike sympy's Piecewise, it leaves its condition alone, and so costs no time to build."""

    nargs = 3

    @classmethod
    def eval(cls, condition: Expression, a: Expression, b: Expression) -> Expression:
        if condition.is_Rational:
            return a if condition else b
        return a if a == b else None

    def _eval_derivative(self, symbol: Any) -> Expression:
        condition, a, b = self.args
        return Where(condition, a.diff(symbol), b.diff(symbol))


def _power(base: Expression, exponent: Expression) -> Expression:
    if exponent.is_Rational:
        bits = max((max(abs(n.p), n.q).bit_length() for n in base.atoms(sympy.Rational)), default=1)
        if bits * abs(exponent.p) > 4096:  # exact arithmetic would take too long
            return base.evalf(17) ** sympy.Float(exponent, 17)
    return base**exponent


# The operations that sympy has no function for, or none that is quick enough.
_PRIMITIVES: dict[str, Callable[..., Expression]] = {
    "pi": lambda: sympy.pi,
    **ARITHMETIC,
    "power": _power,
    "floor": Floor,
    "where": Where,
    "less": Less,
    "at_most": AtMost,
    "equal": Equal,
}
_READABLE = _PRIMITIVES | {
    "floor": sympy.floor,
    "mod": lambda a, b: a - b * sympy.floor(a / b),
    "where": lambda condition, a, b: sympy.Piecewise((a, sympy.Ne(condition, 0)), (b, True)),
    "less": lambda a, b: sympy.Piecewise((1, a < b), (0, True)),
    "at_most": lambda a, b: sympy.Piecewise((1, a <= b), (0, True)),
    "equal": lambda a, b: sympy.Piecewise((1, sympy.Eq(a, b)), (0, True)),
}


def exact(value: float) -> Expression:
    """Return the number as it is written in decimal: 0.1 is 1/10."""
    return sympy.Rational(repr(float(value))) if math.isfinite(value) else sympy.nan


def to_sympy(formula: Formula, symbols: Mapping[str, Expression], *, readable: bool = False) -> Expression:
    """`readable` uses sympy's own functions for switches. They print well, but are slow to work with."""
    if isinstance(formula, Number):
        return exact(formula.value)
    if isinstance(formula, Name):
        return symbols[formula.name]
    if not names_in(formula):
        value = float(evaluate(formula, {}))
        if not math.isfinite(value) or formula.entry.pieces:
            return exact(value)
    name, entry = formula.operation, formula.entry
    parts = [to_sympy(part, symbols, readable=readable) for part in formula.arguments]
    if primitive := (_READABLE if readable else _PRIMITIVES).get(name):
        return primitive(*parts)
    if entry.pieces and entry.definition and not readable:
        return to_sympy(rule(entry.definition), dict(zip("abc", parts, strict=False)))
    return (getattr(sympy, entry.sympy or name, None) or getattr(cfunctions, name))(*parts)
