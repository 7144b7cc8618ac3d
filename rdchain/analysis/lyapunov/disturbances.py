"""How to measure small disturbances along a run, so that no trough or dying species spoils them."""

import copy
import math
from collections.abc import Callable

import numpy as np

from rdchain.analysis.equilibria.eigenvalues import coupled_groups
from rdchain.analysis.lyapunov.averages import FRAMES, smooth_means, whole_turn_means
from rdchain.analysis.lyapunov.roles import counters_of
from rdchain.arrays import Floats, Mask
from rdchain.codegen.reaction import Reaction
from rdchain.errors import ComputationError
from rdchain.integrate.well_mixed import Course, WellMixed
from rdchain.model.scenario import Scenario
from rdchain.problem.cell import tangent_system
from rdchain.problem.system import System

_DEEP, _FADED, _LOST, _LEAST_TREND = math.log(1e3), 1e-9, 1e-100, 1e-3


class Disturbances:
    """Learnt from a first run, which carries none."""

    def __init__(
        self, scenario: Scenario, start: Floats, after: float, report: Callable[[float], None]
    ) -> None:
        self.cell, self.start = WellMixed(scenario, start), start
        self.times = np.linspace(after, scenario.times[-1], FRAMES + 1)
        self.first, logs = _with_logarithms(self.cell, self.times, report)
        signed = np.array(scenario.equations.signed)
        lost = (self.first.frames[:, -1] == 0) & ~signed & _has_no_limit(self.cell)
        if lost.sum() > 1 and start[lost].any():
            self._begin_without(lost)
            self.first, logs = _with_logarithms(self.cell, self.times)
        cell, times, frames = self.cell, self.times, self.first.frames
        self.sizes = sizes = np.maximum(np.abs(frames).max(axis=1), np.abs(self.start))
        self.absent, self.counters = (sizes == 0) & ~signed, counters_of(scenario)
        self.blocks = _blocks(cell.reaction, times, frames, self.absent)
        living = ~self.absent & ~signed & ~self.counters
        faded = _faded(cell, frames, sizes, living)
        self._groups = np.where(faded, len(start) + _blocks(cell.reaction, times, frames, faded), self.blocks)
        # In a trough an absolute disturbance sinks below the solver's error, which the recovery magnifies.
        self._deep = (logs - np.minimum.accumulate(logs, axis=1)).max(axis=1) > _DEEP
        self._deep &= living & ~faded & (cell.system.logarithmic | (frames > 1e-280).all(axis=1))
        if (self._deep & (self.start == 0)).any():
            # A disturbance cannot be relative to a density of zero, so the second run starts later.
            since = (cell.since + times[0]) / 2
            self.cell = WellMixed(scenario, complete(cell.follow(np.array([since]))).frames[:, 0], since)
            self._deep &= self.cell.start > 0
        self.trends, self._trend_errors = _trends(times, logs) * self._deep

    def _begin_without(self, lost: Mask) -> None:
        """The rates have no derivative once these have all died out, so they count as absent from then on."""
        frames, (after, end) = self.first.frames, self.times[[0, -1]]
        gone = (frames[lost] <= _LOST * np.maximum(frames.max(axis=1), self.start)[lost, None]).all(axis=0)
        since, self.start = self.times[gone.argmax()], np.where(lost, 0.0, frames[:, gone.argmax()])
        if since > after + 0.8 * (end - after):
            raise ComputationError(
                "Species are still dying out where the rates have no derivative; raise time.end."
            )
        self.cell = WellMixed(self.cell.scenario, self.start, since)
        self.times = np.linspace(since + 0.1 * (end - since), end, FRAMES + 1)

    def system(self) -> System:
        """Return the cell's system with its variational equations."""
        cell, scales = self.cell, np.where(self._deep, 0.0, np.where(self.sizes > 0, self.sizes, 1.0))
        if self.absent.sum() > 1:
            alone = np.array([(self.blocks == label).sum() == 1 for label in self.blocks])
            scales[self.absent & alone & _has_no_limit(cell)] = -_LOST
            if _slopes_jump(cell.reaction, self.times, self.first.frames, self.absent):
                scales[self.absent & ~cell.reaction.divided] = -_LOST
        return tangent_system(cell.system, scales, self.trends, self._groups, self.times[-1])

    def take_trends_from(self, strobe: Floats, logs: Floats) -> None:
        """Take the trends from the densities' logarithms a period apart, which give them far more closely."""
        trends, self._trend_errors = whole_turn_means(strobe, logs)
        least = np.maximum(self._trend_errors / 2, _LEAST_TREND / np.ptp(self.times))
        self.trends = trends * (self._deep & (np.abs(trends) > least))

    def with_errors_of_trends(self, values: Floats, errors: Floats) -> tuple[Floats, Floats]:
        """Each trend is one of the exponents, which is no better known than the trend is."""
        errors = errors.copy()
        for index in np.flatnonzero(self.trends):
            errors[np.abs(values - self.trends[index]).argmin()] += self._trend_errors[index]
        return values, errors


def complete(course: Course) -> Course:
    if course.failure is not None:
        raise ComputationError(course.failure)
    return course


def _has_no_limit(cell: WellMixed) -> Mask:
    """Return the species whose per-capita rate has no limit as species vanish, as under ratio dependence."""
    return cell.reaction.proportional & ~cell.reaction.divided & ~np.array(cell.scenario.equations.signed)


def _slopes_jump(reaction: Reaction, times: Floats, frames: Floats, absent: Mask) -> bool:
    """Tell whether a trace of the absent species changes their Jacobian, as it does under a ratio of them."""
    if absent.sum() < 2:
        return False
    block, traces = np.ix_(absent & ~reaction.divided, absent), np.geomspace(1, 3, len(absent)) * absent
    without, near = (
        reaction.jacobian(frames[:, -1] + size * traces, times[-1])[block] for size in (0, _LOST)
    )
    return not np.allclose(without, near, rtol=1e-9, atol=1e-30)


def _blocks(reaction: Reaction, times: Floats, frames: Floats, absent: Mask) -> Floats:
    """Absent species do not feel disturbances of the others, so each group of them has its own exponents.

    A group is the stages of one population. An absent predator and its absent prey do not affect each other.
    """
    labels, places = np.zeros(len(absent)), np.flatnonzero(absent)
    sampled = np.random.default_rng(0).integers(len(times), size=32 if len(places) > 1 else 1)
    pattern = np.any([reaction.jacobian(frames[:, k], times[k]) != 0 for k in sampled], axis=0)
    for at in places if _slopes_jump(reaction, times, frames, absent) else ():
        trace = _LOST * (np.arange(len(absent)) == at)
        pattern[:, at] |= np.any([reaction.rates(frames[:, k] + trace, times[k]) for k in sampled], axis=0)
    pattern &= ~reaction.divided[:, None]
    for label, group in enumerate(coupled_groups(pattern[np.ix_(places, places)].astype(float)), 1):
        labels[places[group]] = label
    return labels


def _faded(cell: WellMixed, frames: Floats, sizes: Floats, among: Mask) -> Mask:
    """Return the species that are too rare to affect any other, so that their exponents are their own.

    Left among the others, their disturbances would mix with those through the solver's error.
    """
    late = frames[:, FRAMES // 2 :].T
    faded = among & (late.max(axis=0) < _FADED * sizes)
    if not faded.any() or (faded & _has_no_limit(cell)).sum() > 1:
        return np.zeros_like(faded)
    own, without = (cell.reaction.rates(one, cell.since)[:, ~faded] for one in (late, late * ~faded))
    usual = np.abs(own) + cell.reaction.divided[~faded] * np.abs(own).max(axis=0)
    return faded & bool((np.abs(own - without) <= 100 * _FADED * usual).all())


def _with_logarithms(
    cell: WellMixed, times: Floats, progress: Callable[[float], None] | None = None
) -> tuple[Course, Floats]:
    system = copy.copy(cell.system)
    system.in_densities = False
    course = complete(cell.follow(times, system=system, progress=progress))
    logs = logarithms(cell, course.frames)
    cell.system.to_densities(course.frames)
    return course, logs


def logarithms(cell: WellMixed, variables: Floats) -> Floats:
    """Return the logarithms of the densities, each up to a constant, from the solver's variables."""
    return np.where(cell.system.logarithmic[:, None], variables, np.log(np.maximum(variables, 1e-300)))


def _trends(times: Floats, logs: Floats) -> Floats:
    """Return the mean rate at which each species dies out or grows, or 0 if it does neither, and its error.

    A disturbance that is relative to the density misses this part of its growth.
    """
    slopes, errors = smooth_means(times, logs)
    early, _, late = (part.max(axis=1) for part in np.array_split(logs, 3, axis=1))
    clear = np.abs(slopes) > np.maximum(3 * errors, 10 * _LEAST_TREND / np.ptp(times))
    return np.asarray(np.array([slopes, errors]) * (clear | (late < early - _DEEP)))
