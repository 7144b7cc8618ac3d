"""Followed paths as branches and bifurcations, in the model's own units."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from rdchain.analysis.continuation import cycling
from rdchain.analysis.continuation.arclength import Crossing, Path, Point
from rdchain.analysis.continuation.cycling import CycleTrace, cycles_of
from rdchain.analysis.continuation.field import Field
from rdchain.analysis.continuation.hopf import Hopf, examine_hopf
from rdchain.analysis.continuation.resting import VANISHES, Equilibria, Resting, Trace, face_of, limits
from rdchain.analysis.continuation.results import Bifurcation, CycleBranch, EquilibriumBranch
from rdchain.analysis.spectrum import Complex, kind_of
from rdchain.arrays import Floats

_SAME = 1e-7


def by_species(field: Field, values: Floats) -> dict[str, Floats]:
    return dict(zip(field.names, np.reshape(values, (-1, field.count)).T, strict=True))


def _named(field: Field, state: Floats) -> dict[str, float]:
    tidy = np.where(field.signed & (np.abs(state) < 1e-13 * field.scales), 0.0, state)
    return dict(zip(field.names, tidy.tolist(), strict=True))


def _value(point: Point) -> float:
    (span,) = face_of(point).field.ranges
    value = float(span.value(point.x[-1]))
    return 0.0 if abs(value) < 1e-11 * span.slope(point.x[-1]) else value


def kind_at_rest(crossing: Crossing) -> str | None:
    """None where stability jumps at a kink or switch, which is no bifurcation of these kinds."""
    if np.isnan(crossing.value.real):
        return "fold" if crossing.turns and not crossing.transverse else None
    if crossing.value.imag:
        return None if crossing.transverse else "hopf"
    return "fold" if crossing.turns and not crossing.transverse else "branch"


def meetings(found: Equilibria, branch: Trace) -> Iterator[tuple[Point, Floats]]:
    """The ends at which it meets a branch of a smaller face, with the state there."""
    for point, (state, place) in limits(branch):
        curve = found.curve_on(state != 0)
        x = np.append(curve.face.coordinates(state), place)
        if curve.face.keeps_absent(*curve.split(x)):
            yield point, state


def points_at_rest(found: Equilibria) -> tuple[list[Bifurcation], list[tuple[Point, Hopf]], list[str]]:
    """The bifurcations, the Hopf points among them again for their cycles, and notes."""
    field, points, hopfs, notes = found.field, list[Bifurcation](), [], []
    for _, crossed in found.branches:
        for crossing in crossed:
            point, face, kind = crossing.point, face_of(crossing.point), kind_at_rest(crossing)
            state = _named(field, face.state(point.x[:-1]))
            if kind == "hopf":
                hopf = examine_hopf(face, point.x[:-1], point.places, abs(crossing.value.imag))
                hopfs.append((point, hopf))
                period, speed = 2 * np.pi / hopf.frequency, hopf.crossing_speed
                points.append(Bifurcation(kind, _value(point), state, period, hopf.first_lyapunov, speed))
                if hopf.at_fold:
                    _add_once(
                        field,
                        points,
                        Bifurcation("fold" if crossing.turns else "branch", _value(point), state),
                    )
            elif kind is not None:
                _add_once(field, points, Bifurcation(kind, _value(point), state))
            elif np.isnan(crossing.value.real):
                notes.append(
                    f"At {field.ranges[0].name} = {_value(point):.6g} an eigenvalue jumps across zero, at a "
                    "kink or switch of the rates. Any cycles that start there are not followed."
                )
    for branch, _ in found.branches:
        for point, limit in meetings(found, branch):
            _add_once(field, points, Bifurcation("branch", _value(point), _named(field, limit)))
    return points, hopfs, list(dict.fromkeys(notes))


def _add_once(field: Field, points: list[Bifurcation], new: Bifurcation) -> None:
    """A branch point is found on each branch through it, and may look like a fold from one of them."""
    (span,), state = field.ranges, np.array(list(new.state.values()))
    for index, old in enumerate(points):
        near = np.abs(list(old.state.values()) - state) <= 1e-4 * np.maximum(field.scales, np.abs(state))
        width = abs(new.value) if span.log else span.high - span.low
        if old.period is None and abs(old.value - new.value) <= _SAME * width and near.all():
            points[index] = new if (old.kind, new.kind) == ("fold", "branch") else old
            return
    points.append(new)


def _with_crossings(path: Path, crossed: Sequence[Crossing]) -> tuple[list[Point], list[str]]:
    """Each point in order, and its stability."""
    points, kinds = [], []
    for index, step in enumerate(path.steps):
        inside = [one.point for one in crossed if one.step == index]
        for point in [*step[:1] * (index == 0), *inside, step[1]]:
            growth = point.growth
            zero = np.abs(growth.values.real).min() if point in inside else 0.0
            points.append(point)
            kinds.append(kind_of(np.where(np.abs(growth.values.real) <= zero, 0.0, growth.signs)))
    return points, list(map(str, kinds))


def equilibrium_branch(branch: Trace, crossed: Sequence[Crossing]) -> EquilibriumBranch:
    points, stability = _with_crossings(branch.path, crossed)
    face = face_of(points[0])
    return EquilibriumBranch(
        values=np.array([_value(point) for point in points]),
        states=by_species(face.field, face.state(np.array([point.x[:-1] for point in points]))),
        eigenvalues=np.array([point.growth.values for point in points]),
        stability=stability,
        ends=(branch.start, branch.path.end),
    )


def _extremes(point: Point) -> tuple[Floats, Floats, Floats]:
    """Each species' least and greatest value, and the state where the first that varies is greatest."""
    face = face_of(point)
    if isinstance(point.curve, Resting):
        return (face.state(point.x[:-1]),) * 3
    curve = cycles_of(point)
    times = np.interp(np.arange(0, len(curve.mesh) - 1, 0.125), np.arange(len(curve.mesh)), curve.mesh)
    samples, species, sign = curve.at(point.x, times), np.arange(face.size), np.array([-1.0, 1.0])[:, None]
    best = np.array([samples.argmin(axis=0), samples.argmax(axis=0)])
    gaps = np.diff(times, append=1.0)
    centres, reach = times[best], np.maximum(gaps, np.roll(gaps, 1))[best]
    for _ in range(5):
        near = centres[..., None] + reach[..., None] * np.linspace(-1, 1, 17)
        values = sign[..., None] * curve.at(point.x, near)[:, species, :, species].swapaxes(0, 1)
        centres, reach = np.take_along_axis(near, values.argmax(axis=-1)[..., None], -1)[..., 0], reach / 8
    least, greatest = face.state(sign * values.max(axis=-1))
    first = np.argmax(np.ptp(samples, axis=0) > 1e-9)
    return least, greatest, face.state(curve.at(point.x, centres[1, first : first + 1])[0])


def _multipliers(point: Point) -> Complex:
    logs = point.growth.values
    values = np.exp(logs.real.clip(max=700) + 1j * logs.imag)
    return np.where(np.abs(np.sin(logs.imag)) < 1e-12, values.real, values)


def cycle_branch(trace: CycleTrace) -> CycleBranch:
    points, stability = _with_crossings(trace.path, trace.crossed)
    field = face_of(trace.origin).field
    extremes = np.reshape([_extremes(point) for point in points], (-1, 3, field.count))
    return CycleBranch(
        values=np.array([_value(point) for point in points]),
        periods=np.exp([point.x[-2] for point in points]),
        least=by_species(field, extremes[:, 0]),
        greatest=by_species(field, extremes[:, 1]),
        multipliers=np.reshape([_multipliers(point) for point in points], (-1, field.count - 1)),
        stability=stability,
        doublings=trace.doublings,
        ends=(f"{trace.start} at {field.ranges[0].name} = {_value(trace.origin):.8g}", trace.path.end),
    )


def points_of_cycles(traces: Sequence[CycleTrace]) -> list[Bifurcation]:
    found = [(cycling.kind_of(one), one.point) for trace in traces for one in trace.crossed]
    for trace in traces:
        if trace.path.end.endswith(VANISHES):
            last = trace.path.steps[-1][1]
            if not any(np.abs(last.x[-2:] - point.x[-2:]).max() < 1e-4 for _, point in found):
                found.append(("cycle-branch", last))
    points = []
    for kind, point in found:
        least, greatest, state = (_named(face_of(point).field, values) for values in _extremes(point))
        period, multipliers = float(np.exp(point.x[-2])), _multipliers(point)
        points.append(
            Bifurcation(kind, _value(point), state, period, None, None, multipliers, least, greatest)
        )
    return points
