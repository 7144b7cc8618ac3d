"""Every feasible branch of equilibria over a parameter's range."""

import itertools
from collections.abc import Iterator

import numpy as np

from rdchain.analysis.continuation.arclength import JUMPS, Point, Step, along, beyond_switch, correct, lies_on
from rdchain.analysis.continuation.confirmation import Precise, confirmed_at_rest, place_text
from rdchain.analysis.continuation.crossings import Crossing, crossings
from rdchain.analysis.continuation.equilibrium_curves import EquilibriumCurve, Trace, face_of, limits, trace
from rdchain.analysis.continuation.field import Face, Field
from rdchain.analysis.continuation.seeds import searched
from rdchain.analysis.equilibria.eigenvalues import coupled_groups
from rdchain.arrays import Floats, Mask

_MOST_BRANCHES, _MOST_FOLLOWED_AGAIN = 2000, 8


class Equilibria:
    """The branches along one line of parameters, with the crossings that a second route confirms."""

    def __init__(self, field: Field, line: tuple[int, Floats] | None = None) -> None:
        self.field, self.line = field, line
        self.branches: list[tuple[Trace, list[Crossing]]] = []
        self.notes: list[str] = []
        self._curves: dict[bytes, EquilibriumCurve] = {}
        self._steps: dict[bytes, list[Step]] = {}
        self._followed_again = 0

    def curve_on(self, present: Mask) -> EquilibriumCurve:
        key = (present | self.field.signed).tobytes()
        if key not in self._curves:
            self._curves[key] = EquilibriumCurve(Face(self.field, present), self.line)
        return self._curves[key]

    def seed(self, state: Floats, place: float) -> Point | None:
        curve = self.curve_on(state != 0)
        return correct(curve, np.append(curve.face.coordinates(state), place), along(curve, -1))

    def search_at(self, place: float) -> None:
        """Follow the branches of the equilibria that a numerical search finds at this place."""

        def is_new(state: Floats) -> bool:
            point = self.seed(state, place)
            return point is not None and not lies_on(point, self._steps.get(face_of(point).key, []))

        moving, places = self.line or (0, np.zeros(1))
        for state in searched(self.field, np.where(np.arange(len(places)) == moving, place, places), is_new):
            self.grow_from(self.seed(state, place))

    def grow_from(self, seed: Point | None) -> None:
        """Follow its branch, and all that meet it."""
        waiting = [seed]
        while waiting:
            if (point := waiting.pop()) is None or not 0 <= point.x[-1] <= 1:
                continue
            curve, face = point.curve, face_of(point)
            assert isinstance(curve, EquilibriumCurve)
            known = self._steps.setdefault(face.key, [])
            if not face.keeps_absent(*curve.split(point.x)) or lies_on(point, known):
                continue
            if len(self.branches) == _MOST_BRANCHES:
                self.notes.append(f"Only the first {_MOST_BRANCHES} branches of equilibria were followed.")
            elif np.isfinite(point.growth.values).all() and (found := trace(point)) is not None:
                # A seed may lie just beyond the end of a known branch, nearer still to a smaller face.
                points = found.points
                if all(lies_on(points[len(points) * third // 3], known) for third in (1, 2)):
                    known += found.path.steps
                    continue
                found, crossed = self._checked(point, found)
                known += found.path.steps
                self.branches.append((found, crossed))
                waiting += self._neighbours(found, crossed)

    def _checked(self, seed: Point, found: Trace) -> tuple[Trace, list[Crossing]]:
        """A branch that round-off has spoilt is followed again in ball arithmetic."""
        first = crossings(found.path)
        crossed, doubtful = confirmed_at_rest(found, first)
        if doubtful and self._followed_again < _MOST_FOLLOWED_AGAIN:
            self._followed_again += 1
            start = correct(Precise(seed.curve), seed.x, seed.normal)
            if start is not None and np.isfinite(start.growth.values).all() and (again := trace(start)):
                crossed, still_doubtful = confirmed_at_rest(again, crossings(again.path))
                if len(crossed) != len(first) or (again.start, again.path.end) != (
                    found.start,
                    found.path.end,
                ):
                    self.notes.append(
                        f"Round-off spoils the rates near {place_text(doubtful[0])}, so a branch of "
                        "equilibria was followed again in higher precision."
                    )
                found, doubtful = again, still_doubtful
        if doubtful:
            self.notes.append(
                f"Near {place_text(doubtful[0])} the eigenvalues of an equilibrium could not be confirmed in "
                "higher precision, so its stability and bifurcations there are in doubt."
            )
        return found, crossed

    def _neighbours(self, found: Trace, crossed: list[Crossing]) -> Iterator[Point | None]:
        yield from (self.seed(*limit) for _, limit in limits(found))
        yield from (beyond_switch(point, 1.0) for reason, point in found.ends if reason == JUMPS)
        for one in crossed:
            if one.value.imag == 0 and not one.jumps:
                yield from self._invaders(one) if one.transverse else _across(one)

    def _invaders(self, crossing: Crossing) -> Iterator[Point | None]:
        """Yield the branch on which the species that can just invade are present."""
        curve, x = crossing.point.curve, crossing.point.x
        assert isinstance(curve, EquilibriumCurve)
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
    """Yield the other branch through a branch point, sought in a plane beside the known one."""
    if crossing.turns:
        return
    point, curve = crossing.point, crossing.point.curve
    assert isinstance(curve, EquilibriumCurve)
    matrix = curve.equations(point.x)[1] / curve.weights
    other = np.linalg.svd(np.vstack([matrix / (np.abs(matrix).max() or 1.0), point.tangent * curve.weights]))[
        2
    ][-1]
    for distance, side in itertools.product((1e-4, 1e-3), (1, -1)):
        yield correct(curve, point.x + side * distance * other / curve.weights, other * curve.weights, 0.05)
