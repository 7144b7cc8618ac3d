"""A similarity that makes the Jacobian of a stream nearly symmetric.

With a flow q and diffusion D, eigenvectors vary as exp(qx/2D). Over a long reach no eigensolver can follow
that, and round-off alone would make a washed-out population seem to persist.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import laplacian

from rdchain.analysis.spatial.bordered import Bordered
from rdchain.analysis.spatial.shifted import Operator
from rdchain.arrays import Floats

_ROUNDS = 4
# A drift magnifies errors by at most about e to this power.
_HARMLESS = 5.0


def balancing(operator: Operator) -> Floats:
    """Return the logarithms for `rescaled`. They are the same for all the species in a cell."""
    logs, solver, pairs = np.zeros(len(operator.local)), None, 0
    neighbours, cells = _Links(operator), len(logs)
    for _ in range(_ROUNDS):
        pattern, asymmetry = neighbours.asymmetry(logs)
        gaps = asymmetry.sum(axis=1)
        # On coarse cells the links turn negative, and no similarity helps.
        if pattern.nnz < 0.9 * pairs:
            break
        pairs = pattern.nnz
        if np.abs(gaps).max(initial=0) * max(operator.inside.shape) < 0.3:
            break
        spread = Operator(-sparse.csr_array(laplacian(pattern)), operator.inside, operator.periodic)
        shift, nothing = 1e-4 / max(operator.inside.shape) ** 2, np.zeros((cells, 0))
        solver = Bordered(spread, nothing, nothing.T, np.zeros((0, 0)), shift, solver)
        logs += solver.solve(gaps[:, None], 1e-3)[:, 0]
    return np.repeat(logs, operator.count)


def rescaled(operator: Operator, logs: Floats) -> Operator:
    """Return the similar matrix whose eigenvectors, times exp(logs), are this one's."""
    entries = operator.matrix.tocoo()
    data = entries.data * np.exp(logs[entries.col] - logs[entries.row])
    return replace(operator, matrix=sparse.csr_array((data, (entries.row, entries.col)), entries.shape))


def has_drift(operator: Operator) -> bool:
    """Tell whether some species is carried so far, on some line of cells, that eigenvalues are sensitive."""
    links, places = _Links(operator), np.array(np.nonzero(operator.inside))
    for species in range(operator.count):
        entries = links.asymmetry(np.zeros(places.shape[1]), species)[1].tocoo()
        for axis in np.flatnonzero(~np.array(operator.periodic)):
            ahead, slopes = places[axis, entries.col] == places[axis, entries.row] + 1, 0.0 * operator.inside
            slopes[*places[:, entries.row[ahead]]] = entries.data[ahead]
            if np.ptp(np.cumsum(slopes, axis), axis=axis).max() > _HARMLESS:
                return True
    return False


class _Links:
    """The entries that join a species in one cell to itself in another."""

    def __init__(self, operator: Operator) -> None:
        entries, count = operator.matrix.tocoo(), operator.count
        own = (
            (entries.row % count == entries.col % count) & (entries.row != entries.col) & (entries.data != 0)
        )
        self._rows, self._species = np.divmod(entries.row[own], count)
        self._columns = entries.col[own] // count
        # The upwind scheme reaches two cells back, which counts twice as a link to the cell between.
        places = np.array(np.nonzero(operator.inside))
        offsets = places[:, self._columns] - places[:, self._rows]
        is_far = np.abs(offsets).sum(axis=0) == 2
        numbers = np.cumsum(operator.inside).reshape(operator.inside.shape) - 1
        between = numbers[*(places[:, self._rows] + offsets // 2 * is_far)]
        self._targets = np.where(is_far, between, self._columns)
        self._values = entries.data[own] * (1 + is_far)

    def asymmetry(self, logs: Floats, species: int | None = None) -> tuple[Any, Any]:
        """Return the pairs of cells that are linked both ways, and log(back/forth)/2 for each.

        That is after a rescaling by logs[cell], for one species or for their sum.
        """
        sizes = self._values * np.exp(logs[self._columns] - logs[self._rows])
        sizes = sizes if species is None else sizes * (self._species == species)
        links: Any = sparse.csr_array((sizes, (self._rows, self._targets)), (len(logs), len(logs)))
        links.data = np.maximum(links.data, 0.0)
        links.eliminate_zeros()
        links.data = np.log(links.data) + 1000
        pattern = links.astype(bool).multiply(links.T.astype(bool)).astype(float)
        return pattern, (links.T - links).multiply(pattern) / 2
