"""A run on a plane, shown as it is computed, and steered by hand.

Until it is steered, it takes the very steps of `simulate`: between frames it shows the ends of steps, and
asks for nothing that would change them. Each act of steering starts a new leg from the state on the screen.
"""

from __future__ import annotations

import copy
import math
import time
from collections import deque
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rdchain.arrays import Floats
from rdchain.errors import InputError, counted, listed
from rdchain.explorer import pictures
from rdchain.explorer.brush import Brush
from rdchain.explorer.messages import encoded
from rdchain.explorer.steps import Step, View, differ_in_dynamics, steered_toml
from rdchain.integrate.noise_step import with_step
from rdchain.integrate.outcomes import Checkpoint
from rdchain.model.events import key_of
from rdchain.model.scenario import Scenario
from rdchain.results.files import save_dataset
from rdchain.results.format import STEERED, layout_of
from rdchain.results.stores import dataset_of
from rdchain.simulation.outputs import output_values
from rdchain.simulation.run import CheckedRun, Run, check_memory, stopped_at, with_warnings
from rdchain.space.fields import on_grid

# At the usual speed, the scenario's span is a film of so many frames, at this rate.
_FILM_FRAMES, _FRAMES_A_SECOND = 300, 30
_MOST_HASTE, _MOST_FRAMES_HELD = 8, 15
# A solver that cannot keep up is shown as far as it has come, so the film slows but does not stutter.
_SECONDS_UNSHOWN, _SECONDS_BETWEEN_CHECKS = 0.012, 2.0
_MOST_BYTES_KEPT, _LEAST_FRAMES_KEPT, _POINTS_OF_SERIES = 256e6, 11, 600


class _Frame(NamedTuple):
    t: float
    species: Floats
    """[species, cell of the whole grid]"""
    outputs: dict[str, Floats]


class _Kept:
    """A store of limited size. When it is full, the frame goes that leaves the least gap."""

    def __init__(self, scenario: Scenario) -> None:
        self._outputs, cells = [one.name for one in scenario.outputs], scenario.domain.cell_count
        fitting = int(_MOST_BYTES_KEPT / (8 * cells * (len(scenario.species) + len(self._outputs))))
        self.most = max(2, min(fitting, max(len(scenario.times), _LEAST_FRAMES_KEPT)))
        self._buffer = np.empty((len(scenario.species), 1, cells))
        self.frames: list[_Frame] = []
        self.count = 0
        """The frames that the present leg has given."""

    def room(self) -> Floats:
        return self._buffer

    def keep(self, count: int, series: dict[str, Floats]) -> None:
        if not count:
            return
        self.count += 1
        outputs = {name: series[name][0] for name in self._outputs}
        self.frames.append(_Frame(float(series["time"][0]), self._buffer[:, 0].copy(), outputs))
        if len(self.frames) > self.most:
            times = np.array([frame.t for frame in self.frames])
            del self.frames[1 + int(np.argmin(times[2:] - times[:-2]))]


class LiveRun:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._kept, self._brush = scenario, _Kept(scenario), Brush(scenario)
        check_memory(scenario, self._kept.most + 2)
        self._deeds: dict[str, float] = {}
        """What has been done to it by hand, with the time at which that first was."""
        self._series: deque[dict[str, Any]] = deque(maxlen=_POINTS_OF_SERIES)
        self._scales = pictures.SteadyScales()
        self._target = 0.0
        self._set_out(CheckedRun(scenario))
        if scenario.times[0] == 0:
            self._run.advance(self._kept)
        self._look()

    def _set_out(self, run: Run) -> None:
        self._run, self._kept.count = run, 0
        self._layout = layout_of(run.scenario, run.energies)
        self._attributes, self._checked_at = run.so_far(), time.monotonic()
        self._last: Checkpoint | None = None
        """Where the leg has ended, if it has."""

    def _new_leg(self, scenario: Scenario, start: Checkpoint, deed: str) -> None:
        """Its frames are the scenario's, which repeat after its end."""
        span = scenario.times[-1] or 1.0
        times = span * math.floor(start.t / span + 1e-9) + np.union1d(scenario.times, [span])
        before = self._attributes if self._last else self._run.as_it_stands()
        self._set_out(Run(replace(scenario, times=times[times > start.t + 1e-9 * span]), None, start, before))
        self._scenario = scenario
        self._deeds.setdefault(deed, start.t)

    def _steer_to(self, scenario: Scenario, start: Checkpoint, deed: str) -> None:
        self._new_leg(scenario, start, deed)
        self._run.cautions += [
            f"The condition of {key_of(index)} holds at t = {start.t:.6g}, where the run was steered, and "
            "the event happens only once that has been false and turns true."
            for index in self._run.simulation.conditions_that_hold()
        ]
        self._attributes = self._run.so_far()
        self._look()

    def _look(self) -> None:
        """Note the state that it has come to, and the leg's outcome if that is over."""
        run, domain = self._run, self._scenario.domain
        now = run.simulation.integrator.checkpoint()
        frames = now.state[:, None]
        outputs = output_values(run.simulation, np.array([now.t]), frames) if run.scenario.outputs else {}
        species = on_grid(domain, now.state).reshape(len(frames), -1)
        self._shown = _Frame(now.t, species, {name: values[0] for name, values in outputs.items()})
        series = {name: one[0] for name, one in (outputs | run.energies(frames)).items() if one.ndim == 1}
        if self._series and self._series[-1]["time"] == now.t:
            self._series.pop()
        self._series.append({"time": now.t, **series})
        if self._is_at_its_end():
            self._last, self._attributes = run.simulation.checkpoint(), run.outcome()
        elif time.monotonic() - self._checked_at > _SECONDS_BETWEEN_CHECKS:
            self._attributes, self._checked_at = run.as_it_stands(), time.monotonic()

    def _is_at_its_end(self) -> bool:
        run = self._run
        return self._kept.count == len(run.scenario.times) or run.simulation.integrator.failure is not None

    def _checkpoint(self) -> Checkpoint:
        return self._last or self._run.simulation.checkpoint()

    @property
    def _steering(self) -> str:
        if not self._deeds:
            return ""
        return (
            f"This run was steered by hand from t = {min(self._deeds.values()):.6g} on, by "
            f"{listed(self._deeds)}. The scenario has the last equations and parameters, and running it "
            "does not repeat this run."
        )

    def advance(self, view: View) -> Step:
        begun, stride = self._shown.t, view.speed * self._scenario.times[-1] / _FILM_FRAMES
        self._target = self._target if self._target > begun else begun + stride
        deadline = time.monotonic() + _SECONDS_UNSHOWN
        while True:
            self._run.advance(self._kept, self._target)
            is_there = self._run.simulation.integrator.t >= self._target
            if is_there or self._is_at_its_end() or time.monotonic() > deadline:
                break
        self._look()
        if self._last and self._shown.t > 1.001 * self._scenario.times[-1]:
            self._go_on()
        # A step of several strides is held for longer if the film is to be slow, or would flash by.
        strides = (self._shown.t - begun) / (stride or 1.0)
        frames = max(1, min(strides, 1 / view.speed), min(strides / _MOST_HASTE, _MOST_FRAMES_HELD))
        return replace(self.show(view), is_whole_frame=is_there, hold=float(frames) / _FRAMES_A_SECOND)

    def _go_on(self) -> None:
        if "failure" not in self._attributes:
            try:
                self._new_leg(self._scenario, self._checkpoint(), "playing on after its end")
            except InputError as error:
                self._attributes |= {"failure": f"It cannot go on: {error}"}

    def play_on(self, view: View) -> Step:
        self._go_on()
        return self.show(view)

    def steer(self, scenario: Scenario, view: View) -> Step:
        """A change such as a new parameter that nothing uses yet is no steering."""
        if differ_in_dynamics(self._scenario, scenario):
            self._steer_to(scenario, self._checkpoint(), "changes to the model")
        self._scenario = scenario
        return self.show(view)

    def paint(self, strokes: list[dict[str, Any]], view: View) -> Step:
        if "failure" not in self._attributes:
            now = self._checkpoint()
            state = self._brush.painted(now.state, strokes, view.slice)
            self._steer_to(self._scenario, Checkpoint(now.t, state, history=now.history), "the brush")
        return self.show(view)

    def show(self, view: View) -> Step:
        scenario, shown, is_over = self._scenario, self._shown, self._last is not None
        values = dict(zip(scenario.equations.species, shown.species, strict=True)) | shown.outputs
        series = {
            name: np.array([one.get(name, np.nan) for one in self._series]) for name in self._series[-1]
        }
        picture = pictures.of_a_plane(scenario, self._layout, values, series, view, self._scales)
        picture |= pictures.remarks(self._attributes)
        picture |= {"t": shown.t, "is_over": is_over, "revision": view.revision, "steering": self._steering}
        can_steer = "failure" not in self._attributes and bool(shown.t or self._deeds)
        return Step(encoded("run", picture), is_over, True, 0.0, can_steer, self._steering)

    def save(self, path: Path) -> None:
        """Write the frames that were kept, and last the one on the screen."""
        scenario, shown, domain = self._scenario, self._shown, self._scenario.domain
        frames = [*(frame for frame in self._kept.frames if frame.t < shown.t), shown]
        species = np.stack([frame.species for frame in frames], axis=1)
        values = {"time": np.array([frame.t for frame in frames])}
        values |= {name: np.array([frame.outputs[name] for frame in frames]) for name in shown.outputs}
        values |= zip(
            scenario.equations.species, species.reshape(len(species), -1, *domain.cells), strict=True
        )
        values |= self._run.energies(
            species if domain.habitat is None else species[..., domain.inside.ravel()]
        )
        attributes = self._attributes if self._last else self._run.as_it_stands()
        # The run has chosen the step of any noise, which its stored scenario states.
        text = with_step(scenario, self._run.scenario.white_noise).to_toml()
        attributes = attributes | {"scenario": steered_toml(text, self._steering)}
        if self._deeds:
            attributes = with_warnings(attributes, self._steering) | {STEERED: self._steering}
        elif self._last is None:
            attributes = attributes | stopped_at(shown.t)
        if not self._deeds and self._kept.count > len(self._kept.frames):
            attributes = with_warnings(
                attributes,
                f"To save memory the page kept only {counted(len(frames), 'frame')}; run the scenario for "
                "all of them.",
            )
        save_dataset(dataset_of(self._layout, values, attributes), path)

    def packed(self) -> LiveRun:
        """Return a steered run in a form that another process can take over."""
        other = copy.copy(self)
        other._last = self._checkpoint()
        other._attributes = self._attributes if self._last else self._run.as_it_stands()
        del other._run
        return other

    def unpacked(self) -> LiveRun:
        self._new_leg(self._scenario, self._checkpoint(), next(iter(self._deeds)))
        return self
