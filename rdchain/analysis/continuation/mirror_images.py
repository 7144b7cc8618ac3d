"""Whether a steady state lies on a known branch, or on a mirror image or a shifted copy of one."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from rdchain.analysis.continuation.arclength import Point, Step, between, lies_on
from rdchain.analysis.continuation.spatial_curves import STATE_LENGTH, steady_curve
from rdchain.arrays import Floats
from rdchain.space.fields import on_grid

_VALUES, _TOLERANCE = 48, 3e-5


def signature(point: Point) -> Floats:
    """Return what all its images share: its sorted values, or with periodic sides its sorted waves.

    The last entry is its place.
    """
    grid, domain = _grid(point), steady_curve(point).problems.scenario.domain
    if any(domain.periodic):
        waves = np.abs(np.fft.fftn(grid, axes=range(1, grid.ndim), norm="ortho")).reshape(len(grid), -1)
        return np.append(np.sort(waves, axis=1)[:, -_VALUES:], point.x[-1])
    values = np.sort(grid[:, domain.inside], axis=1) * (domain.inside_count / _VALUES) ** 0.5
    return np.append(
        values[:, np.linspace(0, domain.inside_count - 1, _VALUES).round().astype(int)], point.x[-1]
    )


def _grid(point: Point) -> Floats:
    """Return its state on the grid, in units whose norm is the curve's length."""
    curve = steady_curve(point)
    domain, scaled = curve.problems.scenario.domain, curve.state(point.x) / curve.problems.scales[:, None]
    return np.asarray(np.nan_to_num(on_grid(domain, scaled)) * STATE_LENGTH / domain.inside_count**0.5)


def _nearest_image(point: Point, target: Floats) -> Floats:
    """Try the box's reflections and turns, and shifts by whole cells round its periodic axes."""
    grid, images = _grid(point), []
    axes = range(1, grid.ndim)
    periodic = list(itertools.compress(axes, steady_curve(point).problems.scenario.domain.periodic))
    for order, ways in itertools.product(
        itertools.permutations(axes), itertools.product((1, -1), repeat=len(axes))
    ):
        image: Any = grid.transpose(0, *order)[:, *(slice(None, None, way) for way in ways)]
        if image.shape != target.shape:
            continue
        if periodic:
            spectra = np.fft.fftn(target, axes=periodic) * np.fft.fftn(image, axes=periodic).conj()
            others = tuple(set(range(grid.ndim)) - set(periodic))
            overlaps = np.fft.ifftn(spectra, axes=periodic).real.sum(axis=others)
            image = np.roll(image, np.unravel_index(overlaps.argmax(), overlaps.shape), periodic)
        images.append(image)
    return np.asarray(min(images, key=lambda one: float(np.linalg.norm(one - target))))


def _has_image_on(point: Point, step: Step, part: float) -> bool:
    """Peaks at the walls have the same sorted values as a peak in the middle, and yet another stability."""
    curve, (first, second) = steady_curve(step[0]), map(_grid, step)
    image = _nearest_image(point, first + part * (second - first))
    if not curve.sliding:
        values = image[curve.present][:, curve.problems.scenario.domain.inside].T.ravel()
        return lies_on(
            Point(curve, np.append(values / curve.weights[:-1], point.x[-1]), point.tangent), [step]
        )
    # A pattern may have slid by a part of a cell, which only its signature ignores.
    if (nearest := between(*step, part)) is None:
        return False
    length, gap = curve.length(step[1].x - step[0].x), np.linalg.norm(signature(nearest) - signature(point))
    slack = 0.6 * sum(np.linalg.norm(np.diff(image, axis=1 + axis)) for axis in curve.sliding)
    return bool(
        gap < _TOLERANCE + 0.03 * length and np.linalg.norm(image - _grid(nearest)) < slack + 0.1 * length
    )


class KnownBranches:
    def __init__(self) -> None:
        self._steps: list[Step] = []
        self._ends: list[Floats] = []

    def add(self, step: Step) -> None:
        self._steps.append(step)
        self._ends.append(np.array([signature(one) for one in step]))

    def holds(self, point: Point, margin: float = 0.0) -> bool:
        """`margin` is how far beyond the end of a step the point may lie, as a part of that step."""
        if not self._steps:
            return False
        ends, present = np.array(self._ends), steady_curve(point).present
        chords, offsets = ends[:, 1] - ends[:, 0], signature(point) - ends[:, 0]
        lengths = np.linalg.norm(chords, axis=1) + 1e-300
        parts = (offsets * chords).sum(axis=1) / lengths**2
        distances = np.linalg.norm(offsets - parts[:, None] * chords, axis=1)
        near = np.flatnonzero(
            (distances < 0.2 * lengths + _TOLERANCE) & (np.abs(parts - 0.5) <= 0.5 + margin)
        )
        alike = (at for at in near if (steady_curve(self._steps[at][0]).present == present).all())
        return any(_has_image_on(point, self._steps[at], float(parts[at])) for at in alike)
