"""What acts on a run beside its local rates: its inputs, and the hooks of delays, noise and events."""

from __future__ import annotations

import math

import numpy as np

from rdchain.errors import InputError
from rdchain.integrate.hooks.delays import DelayRecorder
from rdchain.integrate.hooks.events import EventWatcher
from rdchain.integrate.hooks.hook import Hook
from rdchain.integrate.hooks.noise import NoiseKicks, kicked_plainly
from rdchain.integrate.outcomes import Checkpoint
from rdchain.model.events import key_of
from rdchain.model.features import uses
from rdchain.model.scenario import Scenario, SolverSettings
from rdchain.problem.coupling import couple
from rdchain.problem.history import History, delays_of
from rdchain.problem.problem import Problem
from rdchain.problem.system import System

# The degree of the past's polynomials, which is that of the best dense output that the run may use.
_OF_DOP853, _OF_OTHERS, _WITH_NOISE = 7, 5, 3
# Events on a condition are taken to happen about so often.
_USUAL_OCCURRENCES = 10


def plain_species(scenario: Scenario) -> set[str]:
    """Return those that cannot be followed as logarithms, since they may jump to zero or from it."""
    return {*(name for event in scenario.events for name, _ in event.changes), *kicked_plainly(scenario)}


def history_for(scenario: Scenario, start: Checkpoint, settings: SolverSettings) -> History | None:
    if not delays_of(scenario):
        return None
    if start.history is not None:
        return start.history.copied(scenario)
    if start.t:
        raise InputError(f"{scenario.source}: a run with a delay needs its past, so it must start from t = 0")
    has_dop853 = not scenario.domain.axes or settings.method == "dop853"
    return History(
        scenario,
        start.state,
        _WITH_NOISE if scenario.noisy_species else _OF_DOP853 if has_dop853 else _OF_OTHERS,
    )


class Processes:
    def __init__(
        self,
        problem: Problem,
        system: System,
        start: Checkpoint,
        history: History | None,
        settings: SolverSettings,
    ) -> None:
        scenario = problem.active
        system.calls_python = bool(scenario.inputs) and uses(scenario, "kernels")
        self.events = (
            EventWatcher(scenario, system, history, start, settings.rtol) if scenario.events else None
        )
        self.noise = NoiseKicks(scenario, system, history, settings) if scenario.noisy_species else None
        timed = np.zeros(0) if self.events is None else self.events.times
        kinks = (
            1
            + len(problem.breakpoints)
            + len(timed)
            + _USUAL_OCCURRENCES * sum(one.when is not None for one in scenario.events)
        )
        self.delays = None if history is None else DelayRecorder(scenario, system, history, kinks)
        self.inputs = couple(system, scenario, history, settings.rtol)
        self.hooks: list[Hook] = [one for one in (self.delays, self.noise, self.events) if one is not None]
        gaps = np.diff(np.unique(timed)) if len(timed) else timed
        self.usual_gap = min(
            self.noise.step if self.noise else math.inf, float(np.median(gaps)) if len(gaps) else math.inf
        )
        """The usual time between two jumps of the state."""
        self._at_the_start: list[str] = []

    def note_start(self) -> None:
        """Call this once the hooks have seen the state at t = 0."""
        self._at_the_start = [
            f"The condition of {key_of(index)} holds from the start, and the event happens only once that "
            "has been false and turns true. If it should act at once too, change the initial state to match."
            for index in (self.events.already_true() if self.events else ())
        ]

    @property
    def cautions(self) -> list[str]:
        grazed = [
            f"{key_of(index)} happens at t = {t:.6g}, but its condition is met only within the solver's "
            "error, as when a population nears its threshold without passing it. Move the threshold clear "
            "of where it settles."
            for index, t in (self.events.grazed() if self.events else {}).items()
        ]
        return (
            self._at_the_start
            + grazed
            + [
                f"The noise of {name} does not vanish with its density, and would take that below zero. "
                f"There it is held back, so that {name} stays at 0 or above with the same mean. Make the "
                f"noise vanish at zero, as sigma*{name} does, or set signed = true if {name} is not a "
                "density."
                for name in (self.noise.held_at_zero() if self.noise else ())
            ]
        )
