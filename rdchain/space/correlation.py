"""How white noise varies over the cells.

Noise with a correlation length ℓ is white noise on a lattice, smoothed by exp(-d²/ℓ²). Its correlation is
then exp(-d²/2ℓ²). The lattice depends on ℓ alone, so finer cells see the same field.
"""

from __future__ import annotations

import math

import numpy as np

from rdchain.arrays import Floats, Indices
from rdchain.model.scenario import Domain

# The lattice's spacing, and the distance at which the smoothing ends, in correlation lengths.
_SPACING, _REACH = 0.7, 3.5
# With a correlation length under this part of a cell, neighbours are independent to within 1%.
LEAST_RESOLVED = 1 / 3


def smoothing(domain: Domain, axis: int, length: float) -> tuple[int, Indices, Floats]:
    """Return the lattice's size along an axis, and the nodes that each cell takes, with their weights."""
    size, count, step = domain.size[axis], domain.cells[axis], domain.spacing[axis]
    if length < LEAST_RESOLVED * step:
        return count, np.arange(count)[:, None], np.ones((count, 1))
    centres, wraps = (np.arange(count) + 0.5) * step, domain.periodic[axis]
    if wraps and length > 2 * size:
        return 1, np.zeros((count, 1), int), np.ones((count, 1))
    spacing = size / math.ceil(size / (_SPACING * length)) if wraps else _SPACING * length
    margin = math.ceil(_REACH * length / spacing)
    nodes = np.floor(centres / spacing).astype(int)[:, None] + np.arange(1 - margin, margin + 1)
    weights = np.exp(-(((centres[:, None] - spacing * nodes) / length) ** 2))
    total = round(size / spacing) if wraps else math.ceil(size / spacing) + 2 * margin
    nodes = (nodes if wraps else nodes + margin) % total
    # On a short ring, one node can stand for several.
    same = nodes[:, :, None] == nodes[:, None, :]
    variances = np.einsum("ci,cij,cj->c", weights, same, weights)
    return total, nodes, weights / np.sqrt(variances)[:, None]


def variances(domain: Domain, length: float) -> Floats:
    """Return each cell's variance of W in unit time. Noise white in space is averaged over the cell."""
    if length or not domain.axes:
        return np.ones(domain.inside_count)
    return np.ones(domain.inside_count) / (
        domain.cell_volume * (1.0 if domain.weights is None else domain.weights)
    )
