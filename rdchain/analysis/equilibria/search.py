"""Feasible rest points by Newton's method from many starts, for rates that algebra cannot solve."""

from collections.abc import Sequence

import numpy as np

from rdchain.analysis.algebra.rest import Rest
from rdchain.analysis.equilibria.confirmation import is_at_rest
from rdchain.analysis.equilibria.conservation import Total
from rdchain.analysis.equilibria.initial_state import stated_start
from rdchain.analysis.equilibria.multistart import Multistart, is_same_root, search_faces
from rdchain.analysis.equilibria.reference import typical_state
from rdchain.analysis.equilibria.scales import suggested_states
from rdchain.arrays import Floats, Mask
from rdchain.codegen.reaction import Reaction, per_capita_reaction
from rdchain.integrate.well_mixed import WellMixed
from rdchain.model.scenario import Scenario

_STARTS_IN_ALL, _MOST_STARTS, _MOST_SPECIES_FOR_ALL_FACES = 8000, 500, 11
_MOST_STEPS = 20_000


def searched_rest(
    scenario: Scenario,
    totals: Sequence[Total] = (),
    known: Sequence[Rest] = (),
    visited: Floats | None = None,
    effort: float = 1.0,
) -> list[Rest]:
    """Return the confirmed rest points that are not yet `known`. All families on one face count as one.

    The search starts around the scenario's start, at the scales that the parameters suggest, at the states
    visited[state, species], and then around what it has found.
    """
    reaction = per_capita_reaction(scenario.equations, scenario.parameters)
    signed = np.array(scenario.equations.signed)
    typical = typical_state(scenario.domain.mean(stated_start(scenario)[0]))
    starts = max(6, int(effort * min(_MOST_STARTS, _STARTS_IN_ALL >> int((~signed).sum()))))
    further = suggested_states(scenario, typical, starts)
    if visited is not None:
        further = np.vstack([np.where(visited != 0, visited, 1e-9 * typical), further])
    found = list(known)
    for _ in range(2):
        search = Multistart(scenario, ~signed, typical, starts, _MOST_SPECIES_FOR_ALL_FACES, totals, further)
        for rest in found:
            search.drop(_covers(rest, search, signed))
        for state, singular in search.roots():
            if search.confirms(state, singular):
                found.append(Rest(state, _dimension(scenario, reaction, state, totals) if singular else 0))
                search.drop(_covers(found[-1], search, signed))
        sizes = np.abs(np.reshape([rest.state for rest in found], (-1, len(typical))))
        typical = np.where(sizes.any(axis=0), sizes.max(axis=0, initial=0), typical)
        further = np.where(sizes > 0, sizes, typical)[-starts:]
    return found[len(known) :]


def visited_states(scenario: Scenario) -> Floats:
    """Return the well-mixed run's states at its end, before and long after it, and last its late mean."""
    start, end = scenario.domain.mean(stated_start(scenario)[0]), float(scenario.times[-1]) or 1.0
    times = np.append(np.linspace(0, end, 17)[1:], end * np.geomspace(2, 2**20, 20))
    frames = WellMixed(scenario, start).follow(times, most_steps=_MOST_STEPS).frames.T
    frames = frames[np.isfinite(frames).all(axis=1)]
    if not len(frames):
        return frames
    return np.vstack([frames[15:16], frames[::-1], frames[len(frames) // 2 :].mean(axis=0)])


def _covers(rest: Rest, search: Multistart, signed: Mask) -> Mask:
    same_face = (((search.states == 0) == (rest.state == 0)) | signed).all(axis=-1)
    return is_same_root(search.states, rest.state) | (search.singular & same_face & (rest.dimension > 0))


def _dimension(scenario: Scenario, reaction: Reaction, state: Floats, totals: Sequence[Total]) -> int:
    """Count the directions in which the rates do not change and a step leads to another rest point."""
    present = state != 0
    with np.errstate(all="ignore"):
        rows = np.vstack([reaction.jacobian(state)[present], *([*one.weights.values()] for one in totals)])
        matrix = (rows * np.abs(state))[:, present]
    if not matrix.size or not np.isfinite(matrix).all():
        return 0
    _, sizes, directions = np.linalg.svd(matrix / (np.abs(matrix).sum(axis=1, keepdims=True) + 1e-300))
    count = 0
    for direction in directions[sizes < 1e-10]:
        moved = state.copy()
        moved[present] *= 1 + 1e-3 * direction
        ended = search_faces(reaction, present[None], moved[None], totals)
        apart = np.abs(ended.states[0, present] / state[present] - 1).max() > 1e-4
        count += bool(ended.at_rest[0] and apart and is_at_rest(scenario, ended.states[0], totals))
    return count
