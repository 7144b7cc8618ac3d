"""A formula's value and derivatives in ball arithmetic, which bounds what round-off could have done."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import flint

from rdchain.expressions.operations import ARITHMETIC
from rdchain.expressions.rules import rule
from rdchain.expressions.tree import Call, Formula, Name, Number, evaluate

Dual = tuple[Any, dict[int, Any]]
"""A ball, and its derivatives by the numbered variables that it depends on. An undefined one is NaN."""
ROUND_OFF = 2.0**-50


def rounded(value: float) -> Any:
    """Return the ball of a number that was typed in decimal."""
    return flint.arb(value, 0 if value.is_integer() else abs(value) * ROUND_OFF)


def differentiate(node: Formula, names: Mapping[str, Dual]) -> Dual:
    """Evaluate a formula with forward differentiation, at the working precision."""
    if isinstance(node, Number):
        return rounded(node.value), {}
    if isinstance(node, Name):
        return names[node.name]
    entry, parts = node.entry, [differentiate(part, names) for part in node.arguments]
    if node.operation not in ARITHMETIC and not any(slopes for _, slopes in parts):
        numbers = tuple(Number(float(value)) for value, _ in parts)
        return rounded(float(evaluate(Call(node.operation, numbers), {}))), {}
    if entry.pieces:
        return _switch(node, dict(zip("abc", parts, strict=False)))
    balls = dict(zip("abc", (value for value, _ in parts), strict=False))
    total: dict[int, Any] = {}
    for derivative, (_, slopes) in zip(entry.derivatives, parts, strict=True):
        partial = _value(rule(derivative), balls) if slopes else 0
        for index, slope in slopes.items():
            total[index] = total.get(index, 0) + partial * slope
    return _apply(node, *balls.values()), total


def _value(node: Formula, balls: Mapping[str, Any]) -> Any:
    """Evaluate a smooth rule of the table, whose numbers are exact."""
    if isinstance(node, Call):
        return _apply(node, *[_value(part, balls) for part in node.arguments])
    return balls[node.name] if isinstance(node, Name) else flint.arb(node.value)


def _apply(node: Call, *balls: Any) -> Any:
    if function := _OWN.get(node.operation) or getattr(flint.arb, node.operation, None):
        return function(*balls)
    return _value(rule(str(node.entry.definition)), dict(zip("abc", balls, strict=False)))


def _switch(node: Call, arguments: dict[str, Dual]) -> Dual:
    """On the switch itself, only what the pieces agree on is defined."""
    entry = node.entry
    gap, moves = differentiate(rule(entry.gap), arguments)
    if entry.is_periodic:
        whole = gap.floor()
        value, slopes = differentiate(rule(entry.pieces[0]), arguments | {"n": (whole, {-1: 0})})
        return value, {
            index: slopes.get(index, flint.arb(0)) if whole.is_exact() else flint.arb.nan() for index in moves
        }
    sides = [gap < 0, gap == 0 and entry.smoothness != "kink", gap > 0]
    pieces = [entry.pieces[sides.index(True)]] if any(sides) else dict.fromkeys(entry.pieces)
    (value, slopes), *others = (differentiate(rule(piece), arguments) for piece in pieces)
    zero = flint.arb(0)
    for other, other_slopes in others:
        pairs = {
            i: (slopes.get(i, zero), other_slopes.get(i, zero)) for i in {*moves, *slopes, *other_slopes}
        }
        slopes = {
            index: a.union(b) if value.overlaps(other) and a.overlaps(b) else flint.arb.nan()
            for index, (a, b) in pairs.items()
        }
        value = value.union(other)
    return value, dict.fromkeys(moves, zero) | slopes


def _power(base: Any, exponent: Any) -> Any:
    if base.contains(0) and exponent.is_integer() and 0 <= exponent <= 100:
        return math.prod([base] * int(exponent.unique_fmpz()), start=flint.arb(1))
    value = base**exponent
    if base > 0 and base.is_finite() and exponent.is_finite() and not value > 0:
        # A vanishing base magnifies the exponent's round-off beyond use, so its power of 2 is raised exactly.
        shift = int(base.mid().man_exp()[1])
        whole, part = divmod(shift * Fraction(float(exponent)), 1)
        rest = (base * flint.arb((1, -shift))) ** exponent * flint.arb(2) ** float(part)
        return rest * flint.arb((1, whole))
    return value


def _tanh(a: Any) -> Any:
    """The library gives no bound for a vast argument."""
    tail = (-2 * abs(a)).exp()
    return a.sgn() * (1 - tail) / (1 + tail) if abs(a) > 1000 else a.tanh()


_OWN: dict[str, Any] = {**ARITHMETIC, "abs": abs, "power": _power, "tanh": _tanh}
