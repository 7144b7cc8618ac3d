"""The thresholds of instability as curves in a plane of two parameters, and the points where they cross."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import contourpy
import numpy as np
from scipy.optimize import root

from rdchain.analysis.stability.instabilities import Tests, test
from rdchain.analysis.stability.locating import Bracket, Zero, wavenumber, zero_at, zeros
from rdchain.analysis.stability.uniform import Family, UniformState, usable
from rdchain.arrays import Floats

Curve = tuple[str, list[Zero]]


def curves_of(
    family: Family, axes: dict[str, Floats], states: list[UniformState | None], kind: str, tests: Tests
) -> Iterator[Curve]:
    """Marching squares joins the grid's edges on which the sign changes. Each zero is then located."""
    shape = tuple(map(len, axes.values()))
    values = tests.values.reshape(shape)
    signs = np.ma.masked_array(np.where(values > 0, 1.0, -1.0), np.isnan(values))
    lines: Any = contourpy.contour_generator(z=signs.T, corner_mask=False).lines(0.0)
    brackets = []
    for vertex in itertools.chain(*lines):
        ends = [tuple(rounded(vertex).astype(int)) for rounded in (np.floor, np.ceil)]
        low, high = (
            {name: float(axes[name][at]) for name, at in zip(axes, end, strict=True)} for end in ends
        )
        known = states[int(np.ravel_multi_index(ends[0], shape))]
        assert known is not None
        moving = next(name for name in axes if low[name] != high[name])
        brackets.append(Bracket(moving, (low, high), (values[ends[0]], values[ends[1]]), known))
    located = iter(zeros(family, kind, brackets))
    for line in lines:
        for _, stretch in itertools.groupby(itertools.islice(located, len(line)), bool):
            if found := [zero for zero in stretch if zero]:
                yield kind, found


def curve_data(curve: Curve) -> dict[str, Any]:
    kind, found = curve
    return {
        "kind": kind,
        "values": {name: [zero.values[name] for zero in found] for name in found[0].values},
        "wavenumber": list(map(wavenumber, found)),
        "frequency": [zero.frequency for zero in found],
    }


def crossings(family: Family, curves: list[Curve]) -> list[dict[str, Any]]:
    """Each point has the wavenumber of its first kind, and the frequency of its second."""
    points: list[dict[str, Any]] = []
    for (first, one), (second, other) in itertools.combinations(curves, 2):
        for near, reach in _meetings(one, other) if first != second else ():
            if (found := _crossing(family, (first, second), near, reach)) is None:
                continue
            point = {
                "kind": f"{first}-{second}",
                "values": found[0].values,
                "wavenumber": wavenumber(found[0]),
                "frequency": found[1].frequency,
            }
            place = np.array(list(found[0].values.values()))
            if not any((np.abs(list(old["values"].values()) - place) < 1e-4 * reach).all() for old in points):
                points.append(point)
    return points


def _meetings(one: list[Zero], other: list[Zero]) -> Iterator[tuple[Zero, Floats]]:
    """Yield a point near each place where two lines cross, with the size of the steps there."""
    first, second = (np.array([list(zero.values.values()) for zero in line]) for line in (one, other))
    a, b, gap = np.diff(first, axis=0)[:, None], np.diff(second, axis=0), second[:-1] - first[:-1, None]

    def area(u: Floats, v: Floats) -> Floats:
        return np.asarray(u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0])

    with np.errstate(all="ignore"):
        parts = area(gap, b) / area(a, b), area(gap, a) / area(a, b)
    for i, j in np.argwhere((np.abs(parts[0] - 0.5) <= 0.501) & (np.abs(parts[1] - 0.5) <= 0.501)):
        yield one[i], np.abs(a[i, 0]) + np.abs(b[j])


def _crossing(family: Family, kinds: tuple[str, str], near: Zero, reach: Floats) -> list[Zero] | None:
    start = np.array(list(near.values.values()))

    def at(offsets: Floats) -> tuple[dict[str, float], UniformState | None]:
        values = dict(zip(near.values, (start + reach * (offsets - 1)).tolist(), strict=True))
        return values, usable(family.near(values, near.state))

    def both(offsets: Floats) -> Floats:
        state = at(offsets)[1]
        return np.nan_to_num([test(kind, [state]).values[0] for kind in kinds], nan=1e30, neginf=-1e30)

    sizes = np.abs([both(1 + 0.1 * step) - both(np.ones(2)) for step in np.eye(2)]).max(axis=0) + 1e-300
    found = root(lambda offsets: both(offsets) / sizes, np.ones(2), options={"xtol": 1e-11, "eps": 1e-10})
    values, state = at(found.x)
    if state is None or np.abs(found.fun).max() > 1e-6 or np.abs(found.x - 1).max() > 3:
        return None
    return [zero_at(kind, values, state, float(test(kind, [state]).wavenumbers_squared[0])) for kind in kinds]
