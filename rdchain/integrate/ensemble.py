"""Runs of one well-mixed, autonomous model that differ in their start and in some parameters."""

import math
from dataclasses import dataclass
from threading import Event

import numpy as np

from rdchain.arrays import Floats, Mask
from rdchain.codegen.cache import solver_code
from rdchain.codegen.layout import LANES, Struct, address_of, aligned_zeros
from rdchain.codegen.reaction import Reaction
from rdchain.integrate.hooks.maxima import distinct
from rdchain.integrate.methods.table import step_tolerance
from rdchain.integrate.structs import ENSEMBLE, FINISHED, GIVEN_UP, PARTS, RUNNING
from rdchain.model.features import Support

LANE_ENSEMBLE = Support("the lane ensemble", "random start")
MEMBERS = 4 * LANES
"""So many runs go best together."""
_STEPS_PER_CALL = 10_000
# Steps this long beside the fastest rate are held back by stability, and a stiff method is quicker.
_STIFF, _FEW_STEPS = 3.0, 20_000


@dataclass(frozen=True)
class Outcome:
    finished: Mask
    """The others were stiff, or came near a limit of floats, zero or the step, and have no results here."""
    final: Floats
    maxima: list[Floats]
    """[peak, (time, value)] for each member."""


def run_together(
    reaction: Reaction,
    fields: Floats,
    starts: Floats,
    *,
    end: float,
    rtol: float,
    max_steps: int,
    component: int,
    after: float,
    stop: Event,
) -> Outcome:
    """fields[member, axis] are what a reaction in lanes takes as positions, and starts[member, species]."""
    members, count = starts.shape
    rows = -(-members // LANES)
    run = Struct(ENSEMBLE, rows=rows, components=count, component=component, end=end, after=after)
    run["rtol"], run["rates"] = step_tolerance("dop853", rtol), reaction.code.address("rates")
    run["parameters"], run["fields"], run["y"] = reaction.parameters, _lanes(fields), _lanes(starts)
    run["floors"] = np.where(reaction.equations.signed, -math.inf, 0.0)
    run["stage"], run["stages"] = aligned_zeros(4, rows, count, LANES), aligned_zeros(16, rows, count, LANES)
    for name in ("t", "h", "last_h", "last_root", "failures", "low", "status"):
        run[name] = aligned_zeros(rows * LANES)
    run["found"] = np.empty((_STEPS_PER_CALL * rows * LANES * PARTS // 2, 4))
    run["low"][:] = math.inf
    advance = solver_code("integrate.ensemble", "the solver for many runs").function("advance", "p")
    parts = []
    while (run["status"] == RUNNING).any() and run["attempts"] < max_steps and not stop.is_set():
        before = run["t"].copy()
        run["attempt_limit"], run["count"] = min(run["attempts"] + _STEPS_PER_CALL, max_steps), 0
        advance(run.address)
        parts.append(run["found"][: run["count"]].copy())
        if (run["status"] == RUNNING).any():
            _give_up_the_slow(reaction, run, (run["t"] - before) / _STEPS_PER_CALL, max_steps)
    found = np.vstack([np.zeros((0, 4)), *parts])
    return Outcome(
        finished=run["status"][:members] == FINISHED,
        final=run["y"].transpose(0, 2, 1).reshape(-1, count)[:members],
        maxima=[distinct(found[found[:, 0] == at, 1:], run["low"][at], after, rtol) for at in range(members)],
    )


def _lanes(values: Floats) -> Floats:
    """Rearrange [member, item] as [row, item, lane]. The last member fills the last row."""
    rows = -(-len(values) // LANES)
    filled = values[np.arange(rows * LANES).clip(max=len(values) - 1)]
    arranged = aligned_zeros(rows, values.shape[1], LANES)
    arranged[:] = filled.reshape(rows, LANES, values.shape[1]).transpose(0, 2, 1)
    return arranged


def _give_up_the_slow(reaction: Reaction, run: Struct, mean_step: Floats, max_steps: int) -> None:
    jacobians = aligned_zeros(run["rows"], reaction.count, reaction.count, LANES)
    arrays = (run["y"], jacobians, run["parameters"], run["fields"])
    reaction.code.function("jacobian", "dppppi")(0.0, *map(address_of, arrays), run["rows"])
    with np.errstate(all="ignore"):
        fastest = np.sqrt(np.abs(jacobians * jacobians.swapaxes(1, 2))).sum(axis=2).max(axis=1).ravel()
        steps_left = (run["end"] - run["t"]) / mean_step
        slow = ((run["h"] * fastest > _STIFF) & (steps_left > _FEW_STEPS)) | (steps_left > max_steps)
    slow &= run["status"] == RUNNING
    run["status"][slow], run["h"][slow] = GIVEN_UP, 0.0
