"""The one equilibrium that a model's energies are measured from."""

import itertools
from functools import partial

import numpy as np

from rdchain.analysis.equilibria.conservation import totals_at
from rdchain.analysis.equilibria.linearisation import LocalModel
from rdchain.analysis.equilibria.multistart import Multistart, full_jacobians
from rdchain.analysis.equilibria.scales import suggested_states
from rdchain.arrays import Floats, Mask
from rdchain.codegen.reaction import Reaction

_MOST_SPECIES_FOR_ALL_FACES = 7
_STARTS, _WIDER_STARTS = 12, 24


def reference_equilibrium(
    reaction: Reaction, start: Floats, possible: Mask, *, closed: bool = True
) -> Floats | None:
    """Return the feasible equilibrium that best describes where a per-capita reaction settles, or None.

    Only the `possible` species take part. In a `closed` domain it has the totals of the start. There is none
    if the best lies on a curve of equilibria.
    """
    equations, typical = reaction.equations, typical_state(start)
    optional = possible & ~np.array(equations.signed)

    def best(states: Floats) -> int:
        jacobians = np.where(possible[:, None] & possible, full_jacobians(reaction, states), 0.0)
        return most_telling(states, jacobians, optional, start)

    model = LocalModel(equations, dict(zip(equations.parameters, reaction.parameters.tolist(), strict=True)))
    search_with = partial(Multistart, model, optional, typical, _STARTS, _MOST_SPECIES_FOR_ALL_FACES)
    if reaction.linear and not (first := next(search_with().roots(best), (typical, True)))[1]:
        return first[0]
    search = search_with(
        totals_at(model, start) if closed else (), suggested_states(model, typical, _WIDER_STARTS)
    )
    for state, singular in itertools.islice(search.roots(best), 2 * _WIDER_STARTS):
        if search.confirms(state, singular):
            return None if singular else state
    return None


def typical_state(start: Floats) -> Floats:
    return np.where(start != 0, start, np.abs(start).max() or 1.0)


def most_telling(states: Floats, jacobians: Floats, optional: Mask, start: Floats) -> int:
    """Return which of these equilibria best describes where the model settles.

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
