"""Rates and their Jacobian at one state, each with a bound on what round-off could have done to it.

The formulas are differentiated forwards in ball arithmetic. An absent density is given a vanishingly small
value, so results are limits from the feasible side. A derivative that does not exist is NaN.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Protocol

import flint
import numpy as np

from rdchain.arrays import Floats
from rdchain.expressions.tree import ARITHMETIC, Call, Formula, Name, Number, evaluate
from rdchain.model.scenario import Equations

_Slopes = dict[int, Any]
Dual = tuple[Any, _Slopes]

ROUND_OFF = 2.0**-50
# 2 to minus this power is zero as a float.
_VANISHING, _MOST_BITS = 1100, 65_536
_NEGLIGIBLE = 1e-60


class Model(Protocol):
    """Rates with values for their parameters. A `Scenario` is one."""

    @property
    def equations(self) -> Equations: ...

    @property
    def parameters(self) -> Mapping[str, float]: ...


@dataclass(frozen=True)
class LocalModel:
    equations: Equations
    parameters: Mapping[str, float]


@dataclass(frozen=True)
class Linearisation:
    rates: Floats
    rate_errors: Floats
    jacobian: Floats
    """Exactly zero where round-off leaves the sign in doubt."""
    errors: Floats


def linearise(model: Model, state: Floats, doubt: Floats | float = ROUND_OFF) -> Linearisation:
    """`doubt` is the state's relative uncertainty."""
    absent = absent_in(model, state)
    # The two approaches differ, so a limit that depends on the way there does not pass for one.
    first = _approach(model, state, doubt, {index: 1 + 2 * rank for rank, index in enumerate(absent)})
    second = first
    if absent:
        second = _approach(model, state, doubt, {i: 2 + 4 * rank for rank, i in enumerate(absent[::-1])})
    with np.errstate(invalid="ignore"):
        errors = first[1] + second[1] + _NEGLIGIBLE * (first[0] != second[0])
        values = np.where(np.abs(first[0] - second[0]) <= errors, second[0], np.nan)
        values[:, 1:][np.abs(values[:, 1:]) <= errors[:, 1:]] = 0.0
    values[~np.isfinite(errors)] = np.nan
    return Linearisation(values[:, 0], errors[:, 0], values[:, 1:], errors[:, 1:])


def linearise_at_rest(model: Model, state: Floats) -> Linearisation:
    """As `linearise`, allowing for how badly the rest point itself is determined, as it is near a fold."""
    plain, present = linearise(model, state), state != 0
    block = plain.jacobian[np.ix_(present, present)] * np.abs(state[present])
    misfit = (np.abs(plain.rates) + plain.rate_errors)[present]
    if not block.size or not np.isfinite(block).all() or not np.isfinite(misfit).all():
        return plain
    rows = np.abs(block).sum(axis=1) + 1e-300
    doubt = np.zeros(len(state))
    doubt[present] = np.abs(np.linalg.pinv(block / rows[:, None], rtol=1e-13)) @ (misfit / rows)
    return linearise(model, state, np.clip(2 * doubt, ROUND_OFF, 1e-6))


def growth_when_rare(model: Model, state: Floats, index: int) -> float:
    """An absent species' per-capita rate as it alone returns, which may be infinite."""
    slopes = []
    for depth in 1, 2:
        depths = {other: depth * (1 if other == index else 50) for other in absent_in(model, state)}
        values, errors = _approach(model, state, ROUND_OFF, depths)
        slopes.append(float(values[index, 1 + index]))
    if abs(slopes[1]) > 1.5 * abs(slopes[0]) or math.isinf(slopes[1]):
        return math.copysign(math.inf, slopes[1])
    return 0.0 if abs(slopes[1]) <= errors[index, 1 + index] + _NEGLIGIBLE else slopes[1]


def absent_in(model: Model, state: Floats) -> list[int]:
    return [index for index, signed in enumerate(model.equations.signed) if state[index] == 0 and not signed]


def _approach(
    model: Model, state: Floats, doubt: Floats | float, depths: Mapping[int, int]
) -> tuple[Floats, Floats]:
    """Values and errors: each row is a rate, and then its derivatives."""
    values, errors = np.zeros((2, len(state), 1 + len(state)))
    for row, (rate, slopes) in enumerate(_duals(model, state, doubt, depths)):
        for column, ball in {-1: rate, **slopes}.items():
            values[row, 1 + column], errors[row, 1 + column] = float(ball.mid()), float(ball.rad())
    return values, errors


def _duals(model: Model, state: Floats, doubt: Floats | float, depths: Mapping[int, int]) -> list[Dual]:
    # In (1 - exp(-u))/u the terms cancel by as many bits as u has zeros, and in its slope by twice that.
    enough = min(2 * _VANISHING * (1 + max(depths.values(), default=0)), _MOST_BITS)
    for bits in (4096, enough) if depths else (128,):
        with flint.ctx.workprec(bits):
            balls = list(map(flint.arb, state.tolist(), (np.abs(state) * doubt).tolist()))
            for index, depth in depths.items():
                balls[index] = vanishing(depth)
            duals = rates_at(model, balls)
        slopes = (slope for _, row in duals for slope in row.values())
        if not any(one.is_finite() and one.contains(0) and one.rad() > 1e-9 for one in slopes):
            break
    return duals


def vanishing(depth: int) -> Any:
    """A density that is zero as a float. The greater the depth, the smaller it is."""
    return flint.arb((1, -_VANISHING * depth))


def rates_at(model: Model, balls: Sequence[Any]) -> list[Dual]:
    """Each rate with its derivatives by the species, as balls at the working precision."""
    names: dict[str, Dual] = {
        name: (_rounded(model.parameters[name]), {}) for name in model.equations.parameters
    }
    for index, name in enumerate(model.equations.species):
        names[name] = balls[index], {index: flint.arb(1)}
    return [_dual(rate, names) for rate in model.equations.rates]


def _rounded(value: float) -> Any:
    return flint.arb(value, 0 if value.is_integer() else abs(value) * ROUND_OFF)


def _dual(node: Formula, names: Mapping[str, Dual]) -> Dual:
    if isinstance(node, Number):
        return _rounded(node.value), {}
    if isinstance(node, Name):
        return names[node.name]
    parts = [_dual(part, names) for part in node.arguments]
    constant = not any(slopes for _, slopes in parts)
    if constant and node.operation not in ARITHMETIC:
        numbers = tuple(Number(float(value)) for value, _ in parts)
        return _rounded(float(evaluate(Call(node.operation, numbers), {}))), {}
    if node.operation in ("where", "min", "max", "abs"):
        return _branch(node.operation, parts)
    value, partials = _value_and_partials(node.operation, *(value for value, _ in parts))
    total: _Slopes = {}
    for partial, (_, slopes) in zip(partials, parts, strict=True):
        for index, slope in slopes.items():
            total[index] = total.get(index, 0) + partial * slope
    return value, total


def _value_and_partials(operation: str, a: Any, b: Any = None) -> tuple[Any, tuple[Any, ...]]:
    unknown = flint.arb.nan()
    match operation:
        case "add":
            return a + b, (1, 1)
        case "subtract":
            return a - b, (1, -1)
        case "negate":
            return -a, (-1,)
        case "multiply":
            return a * b, (b, a)
        case "divide":
            return a / b, (1 / b, -a / b / b)
        case "power":
            return _power(a, b), (b * _power(a, b - 1) if b != 0 else 0, _power(a, b) * a.log())
        case "exp":
            return a.exp(), (a.exp(),)
        case "log":
            return a.log(), (1 / a,)
        case "sqrt":
            return a.sqrt(), (a.rsqrt() / 2,)
        case "sin":
            return a.sin(), (a.cos(),)
        case "cos":
            return a.cos(), (-a.sin(),)
        case "tan":
            return a.tan(), (a.sec() ** 2,)
        case "tanh" if abs(a) > 1000:
            # The library gives no bound on sech for a vast argument.
            tail = (-2 * abs(a)).exp()
            return a.sgn() * (1 - tail) / (1 + tail), (4 * tail / (1 + tail) ** 2,)
        case "tanh":
            return a.tanh(), (a.sech() ** 2,)
        case "mod":
            whole = (a / b).floor()
            return a - b * whole, (1, -whole) if whole.is_exact() else (unknown, unknown)
    if a < b or a > b or a == b:
        holds = a == b if operation == "equal" else a < b or (operation == "at_most" and a == b)
        return flint.arb(int(holds)), (0, 0)
    return flint.arb(0.5, 0.5), (unknown, unknown)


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


def _branch(operation: str, parts: list[Dual]) -> Dual:
    """On the switch itself, only what both branches agree on is defined."""
    test = parts[0][0]
    if operation == "where":
        first, second, takes_first, takes_second = parts[1], parts[2], test != 0, test == 0
    else:
        first = parts[0]
        second = (-test, {i: -slope for i, slope in first[1].items()}) if operation == "abs" else parts[1]
        takes_first, takes_second = first[0] > second[0], first[0] < second[0]
        if operation == "min":
            takes_first, takes_second = takes_second, takes_first
    if takes_first or takes_second:
        return first if takes_first else second
    zero, slopes = flint.arb(0), {}
    for index in {*parts[0][1], *first[1], *second[1]}:
        one, other = first[1].get(index, zero), second[1].get(index, zero)
        smooth = first[0].overlaps(second[0]) and one.overlaps(other)
        slopes[index] = one.union(other) if smooth else flint.arb.nan()
    return first[0].union(second[0]), slopes
