"""The shapes that diffusion keeps in a domain, named by their squared wavenumber k²."""

from __future__ import annotations

import heapq
import math
from functools import lru_cache
from typing import Any

import numpy as np

from rdchain.arrays import Floats, Indices
from rdchain.model.scenario import Domain
from rdchain.space.neighbours import cell_numbers, moved

_MOST_ROWS, _RADIAL_MODES = 400, 1024
_HABITAT_MODES, _MOST_CELLS_DENSE = 40, 1000


@lru_cache(maxsize=8)
def modes_of(domain: Domain) -> Modes:
    if domain.habitat is not None:
        return HabitatModes(domain)
    return RadialModes(domain) if domain.is_radial else BoxModes(domain)


class BoxModes:
    """k² = Σ (m π/L)² over the axes, for whole numbers m, and even ones on a periodic axis."""

    pieces = 1

    def __init__(self, domain: Domain) -> None:
        self.spacings = (1 + np.array(domain.periodic)) * math.pi / np.array(domain.size)
        """The least wavenumber along each axis."""
        self._steps = sorted((self.spacings**2).tolist(), reverse=True)
        self.poincare_constant = self._steps[-1]
        """The least k² above zero."""

    def lowest(self, count: int) -> Floats:
        """Return each value once, from the uniform mode's 0."""
        waiting, found = [(0.0, (0,) * len(self._steps))], [0.0]
        while len(found) < count:
            value, numbers = heapq.heappop(waiting)
            if value > found[-1] * (1 + 1e-12):
                found.append(value)
            for axis in range(len(numbers)):
                raised = (*numbers[:axis], numbers[axis] + 1, *numbers[axis + 1 :])
                heapq.heappush(waiting, (float(np.dot(self._steps, np.square(raised))), raised))
                if numbers[axis]:
                    break
        return np.array(found)

    def vectors(self, greatest: float) -> Floats:
        """Return the wave vectors [wave, axis] with k² above 0 and up to this. Some are opposites."""
        counts = np.floor(math.sqrt(greatest) / self.spacings)
        numbers = np.meshgrid(
            *(np.arange(-count * bool(axis), count + 1) for axis, count in enumerate(counts))
        )
        vectors = np.column_stack([one.ravel() for one in numbers]) * self.spacings
        squares = np.square(vectors).sum(axis=1)
        return np.asarray(vectors[(squares > 0) & (squares <= greatest)])

    def around(self, wanted: Floats) -> Floats:
        """Return the non-uniform modes just below and just above each wanted k², along a new last axis."""
        *coarse, fine = self._steps
        rows = np.zeros(1)
        for step in coarse:
            most = min(math.ceil(math.sqrt(wanted.max(initial=0) / step)), _MOST_ROWS)
            rows = np.unique(rows[:, None] + step * np.arange(most + 1) ** 2)[:_MOST_ROWS]
        number = np.floor(np.sqrt(np.maximum(wanted[..., None] - rows, 0) / fine))
        values = np.maximum(
            np.concatenate([rows + fine * number**2, rows + fine * (number + 1) ** 2], -1), fine
        )
        below = np.where(values <= wanted[..., None], values, fine).max(axis=-1)
        above = np.where(values >= wanted[..., None], values, values.max(axis=-1, keepdims=True)).min(axis=-1)
        return np.stack([below, above], axis=-1)


class RadialModes:
    """The modes of a disc, a ring, a ball or a shell that have its symmetry: Bessel functions of the radius.

    Beyond the listed ones, every k² counts as a mode.
    """

    pieces = 1

    def __init__(self, domain: Domain) -> None:
        from scipy import special

        order, (inner, outer) = 1.0 if domain.geometry == "polar" else 1.5, map(domain.wall, (0, 1))

        def slope_at_the_rim(k: Floats) -> Floats:
            first, second = special.jv(order, k * outer), special.yv(order, k * outer)
            return np.asarray(
                first * special.yv(order, k * inner) - second * special.jv(order, k * inner)
                if inner
                else first
            )

        # The roots are a little more than π over the width apart.
        grid = math.pi / domain.size[0] * np.arange(0.4871, _RADIAL_MODES + 1, 0.25)
        changes = np.flatnonzero(np.diff(slope_at_the_rim(grid) > 0))
        low, high = grid[changes], grid[changes + 1]
        starts_above = slope_at_the_rim(low) > 0
        for _ in range(50):
            same = (slope_at_the_rim(middle := (low + high) / 2) > 0) == starts_above
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        self._values = low**2
        self.poincare_constant = float(self._values[0])

    def lowest(self, count: int) -> Floats:
        return np.append(0.0, self._values[: count - 1])

    def around(self, wanted: Floats) -> Floats:
        return _listed_around(self._values, wanted, whole=False)


def _listed_around(values: Floats, wanted: Floats, *, whole: bool) -> Floats:
    above = np.searchsorted(values, wanted)[..., None]
    listed = values[np.clip(above - [1, 0], 0, len(values) - 1)]
    return listed if whole else np.where(above == len(values), wanted[..., None], listed)


class HabitatModes:
    """The eigenvalues of the Laplacian on the habitat's cells. Beyond the lowest, every k² counts as a mode.

    A habitat in pieces has a mode with k² = 0 for each, so its Poincaré constant is 0.
    """

    def __init__(self, domain: Domain) -> None:
        from scipy.sparse.linalg import eigsh

        matrix = _laplacian(domain)
        self.pieces = habitat_pieces(domain)[0]
        self._whole = matrix.shape[0] <= max(_MOST_CELLS_DENSE, self.pieces + _HABITAT_MODES)
        if self._whole:
            values = np.linalg.eigvalsh(matrix.toarray())
        else:
            start = np.random.default_rng(0).normal(size=matrix.shape[0])
            below = -1 / max(domain.size) ** 2
            values = eigsh(
                matrix, self.pieces + _HABITAT_MODES, sigma=below, v0=start, return_eigenvectors=False
            )
        values = np.sort(values)
        # However many zeros the iteration has found, there is one for each piece.
        values = values[values > 1e-12 * matrix.diagonal().max()]
        self._values = np.concatenate([np.zeros(max(self.pieces - 1, not len(values))), values])
        self.poincare_constant = float(self._values[0])

    def lowest(self, count: int) -> Floats:
        return np.append(0.0, self._values[: count - 1])

    def around(self, wanted: Floats) -> Floats:
        return _listed_around(self._values, wanted, whole=self._whole)


Modes = BoxModes | RadialModes | HabitatModes


@lru_cache(maxsize=8)
def habitat_pieces(domain: Domain) -> tuple[int, Indices]:
    """Return how many separate parts it has, and each cell's."""
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(_laplacian(domain), directed=False)
    return int(count), labels


def _laplacian(domain: Domain) -> Any:
    """Return the Laplacian, with the sign that makes it positive."""
    from scipy import sparse
    from scipy.sparse.csgraph import laplacian

    inside, count = domain.inside, domain.inside_count
    numbers = cell_numbers(domain)
    links = sparse.csr_array((count, count))
    for axis, step in enumerate(domain.spacing):
        following = moved(domain, axis, 1)
        joined = inside & inside.take(following, axis)
        pairs = numbers[joined], numbers.take(following, axis)[joined]
        areas = np.ones(joined.sum())
        if domain.is_radial:
            faces = domain.centres()[domain.axes[0]][joined] + step / 2
            areas = (
                (2 * math.pi * faces if domain.geometry == "polar" else 4 * math.pi * faces**2)
                * step
                / domain.cell_volume
            )
        links = links + sparse.csr_array((areas / step**2, pairs), shape=(count, count))
    matrix = laplacian(links + links.T)
    if domain.weights is not None:
        # This keeps it symmetric, with the eigenvalues that it has over cells of unequal volume.
        matrix = (scaling := sparse.diags_array(domain.weights**-0.5)) @ matrix @ scaling
    return sparse.csc_array(matrix)
