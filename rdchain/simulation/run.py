"""One run: drive its integrator, add the energies, and hand the frames to a store."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rdchain.analysis.equilibria.energy import Energies
from rdchain.analysis.equilibria.initial_state import energies_of, start_and_rest
from rdchain.analysis.functionals.values import with_lyapunov
from rdchain.arrays import Floats
from rdchain.integrate.outcomes import Checkpoint
from rdchain.integrate.simulation import Simulation, runs_banded
from rdchain.machine import require_memory
from rdchain.model.equalities import idle_conditions
from rdchain.model.features import uses
from rdchain.model.inputs import Delayed
from rdchain.model.scenario import Scenario
from rdchain.problem.costs import multigrid_floats
from rdchain.problem.history import delays_of
from rdchain.problem.problem import Problem
from rdchain.results.format import Attributes
from rdchain.results.resuming import Earlier
from rdchain.results.stores import Store
from rdchain.simulation.frame_check import MOST_STATES_HELD, TOO_FEW, FrameCheck, shows_a_course
from rdchain.simulation.noise_check import NoiseCheck, stepped
from rdchain.simulation.outputs import inputs_in_frames, output_values
from rdchain.space.fields import negative_diffusion, on_grid
from rdchain.space.local_form import local_form
from rdchain.space.resolution import Resolution
from rdchain.space.seeds import rare_seeds

Progress = Callable[[float], None]


class Run:
    """It goes from the scenario's start, from the frames of an `earlier` run, or from any other `start`.

    `before` is the outcome of the run that led to such a start.
    """

    def __init__(
        self,
        scenario: Scenario,
        earlier: Earlier | None = None,
        start: Checkpoint | None = None,
        before: Attributes | None = None,
    ) -> None:
        initial, rest = start_and_rest(scenario)
        problem = Problem(scenario := stepped(scenario, rest))
        start, times = start or Checkpoint(0.0, initial, is_fresh=True), scenario.times
        initial = start.state
        self._before: Attributes = (before or {}) if earlier is None else dict(earlier.dataset.attrs)
        if earlier is not None and delays_of(problem.active) and earlier.count < len(times):
            logging.getLogger("rdchain").info(
                "Frames do not hold the past that a delay needs, so that is worked out again from t = 0."
            )
            times, self._before = times[earlier.count :], {}
        elif earlier is not None and delays_of(problem.active):
            times = times[-1:]
        elif earlier is not None:
            start, times = earlier.start(), times[min(earlier.count, len(times) - 1) :]
        if (seeds := rare_seeds(scenario, initial)) is not None:
            start = replace(
                start, reached=seeds if start.reached is None else np.maximum(start.reached, seeds)
            )
        self.scenario, self.simulation = scenario, Simulation(problem, start, times)
        self.energies = self._energies(rest, initial)
        self.initial_sizes = np.abs(initial).max(axis=1)
        self.shape = (len(initial), len(scenario.times), scenario.domain.cell_count)
        self.negative_diffusion: str | None = None
        self.resolution = Resolution(scenario)
        self._diffusion = [one.diffusion for one in problem.active.species if scenario.domain.axes]
        later = scenario.inputs_of(*self._diffusion, *(one.formula for one in scenario.outputs))
        self._looks_back = any(isinstance(one, Delayed) for one in later.values())
        self.cautions = [*scenario.cautions, *idle_conditions(local_form(scenario), initial)]
        self._noise_check = NoiseCheck(scenario) if uses(problem.active, "white noise") else None
        self._undefined_output: str | None = None
        self._frame_check: FrameCheck | None = None

    def _energies(self, rest: Floats | None, initial: Floats) -> Energies:
        return energies_of(self.scenario, rest)

    def check_frames(self, **options: Any) -> FrameCheck:
        """Show every frame to a `FrameCheck` with these options. Call it before the first is taken."""
        self._frame_check = FrameCheck(self.simulation.problem, **options)
        return self._frame_check

    def replay(self, earlier: Earlier, store: Store) -> None:
        while store.count < earlier.count:
            self._take(store, lambda frames: earlier.read(store.count, frames), earlier)

    def fill(self, store: Store, progress: Progress | None = None) -> None:
        times = self.scenario.times
        while store.count < len(times) and self.simulation.integrator.failure is None:
            self.advance(store)
            if progress is not None:
                progress(1.0 if store.count == len(times) else self.simulation.integrator.t / times[-1])

    def advance(self, store: Store, until: float = math.inf) -> None:
        """Go on for a short while, and pause near the time `until`."""
        self._take(store, partial(self.simulation.advance, until=until))

    def _take(self, store: Store, source: Callable[[Floats], int], earlier: Earlier | None = None) -> None:
        domain, room = self.scenario.domain, store.room()
        frames = room if domain.habitat is None else np.empty((len(room), 1, domain.inside_count))
        looks_back = self._looks_back and earlier is None
        history, check = self.simulation.history, self._frame_check
        if history is not None:
            # The check of the frames may go back by two of them.
            is_checked = check is not None and earlier is None and history.is_small
            since = self.scenario.times[max(store.count - 2 * is_checked, 0)]
            history.struct["keep_from"] = since if looks_back or is_checked else math.inf
        count = source(frames)
        frames = frames[:, :count]
        if domain.habitat is not None:
            room[:, :count] = on_grid(domain, frames).reshape(len(room), count, domain.cell_count)
        self.resolution.note(store.count, room[:, :count])
        if check is not None:
            check.note(frames)
            if history is not None and earlier is None:
                check.note_pasts(self.simulation)
        if self._noise_check is not None:
            self._noise_check.note(store.count, frames)
        if count or not store.count:
            times = self.scenario.times[store.count : store.count + count]
            active = self.simulation.problem.active
            if self.negative_diffusion is None and not (earlier and self._looks_back):
                inputs = inputs_in_frames(self.simulation, self._diffusion, times, frames)
                self.negative_diffusion = negative_diffusion(active, times, frames, inputs)
            outputs = earlier.outputs(store.count, count) if earlier else self._outputs(times, frames)
            store.keep(count, {"time": times, **outputs, **self.energies(frames)})

    def _outputs(self, times: Floats, frames: Floats) -> dict[str, Floats]:
        outputs = output_values(self.simulation, times, frames) if self.scenario.outputs else {}
        for name, values in outputs.items():
            within = values[:, self.scenario.domain.inside] if values.ndim > 1 else values[:, None]
            if self._undefined_output is None and (lacking := ~np.isfinite(within).all(axis=1)).any():
                self._undefined_output = (
                    f"The output {name} is not a finite number at t = {times[lacking][0]:.6g}. Look in it "
                    "for a division by zero, or a root or logarithm of a negative number."
                )
        return outputs

    def so_far(self) -> Attributes:
        """Return the work and the solver's warnings, with those of the run that it goes on from."""
        before, counts = self._before, self.simulation.integrator.counts()
        methods = [*str(before.get("method", "")).split("+"), *(name for name in counts if counts[name])]
        attributes: Attributes = {
            "method": "+".join(dict.fromkeys(filter(None, methods))) or next(iter(counts)),
            "steps": int(before.get("steps", 0)) + sum(counts.values()),
            "rejected_steps": int(before.get("rejected_steps", 0)) + self.simulation.integrator.rejected,
        }
        earlier = [
            line for line in str(before.get("warnings", "")).splitlines() if not line.startswith(TOO_FEW)
        ]
        return with_warnings(attributes, *self.cautions, *earlier, *self.simulation.cautions)

    def outcome(self) -> Attributes:
        return self.as_it_stands()

    def as_it_stands(self) -> Attributes:
        """Return the outcome if it were to end here. It can go on afterwards."""
        failure = self.simulation.failure
        attributes = {"status": "complete" if failure is None else "failed", **self.so_far()}
        if failure is not None:
            attributes["failure"] = failure
        of_noise = self._noise_check.warnings() if self._noise_check else []
        return with_warnings(
            attributes,
            self.negative_diffusion,
            self._undefined_output,
            *of_noise,
            *self.resolution.findings.warnings,
        )


class CheckedRun(Run):
    """A run whose frames go to the user, so that its outcome says if they are too few."""

    def __init__(self, scenario: Scenario, earlier: Earlier | None = None) -> None:
        super().__init__(scenario, earlier)
        if shows_a_course(scenario):
            self.check_frames()

    def _energies(self, rest: Floats | None, initial: Floats) -> Energies:
        return with_lyapunov(super()._energies(rest, initial), self.simulation.problem.active, rest, initial)

    def outcome(self) -> Attributes:
        """It ends the run, since the check needs the integrator's memory for one of its own."""
        attributes = super().outcome()
        del self.simulation
        if self._frame_check is None or "failure" in attributes:
            return attributes
        shortage = self._frame_check.shortage(attributes)
        attributes["frames_checked"] = len(self.scenario.times)
        return with_warnings(attributes, shortage.warning(self.scenario) if shortage else None)


def stopped_at(t: float) -> Attributes:
    return {"status": "failed", "failure": f"The run was stopped at t = {t:.6g}."}


def with_warnings(attributes: Attributes, *more: str | None) -> Attributes:
    """Add warnings. One that differs from an earlier one only in its time or place is left out."""
    distinct: dict[str, str] = {}
    for line in filter(None, [*attributes.get("warnings", "").splitlines(), *more]):
        distinct.setdefault(line.partition(" = ")[0], line)
    return attributes | ({"warnings": "\n".join(distinct.values())} if distinct else {})


def check_memory(scenario: Scenario, frames: int) -> None:
    """Refuse a domain that cannot be run, before anything is allocated."""
    count, mobile = len(scenario.species), sum(species.mobile for species in scenario.species)
    frames += frames * len(scenario.outputs) // count
    working = 21 * count
    if runs_banded(scenario, scenario.solver.method):
        carried = any(species.velocity or species.cross_diffusion for species in scenario.species)
        working = count * count + (12 if carried else 4) * mobile * mobile + 25 * count
    working += math.ceil(multigrid_floats(count)) if scenario.solver.method == "bdf" else 0
    working += 12 * len(scenario.inputs) + 14 * len(scenario.noisy_species)
    working += MOST_STATES_HELD * count if shows_a_course(scenario) else 0
    needed = 8 * scenario.domain.cell_count * (working + frames * count)
    remedy = ", or lower time.frames, or write to a file" if frames * count > working else ""
    require_memory(needed, f"use fewer cells{remedy}", f"{scenario.source}, domain.cells: this")
