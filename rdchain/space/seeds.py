"""Populations that start very rare, told apart from the far tails of larger ones."""

import numpy as np

from rdchain.arrays import Floats
from rdchain.model.scenario import Scenario
from rdchain.space.neighbours import moved

_RARE = 1e-5


def rare_seeds(scenario: Scenario, initial: Floats) -> Floats | None:
    """Return [species, cell], with the species' greatest density in those cells, and 0 elsewhere. Or None.

    A tail rises towards its source, so a seed is a cell with no greater neighbour, or the greatest of an
    island. The solver follows it to its own precision, as it does any cell that a species has reached.
    """
    domain, sizes = scenario.domain, np.abs(initial).max(axis=1, keepdims=True)
    rare = (initial > 0) & (initial < _RARE * sizes)
    if not rare.any():
        return None
    seeds = np.zeros(initial.shape, bool)
    for species in np.flatnonzero(rare.any(axis=1)):
        # A tail has a peak at the tip of each headland, so the habitat's edge does not count.
        field, is_peak = np.full(domain.cells, np.inf), domain.inside.copy()
        field[domain.inside] = initial[species]
        for axis in range(field.ndim):
            for shift in -1, 1:
                is_peak &= field >= field.take(moved(domain, axis, shift), axis)
        if domain.habitat is not None:
            from scipy.ndimage import label

            islands, greatest = label(domain.inside)[0], np.zeros(domain.cell_count + 1)
            np.maximum.at(greatest, islands[domain.inside], initial[species])
            is_peak |= field == greatest[islands]
        seeds[species] = is_peak[domain.inside]
    return np.asarray((seeds & rare) * sizes)
