"""Every feasible branch of equilibria over a parameter's range."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from rdchain.analysis.continuation.arclength import (
    CLOSED,
    FAILS,
    Crossing,
    Curve,
    Growth,
    Path,
    Point,
    Step,
    along,
    correct,
    crossings,
    follow,
    lies_on,
)
from rdchain.analysis.continuation.field import E_FOLD, Face, Field
from rdchain.analysis.spectrum import coupled_groups
from rdchain.arrays import Floats, Mask

UNBOUNDED, VANISHES = "it grows without bound", "reaches zero"
_RARE, _SETTLED, _FARTHEST = np.log(1e6), 1e-10, 600.0
_MOST_BRANCHES = 2000


class Resting(Curve):
    """The equilibria of a face. The unknowns are its coordinates, and then the parameters' places."""

    def __init__(self, face: Face, line: tuple[int, Floats] | None = None) -> None:
        """`line` is the one parameter that moves, and the places of all."""
        self.face, self.line = face, line or (0, np.zeros(1))
        self.weights = np.append(np.full(face.size, E_FOLD), 1.0)

    def split(self, x: Floats) -> tuple[Floats, Floats]:
        places = self.line[1].copy()
        places[self.line[0]] = x[-1]
        return x[: self.face.size], places

    def equations(self, x: Floats) -> tuple[Floats, Floats]:
        rates, slopes = self.face.rates(*self.split(x))
        return rates, slopes[:, [*range(self.face.size), self.face.size + self.line[0]]]

    def newton(self, x: Floats, normal: Floats, guess: Floats) -> tuple[Floats, Floats]:
        residual, matrix = self.equations(x)
        sizes = np.abs(matrix).max(axis=1, initial=0)
        sides = np.zeros((len(x), 2))
        sides[:-1, 0], sides[-1, 1] = residual / sizes, 1.0
        solution = np.asarray(np.linalg.solve(np.vstack([matrix / sizes[:, None], normal]), sides), float)
        return solution[:, 0], solution[:, 1]

    def room(self, point: Point) -> float:
        """On the way to a smaller face, the parameters hardly change."""
        return self.longest_step * (6 if np.abs(point.tangent[-self.parameters :]).max() < 1e-3 else 1)

    def growth(self, x: Floats) -> Growth:
        blocks = self.face.rates(*self.split(x))[1][:, : self.face.size], self.face.invasion(*self.split(x))
        if not all(np.isfinite(block).all() for block in blocks):
            return Growth.of(np.full(self.face.field.count, np.nan, complex), np.zeros(0, complex), (0, 0))
        within, across = (np.linalg.eigvals(block).astype(complex) for block in blocks)
        noise = 1e-13 * np.abs(within).max(initial=0)
        return Growth.of(within, across, (noise, noise))


def face_of(point: Point) -> Face:
    return point.curve.face  # type: ignore[attr-defined, no-any-return]


@dataclass
class Trace:
    """A whole branch: the path back from its seed is joined to the path onward."""

    path: Path
    start: str
    """Why it ends at its first point."""

    @property
    def points(self) -> list[Point]:
        return [self.path.steps[0][0], *(step[1] for step in self.path.steps)]


def vanishing(point: Point) -> Mask:
    """Of a face's species, those that fall towards zero along the tangent."""
    face = face_of(point)
    falls = np.where(face.logs, -point.tangent[: face.size], 0.0)
    return np.asarray(falls > 1e-2 * falls.max(initial=0))


def names_of(face: Face, which: Mask) -> str:
    return " and ".join(face.field.names[index] for index in face.inside[which])


def trace(seed: Point, other_end: Callable[[Point], str | None] = lambda _: None) -> Trace | None:
    """Both ways from a seed, to the range's ends, a smaller face, infinity, or round to the seed."""
    face, size = face_of(seed), face_of(seed).size

    def ending(start: Point) -> Callable[[Point, Point], str | None]:
        def reason(here: Point, there: Point) -> str | None:
            moved, w = there.x[:size] - start.x[:size], there.x[:size]
            settled = np.abs(there.tangent[-there.curve.parameters :]).max() * E_FOLD < _SETTLED
            far = (np.where(face.logs, moved, np.abs(w)) > _RARE).any()
            rising = (np.where(face.logs, 1, np.sign(w)) * there.tangent[:size] * E_FOLD).max(
                initial=0
            ) > 0.01
            if far and rising and (settled or np.abs(w).max() > _FARTHEST):
                return UNBOUNDED
            falling = vanishing(there)
            if falling.any() and (moved[falling] < -_RARE).any() and (settled or w.min() < -_FARTHEST):
                return f"{names_of(face, falling)} {VANISHES}"
            if here.x is not start.x and lies_on(start, [(here, there)]):
                return CLOSED
            return other_end(there)

        return reason

    onward = follow(seed, ending(seed))
    back = Path([], CLOSED) if onward.end == CLOSED else follow(seed.reversed(), ending(seed))
    for path in onward, back:
        if path.end == FAILS and path.steps and seed.curve.parameters > 1:
            # Where two conditions meet on a face, round-off stops the corrector just short of it.
            last = path.steps[-1][1]
            if (gone := vanishing(last) & (last.x[:size] < -_RARE / 1.5)).any():
                path.end = f"{names_of(face, gone)} {VANISHES}"
    steps: list[Step] = [(second.reversed(), first.reversed()) for first, second in back.steps[::-1]]
    if onward.end == CLOSED:
        onward.steps[-1] = (onward.steps[-1][0], seed)
    steps = [step for step in steps + onward.steps if seed.curve.length(step[1].x - step[0].x) > 0]
    return Trace(Path(steps, onward.end), back.end) if steps else None


class Equilibria:
    """The branches along one line of parameters, with what crosses on each."""

    def __init__(self, field: Field, line: tuple[int, Floats] | None = None) -> None:
        self.field, self.line = field, line
        self.branches: list[tuple[Trace, list[Crossing]]] = []
        self.complete = True
        self._curves: dict[bytes, Resting] = {}
        self._steps: dict[bytes, list[Step]] = {}

    def curve_on(self, present: Mask) -> Resting:
        face = Face(self.field, present)
        return self._curves.setdefault(face.key, Resting(face, self.line))

    def seed(self, state: Floats, place: float) -> Point | None:
        curve = self.curve_on(state != 0)
        return correct(curve, np.append(curve.face.coordinates(state), place), along(curve, -1))

    def grow_from(self, seed: Point | None) -> None:
        """Follow its branch, and all that meet it."""
        waiting = [seed]
        while waiting:
            if (point := waiting.pop()) is None or not 0 <= point.x[-1] <= 1:
                continue
            curve, face = point.curve, face_of(point)
            assert isinstance(curve, Resting)
            known = self._steps.setdefault(face.key, [])
            if not face.keeps_absent(*curve.split(point.x)) or lies_on(point, known):
                continue
            if len(self.branches) == _MOST_BRANCHES:
                self.complete = False
            elif np.isfinite(point.growth.values).all() and (found := trace(point)) is not None:
                known += found.path.steps
                self.branches.append((found, crossed := crossings(found.path)))
                waiting += [self.seed(*limit) for _, limit in limits(found)]
                for one in crossed:
                    if one.value.imag == 0:
                        waiting += self._invaders(one) if one.transverse else _across(one)

    def _invaders(self, crossing: Crossing) -> Iterator[Point | None]:
        """The branch on which the species that can just invade are present."""
        curve, x = crossing.point.curve, crossing.point.x
        assert isinstance(curve, Resting)
        face, block = curve.face, curve.face.invasion(*curve.split(x))
        for group in coupled_groups(block):
            values, vectors = np.linalg.eig(block[np.ix_(group, group)])
            nearest = np.argmin(np.abs(values))
            vector = np.abs(vectors[:, nearest])
            state, invaders = face.state(x[:-1]), face.outside[group]
            state[invaders] = 1e-6 * self.field.scales[invaders] * vector / vector.max()
            larger = self.curve_on(state != 0)
            held = int(np.searchsorted(larger.face.inside, invaders[vector.argmax()]))
            yield correct(larger, np.append(larger.face.coordinates(state), x[-1]), along(larger, held), 1e-2)


def _across(crossing: Crossing) -> Iterator[Point | None]:
    """The other branch through a branch point, sought in a plane beside the known one."""
    if crossing.turns:
        return
    point, curve = crossing.point, crossing.point.curve
    assert isinstance(curve, Resting)
    matrix = curve.equations(point.x)[1] / curve.weights
    other = np.linalg.svd(np.vstack([matrix / np.abs(matrix).max(), point.tangent * curve.weights]))[2][-1]
    for distance, side in itertools.product((1e-4, 1e-3), (1, -1)):
        yield correct(curve, point.x + side * distance * other / curve.weights, other * curve.weights, 0.05)


def limits(found: Trace) -> Iterator[tuple[Point, tuple[Floats, float]]]:
    """Each end at which the branch meets a smaller face, with the state and place there."""
    points = found.points
    for reason, point in (found.start, points[0].reversed()), (found.path.end, points[-1]):
        if reason.endswith(VANISHES):
            face = face_of(point)
            state = face.state(point.x[: face.size])
            state[face.inside[vanishing(point)]] = 0.0
            yield point, (state, float(point.x[-1]))
