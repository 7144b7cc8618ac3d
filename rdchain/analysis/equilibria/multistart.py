"""The one numerical search for equilibria: Newton's method from many starts, face by face.

A face is a choice of the species that are present.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from rdchain.analysis.equilibria.confirmation import is_at_rest
from rdchain.analysis.equilibria.conservation import Total, has_totals, solved_for
from rdchain.analysis.equilibria.linearisation import Model
from rdchain.arrays import Floats, Mask
from rdchain.codegen.reaction import Reaction, per_capita_reaction
from rdchain.problem.newton import FIXED, POSITIVE, find_roots

_MOST_FACES_WALKED, _FEW_STARTS = 2000, 16
# Round-off can make countless false roots on one face. After so many, only its simple roots are tested.
_MOST_REFUSALS = 12


@dataclass(frozen=True)
class Attempts:
    """Where Newton's method ended, one row for each start."""

    faces: Mask
    states: Floats
    at_rest: Mask
    singular: Mask


def all_faces(optional: Mask, always: Mask) -> Mask:
    """Return every face that has the `always` species, any of the `optional` ones, and no other."""
    count = int(optional.sum())
    faces = np.tile(always, (2**count, 1))
    faces[:, optional] = np.arange(2**count)[:, None] >> np.arange(count) & 1
    return faces


@cache
def _spread(starts: int, count: int) -> Floats:
    """Factors for the typical state: 1, then fixed random ones that range more and more widely."""
    reach = np.linspace(0, 3, starts)[:, None]
    return 10 ** (reach * np.random.default_rng(0).uniform(-1, 1, (starts, count)))


def guesses_around(typical: Floats, signed: Mask, starts: int) -> Floats:
    """Starts for Newton's method as [start, species]. The first is the typical state itself."""
    factors = _spread(starts, len(typical))
    return typical * np.where(signed & (factors[::-1] * 1e6 % 2 > 1) & (factors != 1), -factors, factors)


def search_faces(reaction: Reaction, faces: Mask, guesses: Floats, totals: Sequence[Total] = ()) -> Attempts:
    """Look for rest points of a per-capita reaction with these totals, from each guess on each face.

    Densities stay positive, except in a linear model, whose one root on a face is found wherever it is.
    """
    signed = np.array(reaction.equations.signed)
    if reaction.linear:
        guesses, signed = guesses[:1], np.ones_like(signed)
    present, tiled = np.repeat(faces, len(guesses), axis=0), np.tile(guesses, (len(faces), 1))
    scales = np.where(present, np.where(signed, 1e-3 * np.abs(tiled), POSITIVE), FIXED)
    constraints = np.repeat(_constraints(totals, faces * np.abs(guesses[0])), len(guesses), axis=0)
    starts, patient_every = np.where(present, tiled, 0.0), 1 if len(guesses) <= _FEW_STARTS else 7
    states, at_rest, singular = find_roots(reaction, starts, scales, None, constraints, patient_every)
    if not reaction.divided.all():
        supplied = ~present & ~reaction.divided & (reaction.rates(states) != 0)
        at_rest &= ~supplied.any(axis=1)
    if totals:
        at_rest &= has_totals(totals, states)
    return Attempts(present, states, at_rest, singular)


def _constraints(totals: Sequence[Total], sizes: Floats) -> Floats:
    """On each face, each total takes the place of the rate of one species that is present."""
    constraints = np.full((len(sizes), len(totals), sizes.shape[1] + 2), -1.0)
    for on_face, preference in zip(constraints, sizes, strict=True) if totals else ():
        pivots, rows = solved_for(totals, preference)
        on_face[: len(rows)] = np.column_stack([rows, pivots])
    return constraints


def full_jacobians(reaction: Reaction, states: Floats) -> Floats:
    """Return the Jacobians of the rates themselves, from a reaction that gives some of them per capita."""
    with np.errstate(invalid="ignore", over="ignore"):
        jacobians = reaction.jacobian(states) * np.where(reaction.divided, states, 1.0)[..., None]
    diagonal = np.arange(reaction.count)
    jacobians[..., diagonal, diagonal] += np.where(reaction.divided, reaction.rates(states), 0.0)
    return jacobians


class Multistart:
    """The feasible roots that Newton's method reaches, with only the `optional` densities taking part.

    On each face there are so many `starts` around the typical state, and one at each of further[start].
    With more than `most_for_all_faces` optional species, it walks from face to face instead of trying all.
    """

    def __init__(
        self,
        model: Model,
        optional: Mask,
        typical: Floats,
        starts: int,
        most_for_all_faces: int,
        totals: Sequence[Total] = (),
        further: Floats | None = None,
    ) -> None:
        self._model, self._totals, self._refusals = model, totals, Counter[bytes]()
        reaction = per_capita_reaction(model.equations, model.parameters)
        signed = np.array(model.equations.signed)
        further = np.zeros((0, len(typical))) if further is None else further
        guesses = np.vstack([guesses_around(typical, signed, starts), further])
        if optional.sum() <= most_for_all_faces:
            rounds = [search_faces(reaction, all_faces(optional, signed), guesses, totals)]
        else:
            rounds = _walk_faces(reaction, optional, signed, np.vstack([guesses[:2], further[:4]]), totals)
        states = np.concatenate([found.states[_feasible(found, signed)] for found in rounds])
        self.states = np.where(np.abs(states) < 1e-14 * np.abs(typical) * signed, 0.0, states)
        self.singular = np.concatenate([found.singular[_feasible(found, signed)] for found in rounds])

    def drop(self, roots: Mask) -> None:
        self.states, self.singular = self.states[~roots], self.singular[~roots]

    def roots(self, best: Callable[[Floats], int] = lambda _: 0) -> Iterator[tuple[Floats, bool]]:
        """Yield each distinct root, and whether its Jacobian is singular. `best` picks the next."""
        while len(self.states):
            state, singular = self.states[at := best(self.states)], bool(self.singular[at])
            self.drop(is_same_root(self.states, state))
            yield state, singular

    def confirms(self, state: Floats, singular: bool) -> bool:
        """Test a root in the equations as they were typed."""
        face = (state == 0).tobytes()
        if self._refusals[face] >= _MOST_REFUSALS * (1 if singular else 10):
            return False
        self._refusals[face] += not (confirmed := is_at_rest(self._model, state, self._totals))
        return confirmed


def is_same_root(states: Floats, state: Floats) -> Mask:
    return np.asarray((np.abs(states - state) <= 1e-6 * np.abs(state)).all(axis=-1))


def _feasible(found: Attempts, signed: Mask) -> Mask:
    return np.asarray(found.at_rest & (signed | ~found.faces | (found.states > 0)).all(axis=1))


def _walk_faces(
    reaction: Reaction, optional: Mask, signed: Mask, guesses: Floats, totals: Sequence[Total]
) -> list[Attempts]:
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
        rounds.append(found := search_faces(reaction, faces, guesses, totals))
        growth = np.diagonal(full_jacobians(reaction, found.states), axis1=1, axis2=2)
        vanishing = found.faces & optional & ~(found.states > 1e-30 * np.abs(guesses[0]))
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
