"""Pseudo-arclength continuation of any curve, and the places on it at which a growth rate changes sign."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rdchain.analysis.spectrum import Complex
from rdchain.arrays import Floats, Mask

FIRST_STEP = 2e-3
EDGE, CLOSED, FAILS = "the range ends", "it closes on itself", "the corrector fails"
_LEAST_STEP, _FINEST_WATCH, _ITERATIONS = 1e-10, 2e-5, 9
_MOST_TURN, _BRACKET = 0.25, 5e-7


@dataclass(frozen=True)
class Growth:
    """Eigenvalues, or the logarithms of Floquet multipliers, largest real part first."""

    values: Complex
    transverse: Mask
    """Those of absent species."""
    noise: Floats
    """A smaller real part has no known sign."""

    @classmethod
    def of(cls, within: Complex, across: Complex, noise: tuple[float, float]) -> Growth:
        values = np.concatenate([within, across]).astype(complex)
        order = np.lexsort([-values.imag, -values.real])
        return cls(values[order], order >= len(within), np.where(order >= len(within), noise[1], noise[0]))

    @cached_property
    def signs(self) -> Floats:
        return np.where(np.abs(self.values.real) > self.noise, np.sign(self.values.real), 0.0)

    def part(self, transverse: bool) -> Growth:
        kept = self.transverse == transverse
        return Growth(self.values[kept], self.transverse[kept], self.noise[kept])


class Curve:
    """Equations with one unknown to spare. The last unknowns are the parameters' places in their ranges."""

    parameters = 1
    tolerance, longest_step, most_steps = 1e-9, 0.015, 6000
    weights: Floats
    """Each unknown's length for a change of 1."""

    def newton(self, x: Floats, normal: Floats, guess: Floats) -> tuple[Floats, Floats]:
        """Newton's step to subtract, with normal·step = 0, and the tangent with normal·tangent = 1."""
        raise NotImplementedError

    def growth(self, x: Floats) -> Growth:
        return Growth.of(np.zeros(0, complex), np.zeros(0, complex), (0.0, 0.0))

    def renewed(self, point: Point) -> Point:
        """The same point, on equations that suit the next step."""
        return point

    def room(self, point: Point) -> float:
        """The longest step that is safe from here."""
        return self.longest_step

    def length(self, change: Floats) -> float:
        return float(np.linalg.norm(self.weights * change))


@dataclass(frozen=True, eq=False)
class Point:
    curve: Curve
    x: Floats
    tangent: Floats

    @property
    def places(self) -> Floats:
        return self.x[-self.curve.parameters :]

    @property
    def normal(self) -> Floats:
        return self.curve.weights**2 * self.tangent

    @cached_property
    def growth(self) -> Growth:
        return self.curve.growth(self.x)

    def reversed(self) -> Point:
        return Point(self.curve, self.x, -self.tangent)


def correct(curve: Curve, guess: Floats, normal: Floats, reach: float = 0.5) -> Point | None:
    """The curve's point in the plane through `guess`, if Newton's method finds it within `reach`."""
    x, last = guess, reach
    for iteration in range(_ITERATIONS):
        try:
            step, tangent = curve.newton(x, normal, guess)
        except np.linalg.LinAlgError:
            return None
        size = curve.length(step)
        if not size <= max(last, curve.tolerance) or not np.isfinite(tangent).all():
            return None
        x, last = x - step, size if iteration else reach
        if size <= curve.tolerance:
            return Point(curve, x, tangent / curve.length(tangent))
    return None


def along(curve: Curve, unknown: int) -> Floats:
    """The normal that holds one unknown fixed."""
    normal = np.zeros(len(curve.weights))
    normal[unknown] = 1.0
    return normal


def between(first: Point, second: Point, part: float) -> Point | None:
    """From the cubic through two neighbours, which keeps Newton's method off a branch that crosses."""
    chord = second.x - first.x
    length = first.curve.length(chord)
    bend = (1 - part) * (length * first.tangent - chord) - part * (length * second.tangent - chord)
    normal = first.curve.weights**2 * chord / length**2
    guess = first.x + part * chord + part * (1 - part) * (bend - (normal @ bend) * chord)
    return correct(first.curve, guess, normal, length + 1e-6)


Step = tuple[Point, Point]
Ending = Callable[[Point, Point], str | None]


@dataclass
class Path:
    steps: list[Step]
    end: str


def follow(start: Point, ending: Ending, step: float = FIRST_STEP) -> Path:
    """On along the tangent, until the range ends or `ending` gives a reason."""
    steps: list[Step] = []
    here = start
    while len(steps) < start.curve.most_steps:
        here = here.curve.renewed(here)
        step = min(step, here.curve.room(here))
        while (there := _step_from(here, step)) is None or _hides_crossings(here, there, step):
            if (step := step / 2) < _LEAST_STEP:
                return Path(steps, FAILS)
        steps.append((here, there))
        if ((there.places <= 0) | (there.places >= 1))[there.places != here.places].any():
            return Path(steps, EDGE)
        if (reason := ending(here, there)) is not None:
            return Path(steps, reason)
        turn = here.curve.length(there.tangent - here.tangent)
        step = min(step * min(2.0, 0.5 * _MOST_TURN / (turn + 1e-12)), _watchful_step(here, there))
        here = there
    return Path(steps, f"it is left after {len(steps)} steps")


def _step_from(here: Point, step: float) -> Point | None:
    curve = here.curve
    there = correct(curve, here.x + step * here.tangent, here.normal, step + 1e-6)
    ahead = here.x + step * here.tangent if there is None else there.x
    for unknown in range(-curve.parameters, 0):
        if not 0 <= ahead[unknown] <= 1:
            edge = float(ahead[unknown] > 1)
            part = (edge - here.x[unknown]) / (ahead[unknown] - here.x[unknown])
            ahead = here.x + part * (ahead - here.x)
            ahead[unknown] = edge
            there = correct(curve, ahead, np.sign(edge - 0.5) * along(curve, unknown), step + 1e-6)
            if there is not None:
                there.x[unknown] = edge
    if there is None or not np.isfinite(there.growth.values).all():
        return None
    # A kink in the rates makes a corner, which no short step would round.
    return there if curve.length(there.tangent - here.tangent) <= _MOST_TURN or step < 1e-7 else None


def _hides_crossings(here: Point, there: Point, step: float) -> bool:
    """Whether the curve has turned back with no change of sign, so that two may have cancelled."""
    turned = here.curve.parameters == 1 and turns_back(here, there)
    return turned and step > 50 * _FINEST_WATCH and (here.growth.signs == there.growth.signs).all()


def turns_back(first: Point, second: Point) -> bool:
    before, after = first.tangent[-1], second.tangent[-1]
    return bool(before * after < 0 and abs(before - after) > 1e-9)


def _watchful_step(here: Point, there: Point) -> float:
    """A rate that heads for zero is overtaken only a little, so one that crosses and returns is seen."""
    longest, length = np.inf, here.curve.length(there.x - here.x)
    for transverse in False, True:
        old, new = here.growth.part(transverse), there.growth.part(transverse)
        change = new.values.real - old.values.real
        closing = (change * new.signs < 0) & (np.abs(change) > new.noise)
        longest = np.min(-1.5 * length * new.values.real[closing] / change[closing], initial=longest)
    return max(float(longest), _FINEST_WATCH)


@dataclass(frozen=True)
class Crossing:
    point: Point
    value: complex
    """The growth rate whose real part is zero there."""
    transverse: bool
    step: int
    part: float
    """How far into that step of the path it lies."""
    turns: bool
    """Whether the parameter turns back there, or does not change at all."""


def crossings(path: Path) -> list[Crossing]:
    """In order. A neutral saddle has none, and nor has a pair that stays on the imaginary axis."""
    found = []
    for transverse in False, True:
        ends = [step[1].growth.part(transverse) for step in path.steps]
        if not ends:
            break
        growths = [path.steps[0][0].growth.part(transverse), *ends]
        signs = np.array([one.signs for one in growths])
        for rank in range(signs.shape[1]):
            known = np.flatnonzero(signs[:, rank])
            for at in np.flatnonzero(np.diff(signs[known, rank])):
                near = range(known[at], known[at + 1])
                index = next(
                    k for k in near if growths[k + 1].values[rank].real * signs[known[at], rank] <= 0
                )
                first, second = path.steps[near[0]][0], path.steps[near[-1]][1]
                turns = (
                    turns_back(first, second) or max(abs(first.tangent[-1]), abs(second.tangent[-1])) < 1e-8
                )
                if (located := _locate(*path.steps[index], transverse, rank)) is not None:
                    found.append(Crossing(located[0], located[1], transverse, index, located[2], turns))
    return list(_each_once(sorted(found, key=lambda one: (one.step, one.part))))


def _each_once(found: list[Crossing]) -> Iterator[Crossing]:
    """Both members of a complex pair cross together."""
    for index, one in enumerate(found):
        if not any(
            (other.step, other.transverse) == (one.step, one.transverse)
            and one.point.curve.length(other.point.x - one.point.x) < 1e-8
            and np.isclose(abs(other.value.imag), abs(one.value.imag), rtol=1e-6, atol=0)
            for other in found[:index]
        ):
            yield one


def _locate(first: Point, second: Point, transverse: bool, rank: int) -> tuple[Point, complex, float] | None:
    """Narrow a bracket round the zero, and interpolate: at a branch point itself the corrector is singular.

    Where the rate jumps across zero, as at a kink, its value is NaN.
    """

    def rate(point: Point) -> complex:
        return complex(point.growth.part(transverse).values[rank])

    narrow = _BRACKET / first.curve.length(second.x - first.x)
    low, high = (0.0, first), (1.0, second)
    rising = rate(second).real > rate(first).real
    for attempt in range(40):
        width, before, after = high[0] - low[0], rate(low[1]).real, rate(high[1]).real
        share = min(max(before / (before - after), 0.0), 1.0) if before != after else 0.5
        if width <= 2.5 * narrow:
            break
        margin = max(narrow, width * 0.03 ** min(attempt + 1, 2))
        centre = low[0] + width * share
        for part in [centre - margin, centre + margin] if attempt < 4 else [low[0] + 0.47 * width]:
            if low[0] < part < high[0] and (point := between(first, second, part)) is not None:
                low, high = (
                    (low, (part, point)) if (rate(point).real > 0) == rising else ((part, point), high)
                )
    value = rate(low[1]) + share * (rate(high[1]) - rate(low[1]))
    if not np.isclose(rate(low[1]).imag, rate(high[1]).imag, rtol=0.1, atol=0):
        # Two eigenvalues cross together, as at a fold-Hopf point, and have changed places.
        value = complex(value.real, rate(low[1]).imag)
    if width > 1e3 * narrow:
        return None
    if width < 0.1 and abs(after - before) > 0.3 * abs(rate(second).real - rate(first).real):
        value = complex(np.nan, value.imag)
    x = low[1].x + share * (high[1].x - low[1].x)
    return Point(first.curve, x, first.tangent), value, low[0] + share * width


def lies_on(point: Point, steps: list[Step]) -> bool:
    """Whether a point of the same equations is on this stretch of curve."""
    if not steps:
        return False
    curve = point.curve
    starts, ends = (np.array([step[side].x for step in steps]) * curve.weights for side in (0, 1))
    chords, offsets = ends - starts, point.x * curve.weights - starts
    lengths = np.linalg.norm(chords, axis=1) + 1e-300
    parts = (offsets * chords).sum(axis=1) / lengths**2
    distances = np.linalg.norm(offsets - parts.clip(0, 1)[:, None] * chords, axis=1)
    for index in np.flatnonzero(distances < 0.1 * lengths + 1e-8):
        nearest = between(*steps[index], parts[index])
        if nearest is not None and curve.length(nearest.x - point.x) < 1e-6:
            return True
    return False
