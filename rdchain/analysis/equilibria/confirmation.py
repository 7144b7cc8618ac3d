"""Whether a state is an equilibrium, tested in the equations as they were typed.

The tests use ball arithmetic, and share nothing with the algebra or the compiled search that proposed the
state. All rates must vanish at one point together: that each can vanish nearby is not enough.
"""

from collections.abc import Sequence
from typing import Any, Literal

import flint
import numpy as np

from rdchain.analysis.equilibria.conservation import Total, solved_for
from rdchain.analysis.equilibria.linearisation import Model, absent_in, rates_at, vanishing
from rdchain.arrays import Floats
from rdchain.expressions.balls import Dual

Confirmation = Literal["interval", "residual"]

# How far the true root may lie from the state, relative to each value. A multiple root is located poorly.
_SIMPLE_REACH, _MULTIPLE_REACH = 1e-6, 1e-4
# Enough to tell a rate of 1 from zero beside a slope of 1e300, though least squares squares that ratio.
_MANY_BITS, _LEAST_RESIDUAL_BITS = 4096, 1200
# Towards a root of multiplicity m, each step is 1 - 1/m of the last.
_ITERATIONS, _SLOWEST = 200, 0.97
# Absent species are far rarer than exp(-u) can be for any float u, so that underflow makes no root.
_DEEP, _NEGLIGIBLE = 1 << 2100, vanishing(1 << 2050)


def confirm(model: Model, state: Floats, totals: Sequence[Total] = ()) -> Confirmation | None:
    """Return how the state is shown to be an equilibrium with these totals, or None if it is not one.

    "interval": Krawczyk's test proves that exactly one root lies within a part in a million of it.
    "residual": the root is not simple, as at a fold or a kink or on a curve of equilibria. Newton's method at
    a thousand digits brings every rate to zero beside it, as far as the parameters' round-off allows.
    """
    face = _Face(model, state, totals)
    with flint.ctx.workprec(256):
        if not face.stays_on_face():
            return None
        if not face.size or face.passes_krawczyk():
            return "interval"
    with flint.ctx.workprec(_MANY_BITS):
        return "residual" if face.newton_converges() else None


def is_at_rest(model: Model, state: Floats, totals: Sequence[Total] = ()) -> bool:
    return confirm(model, state, totals) is not None


class _Face:
    """The equations of the species that are present. The unknowns are relative changes of the state."""

    def __init__(self, model: Model, state: Floats, totals: Sequence[Total]) -> None:
        self.model, self.state, self.absent = model, state, absent_in(model, state)
        self.present = [index for index in range(len(state)) if index not in self.absent]
        self.size, sizes = len(self.present), np.abs(state)
        self.units = np.where(model.equations.signed, np.maximum(sizes, 1e-3 * (sizes.max() or 1.0)), sizes)
        self.totals = dict(zip(*solved_for(totals, self.units), strict=True))

    def _rates(self, changes: Sequence[Any], order: Sequence[int]) -> list[Dual]:
        """Absent species vanish in the given order, far below the range of floats."""
        balls = list(map(flint.arb, self.state.tolist()))
        for index, change in zip(self.present, changes, strict=True):
            balls[index] += float(self.units[index]) * change
        for rank, index in enumerate(order):
            balls[index] = vanishing((1 + 2 * rank) * _DEEP)
        rates = rates_at(self.model, balls)
        for pivot, row in self.totals.items():
            *weights, value = (flint.arb(number, 1e-15 * abs(number)) for number in row.tolist())
            total = sum(weight * ball for weight, ball in zip(weights, balls, strict=True))
            rates[pivot] = total - value, dict(enumerate(weights))
        return rates

    def _equations(self, changes: Sequence[Any]) -> tuple[Any, Any]:
        rates = self._rates(changes, self.absent)
        values = flint.arb_mat([[rates[row][0]] for row in self.present])
        slopes = [
            [rates[row][1].get(column, 0) * float(self.units[column]) for column in self.present]
            for row in self.present
        ]
        return values, flint.arb_mat(slopes)

    def stays_on_face(self) -> bool:
        """Tell whether the absent species' rates vanish, and no rate depends on the order of that."""
        near = [flint.arb(0, 1e-7)] * self.size
        for order in (self.absent, self.absent[::-1])[: len(self.absent)]:
            for rate, _ in self._rates(near, order):
                if not (rate.is_finite() and (rate.contains(0) or abs(rate) < _NEGLIGIBLE)):
                    return False
        return True

    def passes_krawczyk(self) -> bool:
        """Tell whether -Y f(x) + (I - Y J(X)) X lies inside the box X about x, where Y is J(x)⁻¹."""
        values, slopes = self._equations([0] * self.size)
        if not all(entry.is_finite() for entry in (*values.entries(), *slopes.entries())):
            return False
        try:
            inverse = slopes.mid().inv().mid()
        except ZeroDivisionError:
            return False
        step = inverse * values
        radius = max(4 * max(float(entry.abs_upper()) for entry in step.entries()), 1e-14)
        if not radius <= _SIMPLE_REACH:
            return False
        box = [flint.arb(0, radius)] * self.size
        contraction = _diagonal([1] * self.size) - inverse * self._equations(box)[1]
        image = contraction * flint.arb_mat(self.size, 1, box) - step
        return all(abs(entry) < radius for entry in image.entries())

    def newton_converges(self) -> bool:
        changes, last = flint.arb_mat(self.size, 1), flint.arb("inf")
        for _ in range(_ITERATIONS):
            values, slopes = self._equations(changes.entries())
            rates = values.entries()
            if not all(rate.is_finite() for rate in rates):
                return False
            rows = [[one.mid() if one.is_finite() else 0 for one in row] for row in slopes.tolist()]
            slopes, floor = flint.arb_mat(rows), flint.arb(2) ** -_LEAST_RESIDUAL_BITS
            least = [(floor * sum(map(abs, row)) + _NEGLIGIBLE).mid() for row in rows]
            slack = [(2 * rate.rad() + room).mid() for rate, room in zip(rates, least, strict=True)]
            if _within(values, slack):
                return True
            step = _least_squares(values, slopes, slack)
            if last.is_finite() and _length(step) < min(_SLOWEST * last, flint.arb(1e-20)):
                # A multiple root is approached too slowly to reach, but an exact step shows that it is there.
                exact = _least_squares(values, slopes, least)
                if _length(exact) < 1e-20 and _within(values.mid() - slopes * exact, least):
                    return True
            if not _length(step) < _MULTIPLE_REACH:
                # Beside a curve of equilibria an exact step can run along the curve, and a loose one cannot.
                looser = [(room + abs(rate) / 1000).mid() for room, rate in zip(slack, rates, strict=True)]
                step = _least_squares(values, slopes, looser)
            changes, stalled, last = (changes - step).mid(), _length(step) > _SLOWEST * last, _length(step)
            if stalled or not last > 0 or not _length(changes) < _MULTIPLE_REACH:
                return False
        return False


def _diagonal(entries: Sequence[Any]) -> Any:
    return flint.arb_mat([[entry * (i == j) for j in range(len(entries))] for i, entry in enumerate(entries)])


def _length(vector: Any) -> Any:
    return max(abs(entry).mid() for entry in vector.entries())


def _within(values: Any, slack: Sequence[Any]) -> bool:
    return all(abs(value.mid()) <= room for value, room in zip(values.entries(), slack, strict=True))


def _least_squares(values: Any, slopes: Any, slack: Sequence[Any]) -> Any:
    """Return the Levenberg-Marquardt step to subtract, with each rate weighted by the slack that it has."""
    weights = _diagonal([(1 / room).mid() for room in slack])
    weighted = (weights * slopes).mid()
    normal = weighted.transpose() * weighted + _diagonal([1e14] * len(slack))
    side = weighted.transpose() * weights * values.mid()
    return normal.mid().solve(side.mid(), nonstop=True, algorithm="approx").mid()
