"""The one equilibrium that a model's energies are measured from."""

from __future__ import annotations

import numpy as np

from rdchain.analysis.faces import feasible_roots, full_jacobians
from rdchain.arrays import Floats, Mask
from rdchain.kernels.reaction import Reaction

_MOST_SPECIES_FOR_ALL_FACES = 7
_STARTS = 12


def reference_equilibrium(reaction: Reaction, start: Floats, possible: Mask) -> Floats | None:
    """The feasible equilibrium that best describes where a per-capita reaction settles, or None.

    Only the `possible` species take part. There is none if the best lies on a curve of equilibria.
    """
    optional = possible & ~np.array(reaction.equations.signed)
    typical = typical_state(start)
    states, singular = feasible_roots(reaction, optional, typical, _STARTS, _MOST_SPECIES_FOR_ALL_FACES)
    if not len(states):
        return None
    jacobians = np.where(possible[:, None] & possible, full_jacobians(reaction, states), 0.0)
    best = most_telling(states, jacobians, optional, start)
    return None if singular[best] else states[best]


def typical_state(start: Floats) -> Floats:
    return np.where(start != 0, start, np.abs(start).max() or 1.0)


def most_telling(states: Floats, jacobians: Floats, optional: Mask, start: Floats) -> int:
    """Which of these equilibria best describes where the model settles.

    In order, it prefers one that no absent, `optional` species can invade, that is not a saddle between
    basins, that has more species, that is stable, and that is near `start`.
    """
    absent = (states == 0) & optional
    defined = np.asarray(np.isfinite(jacobians).all(axis=(1, 2)))
    jacobians = np.where(defined[:, None, None], jacobians, 0.0)
    eigenvalues = np.linalg.eigvals(jacobians)
    noise = 1e-12 * np.abs(eigenvalues).max(axis=1)
    invasions = np.linalg.eigvals(jacobians * (absent[:, :, None] & absent[:, None, :]))
    invadable = ~defined | (invasions.real.max(axis=1) > noise)
    rising = (eigenvalues.real > noise[:, None]).sum(axis=1)
    distance = np.square((states - start) / typical_state(start)).sum(axis=1)
    return int(np.lexsort([distance, rising > 0, absent.sum(axis=1), rising % 2, invadable])[0])
