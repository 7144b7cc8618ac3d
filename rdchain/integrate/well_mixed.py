"""One well-mixed run, held in memory, with its maxima or its tangent vectors if they are wanted."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rdchain.arrays import Floats
from rdchain.errors import InputError
from rdchain.integrate.hooks.maxima import MaximaFinder
from rdchain.integrate.outcomes import Checkpoint
from rdchain.integrate.simulation import Simulation
from rdchain.model.scenario import Domain, Scenario
from rdchain.problem.cell import CELL, cell_system, logarithmic_reaction
from rdchain.problem.problem import Problem
from rdchain.problem.system import System

_TRANSIENT = 0.2


@dataclass(frozen=True)
class Course:
    frames: Floats
    """[component, frame], as far as the run came."""
    maxima: Floats
    """[peak, (time, value)]"""
    failure: str | None
    cautions: list[str]
    steps: int = 0


def transient(scenario: Scenario, after: float | None, part: float = _TRANSIENT) -> float:
    end = float(scenario.times[-1])
    if after is not None and not 0 <= after < end:
        raise InputError(
            f"after is {after:g}, and must be from 0 to below time.end = {end:g}; lower it, or raise time.end"
        )
    if end <= 0:
        raise InputError(f"{scenario.source}, time: the run ends at 0; give a later time")
    return part * end if after is None else float(after)


class WellMixed:
    """A scenario's one cell, set up from its state at the time `since`."""

    def __init__(self, scenario: Scenario, start: Floats, since: float = 0.0) -> None:
        self.scenario, self.start, self.since = scenario, start, since
        still = (replace(one, velocity=(), boundaries=(), edge=None) for one in scenario.species)
        self._problem = Problem(replace(scenario, domain=Domain(), species=tuple(still)))
        CELL.require(self._problem.scenario)
        self.reaction = logarithmic_reaction(self._problem.plain, start)
        self.system = cell_system(self.reaction, start)

    def follow(
        self,
        times: Floats,
        *,
        system: System | None = None,
        peaks_of: int | None = None,
        after: float = 0.0,
        progress: Callable[[float], None] | None = None,
        most_steps: int | None = None,
    ) -> Course:
        """`system` may be one that extends the cell's own. `most_steps` lowers the scenario's own limit."""
        system, settings = system or self.system, self.scenario.solver
        method = settings.method if settings.method in ("dop853", "rodas5p") else "auto"
        settings = replace(
            settings, method=method, max_steps=min(settings.max_steps, most_steps or settings.max_steps)
        )
        finders = [] if peaks_of is None else [MaximaFinder(self.system, peaks_of, after, settings.rtol)]
        start = Checkpoint(self.since, self.start[:, None])
        run = Simulation(self._problem, start, times, settings, system=system, hooks=finders)
        frames = run.fill(np.empty((len(system.start), len(times), 1)), progress)[..., 0]
        maxima = finders[0].maxima if finders else np.zeros((0, 2))
        steps = sum(run.integrator.counts().values())
        if run.integrator.failure is None or len(system.start) == len(self.start):
            return Course(frames, maxima, run.failure, run.cautions, steps)
        failure = (
            f"Small disturbances cannot be followed past t = {run.integrator.t:.6g}: the rates may have no "
            "derivative there, or need more than solver.max_steps."
        )
        return Course(frames, maxima, failure, [], steps)
