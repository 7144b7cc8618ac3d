"""The places on a followed curve at which a growth rate changes sign."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rdchain.analysis.continuation import arclength
from rdchain.analysis.continuation.arclength import Growth, Path, Point, between, is_corner

_BRACKET, _NEAR_WITNESSES = 5e-7, 6
Between = Callable[[Point, Point, float], Point | None]


@dataclass(frozen=True)
class Rank:
    """Which of a point's growth rates is meant."""

    transverse: bool
    index: int
    zeros: int
    """How many have no real part all along the curve. They are left out, as others pass through them."""

    def rate(self, growth: Growth) -> complex:
        return complex(growth.part(self.transverse, self.zeros).values[self.index])

    def sign(self, growth: Growth) -> float:
        return float(growth.part(self.transverse, self.zeros).signs[self.index])


@dataclass(frozen=True)
class Crossing:
    point: Point
    value: complex
    """The growth rate whose real part is zero there. That part is NaN if it jumps across zero."""
    rank: Rank
    step: int
    part: float
    """How far into that step of the path it lies."""
    turns: bool
    """Whether the parameter turns back there, or does not change at all."""
    sides: tuple[Point, Point]
    """The nearest points before and after it at which the rate has a sign."""
    witnesses: tuple[Point, Point]
    """Points near those, at which the same signs are clearest."""

    @property
    def transverse(self) -> bool:
        return self.rank.transverse

    @property
    def jumps(self) -> bool:
        return bool(np.isnan(self.value.real))


def crossings(path: Path) -> list[Crossing]:
    """Return the crossings in order. A neutral saddle is none, nor is a pair that stays imaginary."""
    found: list[Crossing] = []
    # Both members of a complex pair, or of a double eigenvalue, are located by the same points.
    point_between = lru_cache(maxsize=64)(between)
    for transverse in (False, True) if path.steps else ():
        zeros = min(int((point.growth.part(transverse).signs == 0).sum()) for point in path.points)
        growths = [point.growth.part(transverse, zeros) for point in path.points]
        for index in range(len(growths[0].values)):
            found += _of_rank(path, growths, Rank(transverse, index, zeros), point_between)
    return list(_each_once(sorted(found, key=lambda one: (one.step, one.part))))


def _of_rank(path: Path, growths: list[Growth], rank: Rank, point_between: Between) -> Iterator[Crossing]:
    points = path.points
    rates = np.array([growth.values[rank.index].real for growth in growths])
    known = np.flatnonzero([growth.signs[rank.index] for growth in growths])
    stretches = np.split(known, np.flatnonzero(np.diff(np.sign(rates[known]))) + 1)
    for before, after in itertools.pairwise(stretches):
        index = next(k for k in range(before[-1], after[0]) if rates[k + 1] * np.sign(rates[before[-1]]) <= 0)
        first, second = path.steps[before[-1]][0], points[after[0]]
        flat = max(abs(first.tangent[-1]), abs(second.tangent[-1])) < 1e-8
        turns = arclength.turns_back(first, second) or flat
        early, late = (
            near[np.abs(rates[near]).argmax()]
            for near in (before[-_NEAR_WITNESSES:], after[:_NEAR_WITNESSES])
        )
        if (located := _locate(*path.steps[index], rank.rate, point_between)) is None:
            continue
        point, value, part = located
        if is_corner(*path.steps[index]):
            point, value = arclength.on_switch(path.steps[index][0]), rank.rate(second.growth)
            jumps = abs(rates[index + 1] - rates[index]) > 1e-5 * abs(rates[late] - rates[early])
            value = complex(np.nan if jumps else 0.0, value.imag)
        yield Crossing(point, value, rank, index, part, turns, (first, second), (points[early], points[late]))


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


def _locate(
    first: Point, second: Point, rate_of: Callable[[Growth], complex], point_between: Between
) -> tuple[Point, complex, float] | None:
    """Narrow a bracket round the zero, and interpolate: at a branch point itself the corrector is singular.

    Where the rate jumps across zero, as at a kink, its value is NaN.
    """

    def rate(point: Point) -> complex:
        return rate_of(point.growth)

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
            if low[0] < part < high[0] and (point := point_between(first, second, part)) is not None:
                low, high = (
                    (low, (part, point)) if (rate(point).real > 0) == rising else ((part, point), high)
                )
    value = rate(low[1]) + share * (rate(high[1]) - rate(low[1]))
    if not np.isclose(rate(low[1]).imag, rate(high[1]).imag, rtol=0.1, atol=0):
        # Eigenvalues have changed places, as at a fold-Hopf point or beside very slow modes. The one that
        # grows is sure to cross.
        value = complex(value.real, rate((high if rising else low)[1]).imag)
    if width > 1e3 * narrow:
        return None
    if width < 0.1 and abs(after - before) > 0.3 * abs(rate(second).real - rate(first).real):
        value = complex(np.nan, value.imag)
    x = low[1].x + share * (high[1].x - low[1].x)
    return Point(first.curve, x, first.tangent), value, low[0] + share * width
