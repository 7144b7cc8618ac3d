"""Runs a sweep's noisy well-mixed points in compiled code, where they differ only in their seeds."""

from __future__ import annotations

import numpy as np

from rdchain.analysis.equilibria.initial_state import start_and_rest
from rdchain.errors import InputError
from rdchain.integrate.batch import MOST_ATTEMPTS, BatchIntegrator
from rdchain.integrate.hooks.noise import NoiseKicks, kicked_plainly
from rdchain.integrate.integrator import Kicks
from rdchain.integrate.outcomes import Checkpoint
from rdchain.integrate.simulation import traits_of
from rdchain.model.equalities import idle_conditions
from rdchain.model.features import Support
from rdchain.problem.cell import cell_system, logarithmic_reaction
from rdchain.problem.problem import Problem
from rdchain.simulation.auto_frames import has_open_frames
from rdchain.simulation.noise_check import NoiseCheck, stepped
from rdchain.sweeps.measures import Courses, summarise
from rdchain.sweeps.plan import SEED, Batch, Plan

_PATHS = Support("a batch of noisy paths", "forcing", "white noise", "start at rest")
_VALUES_AT_ONCE = 2**18


def can_batch(plan: Plan) -> bool:
    scenario = plan.scenario
    is_plain = not (scenario.inputs or scenario.outputs or has_open_frames(scenario) or scenario.cautions)
    return SEED in plan.axes and is_plain and bool(scenario.noisy_species) and _PATHS.covers(scenario)


def run_together(plan: Plan, batch: Batch) -> list[int]:
    """Fill the batch, and return the points that are left for `run_point`."""
    points, left = batch.first + np.arange(len(batch.table)), list[int]()
    seed_axis = list(plan.axes).index(SEED)
    places = list(np.unravel_index(points, plan.shape))
    places[seed_axis] = np.zeros_like(points)
    groups = np.ravel_multi_index(places, plan.shape)
    for group in np.unique(groups):
        members = points[groups == group]
        try:
            left += _run_seeds(plan, batch, members)
        except InputError:
            left += members.tolist()
    return left


def _run_seeds(plan: Plan, batch: Batch, points: np.ndarray) -> list[int]:
    scenario = plan.scenario_at(int(points[0]))
    initial, rest = start_and_rest(scenario)
    problem = Problem(stepped(scenario, rest))
    scenario, start, seeds = problem.active, Checkpoint(0.0, initial), plan.values_at(points)[SEED]
    if (
        not scenario.noisy_species
        or not _PATHS.covers(scenario)
        or scenario.solver.method != "auto"
        or seeds.min() < 0
    ):
        return points.tolist()
    system = cell_system(
        logarithmic_reaction(scenario, initial[:, 0], kicked_plainly(scenario)), initial[:, 0]
    )
    noise = NoiseKicks(scenario, system, None, scenario.solver)
    traits = traits_of(scenario, initial, system.reaction.proportional)
    if 2 * scenario.times[-1] / noise.step > MOST_ATTEMPTS or idle_conditions(scenario, initial):
        return points.tolist()
    runs = BatchIntegrator(
        system,
        start,
        scenario.times,
        problem.breakpoints,
        scenario.solver,
        traits,
        [noise],
        Kicks(noise.step, True),
    )
    size, left = max(1, _VALUES_AT_ONCE // (len(initial) * len(scenario.times))), list[int]()
    for some in np.split(np.arange(len(points)), range(size, len(points), size)):
        starts = np.tile(initial.T, (len(some), 1))
        parameters = np.tile(system.reaction.parameters, (len(some), 1))
        with np.errstate(all="ignore"):
            frames, done = runs.run_all(parameters, starts, seeds[some], noise.data.address_of("seed"))
            # A single run finds out which of them this warning is for.
            done &= not noise.held_at_zero()
            courses = Courses(
                scenario.times,
                plan.transient(scenario),
                scenario.solver.rtol,
                np.abs(starts.T),
                frames,
                frames,
                frames,
                is_noisy=True,
            )
            summary = summarise(courses, np.full(starts.T.shape, np.nan), plan.threshold, found=False)[0]
        (check := NoiseCheck(scenario)).note(0, frames[..., None])
        rows = points[some] - batch.first
        batch.table[rows, 1 : 1 + summary.shape[1]] = summary
        if plan.fields:
            kept = frames if plan.fields == "all" else frames[..., -1]
            batch.table[rows, 1 + summary.shape[1] :] = kept.swapaxes(0, 1).reshape(len(rows), -1)
        warnings = zip(points[some].tolist(), check.step_warnings(), done, strict=True)
        batch.messages.update({point: warning for point, warning, is_done in warnings if warning and is_done})
        left += points[some][~done].tolist()
    return left
