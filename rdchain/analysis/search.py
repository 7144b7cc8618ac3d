"""Feasible rest points by Newton's method from many starts, for rates that algebra cannot solve."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rdchain.analysis.algebra.rest import Rest
from rdchain.analysis.faces import feasible_roots, search_faces
from rdchain.analysis.linearisation import is_at_rest
from rdchain.analysis.reference import typical_state
from rdchain.analysis.resting import stated_start
from rdchain.arrays import Floats
from rdchain.kernels.reaction import Reaction, per_capita_reaction
from rdchain.model.scenario import Scenario

_STARTS_IN_ALL, _MOST_STARTS, _MOST_SPECIES_FOR_ALL_FACES = 50_000, 2000, 11
_SAME = 1e-6


def searched_rest(scenario: Scenario, known: Sequence[Rest] = ()) -> list[Rest]:
    """Those that are not yet `known`. The curves or surfaces of one face count as one."""
    reaction = per_capita_reaction(scenario.equations, scenario.parameters)
    signed = np.array(scenario.equations.signed)
    start = stated_start(scenario)[0].mean(axis=1)
    typical = typical_state(start)
    starts = min(_MOST_STARTS, max(12, _STARTS_IN_ALL >> int((~signed).sum())))
    found = list(known)
    # The start may be far from where the model lives, so a second search is around what the first found.
    for _ in range(2):
        states, singular = feasible_roots(reaction, ~signed, typical, starts, _MOST_SPECIES_FOR_ALL_FACES)
        while len(states):
            state, dimension = states[0], _dimension(reaction, states[0]) if singular[0] else 0
            rest = Rest(state, dimension)
            if not any(_covers(other, state, singular[0], signed) for other in found) and is_at_rest(
                scenario, state
            ):
                found.append(rest)
            fresh = ~_covers(rest, states, singular, signed)
            states, singular = states[fresh], singular[fresh]
        largest = np.max([np.abs(rest.state) for rest in found], axis=0, initial=0)
        typical = np.where(largest > 0, largest, typical)
    return found[len(known) :]


def _covers(rest: Rest, states: Floats, singular: np.ndarray, signed: np.ndarray) -> np.ndarray:
    same = (np.abs(states - rest.state) <= _SAME * np.abs(rest.state)).all(axis=-1)
    same_face = (((states == 0) == (rest.state == 0)) | signed).all(axis=-1)
    return np.asarray(same | (singular & same_face & (rest.dimension > 0)))


def _dimension(reaction: Reaction, state: Floats) -> int:
    """In how many directions a step along which the rates do not change leads to another rest point."""
    present = state != 0
    with np.errstate(all="ignore"):
        matrix = (reaction.jacobian(state) * np.abs(state))[np.ix_(present, present)]
    if not np.isfinite(matrix).all():
        return 0
    _, sizes, directions = np.linalg.svd(matrix / (np.abs(matrix).sum(axis=1, keepdims=True) + 1e-300))
    count = 0
    for direction in directions[sizes < 1e-10]:
        moved = state.copy()
        moved[present] *= 1 + 1e-3 * direction
        ended = search_faces(reaction, present[None], moved, starts=1)
        count += bool(ended.at_rest[0] and np.abs(ended.states[0, present] / state[present] - 1).max() > 1e-4)
    return count
