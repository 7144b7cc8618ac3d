"""Runs one point of a sweep, whatever its scenario, and keeps only what the summary needs."""

import numpy as np

from rdchain.arrays import Floats
from rdchain.errors import InputError
from rdchain.model.scenario import Scenario
from rdchain.results.stores import frame_buffer
from rdchain.simulation.auto_frames import choose_frames
from rdchain.simulation.frame_check import TOO_MUCH, shows_a_course
from rdchain.simulation.run import Run, check_memory
from rdchain.sweeps.approach import summaries
from rdchain.sweeps.measures import MOST_MISSED, SPARSE, Courses
from rdchain.sweeps.plan import FAILED, REFUSED, Batch, Plan

# With this part of a species' size as its least range, the check on frames starts where the summary's does.
_LEAST_RANGE = MOST_MISSED / TOO_MUCH


def run_point(plan: Plan, point: int, batch: Batch) -> None:
    """Whatever goes wrong is this point's alone."""
    try:
        _run(plan, choose_frames(plan.scenario_at(point), quiet=True)[0], point, batch)
    except InputError as error:
        batch.fail(point, REFUSED, str(error))
    except Exception as error:
        batch.fail(point, FAILED, f"The run ended with {type(error).__name__}: {error}")


def _run(plan: Plan, scenario: Scenario, point: int, batch: Batch) -> None:
    after = plan.transient(scenario)
    same_frames = plan.fields != "all" or len(scenario.times) == len(plan.scenario.times)
    if plan.fields and not (same_frames and scenario.domain.cells == plan.scenario.domain.cells):
        raise InputError(
            "its cells or frames are not the scenario's, so its fields do not fit; leave fields out"
        )
    check_memory(scenario, 1)
    run = Run(scenario)
    check = run.check_frames(after=after, least_range=_LEAST_RANGE) if shows_a_course(scenario) else None
    run.fill(store := _SummaryStore(run, plan.fields))
    outcome = run.outcome()
    if "failure" in outcome:
        batch.fail(point, FAILED, outcome["failure"])
        return
    mean, least, greatest, variance = store.summary[:, :, None]
    spread, start = variance if scenario.domain.axes else None, run.initial_sizes[:, None]
    courses = Courses(scenario.times, after, scenario.solver.rtol, start, mean, least, greatest, spread)
    parameters = np.array([[scenario.parameters[name] for name in scenario.equations.parameters]])
    summary, notes = summaries(plan, scenario, parameters, courses)
    batch.table[point - batch.first, 1:] = np.concatenate([summary[0], store.fields.ravel()])
    note = notes.get(0, "")
    # Frames that were chosen for the peaks may still bend sharply at a jump.
    if scenario.auto_frames:
        note = note.removesuffix(SPARSE).strip()
    cautions = [*outcome.get("warnings", "").splitlines(), note]
    del run
    if check and not note.endswith(SPARSE) and check.misses_motion(outcome):
        cautions.append(SPARSE)
    if cautions := list(filter(None, cautions)):
        batch.messages[point] = " ".join(cautions)


class _SummaryStore:
    """Of each frame: every component's mean, least value, greatest value and variance over the habitat."""

    def __init__(self, run: Run, fields: str | None) -> None:
        (count, frames, cells), domain = run.shape, run.scenario.domain
        self.count, self._buffer = 0, frame_buffer(run.shape)
        self._inside = slice(None) if domain.habitat is None else domain.inside.ravel()
        self.summary = np.empty((4, count, frames))
        self.fields = np.empty((count, {None: 0, "final": 1, "all": frames}[fields], cells))

    def room(self) -> Floats:
        return self._buffer

    def keep(self, count: int, series: dict[str, Floats]) -> None:
        new, frames = slice(self.count, self.count + count), self._buffer[:, :count]
        values, (mean, least, greatest, variance) = frames[..., self._inside], self.summary[..., new]
        with np.errstate(all="ignore"):
            mean[:], least[:], greatest[:] = values.mean(-1), values.min(-1), values.max(-1)
            deviation = values - mean[..., None]
            variance[:] = np.einsum("sfc,sfc->sf", deviation, deviation) / values.shape[-1]
        if self.fields.shape[1] > 1:
            self.fields[:, new] = frames
        elif self.fields.size and count:
            self.fields[:, 0] = frames[:, -1]
        self.count += count
