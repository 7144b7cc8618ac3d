"""The run's job. A line or a well-mixed model is run whole, by the very steps of `simulate`."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from rdchain.explorer import pictures
from rdchain.explorer.controls import is_live
from rdchain.explorer.live import LiveRun
from rdchain.explorer.messages import encoded
from rdchain.explorer.steps import Step, View
from rdchain.input.checking import DEFAULT_FRAMES
from rdchain.model.scenario import Scenario
from rdchain.results.files import save_dataset
from rdchain.results.format import Attributes, layout_of
from rdchain.results.stores import MemoryStore
from rdchain.simulation.auto_frames import choose_frames
from rdchain.simulation.run import CheckedRun, check_memory, stopped_at

# A run that takes longer is shown as far as it has come.
_SECONDS_UNSHOWN = 0.15
_PART_BEFORE_FAILURE = 0.99


class WholeRun:
    def __init__(self, scenario: Scenario) -> None:
        scenario = choose_frames(scenario, quiet=True)[0]
        check_memory(scenario, len(scenario.times))
        self._run = run = CheckedRun(scenario)
        self._store = MemoryStore(layout_of(run.scenario, run.energies), run.shape)
        self._outcome: Attributes | None = None
        self._t = 0.0
        self._closer: WholeRun | None = None

    def _look_closer(self) -> None:
        """A run that blows up within its first few frames is run again up to there, for the picture alone."""
        failure, scenario = self._run.simulation.integrator.failure, self._run.scenario
        is_sudden = failure is not None and failure.kind not in ("budget", "stalled")
        if is_sudden and self._t > 0 and self._store.count < pictures.FEW_FRAMES:
            times = np.linspace(0, _PART_BEFORE_FAILURE * self._t, DEFAULT_FRAMES)
            self._closer = closer = WholeRun(replace(scenario, times=times, auto_frames=False))
            closer._run.fill(closer._store)

    def advance(self, view: View) -> Step:
        run, store, deadline = self._run, self._store, time.monotonic() + _SECONDS_UNSHOWN
        while self._outcome is None and time.monotonic() < deadline:
            run.advance(store)
            self._t = run.simulation.integrator.t
            if store.count == len(run.scenario.times) or run.simulation.integrator.failure:
                self._look_closer()
                self._outcome = run.outcome()
        return self.show(view)

    def show(self, view: View) -> Step:
        shown, is_over = self._closer or self, self._outcome is not None
        scenario, store = shown._run.scenario, shown._store
        picture = pictures.of_a_course(scenario, store.layout, store.values(scenario.equations.species), view)
        if self._closer:
            picture["note"] = (
                "The picture is of a second run, with closer frames, up to just before the failure."
            )
        picture |= pictures.remarks(self._outcome or self._run.so_far())
        picture |= {"t": self._t, "is_over": is_over, "revision": view.revision}
        return Step(encoded("run", picture), is_over)

    def save(self, path: Path) -> None:
        attributes = self._outcome or self._run.as_it_stands() | stopped_at(self._t)
        save_dataset(self._store.dataset(self._run.scenario.equations.species, attributes), path)


def begin(start: Scenario | LiveRun) -> WholeRun | LiveRun:
    """A `LiveRun` is one that another worker has `packed`."""
    if isinstance(start, LiveRun):
        return start.unpacked()
    return LiveRun(start) if is_live(start) else WholeRun(start)
