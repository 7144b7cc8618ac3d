"""The branches that leave a branch point of steady states on the domain."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rdchain.analysis.continuation.arclength import Point, correct
from rdchain.analysis.continuation.crossings import Crossing
from rdchain.analysis.continuation.spatial_curves import SteadyCurve, steady_curve
from rdchain.arrays import Floats

_FIRST_STEPS = (5e-3, 1e-3, 2e-2, 1e-4)
_TRIES, _ITERATIONS = 12, 200


def critical_disturbances(crossing: Crossing) -> Floats:
    """Return those whose growth rates are zero there, as [unknown, column]. On a square there may be two."""
    found, (before, after) = steady_curve(crossing.point).spectra(crossing.point.x), crossing.sides
    assert found.within is not None
    change = abs(crossing.rank.rate(after.growth).real - crossing.rank.rate(before.growth).real)
    sizes = np.abs(found.within.values)
    limit = 3 * sizes.min() + 1e-5 * change / before.curve.length(after.x - before.x)
    return found.within.disturbances(sizes <= limit)


def branches_across(crossing: Crossing, kernel: Floats) -> Iterator[Point]:
    """Yield a point a little way along each, heading away."""
    point, known = crossing.point, steady_curve(crossing.point)
    for direction in _directions(kernel):
        equations = known.equations(float(point.x[-1]))
        curve = SteadyCurve(
            known.problems,
            known.present,
            equations.sliding_axes(point.x[:-1] + 0.01 * direction / np.abs(direction).max()),
        )
        for side in 1, -1:
            way = np.append(side * direction, 0.0)
            way -= (point.normal @ way) * point.tangent
            if (found := _first_point(curve, point.x, way)) is not None:
                yield found


def invaded_branches(crossing: Crossing) -> Iterator[Point]:
    """Yield the start of the branch on which the species that can just invade are present."""
    x, known = crossing.point.x, steady_curve(crossing.point)
    block = min(known.spectra(x).invasions, key=lambda one: abs(one.values[0]))
    curve, state = SteadyCurve(known.problems, known.present | block.species, known.sliding), known.state(x)
    equations, shape = curve.equations(float(x[-1])), np.zeros_like(state)
    vector = np.abs(block.disturbances(np.arange(len(block.values)) == 0))
    shape[block.species] = (vector.reshape(state.shape[1], -1) * known.problems.scales[block.species]).T
    way = np.append(equations.unknowns(shape), 0.0)
    if (found := _first_point(curve, np.append(equations.unknowns(state), x[-1]), way)) is not None:
        yield found


def _first_point(curve: SteadyCurve, x: Floats, way: Floats) -> Point | None:
    way = way / curve.length(way)
    tries = (correct(curve, x + step * way, curve.weights**2 * way, 0.1) for step in _FIRST_STEPS)
    # The first point must be near enough for nothing to happen on the way to it.
    return next((one for one in tries if one is not None and curve.length(one.x - x) < 0.03), None)


def _directions(kernel: Floats) -> list[Floats]:
    """Symmetry makes branches leave in the directions where any symmetric function is extreme, such as Σ φ⁴.

    On a square those are the stripes and the spots. Of directions that are mirror images, one is kept.
    """
    if kernel.shape[1] == 1:
        return [kernel[:, 0]]
    basis, found = np.linalg.qr(kernel)[0] * len(kernel) ** 0.5, list[Floats]()
    for attempt, shares in enumerate(np.random.default_rng(0).normal(size=(_TRIES, kernel.shape[1]))):
        for _ in range(_ITERATIONS):
            shares = shares / np.linalg.norm(shares)
            slope = basis.T @ (basis @ shares) ** 3
            shares = shares + (-1) ** attempt * 0.5 * (slope / (slope @ shares) - shares)
        direction = basis @ shares / np.linalg.norm(shares)
        if all(np.abs(np.sort(np.abs(direction)) - np.sort(np.abs(one))).mean() > 0.03 for one in found):
            found.append(direction)
    return found
