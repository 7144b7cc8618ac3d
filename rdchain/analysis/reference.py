"""The one equilibrium that a model's energies are measured from."""

from __future__ import annotations

import numpy as np

from rdchain.analysis.faces import Attempts, all_faces, full_jacobians, search_faces
from rdchain.arrays import Floats, Mask
from rdchain.kernels.reaction import Reaction

_MOST_SPECIES_FOR_ALL_FACES = 7
_MOST_FACES_WALKED = 2000
_STARTS = 12


def reference_equilibrium(reaction: Reaction, start: Floats, possible: Mask) -> Floats | None:
    """The feasible equilibrium that best describes where a per-capita reaction settles, or None.

    Only the `possible` species take part. In order, it prefers one that no absent species can invade,
    that is not a saddle between basins, that has more species, that is stable, and that is near `start`.
    There is none if the best lies on a curve of equilibria.
    """
    signed = np.array(reaction.equations.signed)
    typical = np.where(start != 0, start, np.abs(start).max() or 1.0)
    optional = possible & ~signed
    if optional.sum() <= _MOST_SPECIES_FOR_ALL_FACES:
        rounds = [search_faces(reaction, all_faces(optional, signed), typical, _STARTS)]
    else:
        rounds = _walk_faces(reaction, optional, signed, typical)
    states = np.concatenate([found.states[_feasible(found, signed)] for found in rounds])
    singular = np.concatenate([found.singular[_feasible(found, signed)] for found in rounds])
    if not len(states):
        return None

    jacobians = full_jacobians(reaction, states)
    absent = (states == 0) & optional
    defined = np.asarray(np.isfinite(jacobians).all(axis=(1, 2)))
    jacobians = np.where(defined[:, None, None], jacobians * (possible[:, None] & possible), 0.0)
    eigenvalues = np.linalg.eigvals(jacobians)
    noise = 1e-12 * np.abs(eigenvalues).max(axis=1)
    invasions = np.linalg.eigvals(jacobians * (absent[:, :, None] & absent[:, None, :]))
    invadable = ~defined | (invasions.real.max(axis=1) > noise)
    rising = (eigenvalues.real > noise[:, None]).sum(axis=1)
    distance = np.square((states - start) / typical).sum(axis=1)
    best = np.lexsort([distance, rising > 0, absent.sum(axis=1), rising % 2, invadable])[0]
    return (
        None
        if singular[best]
        else np.where(np.abs(states[best]) < 1e-14 * np.abs(typical) * signed, 0.0, states[best])
    )


def _feasible(found: Attempts, signed: Mask) -> Mask:
    return np.asarray(found.at_rest & (signed | ~found.faces | (found.states > 0)).all(axis=1))


def _walk_faces(reaction: Reaction, optional: Mask, signed: Mask, typical: Floats) -> list[Attempts]:
    """Too many faces to try them all: drop the species that vanish, and add those that can invade."""
    order = np.cumsum(optional)
    waiting = [signed | (optional & (order <= count)) for count in range(order[-1] + 1)]
    seen: set[bytes] = set()
    rounds = []
    while waiting and len(seen) < _MOST_FACES_WALKED:
        fresh = {face.tobytes(): face for face in waiting if face.tobytes() not in seen}
        if not fresh:
            break
        faces = np.array(list(fresh.values())[: _MOST_FACES_WALKED // 20])
        seen.update(face.tobytes() for face in faces)
        rounds.append(found := search_faces(reaction, faces, typical, starts=2))
        growth = np.diagonal(full_jacobians(reaction, found.states), axis1=1, axis2=2)
        vanishing = found.faces & optional & ~(found.states > 1e-30 * np.abs(typical))
        invading = ~found.faces & optional & (growth > 0) & found.at_rest[:, None]
        wrong = vanishing | invading
        nearest_first = np.argsort(wrong.sum(axis=1), kind="stable")
        if (_feasible(found, signed) & ~wrong.any(axis=1)).any():
            break
        waiting = [
            found.faces[k] ^ change
            for k in nearest_first
            for change in (wrong[k], wrong[k] & (np.cumsum(wrong[k]) == 1), vanishing[k])
        ]
    return rounds
