"""Rates and their Jacobian at one state, each with a bound on what round-off could have done to it.

The formulas are differentiated forwards in ball arithmetic. An absent density is given a vanishingly small
value, so results are limits from the feasible side. A derivative that does not exist is NaN.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import flint
import numpy as np

from rdchain.arrays import Floats
from rdchain.expressions.balls import ROUND_OFF, Dual, differentiate, rounded
from rdchain.model.scenario import Equations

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
    values, errors = _agreed(first, second)
    # If the way matters, each species must also be the commonest once.
    for leader in absent[1:-1] if np.isnan(values).any() else ():
        depths = {index: 1 if index == leader else 3 for index in absent}
        values, errors = _agreed(_approach(model, state, doubt, depths), (values, errors))
    with np.errstate(invalid="ignore"):
        values[:, 1:][np.abs(values[:, 1:]) <= errors[:, 1:]] = 0.0
    values[~np.isfinite(errors)] = np.nan
    return Linearisation(values[:, 0], errors[:, 0], values[:, 1:], errors[:, 1:])


def _agreed(first: tuple[Floats, Floats], second: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    with np.errstate(invalid="ignore"):
        errors = first[1] + second[1] + _NEGLIGIBLE * (first[0] != second[0])
        return np.where(np.abs(first[0] - second[0]) <= errors, second[0], np.nan), errors


def linearise_at_rest(model: Model, state: Floats) -> Linearisation:
    """Call `linearise`, allowing for how badly the rest point itself is determined, as it is near a fold."""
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
    """Return an absent species' per-capita rate as it alone returns, which may be infinite."""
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
    """Return a density that is zero as a float. The greater the depth, the smaller it is."""
    return flint.arb((1, -_VANISHING * depth))


def rates_at(model: Model, balls: Sequence[Any]) -> list[Dual]:
    """Return each rate with its derivatives by the species, as balls at the working precision."""
    names: dict[str, Dual] = {
        name: (rounded(model.parameters[name]), {}) for name in model.equations.parameters
    }
    for index, name in enumerate(model.equations.species):
        names[name] = balls[index], {index: flint.arb(1)}
    return [differentiate(rate, names) for rate in model.equations.rates]
