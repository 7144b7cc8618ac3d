"""Curves of folds, branch points and Hopf points in a plane of two parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from rdchain.analysis.continuation.arclength import Curve, Point, Step, along, between, correct, lies_on
from rdchain.analysis.continuation.field import E_FOLD, Face, Field
from rdchain.analysis.continuation.hopf import examine_hopf
from rdchain.analysis.continuation.points import by_species, kind_at_rest, meetings
from rdchain.analysis.continuation.resting import Equilibria, Resting, Trace, face_of, trace, vanishing
from rdchain.analysis.continuation.results import BifurcationCurve
from rdchain.analysis.continuation.seeds import SEARCHED, searched
from rdchain.arrays import Floats, Mask

_LINES = (0.0013, 0.1471, 0.3229, 0.5087, 0.6803, 0.8591, 0.9987)
_NUDGE, _ABSENT = 1e-6, np.log(1e-13)
TAKENS = "the frequency reaches zero, at a Bogdanov-Takens point"


class _Special(Resting):
    """Equilibria that meet one more condition. Further unknowns lie between the coordinates and places."""

    parameters, longest_step, kind = 2, 0.01, ""

    def __init__(self, face: Face, further: int = 0) -> None:
        self.face = face
        self.weights = np.concatenate([np.full(face.size, E_FOLD), np.full(further, 1e-3), [1.0, 1.0]])
        self.gone: Mask = np.zeros(face.size, bool)

    growth = Curve.growth

    def split(self, x: Floats) -> tuple[Floats, Floats]:
        return x[..., : self.face.size], x[..., -2:]

    def residual(self, x: Floats) -> Floats:
        """For each row of x."""
        raise NotImplementedError

    def equations(self, x: Floats) -> tuple[Floats, Floats]:
        """The residual is exact, so differences for its slopes cost no accuracy."""
        steps = _NUDGE * np.eye(len(x))
        values = self.residual(np.vstack([x + steps, x - steps, x]))
        return values[-1], (values[: len(x)] - values[len(x) : -1]).T / (2 * _NUDGE)


def _left_null(vector: Floats, matrix: Floats) -> Floats:
    return np.hstack([(vector[:, None] @ matrix)[:, 0], np.square(vector).sum(axis=1, keepdims=True) - 1])


class _Folds(_Special):
    """The Jacobian has a left null vector, which is among the unknowns."""

    kind = "fold"

    def residual(self, x: Floats) -> Floats:
        (rates, slopes), n = self.face.rates(*self.split(x)), self.face.size
        return np.hstack([rates, _left_null(x[:, n : 2 * n], slopes[..., :n])])


class _Crossings(_Special):
    """Branch points within a face, by Moore's system. They are true ones only while its unfolding is zero."""

    kind = "branch"

    def __init__(self, face: Face, moving: int) -> None:
        super().__init__(face, face.size + 1)
        self.moving = moving

    def residual(self, x: Floats) -> Floats:
        (rates, slopes), n = self.face.rates(*self.split(x)), self.face.size
        vector, columns = x[:, n : 2 * n], [*range(n), n + self.moving]
        return np.hstack([rates + x[:, -3:-2] * vector, _left_null(vector, slopes[..., columns])])


class _Invasions(_Special):
    """Branch points between faces: equilibria of the larger one, with an invader held at almost nothing."""

    kind = "branch"

    def __init__(self, face: Face, gone: Mask) -> None:
        super().__init__(face)
        self.gone = gone

    def residual(self, x: Floats) -> Floats:
        return np.column_stack([self.face.rates(*self.split(x))[0], x[:, self.gone.argmax()] - _ABSENT])


class _Hopfs(_Special):
    """Two eigenvalues add up to zero. That holds on through a Bogdanov-Takens point, for neutral saddles."""

    kind = "hopf"

    def _pair(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """The rates, and those two eigenvalues' sum and product."""
        rates, slopes = self.face.rates(*self.split(x))
        values = np.linalg.eigvals(slopes[..., :-2])
        first, second = (values[:, index] for index in np.triu_indices(self.face.size, 1))
        nearness = np.where(
            (first + second).imag == 0, np.abs(first + second) / (abs(first) + abs(second)), np.inf
        )
        best = np.arange(len(x)), np.argmin(nearness, axis=1)
        return rates, (first + second)[best].real, (first * second)[best].real

    def squared_frequency(self, x: Floats) -> float:
        return float(self._pair(x[None])[2][0])

    def residual(self, x: Floats) -> Floats:
        return np.column_stack(self._pair(x)[:2])


def curves_in_plane(field: Field, progress: Callable[[float], None]) -> list[BifurcationCurve]:
    """Each curve is followed from where it crosses one of several lines along each parameter."""
    known: dict[tuple[object, ...], list[Step]] = {}
    curves, lines = [], [(moving, np.full(2, place)) for place in _LINES for moving in (0, 1)]
    for done, (moving, places) in enumerate(lines):
        found = Equilibria(field, (moving, places))
        for place in SEARCHED[::5]:
            for state in searched(field, np.where(np.arange(2) == moving, place, places)):
                found.grow_from(found.seed(state, place))
        for curve, guess in _seeds(found):
            seed = correct(curve, guess, along(curve, -1 - moving), 0.05)
            steps = known.setdefault((type(curve), curve.face.key, curve.gone.tobytes()), [])
            if (
                seed is not None
                and not _is_known(seed, steps)
                and (followed := trace(seed, _end)) is not None
            ):
                steps += followed.path.steps
                if (result := _as_result(curve, followed)) is not None:
                    curves.append(result)
        progress((done + 1) / len(lines))
    return curves


def _is_known(seed: Point, steps: list[Step]) -> bool:
    """A null vector may have either sign, and Moore's system either parameter."""
    n, flipped = face_of(seed).size, seed.x.copy()
    flipped[n:-2] *= -1
    return lies_on(seed, steps) or lies_on(Point(seed.curve, flipped, seed.tangent), steps)


def _seeds(found: Equilibria) -> Iterator[tuple[_Special, Floats]]:
    for branch, crossed in found.branches:
        line = branch.points[0].curve
        assert isinstance(line, Resting)
        face = line.face
        for crossing in crossed:
            kind, (w, places) = kind_at_rest(crossing), line.split(crossing.point.x)
            if kind == "hopf":
                yield _Hopfs(face), np.concatenate([w, places])
            elif kind is not None and not crossing.transverse:
                vector = np.linalg.svd(face.rates(w, places)[1][:, : face.size])[0][:, -1]
                if kind == "fold":
                    yield _Folds(face, face.size), np.concatenate([w, vector, places])
                else:
                    yield _Crossings(face, line.line[0]), np.concatenate([w, vector, [0.0], places])
        for point, _ in meetings(found, branch):
            gone, (w, places) = vanishing(point), line.split(point.x)
            shift = (_ABSENT - w[gone.argmax()]) / point.tangent[gone.argmax()]
            yield _Invasions(face, gone), np.concatenate([w + gone * shift * point.tangent[:-1], places])


def _end(point: Point) -> str | None:
    curve = point.curve
    if isinstance(curve, _Hopfs) and curve.squared_frequency(point.x) <= 0:
        return TAKENS
    if isinstance(curve, _Crossings):
        slopes = curve.face.rates(*curve.split(point.x))[1]
        if abs(point.x[-3]) > 1e-9 * np.abs(slopes).max():
            return "the branches part"
    return None


def _last_before_end(inside: Point, outside: Point) -> Point:
    low, high, last = 0.0, 1.0, inside
    for _ in range(30):
        point = between(inside, outside, middle := (low + high) / 2)
        low, high, last = (low, middle, last) if point is None or _end(point) else (middle, high, point)
    return last


def _as_result(curve: _Special, followed: Trace) -> BifurcationCurve | None:
    points, face = followed.points, curve.face
    if followed.start == TAKENS:
        points[0] = _last_before_end(points[1].reversed(), points[0].reversed())
    if followed.path.end == TAKENS:
        points[-1] = _last_before_end(points[-2], points[-1])
    if len(points := [point for point in points if _end(point) is None]) < 2:
        return None
    states = face.state(np.array([point.x[: face.size] for point in points]))
    states[:, face.inside[curve.gone]] = 0.0
    periods = coefficients = None
    if isinstance(curve, _Hopfs):
        frequencies = np.sqrt([curve.squared_frequency(point.x) for point in points])
        hopfs = [
            examine_hopf(face, *curve.split(point.x), frequency)
            for point, frequency in zip(points, frequencies, strict=True)
        ]
        periods, coefficients = 2 * np.pi / frequencies, np.array([one.first_lyapunov for one in hopfs])
    values = {
        one.name: np.array([one.value(point.places[index]) for point in points])
        for index, one in enumerate(face.field.ranges)
    }
    ends = (followed.start, followed.path.end)
    return BifurcationCurve(curve.kind, values, by_species(face.field, states), periods, coefficients, ends)
