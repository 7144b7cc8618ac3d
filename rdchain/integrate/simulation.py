"""A problem on its way through time, which can be steered, saved and restored."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from rdchain.arrays import Floats
from rdchain.errors import InputError
from rdchain.expressions.tree import evaluate, names_in
from rdchain.integrate.hooks.crossings import CrossingDetector
from rdchain.integrate.hooks.hook import Hook
from rdchain.integrate.integrator import CompiledIntegrator
from rdchain.integrate.messages import describe
from rdchain.integrate.outcomes import Checkpoint, Integrator, Traits
from rdchain.model.features import SPACE, STARTS, SWITCHES, Support
from rdchain.model.scenario import Scenario, SolverSettings
from rdchain.problem.cell import CELL, cell_system, logarithmic_reaction
from rdchain.problem.grid import GRIDDED, GridSystem
from rdchain.problem.line import BANDED, LineSystem
from rdchain.problem.problem import Problem
from rdchain.problem.system import System
from rdchain.space.fields import check_movement

_SCIPY_BDF = Support("scipy-bdf", *SPACE, "forcing", "landscape", *SWITCHES, *STARTS)
GRID_METHODS = ("dopri5", "rk5", "rock4", "bdf")
# A banded solve costs the cube of their number, and the grid's explicit methods only the number.
_MOST_MOBILE_ON_A_LINE = 24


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
        scenario = problem.scenario
        breakpoints = problem.breakpoints[problem.breakpoints[:, 1] >= start.t]
        if problem.switching_functions:
            hooks = [CrossingDetector(problem, start.t, times[-1], settings.rtol), *hooks]
        if system is None:
            check_movement(scenario, start.state, start.t)
        self.integrator: Integrator
        if system is None and settings.method == "scipy-bdf":
            from rdchain.integrate.scipy_bdf import ScipyIntegrator

            _SCIPY_BDF.require(scenario)
            traits = traits_of(scenario, start.state, problem.reaction.proportional)
            self.integrator = ScipyIntegrator(problem, start, times, breakpoints, settings, traits, hooks)
        else:
            system = system or _system_for(problem, start, settings.method)
            order = list(map(system.reaction.equations.species.index, scenario.equations.species))
            traits = traits_of(scenario, start.state, system.reaction.proportional[order], len(system.start))
            self.integrator = CompiledIntegrator(system, start, times, breakpoints, settings, traits, hooks)
        self.frames_left = frames_left

    def advance(self, frames: Floats) -> int:
        """Put the next frames into frames[species, frame, cell], and say how many. There may be none yet."""
        shape = self.problem.shape[::-1] if self._system is None else self._system.start.shape
        whole_rows = frames[0].flags.c_contiguous and frames.flags.writeable
        if frames.dtype != float or (frames.ndim, frames.shape[::2]) != (3, shape) or not whole_rows:
            raise ValueError(f"frames must be floats in C order, with {shape[0]} rows of {shape[1]} cells")
        count = self.integrator.advance(frames)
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
        return None if failure is None else describe(failure, self.problem.scenario)

    @property
    def cautions(self) -> list[str]:
        return [describe(caution, self.problem.scenario) for caution in self.integrator.cautions]

    def checkpoint(self) -> Checkpoint:
        return self.integrator.checkpoint()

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
        self._restart(Checkpoint(self.checkpoint().t, np.array(state, float)), self.frames_left)


def runs_banded(scenario: Scenario, method: str) -> bool:
    crowded = sum(species.mobile for species in scenario.species) > _MOST_MOBILE_ON_A_LINE
    explicit = method in GRID_METHODS or (method == "auto" and crowded)
    return scenario.domain.inside_count > 1 and not explicit and BANDED.covers(scenario)


def _system_for(problem: Problem, start: Checkpoint, method: str) -> System:
    scenario = problem.scenario
    if runs_banded(scenario, method):
        return LineSystem(problem, start.state)
    if scenario.domain.axes:
        GRIDDED.require(scenario)
        return GridSystem(problem, start.state)
    if method in GRID_METHODS:
        raise InputError(f"{scenario.source}, solver.method: {method} needs a [domain]; use dop853 or auto")
    CELL.require(scenario)
    return cell_system(logarithmic_reaction(scenario, start.state[:, 0]), start.state[:, 0], start.logarithms)


def traits_of(scenario: Scenario, state: Floats, proportional: np.ndarray, components: int = 0) -> Traits:
    """Any further `components` are signed. So is a density that the model has already taken below zero."""
    equations, known, rows = scenario.equations, scenario.parameters, []
    for one, values, vanishes, rooted in zip(
        scenario.species, state, proportional, equations.under_root, strict=True
    ):
        names, in_space = set(names_in(one.diffusion)), bool(scenario.domain.axes)
        diffuses = not known.keys() >= names or evaluate(one.diffusion, known) != 0
        kinked = in_space and bool(one.velocity or one.cross_diffusion or names & {*equations.species})
        mobile = kinked or (in_space and (diffuses or any(one.boundaries)))
        rows.append((one.signed or values.min() < 0, mobile, vanishes, rooted, kinked))
    rows += [(True, False, False, False, False)] * (components - len(rows))
    return Traits(*np.array(rows, bool).T)
