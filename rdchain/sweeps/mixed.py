"""Runs a sweep's well-mixed points in compiled code, where they differ only in parameters and starts."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np

from rdchain.arrays import Floats, Mask
from rdchain.codegen.reaction import per_capita_reaction
from rdchain.errors import InputError
from rdchain.expressions.tree import TIME, Formula, evaluate, names_in
from rdchain.input.parameters import (
    SETTINGS,
    all_values,
    covers_ranges,
    dependents,
    depends_on,
    with_parameters,
)
from rdchain.integrate.batch import BATCHES, BatchIntegrator
from rdchain.integrate.outcomes import Checkpoint
from rdchain.integrate.simulation import traits_of
from rdchain.model.breakpoints import timing_parameters
from rdchain.model.equalities import idle_conditions
from rdchain.model.scenario import Scenario
from rdchain.problem.cell import cell_system, logarithmic_reaction, logarithmic_species
from rdchain.problem.problem import Problem
from rdchain.simulation.auto_frames import has_open_frames
from rdchain.simulation.frame_check import shows_a_course
from rdchain.sweeps.approach import summaries
from rdchain.sweeps.measures import MOST_MISSED, SPARSE, Courses
from rdchain.sweeps.plan import Batch, Plan

_VALUES_AT_ONCE = 2**17
# Motion between two frames is sought at so many times.
_PROBES = 12


def can_batch(plan: Plan) -> bool:
    """Tell whether the points differ only in the rates' parameters and in their starts."""
    scenario = plan.scenario
    keys = {*scenario.parameters, *(f"species.{one.name}.initial" for one in scenario.species)}
    # Movement does nothing in one cell, but a single run still refuses a negative diffusion.
    movement = names_in(*(formula for species in scenario.species for formula in species.movement))
    return (
        keys.issuperset(plan.axes)
        and plan.spatial is None
        and not (scenario.inputs or scenario.outputs)
        and scenario.solver.method in ("auto", "dop853", "rodas5p")
        and not has_open_frames(scenario)
        and all(isinstance(species.initial, Formula) for species in scenario.species)
        and not depends_on(scenario, SETTINGS, plan.axes)
        and ({*scenario.equations.species} | dependents(scenario, plan.axes)).isdisjoint(movement)
        and BATCHES.covers(scenario)
        and covers_ranges(
            BATCHES, scenario, {key: plan.axes[key] for key in plan.axes if key in scenario.parameters}
        )
    )


def run_together(plan: Plan, batch: Batch) -> list[int]:
    """Fill the batch, and return the points that are left for `run_point`."""
    points = batch.first + np.arange(len(batch.table))
    parameters, starts, valid = _inputs(plan, points)
    left = ~valid
    for rows in _groups(plan.scenario, parameters, starts, np.flatnonzero(valid)):
        try:
            values = plan.values_at(points[rows[0]])
            changes = {key: values[key] for key in values if key in plan.scenario.parameters}
            group = _Group(plan, with_parameters(plan.scenario, changes), starts[rows[0]])
        except InputError:
            left[rows] = True
            continue
        size = max(1, _VALUES_AT_ONCE // (starts.shape[1] * len(plan.scenario.times)))
        for some in np.split(rows, range(size, len(rows), size)):
            with np.errstate(all="ignore"):
                left[some] = ~group.run(batch, some, parameters[some], starts[some])
    return points[left].tolist()


def _groups(scenario: Scenario, parameters: Floats, starts: Floats, rows: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the rows that a single run would set up alike.

    The set-up depends on the values through the species that it follows as logarithms, and the breakpoints.
    """
    if not len(rows):
        return
    equations = scenario.equations
    # As axes, the parameters can differ from run to run.
    per_capita = per_capita_reaction(replace(equations, axes=equations.parameters), {})
    logarithmic = logarithmic_species(per_capita, starts[rows], parameters[rows])
    timing = [equations.parameters.index(name) for name in timing_parameters(equations)]
    keys = np.hstack([logarithmic, parameters[rows][:, timing]])
    order = np.lexsort(keys.T)
    for members in np.split(order, 1 + np.flatnonzero(np.diff(keys[order], axis=0).any(axis=1))):
        yield rows[members]


class _Group:
    """Points that share one set-up, which is that of `scenario`."""

    def __init__(self, plan: Plan, scenario: Scenario, start: Floats) -> None:
        self._plan, self._scenario, self._stops = plan, scenario, Problem(scenario).breakpoints
        self._cautions = idle_conditions(scenario, start[:, None])
        self._reaction, self._start = logarithmic_reaction(scenario, start), start
        self._integrator = self._integrator_for(scenario.times)

    def _integrator_for(self, times: Floats) -> BatchIntegrator:
        scenario, start = self._scenario, Checkpoint(0.0, self._start[:, None])
        traits = traits_of(scenario, start.state, self._reaction.proportional)
        system = cell_system(self._reaction, self._start)
        return BatchIntegrator(system, start, times, self._stops, scenario.solver, traits)

    def run(self, batch: Batch, rows: np.ndarray, parameters: Floats, starts: Floats) -> Mask:
        """Fill these rows of the batch, and say which are done."""
        plan, scenario = self._plan, self._scenario
        frames, done = self._integrator.run_all(parameters, starts)
        if not done.any():
            return done
        if not done.all():
            rows, frames, parameters, starts = rows[done], frames[:, done], parameters[done], starts[done]
        after, rtol = plan.transient(scenario), scenario.solver.rtol
        courses = Courses(scenario.times, after, rtol, np.abs(starts.T), frames, frames, frames)
        summary, notes = summaries(plan, scenario, parameters, courses)
        batch.table[rows, 1 : 1 + summary.shape[1]] = summary
        if plan.fields:
            kept = frames if plan.fields == "all" else frames[..., -1]
            batch.table[rows, 1 + summary.shape[1] :] = kept.swapaxes(0, 1).reshape(len(rows), -1)
        doubtful = np.full(len(rows), shows_a_course(scenario))
        doubtful[[run for run, note in notes.items() if note.endswith(SPARSE)]] = False
        if doubtful.any():
            doubtful &= self._may_hide_motion(courses, parameters)
        if doubtful.any():
            doubtful[doubtful] = self._leaves_its_frames(courses, doubtful, parameters, starts)
        for run in np.flatnonzero(doubtful).tolist():
            notes[run] = f"{notes.get(run, '')} {SPARSE}".strip()
        for run in range(len(rows)) if self._cautions else notes:
            message = " ".join([*self._cautions, notes.get(run, "")]).strip()
            batch.messages[batch.first + int(rows[run])] = message
        return done

    def _may_hide_motion(self, courses: Courses, parameters: Floats) -> Mask:
        """Mark the runs with a pulse between two frames, or with rates that do not fit the frames' change."""
        equations, times, frames = self._scenario.equations, courses.times, courses.mean
        if (np.diff(np.searchsorted(times, self._late_stops(courses))) == 0).any():
            return np.ones(len(parameters), bool)
        chosen, doubtful = _probed_intervals(courses), np.zeros(len(parameters), bool)
        gaps, changes = np.diff(times)[chosen], frames[..., chosen + 1] - frames[..., chosen]
        allowed = MOST_MISSED * np.abs(frames[..., chosen])
        known = dict(zip(equations.parameters, parameters.T[..., None], strict=True))
        known |= zip(equations.species, frames[..., chosen], strict=True)
        for part in (0.0,) if equations.autonomous else (0.0, 0.236, 0.618):
            for rate, change, bound in zip(equations.rates, changes, allowed, strict=True):
                expected = gaps * evaluate(rate, known | {TIME: times[chosen] + part * gaps})
                doubtful |= (np.abs(expected - change) > bound + np.abs(change)).any(axis=1)
        return doubtful

    def _leaves_its_frames(self, courses: Courses, runs: Mask, parameters: Floats, starts: Floats) -> Mask:
        """Mark those of these runs that go beyond the frames on either side of some time in between."""
        times, chosen, stops = courses.times, _probed_intervals(courses), self._late_stops(courses)
        parts = np.arange(1, _PROBES + 1)[:, None] * (np.sqrt(5) - 1) / 2 % 1
        between = times[chosen] + parts * np.diff(times)[chosen]
        probes = np.unique([*between.flat, *stops[:_PROBES], *stops[-_PROBES:]])
        values, done = self._integrator_for(probes).run_all(parameters[runs], starts[runs])
        frames, following = courses.mean[:, runs], np.searchsorted(times, probes)
        sides = frames[..., following - 1], frames[..., following]
        beyond = np.maximum(values - np.maximum(*sides), np.minimum(*sides) - values).max(axis=2)
        return np.asarray(
            ~done | (beyond > MOST_MISSED * np.abs(frames[..., chosen[0] :]).max(axis=2)).any(axis=0)
        )

    def _late_stops(self, courses: Courses) -> Floats:
        stops = self._stops[:, 1]
        return stops[(stops > courses.times[courses.first]) & (stops < courses.times[-1])]


def _probed_intervals(courses: Courses) -> np.ndarray:
    """Return the first after the transient, and the last."""
    last = len(courses.times) - 2
    return np.array([min(courses.first, last), last])


def _inputs(plan: Plan, points: np.ndarray) -> tuple[Floats, Floats, Mask]:
    """Return the rates' parameters and the starts as [point, ...], and the points that `load` accepts."""
    scenario, given = plan.scenario, plan.values_at(points)
    known = all_values(scenario, given) | {TIME: 0.0}

    def columns(values: list[Any]) -> Floats:
        return np.reshape(
            [np.broadcast_to(one, points.shape) for one in values], (len(values), len(points))
        ).T.astype(float)

    formulas = {f"species.{one.name}.initial": cast(Formula, one.initial) for one in scenario.species}
    starts = columns([given.get(key, evaluate(formula, known)) for key, formula in formulas.items()])
    valid = np.asarray((np.isfinite(starts) & ((starts >= 0) | scenario.equations.signed)).all(axis=1))
    valid &= np.isfinite(columns([known[name] for name in scenario.definitions])).all(axis=1)
    return columns([known[name] for name in scenario.equations.parameters]), starts, valid
