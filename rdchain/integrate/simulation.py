"""A problem on its way through time, which can be steered, saved and restored."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from rdchain.arrays import Floats
from rdchain.codegen.layout import Struct
from rdchain.errors import InputError
from rdchain.expressions.tree import Formula, evaluate, names_in
from rdchain.integrate.hooks.crossings import CrossingDetector
from rdchain.integrate.hooks.hook import Hook
from rdchain.integrate.hooks.noise import kicked_plainly
from rdchain.integrate.integrator import CompiledIntegrator, Kicks
from rdchain.integrate.messages import describe
from rdchain.integrate.noise_step import NoisePace, with_noise_step
from rdchain.integrate.outcomes import Checkpoint, Diagnostic, Integrator, Traits
from rdchain.integrate.processes import Processes, history_for, plain_species
from rdchain.model.features import NONLOCAL, SPACE, STARTS, SWITCHES, Support
from rdchain.model.limits import input_problems
from rdchain.model.scenario import Scenario, SolverSettings
from rdchain.problem.cell import CELL, cell_system, logarithmic_reaction
from rdchain.problem.flat import FlatEquations, InputReader
from rdchain.problem.grid import GRIDDED, GridSystem
from rdchain.problem.history import History
from rdchain.problem.inputs import rate_formulas
from rdchain.problem.line import BANDED, LineSystem
from rdchain.problem.problem import Problem
from rdchain.problem.system import System
from rdchain.space.fields import check_movement

_SCIPY_BDF = Support("scipy-bdf", *SPACE, "forcing", "landscape", "tables", *NONLOCAL, *SWITCHES, *STARTS)
GRID_METHODS = ("dopri5", "rk5", "rock4", "bdf")
# A banded solve costs the cube of their number, and the grid's explicit methods only the number.
_MOST_MOBILE_ON_A_LINE = 24
# On a line, one implicit step is cheaper than the explicit ones for this much of the shortest wave's decay.
_STIFF = 6.0


class Simulation:
    """Gives a problem's frames at `times`, from a checkpoint on.

    `times` and `settings` are the scenario's own unless they are given. `system` may extend the problem's
    own. A change of parameters or state takes effect at `checkpoint().t`, which is that of the last frame if
    `advance` was given no more room.
    """

    def __init__(
        self,
        problem: Problem,
        start: Checkpoint,
        times: Floats | None = None,
        settings: SolverSettings | None = None,
        *,
        system: System | None = None,
        hooks: Sequence[Hook] = (),
    ) -> None:
        if (stepped := with_noise_step(problem.scenario, [start.state])) is not problem.scenario:
            problem = Problem(stepped)
        self.problem, self._settings = problem, settings or problem.scenario.solver
        self._times = problem.scenario.times if times is None else times
        self._system, self._hooks = system, hooks
        self._begin(start, len(self._times))

    def _begin(self, start: Checkpoint, frames_left: int) -> None:
        problem, settings, system, hooks = self.problem, self._settings, self._system, self._hooks
        times = self._times[-max(frames_left, 1) :]
        if times[-1] > problem.scenario.times[-1]:
            # Switches in time are found only up to a scenario's end.
            problem = Problem(replace(problem.scenario, times=times))
        scenario = problem.active
        if problems := list(input_problems(scenario)):
            raise InputError("\n".join(problems))
        breakpoints = problem.breakpoints[problem.breakpoints[:, 1] >= start.t]
        self.history = history = history_for(scenario, start, settings)
        self._processes: Processes | None = None
        self._readers: dict[tuple[Formula, ...], InputReader] = {}

        def with_detector(layout: Struct, others: Sequence[Hook]) -> Sequence[Hook]:
            if not problem.switching_functions:
                return others
            return [CrossingDetector(problem, start.t, times[-1], settings.rtol, layout, history), *others]

        if system is None:
            moving = rate_formulas(scenario)[len(scenario.species) :]
            check_movement(scenario, start.state, start.t, self.inputs_of(moving, start.t, start.state))
        self.integrator: Integrator
        if system is None and settings.method == "scipy-bdf":
            from rdchain.integrate.scipy_bdf import ScipyIntegrator

            _SCIPY_BDF.require(scenario)
            traits = traits_of(scenario, start.state, problem.reaction.proportional)
            flat = FlatEquations(problem)
            hooks = with_detector(flat.layout, hooks)
            self.integrator = ScipyIntegrator(
                problem, start, times, breakpoints, settings, traits, hooks, flat
            )
        else:
            system = system or _system_for(problem, start, settings.method)
            order = list(map(system.reaction.equations.species.index, scenario.equations.species))
            traits = traits_of(scenario, start.state, system.reaction.proportional[order], len(system.start))
            self._processes = processes = Processes(problem, system, start, history, settings)
            hooks = with_detector(system.struct, [*hooks, *processes.hooks])
            kicks = _kicks_of(scenario, processes, start.state)
            self.integrator = CompiledIntegrator(
                system, start, times, breakpoints, settings, traits, hooks, kicks
            )
            if start.is_fresh:
                processes.note_start()
        self.frames_left = frames_left

    def inputs_of(self, formulas: Sequence[Formula], t: float, state: Floats) -> dict[str, Floats]:
        """Return the series, delayed values and integrals that these formulas use, at a state[species, cell].

        For a delay, t must be no earlier than the history's `keep_from`.
        """
        scenario, key = self.problem.active, tuple(formulas)
        if not scenario.inputs_of(*key):
            return {}
        if key not in self._readers:
            self._readers[key] = InputReader(scenario, key, self.history)
        return self._readers[key].at(t, state)

    def past_until(self, t: float) -> History | None:
        """Return the past from which a run could start at this frame's time, if that has been kept."""
        if self._processes is None or self._processes.delays is None or self.history is None:
            return None
        assert isinstance(self.integrator, CompiledIntegrator)
        if t > self.integrator.t:
            self.integrator.show_pending_step(self._processes.delays)
        return self.history.until(t)

    def advance(self, frames: Floats, until: float = math.inf) -> int:
        """Put the next frames into frames[species, frame, cell], and say how many. There may be none yet.

        It pauses near the time `until`, which changes no step.
        """
        shape = self.problem.shape[::-1] if self._system is None else self._system.start.shape
        whole_rows = frames[0].flags.c_contiguous and frames.flags.writeable
        if frames.dtype != float or (frames.ndim, frames.shape[::2]) != (3, shape) or not whole_rows:
            raise ValueError(f"frames must be floats in C order, with {shape[0]} rows of {shape[1]} cells")
        count = self.integrator.advance(frames, until)
        self.frames_left -= count
        return count

    def fill(self, frames: Floats, progress: Callable[[float], None] | None = None) -> Floats:
        """Advance until there is no more room, the run ends or it fails. Return the frames that it gave."""
        done = 0
        while done < frames.shape[1] and self.frames_left and self.integrator.failure is None:
            done += self.advance(frames[:, done:])
            if progress is not None:
                progress(self.integrator.t / self._times[-1])
        return frames[:, :done]

    @property
    def failure(self) -> str | None:
        failure = self.integrator.failure
        return None if failure is None else self._described(failure)

    def _described(self, event: Diagnostic) -> str:
        """A message may name the values of the inputs, which the rates last saw near that time."""
        inputs = self._processes and self._processes.inputs
        if event.state is None or not self.problem.active.inputs:
            return describe(event, self.problem.active)
        watched, known = self.problem.watched_rates, inputs.values() if inputs else {}
        others = [known.get(name, np.ones(1)) for name in watched.equations.species[len(event.state) :]]
        state = np.append(event.state, [one[(event.cell or 0) % len(one)] for one in others])
        return describe(replace(event, state=state), watched)

    @property
    def cautions(self) -> list[str]:
        own = [] if self._processes is None else self._processes.cautions
        return [*map(self._described, self.integrator.cautions), *own]

    def conditions_that_hold(self) -> list[int]:
        """Return the events that wait for their condition to have been false again."""
        return self._processes.events.already_true() if self._processes and self._processes.events else []

    def checkpoint(self) -> Checkpoint:
        checkpoint, processes = self.integrator.checkpoint(), self._processes
        if processes is None or processes.delays is None:
            return checkpoint
        assert isinstance(self.integrator, CompiledIntegrator)
        if checkpoint.t > self.integrator.t:
            self.integrator.show_pending_step(processes.delays)
        return replace(checkpoint, history=processes.delays.saved())

    def restore(self, checkpoint: Checkpoint) -> None:
        """Go on with the frames after a checkpoint. The parameters stay, and counts of steps start anew."""
        self._restart(checkpoint, int((self._times > checkpoint.t).sum()))

    def _restart(self, checkpoint: Checkpoint, frames_left: int) -> None:
        if self._system is not None:
            raise ValueError("a run of an extended system cannot be steered")
        self._begin(checkpoint, frames_left)

    def set_parameters(self, changes: Mapping[str, float]) -> None:
        checkpoint, problem = self.checkpoint(), self.problem.with_parameters(changes)
        if problem.scenario.domain != self.problem.scenario.domain:
            raise InputError(f"a change of {', '.join(changes)} changes the domain; start a new run")
        check_movement(problem.scenario, checkpoint.state, checkpoint.t)
        self.problem = problem
        self._restart(checkpoint, self.frames_left)

    def set_state(self, state: Floats) -> None:
        """Go on from state[species, cell]."""
        if np.shape(state) != self.problem.shape[::-1]:
            raise ValueError(f"the state must be [species, cell], of shape {self.problem.shape[::-1]}")
        now = self.checkpoint()
        self._restart(Checkpoint(now.t, np.array(state, float), history=now.history), self.frames_left)


def runs_banded(scenario: Scenario, method: str) -> bool:
    crowded = sum(species.mobile for species in scenario.species) > _MOST_MOBILE_ON_A_LINE
    explicit = method in GRID_METHODS or (method == "auto" and crowded)
    return scenario.domain.inside_count > 1 and not explicit and BANDED.covers(scenario)


def _system_for(problem: Problem, start: Checkpoint, method: str) -> System:
    scenario = problem.active
    if runs_banded(scenario, method):
        return LineSystem(problem, start.state)
    if scenario.domain.axes:
        GRIDDED.require(scenario)
        return GridSystem(problem, start.state)
    if method in GRID_METHODS:
        raise InputError(f"{scenario.source}, solver.method: {method} needs a [domain]; use dop853 or auto")
    CELL.require(scenario)
    reaction = logarithmic_reaction(problem.plain, start.state[:, 0], plain_species(scenario))
    return cell_system(reaction, start.state[:, 0], start.logarithms)


def _kicks_of(scenario: Scenario, processes: Processes, state: Floats) -> Kicks:
    if processes.noise is None or not scenario.domain.axes:
        return Kicks(processes.usual_gap, processes.noise is not None)
    pace = NoisePace(scenario)
    return Kicks(
        processes.usual_gap, True, pace.of_waves(state[:, pace.cells], 0.0) * processes.noise.step > _STIFF
    )


def traits_of(scenario: Scenario, state: Floats, proportional: np.ndarray, components: int = 0) -> Traits:
    """Any further `components` are signed. So is a density that the model has already taken below zero."""
    equations, known, rows = scenario.equations, scenario.parameters, []
    emptied = kicked_plainly(scenario)
    for one, values, vanishes, rooted in zip(
        scenario.species, state, proportional, equations.under_root, strict=True
    ):
        names, in_space = set(names_in(one.diffusion)), bool(scenario.domain.axes)
        diffuses = not known.keys() >= names or evaluate(one.diffusion, known) != 0
        kinked = in_space and bool(one.velocity or one.cross_diffusion or names & {*equations.species})
        mobile = kinked or (in_space and (diffuses or one.is_open))
        is_signed, is_emptied = one.signed or values.min() < 0, one.name in emptied and not one.signed
        rows.append((is_signed, mobile, vanishes, rooted, kinked, is_emptied))
    rows += [(True, False, False, False, False, False)] * (components - len(rows))
    return Traits(*np.array(rows, bool).T)
