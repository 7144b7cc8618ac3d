"""`verify`: repeat a run with a tighter tolerance, on finer grids and in py-pde."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rdchain.arrays import Floats
from rdchain.errors import ComputationError, InputError
from rdchain.loading import Source, load
from rdchain.model.landscape import MAX_CELLS
from rdchain.model.scenario import Scenario
from rdchain.simulation.run import Run, check_memory
from rdchain.simulation.stores import frame_buffer
from rdchain.verification import comparison
from rdchain.verification.comparison import AGREEMENT, differences, frames_within
from rdchain.verification.peer import py_pde_frames
from rdchain.verification.refinement import coarsened, factors_for, refined
from rdchain.verification.result import Verification

_MOST_VALUES, _LEAST_RTOL, _ROUND_OFF = 2**24, 1e-14, 1e-12
# A difference above this no longer shrinks in proportion to its cause.
_SATURATED = 0.1


def verify(
    scenario: Source,
    *,
    accuracy: float = 1e-3,
    time_limit: float = 60.0,
    progress: Callable[[float], None] | None = None,
) -> Verification:
    """The errors of a scenario's run in time and in space, and the settings that `accuracy` needs.

    accuracy: the error that is wanted, relative to each species' largest value.
    time_limit: the seconds that py-pde may take. With 0 it is left out.

    Raises ComputationError if the run itself fails, or the one with a tighter tolerance.
    """
    if not 0 < accuracy < 1:
        raise InputError(
            f"the accuracy is {accuracy:g}; give a relative error above 0 and below 1, such as 1e-4"
        )
    if not time_limit >= 0:
        raise InputError(f"the time limit must be a number of seconds from 0 upwards, not {time_limit}")
    study = _Study(load(scenario), progress)
    times, spatial = study.scenario.times, bool(study.factors)
    budget = accuracy / 2 if spatial else accuracy
    in_time = differences(study.own, study.tight)
    space, chaotic = study.in_space(in_time), comparison.grows_exponentially(times, in_time)
    agreeing = frames_within(in_time if space is None else np.maximum(in_time, space.gaps), AGREEMENT)
    accurate = bool(
        (space is not None or not spatial) and in_time.max() + (space.error if space else 0) <= accuracy
    )
    needs: dict[str, Any] = {}
    if not accurate and in_time.max() > budget:
        needs["solver.rtol"] = study.needed_rtol(in_time.max(), budget)
    if not accurate and spatial and (space is None or space.error > budget):
        needs["domain.cells"] = None if space is None else space.needed_cells(budget)
    own, best = (
        (study.own, study.tight) if space is None else (coarsened(study.own, space.common), space.finest)
    )
    later = comparison.statistics(
        study.scenario.equations.species, own[:, agreeing:], best[:, agreeing:], accuracy
    )
    difference = study.against_py_pde(
        time_limit, frames_within(in_time, AGREEMENT) if chaotic else len(times)
    )
    return Verification(
        accuracy=accuracy,
        time_error=float(in_time.max()),
        space_error=None if space is None else space.error,
        order=None if space is None else space.order,
        py_pde_difference=difference,
        accurate=accurate,
        needs=None if None in needs.values() else needs,
        agree_until=None if agreeing == len(times) else float(times[agreeing - 1]) if agreeing else 0.0,
        chaotic=chaotic,
        statistics=later,
        grids=[] if space is None else space.grids,
        notes=study.notes,
    )


@dataclass(frozen=True)
class _Space:
    grids: list[list[int]]
    finest: Floats = field(repr=False)
    """The frames of the finest grid, on the coarsest."""
    gaps: Floats
    """Between those and the scenario's own grid's, for each frame."""
    last_gap: float
    """Between the two finest grids."""
    order: float | None

    @property
    def common(self) -> tuple[int, ...]:
        return tuple(self.grids[0])

    @property
    def trusted_order(self) -> float:
        return 1.0 if self.order is None else min(max(self.order, 0.5), 2.0)

    @property
    def finest_error(self) -> float:
        """By Richardson extrapolation."""
        return self.last_gap / (2**self.trusted_order - 1)

    @property
    def error(self) -> float:
        return float(self.gaps.max()) + (self.finest_error if self.last_gap < _SATURATED else 0.0)

    def needed_cells(self, wanted: float) -> list[int] | None:
        if self.last_gap > 5 * _SATURATED or (self.order is not None and self.order < 0.5):
            return None
        factor = 1.1 * (self.finest_error / wanted) ** (1 / self.trusted_order)
        cells = [math.ceil(factor * count) for count in self.grids[-1]]
        return cells if math.prod(cells) <= MAX_CELLS else None


class _Study:
    """The runs. Frames are [species, frame, ...] on a grid."""

    def __init__(self, scenario: Scenario, progress: Callable[[float], None] | None) -> None:
        self.notes: list[str] = []
        times, most = (
            scenario.times,
            max(2, _MOST_VALUES // (len(scenario.species) * scenario.domain.cell_count)),
        )
        if len(times) > most:
            scenario = replace(
                scenario, times=times[np.linspace(0, len(times) - 1, most).round().astype(int)]
            )
            self.notes.append(f"To save memory, {most} of the {len(times)} frames were compared.")
        self.scenario, self.factors, self._progress = scenario, factors_for(scenario), progress
        axes = len(scenario.domain.axes)
        self._done, self._work = 0.0, 2 + sum(factor**axes for factor in self.factors if factor != 1)
        self.own, outcome = self._frames(scenario)
        self._stiff = outcome["method"] != "dopri5"
        self.notes += outcome.get("warnings", "").splitlines()
        self._tighter = _tightened(scenario)
        try:
            self.tight = self._frames(self._tighter)[0]
        except ComputationError as error:
            rtol = self._tighter.solver.rtol
            raise ComputationError(
                f"The run ends well, but not with solver.rtol = {rtol:g}, so do not trust it. {error}"
            ) from None

    def _frames(
        self, scenario: Scenario, cells: tuple[int, ...] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        check_memory(scenario, 1)
        run, work = Run(scenario), scenario.domain.cell_count / self.scenario.domain.cell_count
        store, report = _CoarseStore(run, scenario.domain.cells if cells is None else cells), self._progress
        run.fill(store, report and (lambda part: report(min(1.0, (self._done + part * work) / self._work))))
        self._done += work
        if "failure" in (outcome := run.outcome()):
            raise ComputationError(outcome["failure"])
        return store.frames, outcome

    def in_space(self, in_time: Floats) -> _Space | None:
        grids = [[round(factor * count) for count in self.scenario.domain.cells] for factor in self.factors]
        runs: list[Floats] = []
        for factor, cells in zip(self.factors, grids, strict=True):
            try:
                common = tuple(grids[0])
                runs.append(
                    coarsened(self.tight, common)
                    if factor == 1
                    else self._frames(refined(self._tighter, factor), common)[0]
                )
            except (InputError, ComputationError) as error:
                self.notes.append(f"The run with domain.cells = {cells} did not end well. {error}")
                return None
        if not runs:
            return None
        gaps, order = [differences(*pair) for pair in itertools.pairwise(runs)], None
        # The tight runs' own error in time, with a margin.
        noise = _ROUND_OFF + 10 * in_time * self._tighter.solver.rtol / self.scenario.solver.rtol
        if len(gaps) == 2:
            small = frames_within(gaps[0], _SATURATED)
            early = slice(small if gaps[1][:small].max(initial=0) > _ROUND_OFF and small > 1 else None)
            if min(gaps[0][early].max(), gaps[1][early].max()) > noise[early].max():
                order = math.log2(gaps[0][early].max() / gaps[1][early].max())
        if order is None:
            reason = (
                "the grids differ by no more than the time steps explain"
                if len(gaps) == 2
                else "a third grid would be too large"
            )
            self.notes.append(f"No order in space was observed: {reason}.")
        elif order < 1.6:
            self.notes.append(
                f"The order in space is {order:.2f}, and not the 2 of a smooth solution. Look for a jump in "
                "the start or a "
                "coefficient, a curved edge, or fronts that the cells do not resolve."
            )
        return _Space(
            grids, runs[-1], differences(runs[self.factors.index(1)], runs[-1]), float(gaps[-1].max()), order
        )

    def needed_rtol(self, error: float, wanted: float) -> float | None:
        """Errors are taken to be proportional to the tolerance."""
        scenario, frames = self.scenario, self.tight
        while error > _SATURATED and (scenario := _tightened(scenario)).solver.rtol >= 100 * _LEAST_RTOL:
            try:
                better = self._frames(_tightened(scenario))[0]
            except ComputationError:
                return None
            error, frames = differences(frames, better).max(), better
            if error > _SATURATED and scenario.domain.axes:
                return None
        rtol = 10.0 ** math.floor(math.log10(scenario.solver.rtol * min(1.0, wanted / (2 * error or wanted))))
        return rtol if error <= _SATURATED and rtol >= _LEAST_RTOL else None

    def against_py_pde(self, seconds: float, count: int) -> float | None:
        """Over the first `count` frames."""
        times = self.scenario.times
        if not seconds or not self.factors or not count or times[count - 1] == 0:
            return None
        try:
            theirs = py_pde_frames(
                replace(self._tighter, times=times[:count]), self.tight, stiff=self._stiff, seconds=seconds
            )
        except Exception as error:  # py-pde has errors of its own for formulas that it cannot take
            self.notes.append(f"There is no comparison with py-pde: {str(error).partition('; ')[0]}.")
            return None
        end = times[theirs.shape[1] - 1] if theirs.shape[1] else 0.0
        if end < times[-1]:
            reason = (
                "where the runs part" if theirs.shape[1] == count else f"as far as it came in {seconds:g} s"
            )
            self.notes.append(f"py-pde was compared up to t = {end:g}, {reason}.")
        return float(differences(theirs, self.own[:, : theirs.shape[1]]).max()) if end else None


def _tightened(scenario: Scenario) -> Scenario:
    """The tightest tolerance of all is compared with a looser one."""
    solver = scenario.solver
    rtol = (
        max(min(solver.rtol / 100, 1e-7), _LEAST_RTOL) if solver.rtol > 3 * _LEAST_RTOL else 10 * _LEAST_RTOL
    )
    return replace(scenario, solver=replace(solver, rtol=rtol, max_steps=4 * solver.max_steps))


class _CoarseStore:
    """Keeps a run's frames on a grid that is no finer than its own."""

    def __init__(self, run: Run, cells: tuple[int, ...]) -> None:
        self.count, self.frames = 0, np.empty((*run.shape[:2], *cells))
        self._run, self._buffer = run, frame_buffer(run.shape)

    def room(self) -> Floats:
        return self._buffer

    def keep(self, count: int, series: dict[str, Floats]) -> None:
        new = self._buffer[:, :count].reshape(len(self._buffer), count, *self._run.scenario.domain.cells)
        self.frames[self._run.order, self.count : self.count + count] = coarsened(new, self.frames.shape[2:])
        self.count += count
