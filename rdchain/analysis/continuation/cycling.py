"""The branches of cycles that start at Hopf points, at period doublings, and where a species invades."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from rdchain.analysis.continuation.arclength import Crossing, Path, Point, correct, crossings, follow
from rdchain.analysis.continuation.collocation import MOST_PIECES, Cycles, node_times
from rdchain.analysis.continuation.field import E_FOLD, Face
from rdchain.analysis.continuation.floquet import eigenfunction
from rdchain.analysis.continuation.hopf import Hopf
from rdchain.analysis.continuation.resting import UNBOUNDED, VANISHES, face_of, names_of
from rdchain.arrays import Floats, Mask

AT_HOPF, AT_DOUBLING, AT_INVASION = "a Hopf point", "a period doubling", "a branch point of cycles"
DIVERGES = "the period diverges"
_FIRST_AMPLITUDES, _LAST_AMPLITUDE = (2e-4, 2e-5, 2e-3), 1e-4
_LONGEST_PERIOD, _RARE, _DEEPEST = np.log(300.0), np.log(1e5), 600.0


@dataclass
class CycleTrace:
    origin: Point
    """The equilibrium or cycle at which it starts."""
    start: str
    path: Path
    crossed: list[Crossing]
    doublings: int


def cycles_of(point: Point) -> Cycles:
    assert isinstance(point.curve, Cycles)
    return point.curve


def kind_of(crossing: Crossing) -> str:
    angle = abs(crossing.value.imag)
    if abs(angle - np.pi) < 1e-9:
        return "period-doubling"
    if angle > 1e-9:
        return "torus"
    return "cycle-fold" if crossing.turns and not crossing.transverse else "cycle-branch"


def follow_cycles(
    hopfs: list[tuple[Point, Hopf]], doublings: int, progress: Callable[[float], None]
) -> list[CycleTrace]:
    """On a doubled branch only the first doubling is taken. A branch between two points is followed once."""
    waiting = [(point, AT_HOPF, 0, _from_hopf(point, hopf)) for point, hopf in hopfs]
    traces: list[CycleTrace] = []
    while waiting:
        origin, start, level, first = waiting.pop(0)
        if any(_ends_at(one, origin, start) for one in traces):
            continue
        seed = next((point for size in _FIRST_AMPLITUDES if (point := first(size)) is not None), None)
        path = Path([], "the corrector fails at its start")
        if seed is not None and 0 <= seed.x[-1] <= 1:
            path = follow(seed, _Ending(seed), 2e-4)
        traces.append(CycleTrace(origin, start, path, crossed := crossings(path), level))
        doubling = [one for one in crossed if kind_of(one) == "period-doubling" and not one.transverse]
        for one in doubling[: 0 if level == doublings else 1 if level else None]:
            waiting.append((one.point, AT_DOUBLING, level + 1, _from_doubling(one.point)))
        for one in crossed:
            if kind_of(one) == "cycle-branch" and one.transverse:
                waiting.append((one.point, AT_INVASION, level, _from_invasion(one.point)))
        progress(len(traces) / (len(traces) + len(waiting) + 0.5))
    return traces


def _ends_at(trace: CycleTrace, origin: Point, start: str) -> bool:
    if not trace.path.steps or not trace.path.end.endswith({AT_INVASION: VANISHES}.get(start, start)):
        return False
    last, face = trace.path.steps[-1][1], face_of(origin)
    if abs(last.x[-1] - origin.x[-1]) > 1e-3 or (start != AT_INVASION and face_of(last).key != face.key):
        return False
    if start == AT_HOPF:
        return bool(np.abs(cycles_of(last).nodes(last.x).mean(axis=(0, 1)) - origin.x[:-1]).max() < 0.02)
    return bool(abs(last.x[-2] - origin.x[-2] - np.log(2) * (start == AT_DOUBLING)) < 1e-3)


Start = Callable[[float], Point | None]
"""The branch's first point, at about this distance from its origin."""


def _stepped(face: Face, mesh: Floats, base: Floats, change: Floats, tail: Floats, doubled: bool) -> Start:
    def first(size: float) -> Point | None:
        curve = Cycles.on(face, mesh, base, doubled)
        direction = np.append(change, [0.0, 0.0])
        direction /= curve.length(direction)
        return correct(curve, np.append(base, tail) + size * direction, curve.weights**2 * direction, 0.05)

    return first


def _from_hopf(point: Point, hopf: Hopf) -> Start:
    mesh = np.linspace(0, 1, 17)
    wave = (np.exp(2j * np.pi * node_times(mesh))[..., None] * hopf.vector).real
    tail = np.array([np.log(2 * np.pi / hopf.frequency), point.x[-1]])
    return _stepped(face_of(point), mesh, point.x[:-1] + 0 * wave, wave, tail, False)


def _from_doubling(point: Point) -> Start:
    def first(size: float) -> Point | None:
        curve = cycles_of(point)
        times, maps, _ = curve.maps(point.x)
        half = eigenfunction(maps, -1.0)
        wave = CubicSpline(np.append(times[:-1], times + 1) / 2, np.vstack([half, -half, half[:1]]))
        mesh, base = np.append(curve.mesh[:-1], curve.mesh + 1) / 2, np.vstack([curve.nodes(point.x)] * 2)
        tail = np.array([point.x[-2] + np.log(2), point.x[-1]])
        return _stepped(curve.face, mesh, base, wave(node_times(mesh)), tail, True)(size)

    return first


def _from_invasion(point: Point) -> Start:
    """The cycle on which the invader is present, though very rare."""

    def first(size: float) -> Point | None:
        curve, field = cycles_of(point), face_of(point).field
        times, _, maps = curve.maps(point.x)
        assert maps is not None
        shape = np.abs(eigenfunction(maps, 1.0))
        invaders = shape.max(axis=0) > 1e-6
        logs = CubicSpline(times, np.log(1e-3 * size * np.vstack([shape, shape[:1]])[:, invaders] + 1e-300))
        state, places = curve.face.state(curve.nodes(point.x)), curve.face.outside[invaders]
        state[..., places] = field.scales[places] * np.exp(logs(node_times(curve.mesh)))
        face = Face(field, (state != 0).any(axis=(0, 1)))
        base = face.coordinates(state)
        rise = np.isin(face.inside, places) + 0.0 * base
        return _stepped(face, curve.mesh, base, rise, point.x[-2:], False)(size)

    return first


def fading(point: Point) -> Mask:
    """The species that fall all round the cycle."""
    curve = cycles_of(point)
    return np.asarray(curve.face.logs & (curve.nodes(point.tangent).max(axis=(0, 1)) * E_FOLD < -0.05))


class _Ending:
    def __init__(self, seed: Point) -> None:
        self._first_period, self._highest = seed.x[-2], cycles_of(seed).nodes(seed.x).max(axis=(0, 1))

    def __call__(self, _: Point, point: Point) -> str | None:
        curve, nodes = cycles_of(point), cycles_of(point).nodes(point.x)
        size, slope = curve.amplitude(point)
        if size < _LAST_AMPLITUDE and slope < 0:
            return f"it joins {AT_DOUBLING if curve.joins_half_period else AT_HOPF}"
        peaks, settled = nodes.max(axis=(0, 1)), abs(point.tangent[-1]) * E_FOLD < 1e-8
        self._highest = np.maximum(self._highest, peaks)
        if settled and (gone := fading(point) & (peaks < self._highest - _RARE)).any():
            return f"{names_of(curve.face, gone)} {VANISHES}"
        speeds = np.abs(curve.face.rates(nodes, point.places)[0]).max(axis=-1)
        if speeds.min() < 1e-7 * speeds.max() and point.tangent[-2] * E_FOLD > 0.1:
            return f"{DIVERGES}, as the cycle comes near an equilibrium"
        if point.x[-2] - self._first_period > _LONGEST_PERIOD and (settled or nodes.min() < -30):
            return f"{DIVERGES}: it is {np.exp(point.x[-2] - self._first_period):.0f} times that at the start"
        if (deep := curve.face.logs & (nodes.min(axis=(0, 1)) < -_DEEPEST)).any():
            return f"{names_of(curve.face, deep)} falls through more than 260 decades"
        if np.where(curve.face.logs, peaks, np.abs(nodes).max(axis=(0, 1))).max() > 2 * _RARE:
            return UNBOUNDED
        if curve.roughness(point.x).sum() > 1.5 * MOST_PIECES:
            return f"the cycle needs more than {MOST_PIECES} pieces"
        return None
