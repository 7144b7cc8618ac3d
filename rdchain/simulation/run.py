"""One run: drive its integrator, add the energies, and hand the frames to a store."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from rdchain.analysis.equilibria.initial_state import energies_of, start_and_rest
from rdchain.arrays import Floats
from rdchain.machine import require_memory
from rdchain.model.equalities import idle_conditions
from rdchain.model.scenario import Scenario
from rdchain.problem.events import describe
from rdchain.problem.integration import set_up, stops_of
from rdchain.results.format import Attributes
from rdchain.results.resuming import Earlier
from rdchain.results.stores import Store
from rdchain.simulation.frame_check import MOST_STATES_HELD, TOO_FEW, FrameCheck, shows_a_course
from rdchain.space.fields import negative_diffusion, on_grid
from rdchain.space.fluxes import is_plain_line
from rdchain.space.resolution import Resolution

Progress = Callable[[float], None]


class Run:
    def __init__(self, scenario: Scenario, earlier: Earlier | None = None) -> None:
        initial, rest = start_and_rest(scenario)
        self._stops = stops_of(scenario)
        setup = set_up(scenario, initial, None if earlier is None else earlier.start(), self._stops)
        self.scenario, self.integrator, self.order = scenario, setup.integrator, setup.order
        self.energies = energies = energies_of(scenario, rest)
        self.initial_sizes = np.abs(initial).max(axis=1)
        self.components = [scenario.species[index].name for index in self.order]
        self.shape = (len(initial), len(scenario.times), scenario.domain.cell_count)
        self._component_energies = dataclasses.replace(
            energies,
            reference=None if energies.reference is None else energies.reference[self.order],
            weights=None if energies.weights is None else energies.weights[self.order],
        )
        self._before: Attributes = {} if earlier is None else dict(earlier.dataset.attrs)
        self.negative_diffusion: str | None = None
        self.resolution = Resolution(scenario)
        self._input_cautions = [*scenario.cautions, *idle_conditions(scenario, initial)]
        self._frame_check: FrameCheck | None = None

    def check_frames(self, **options: Any) -> FrameCheck:
        """Show every frame to a `FrameCheck` with these options. Call it before the first is taken."""
        self._frame_check = FrameCheck(self.scenario, self._stops, **options)
        return self._frame_check

    def replay(self, earlier: Earlier, store: Store) -> None:
        while store.count < earlier.count:
            self._take(store, lambda frames: earlier.read(store.count, self.order, frames))

    def fill(self, store: Store, progress: Progress | None = None) -> None:
        times = self.scenario.times
        while store.count < len(times) and self.integrator.failure is None:
            self._take(store, self.integrator.advance)
            if progress is not None:
                progress(1.0 if store.count == len(times) else self.integrator.t / times[-1])

    def _take(self, store: Store, source: Callable[[Floats], int]) -> None:
        domain, room = self.scenario.domain, store.room()
        frames = room if domain.habitat is None else np.empty((len(room), 1, domain.inside_count))
        count = source(frames)
        frames = frames[:, :count]
        if domain.habitat is not None:
            room[:, :count] = on_grid(domain, frames).reshape(len(room), count, domain.cell_count)
        self.resolution.note(store.count, room[:, :count], np.argsort(self.order).tolist())
        if self._frame_check is not None:
            self._frame_check.note(frames, np.argsort(self.order).tolist())
        if count or not store.count:
            times = self.scenario.times[store.count : store.count + count]
            if self.negative_diffusion is None and not is_plain_line(self.scenario):
                self.negative_diffusion = negative_diffusion(self.scenario, times, frames)
            store.keep(count, {"time": times, **self._component_energies(frames)})

    def so_far(self) -> Attributes:
        """The work and the solver's warnings, with those of the run that it goes on from."""
        before, counts = self._before, self.integrator.counts()
        methods = [*str(before.get("method", "")).split("+"), *(name for name in counts if counts[name])]
        attributes: Attributes = {
            "method": "+".join(dict.fromkeys(filter(None, methods))) or next(iter(counts)),
            "steps": int(before.get("steps", 0)) + sum(counts.values()),
            "rejected_steps": int(before.get("rejected_steps", 0)) + self.integrator.rejected,
        }
        cautions = [describe(event, self.scenario, self.order) for event in self.integrator.cautions]
        earlier = [
            line for line in str(before.get("warnings", "")).splitlines() if not line.startswith(TOO_FEW)
        ]
        return _with_warnings(attributes, *self._input_cautions, *earlier, *cautions)

    def outcome(self) -> Attributes:
        failure = self.integrator.failure
        attributes = {"status": "complete" if failure is None else "failed", **self.so_far()}
        if failure is not None:
            attributes["failure"] = describe(failure, self.scenario, self.order)
        return _with_warnings(attributes, self.negative_diffusion, *self.resolution.findings.warnings)


class CheckedRun(Run):
    """A run whose frames go to the user, so that its outcome says if they are too few."""

    def __init__(self, scenario: Scenario, earlier: Earlier | None = None) -> None:
        super().__init__(scenario, earlier)
        if shows_a_course(scenario):
            self.check_frames()

    def outcome(self) -> Attributes:
        """It ends the run, since the check needs the integrator's memory for one of its own."""
        attributes = super().outcome()
        del self.integrator
        if self._frame_check is None or "failure" in attributes:
            return attributes
        shortage = self._frame_check.shortage(attributes)
        attributes["frames_checked"] = len(self.scenario.times)
        return _with_warnings(attributes, shortage.warning(self.scenario) if shortage else None)


def _with_warnings(attributes: Attributes, *more: str | None) -> Attributes:
    """One that differs from an earlier one only in its time or place is left out."""
    distinct: dict[str, str] = {}
    for line in filter(None, [*attributes.get("warnings", "").splitlines(), *more]):
        distinct.setdefault(line.partition(" = ")[0], line)
    return attributes | ({"warnings": "\n".join(distinct.values())} if distinct else {})


def check_memory(scenario: Scenario, frames: int) -> None:
    """Refuse a domain that cannot be run, before anything is allocated."""
    count, mobile = len(scenario.species), sum(species.mobile for species in scenario.species)
    working = count * count + 2 * mobile * mobile + 25 * count if is_plain_line(scenario) else 15 * count
    working += MOST_STATES_HELD * count if shows_a_course(scenario) else 0
    needed = 8 * scenario.domain.cell_count * (working + frames * count)
    remedy = ", or lower time.frames, or write to a file" if frames * count > working else ""
    require_memory(needed, f"use fewer cells{remedy}", f"{scenario.source}, domain.cells: this")
