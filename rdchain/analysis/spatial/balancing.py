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


def balanced(operator: Operator) -> tuple[Operator, Floats]:
    """Return the similar matrix, and the logarithms of the factors that turn its eigenvectors back."""
    entries, count, cells = operator.matrix.tocoo(), operator.count, len(operator.local)
    own = (entries.row % count == entries.col % count) & (entries.row != entries.col) & (entries.data != 0)
    rows, columns, values = entries.row[own] // count, entries.col[own] // count, entries.data[own]
    # The upwind scheme reaches two cells back, which counts twice as a link to the cell between.
    places = np.array(np.nonzero(operator.inside))
    offsets = places[:, columns] - places[:, rows]
    is_far = np.abs(offsets).sum(axis=0) == 2
    numbers = np.cumsum(operator.inside).reshape(operator.inside.shape) - 1
    targets = np.where(is_far, numbers[*(places[:, rows] + offsets // 2 * is_far)], columns)
    logs, solver, pairs = np.zeros(cells), None, 0
    for _ in range(_ROUNDS):
        sizes = values * (1 + is_far) * np.exp(logs[columns] - logs[rows])
        links: Any = sparse.csr_array((sizes, (rows, targets)), (cells, cells))
        links.data = np.maximum(links.data, 0.0)
        links.eliminate_zeros()
        links.data = np.log(links.data) + 1000
        pattern = links.astype(bool).multiply(links.T.astype(bool)).astype(float)
        gaps = (links.T - links).multiply(pattern).sum(axis=1) / 2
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
    logs = np.repeat(logs, count)
    data = entries.data * np.exp(logs[entries.col] - logs[entries.row])
    return replace(operator, matrix=sparse.csr_array((data, (entries.row, entries.col)), entries.shape)), logs
