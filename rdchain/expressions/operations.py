"""The one table of operations. Every evaluator, differentiator and printer of formulas reads it.

An entry's rules are formulas in the arguments a, b and c, which `expressions.rules` applies to a node.
NumPy, sympy, FLINT and the C library are asked for a function by the entry's name, unless it gives another.
"""

import importlib
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from rdchain.expressions import enclosures

COMPARISON, SUM, PRODUCT, NEGATION, POWER = range(1, 6)


@dataclass(frozen=True)
class Operation:
    value: Callable[..., Any]
    """The function on NumPy arrays."""
    derivatives: tuple[str, ...] = ()
    """The partial derivative by each argument. A switch has pieces instead."""
    arity: int = 1
    enclosure: Callable[..., enclosures.Interval] = enclosures.increasing
    """The rule that bounds its value, given `value` and an interval for each argument."""
    smoothness: Literal["smooth", "kink", "jump", "step", "choice"] = "smooth"
    """All but "smooth" are switches. A step is constant between jumps, and a choice has no threshold."""
    gap: str = "a"
    """A switch changes pieces where this is zero."""
    pieces: tuple[str, ...] = ()
    """The values where the gap is below, at and above zero. One piece alone is a formula in n = floor(gap),
    and changes at every whole number."""
    definition: str | None = None
    """The same function in other operations, for a library that lacks it."""
    inverses: tuple[str, ...] = ()
    """For each argument, the value at which the result is y."""
    landmark: str | None = None
    """A formula whose whole part changes near the peak of any pulse that is made with this function."""
    levels: tuple[float, ...] = ()
    """For a steep function: between these arguments, three Gauss points integrate it to about 0.3%."""
    sharpness: str = "1"
    """One over the change of its argument in which it rises or falls much, or 0 where it is flat."""
    infix: tuple[str, int] | None = None
    """Its sign and its precedence, if it is not written as a function."""
    brackets: str | None = None
    sympy: str | None = None
    py_pde: str | None = None
    reserved: bool = False
    """Whether it can be called in a model that has a parameter of its name. No new entry may be."""

    @property
    def is_periodic(self) -> bool:
        return len(self.pieces) == 1

    @property
    def has_threshold(self) -> bool:
        """Tell whether its formula differs on the two sides of a switch."""
        return self.is_periodic or (bool(self.pieces) and self.pieces[0] != self.pieces[2])

    @property
    def jumps(self) -> bool:
        return self.smoothness in ("jump", "step")


def _infix(value: Any, sign: str, precedence: int, *derivatives: str, **more: Any) -> Operation:
    return Operation(value, derivatives, 2, infix=(sign, precedence), **more)


def _comparison(holds: Any, sign: str, pieces: str, **more: Any) -> Operation:
    more = {"smoothness": "step", "gap": "a - b", "enclosure": enclosures.falling_then_rising} | more
    return _infix(lambda a, b: holds(a, b) * 1.0, sign, COMPARISON, pieces=tuple(pieces), **more)


def _function(value: Any, *derivatives: str, **more: Any) -> Operation:
    return Operation(value, derivatives, reserved=True, **more)


# fmt: off
OPERATIONS: dict[str, Operation] = {
    "pi": Operation(lambda: np.pi, arity=0, py_pde="pi"),
    "add": _infix(np.add, " + ", SUM, "1", "1", inverses=("y - b", "y - a")),
    "subtract": _infix(
        np.subtract, " - ", SUM, "1", "-1", inverses=("y + b", "a - y"), enclosure=enclosures.difference),
    "multiply": _infix(
        np.multiply, "*", PRODUCT, "b", "a", inverses=("y/b", "y/a"), enclosure=enclosures.corners),
    "divide": _infix(
        np.divide, "/", PRODUCT, "1/b", "-a/b/b", inverses=("y*b", "a/y"), enclosure=enclosures.quotient),
    "power": _infix(
        np.power, "^", POWER, "b*a^(b - 1)", "a^b*log(a)", inverses=("abs(y)^(1/b)", "log(y)/log(a)"),
        enclosure=enclosures.power, landmark="a < 0", py_pde="({0}**{1})"),
    "negate": Operation(
        np.negative, ("-1",), enclosure=enclosures.decreasing, inverses=("-y",), sharpness="0",
        infix=("-", NEGATION), py_pde="(-{0})"),
    "less": _comparison(np.less, " < ", "100", py_pde="Heaviside({1} - {0}, 0)"),
    "at_most": _comparison(np.less_equal, " <= ", "110", py_pde="Heaviside({1} - {0}, 1)"),
    "equal": _comparison(
        np.equal, " == ", "010", enclosure=enclosures.equality,
        py_pde="(Heaviside({1} - {0}, 1)*Heaviside({0} - {1}, 1))"),
    "exp": _function(np.exp, "exp(a)", inverses=("log(y)",), landmark="a < -1", levels=(-10, -3, 0, 3, 10)),
    "log": _function(np.log, "1/a", inverses=("exp(y)",), sharpness="1/abs(a)"),
    "sqrt": _function(np.sqrt, "0.5/sqrt(a)", inverses=("y*y",), sharpness="1/abs(a)"),
    "sin": _function(np.sin, "cos(a)", enclosure=enclosures.wave(np.pi / 2), landmark="a/pi + 0.5"),
    "cos": _function(np.cos, "-sin(a)", enclosure=enclosures.wave(0.0), landmark="a/pi"),
    "tan": _function(np.tan, "1 + tan(a)^2", enclosure=enclosures.tangent, sharpness="1/abs(cos(a))"),
    "tanh": _function(
        np.tanh, "4*exp(-2*abs(a))/(1 + exp(-2*abs(a)))^2", definition="1 - 2/(exp(2*a) + 1)",
        landmark="a < 0", levels=(-5, -1.5, 0, 1.5, 5), sharpness="2*(abs(a) < 7.5)"),
    "abs": _function(
        np.abs, enclosure=enclosures.even, smoothness="kink", pieces=("-a", "a", "a"),
        definition="where(a < 0, -a, a)", brackets="||", sympy="Abs", py_pde="Abs({0})"),
    # An undefined argument makes min and max undefined, as it does in NumPy.
    "min": _function(
        np.minimum, arity=2, smoothness="kink", gap="a - b", pieces=("a", "a", "b"), sympy="Min",
        definition="where(a < b, a, where(b <= a, b, a + b))", py_pde="(({0} + {1} - Abs({0} - {1}))/2)"),
    "max": _function(
        np.maximum, arity=2, smoothness="kink", gap="a - b", pieces=("b", "a", "a"), sympy="Max",
        definition="where(b < a, a, where(a <= b, b, a + b))", py_pde="(({0} + {1} + Abs({0} - {1}))/2)"),
    "mod": _function(
        lambda a, b: a - b * np.floor(np.divide(a, b)), arity=2, enclosure=enclosures.remainder,
        smoothness="jump", gap="a/b", pieces=("a - b*n",), definition="a - b*floor(a/b)",
        py_pde="({0} - {1}*floor({0}/{1}))"),
    "where": _function(
        lambda a, b, c: np.where(a != 0, b, c), arity=3, enclosure=enclosures.choice, smoothness="choice",
        pieces=("b", "c", "b"), py_pde="(Heaviside(Abs({0}), 0)*{1} + (1 - Heaviside(Abs({0}), 0))*{2})"),
    "floor": Operation(np.floor, smoothness="step", pieces=("n",), brackets="⌊⌋"),
    "ceil": Operation(
        np.ceil, smoothness="step", pieces=("n + (a > n)",), definition="-floor(-a)", brackets="⌈⌉",
        sympy="ceiling", py_pde="(-floor(-{0}))"),
    "sign": Operation(
        np.sign, smoothness="step", pieces=("-1", "0", "1"), py_pde="(2*Heaviside({0}, 0.5) - 1)",
        definition="where(a < 0, -1, where(a > 0, 1, where(a == 0, 0, a)))"),
    "heaviside": Operation(
        lambda a: np.heaviside(a, 0.5), smoothness="step", pieces=("0", "0.5", "1"),
        definition="(1 + sign(a))/2", sympy="Heaviside", py_pde="Heaviside({0}, 0.5)"),
    "atan": Operation(
        np.arctan, ("1/(1 + a^2)",), inverses=("tan(y)",), landmark="a < 0", levels=(-20, -2, 0, 2, 20),
        sharpness="2/(1 + abs(a))"),
    "sinh": Operation(
        np.sinh, ("cosh(a)",), definition="(exp(a) - exp(-a))/2", inverses=("log(y + sqrt(y^2 + 1))",),
        landmark="a < 0", levels=(-10, -3, 0, 3, 10), sharpness="abs(a) < 15"),
    "cosh": Operation(
        np.cosh, ("sinh(a)",), enclosure=enclosures.even, definition="(exp(a) + exp(-a))/2",
        landmark="a < 0", levels=(-10, -2, 0, 2, 10), sharpness="abs(a) < 15"),
    "erf": Operation(
        lambda a: importlib.import_module("scipy.special").erf(a), ("2/sqrt(pi)*exp(-a^2)",),
        landmark="a < 0", levels=(-3, -1.2, 0, 1.2, 3), sharpness="2*(abs(a) < 4)", py_pde="c_erf({0})"),
    "log10": Operation(
        np.log10, ("1/(a*log(10))",), definition="log(a)/log(10)", inverses=("10^y",), sharpness="1/abs(a)",
        py_pde="(log({0})/log(10))"),
}
# fmt: on

ARITHMETIC: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negate": operator.neg,
}
"""The operations that every kind of number has."""
FUNCTIONS = {name: entry for name, entry in OPERATIONS.items() if entry.arity and entry.infix is None}
"""The operations that a formula calls by name."""
