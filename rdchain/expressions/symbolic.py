"""Formula trees as sympy expressions, for exact derivatives and algebra."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

import sympy

from rdchain.expressions.tree import Formula, Name, Number, evaluate, names_in

Expression = Any


class _Step(sympy.Function):
    """Constant between its jumps."""

    def _eval_derivative(self, symbol: Any) -> Expression:
        return sympy.S.Zero


class Less(_Step):
    nargs = 2

    @classmethod
    def eval(cls, a: Expression, b: Expression) -> Expression:
        return sympy.Integer(bool(a < b)) if a.is_Rational and b.is_Rational else None


class AtMost(_Step):
    nargs = 2

    @classmethod
    def eval(cls, a: Expression, b: Expression) -> Expression:
        return sympy.Integer(bool(a <= b)) if a.is_Rational and b.is_Rational else None


class Equal(_Step):
    nargs = 2


class Floor(_Step):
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


_OPERATIONS: dict[str, Callable[..., Expression]] = {
    "pi": lambda: sympy.pi,
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": _power,
    "negate": operator.neg,
    "exp": sympy.exp,
    "log": sympy.log,
    "sqrt": sympy.sqrt,
    "sin": sympy.sin,
    "cos": sympy.cos,
    "tan": sympy.tan,
    "tanh": sympy.tanh,
    "abs": lambda a: Where(Less(a, 0), -a, a),
    # An undefined argument makes min and max undefined, as it does in NumPy.
    "min": lambda a, b: Where(Less(a, b), a, Where(AtMost(b, a), b, a + b)),
    "max": lambda a, b: Where(Less(b, a), a, Where(AtMost(a, b), b, a + b)),
    "mod": lambda a, b: a - b * Floor(a / b),
    "where": Where,
    "less": Less,
    "at_most": AtMost,
    "equal": Equal,
}
_READABLE = _OPERATIONS | {
    "abs": sympy.Abs,
    "min": sympy.Min,
    "max": sympy.Max,
    "where": lambda condition, a, b: sympy.Piecewise((a, sympy.Ne(condition, 0)), (b, True)),
    "less": lambda a, b: sympy.Piecewise((1, a < b), (0, True)),
    "at_most": lambda a, b: sympy.Piecewise((1, a <= b), (0, True)),
    "equal": lambda a, b: sympy.Piecewise((1, sympy.Eq(a, b)), (0, True)),
}


def exact(value: float) -> Expression:
    """The number as it is written in decimal: 0.1 is 1/10."""
    return sympy.Rational(repr(float(value))) if math.isfinite(value) else sympy.nan


def to_sympy(formula: Formula, symbols: Mapping[str, Expression], *, readable: bool = False) -> Expression:
    """`readable` uses sympy's own functions for switches. They print well, but are slow to work with."""
    if isinstance(formula, Number):
        return exact(formula.value)
    if isinstance(formula, Name):
        return symbols[formula.name]
    if not names_in(formula):
        value = float(evaluate(formula, {}))
        if not math.isfinite(value) or formula.operation in ("where", "min", "max", "abs", "mod"):
            return exact(value)
    operation = (_READABLE if readable else _OPERATIONS)[formula.operation]
    return operation(*(to_sympy(part, symbols, readable=readable) for part in formula.arguments))
