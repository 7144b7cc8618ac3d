"""Whether a run's frames are close enough to show its peaks and troughs. docs/figures.md states the rule.

Frames cannot tell that themselves: those of a fast cycle may all look alike. So a few intervals are run
again from their first frame, with outputs at many uneven times in between.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rdchain.analysis.equilibria.initial_state import start_and_rest
from rdchain.arrays import Floats
from rdchain.codegen.cache import solver_code
from rdchain.codegen.layout import address_of
from rdchain.errors import InputError
from rdchain.input.checking import DEFAULT_FRAMES, MAX_FRAMES
from rdchain.integrate.outcomes import Checkpoint
from rdchain.integrate.simulation import Simulation
from rdchain.model.features import uses
from rdchain.model.scenario import Scenario
from rdchain.problem.history import delays_of
from rdchain.problem.problem import Problem

TOO_FEW = "The frames are too few"
# Parts of a species' range by which frames may miss a peak. A sine wave is missed by the first at 3.2 frames
# a period, and by the second at 11.
TOO_MUCH, _AIM = 0.22, 0.02
# Parts of that range too: a turn of the frames, and a miss in a first, coarse look, that need a closer look.
_SHARP_TURN, _SUSPECT = 0.1, 0.04
_TRANSIENT, _LEAST_RANGE, _LOOK_RTOL = 0.1, 3e-3, 1e-4
_LEAST_FRAMES, _LEAST_LISTED = 6, 21
_SAMPLED_CELLS, _MOST_VALUES_IN_A_LOOK = 96, 2**22
_MOST_AUTO_FRAMES, _MOST_AUTO_BYTES = 100_001, 256 * 10**6
MOST_STATES_HELD = 10
_GOLDEN = (math.sqrt(5) - 1) / 2


def most_auto_frames(scenario: Scenario) -> int:
    fitting = _MOST_AUTO_BYTES // (8 * len(scenario.species) * scenario.domain.cell_count)
    return max(DEFAULT_FRAMES, min(_MOST_AUTO_FRAMES, fitting))


def shows_a_course(scenario: Scenario) -> bool:
    """Tell whether it asks for more than the state at a few times. No frames resolve a noisy path."""
    if uses(scenario, "white noise"):
        return False
    return len(scenario.times) >= (_LEAST_LISTED if "at" in scenario.document["time"] else _LEAST_FRAMES)


@dataclass(frozen=True)
class Shortage:
    species: str
    t: float
    """Near this time the most is missed."""
    needed: int
    """Evenly spaced frames from t = 0. It is a lower bound unless the closest look `resolved` the motion."""
    resolved: bool

    def warning(self, scenario: Scenario) -> str:
        if self.needed > MAX_FRAMES or not self.resolved:
            remedy = (
                f"It needs over {min(self.needed, MAX_FRAMES):,} frames; shorten time.end, or list the times "
                "of interest in time.at."
            )
        else:
            auto = ', or to "auto"' if self.needed <= most_auto_frames(scenario) else ""
            remedy = f"Set time.frames = {self.needed}{auto}."
        return (
            f"{TOO_FEW} for the dynamics: {self.species} rises and falls between them, as near "
            f"t = {self.t:.4g}, so figures and summaries of the frames can mislead. {remedy}"
        )


@dataclass(frozen=True)
class _Stretch:
    """One or two intervals between frames, with the state[species, cell] at the first frame."""

    first: int
    intervals: int
    state: Floats
    turn: Floats | float = 0.0
    """Each species' second difference, if the stretch was chosen because the frames turn there."""
    score: float = 0.0


class FrameCheck:
    """Is shown every frame in order, and keeps only those that it may start from.

    after: frames before this time are a transient. The default is a tenth of the run.
    least_range: a species' range counts as at least this part of its size.
    thorough: look in more places, and count as a shortage whatever misses the aim.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        after: float | None = None,
        least_range: float = _LEAST_RANGE,
        thorough: bool = False,
    ) -> None:
        scenario, stops = problem.scenario, problem.breakpoints
        self._problem, self.scenario, self._stops, self._thorough = problem, scenario, stops, thorough
        self._least_range = max(least_range, 30 * scenario.solver.rtol)
        times, cells = scenario.times, scenario.domain.inside_count
        last = len(times) - 1
        after = _TRANSIENT * times[-1] if after is None else after
        self._begin = begin = min(int(np.searchsorted(times, after * (1 - 1e-12))), last - 1)
        self._parts = 12 if thorough else int(np.clip(last // 25, 1, 4))
        spread = (np.arange(_SAMPLED_CELLS) * _GOLDEN % 1 * cells).astype(int)
        self.cells = np.arange(cells) if cells <= _SAMPLED_CELLS else np.unique([*spread, cells - 1])
        # A cycle that leaves no trace in the frames is sought at both ends, and a pulse at its stops.
        self._ends = {last - 1} if last < 25 else {begin, last - 1}
        pulses = stops[(stops[:, 0] > times[begin]) & (stops[:, 1] < times[-1]), 0]
        self._pulses = set((np.searchsorted(times, pulses[[0, -1]]) - 1).tolist()) if len(pulses) else set()
        self._fixed: dict[int, _Stretch] = {}
        self._pasts: dict[int, Checkpoint] = {}
        self._sharpest: dict[int, _Stretch] = {}
        count = len(scenario.species)
        # A turn shows two frames after the one that its stretch starts from, so the last two are held.
        self._tail, self._count = list[Floats](), 0
        # The least and greatest value of each species, in the whole run and after the transient.
        self._low, self._high = np.full((2, count), math.inf), np.full((2, count), -math.inf)

    def note(self, frames: Floats) -> None:
        """Take in the next frames[species, frame, cell of the habitat]."""
        tail, first = self._tail, self._count - len(self._tail)
        if not frames.shape[1]:
            return

        def state(frame: int) -> Floats:
            return tail[frame - first] if frame < self._count else frames[:, frame - self._count].copy()

        values = frames.take(self.cells, 2)
        if tail:
            values = np.concatenate([*(one[:, None, self.cells] for one in tail), values], axis=1)
        values, found = np.ascontiguousarray(values), np.empty((*values.shape[:2], 3))
        kernel = solver_code("problem.frame_statistics", "the statistics").function("turns", "piiip")
        kernel(address_of(values), *values.shape, address_of(found))
        extremes = found[..., :2]
        low = np.minimum(np.minimum.accumulate(extremes[..., 0], axis=1), self._low[0, :, None])
        high = np.maximum(np.maximum.accumulate(extremes[..., 1], axis=1), self._high[0, :, None])
        self._low[0], self._high[0] = low[:, -1], high[:, -1]
        skipped = max(0, self._begin - first)
        self._widen(extremes[:, skipped:])
        for frame in self._ends | self._pulses:
            if self._count <= frame < self._count + frames.shape[1]:
                self._fixed[frame] = _Stretch(frame, 1, state(frame))
        if (turns := found[:, skipped + 2 :, 2]).size:
            scores = (turns / self._range(low, high)[:, skipped + 2 :]).max(axis=0)
            starts = first + skipped + np.arange(len(scores))
            parts = (starts - self._begin) * self._parts // (len(self.scenario.times) - self._begin)
            for part in range(parts[0], parts[-1] + 1):
                best = int(np.argmax(np.where(parts == part, scores, -1.0)))
                least = self._sharpest[part].score if part in self._sharpest else _AIM
                if parts[best] == part and scores[best] > least:
                    frame = int(starts[best])
                    self._sharpest[part] = _Stretch(frame, 2, state(frame), turns[:, best], scores[best])
        count = self._count + frames.shape[1]
        self._tail, self._count = [state(frame) for frame in range(max(0, count - 2), count)], count

    def note_pasts(self, run: Simulation) -> None:
        """Take from the run what a delay needs beside the frames that were kept."""
        stretches = {one.first: one for one in (*self._sharpest.values(), *self._fixed.values())}
        self._pasts = {first: past for first, past in self._pasts.items() if first in stretches}
        for first in stretches.keys() - self._pasts.keys():
            t = float(self.scenario.times[first])
            if (history := run.past_until(t)) is not None:
                self._pasts[first] = Checkpoint(t, stretches[first].state, history=history)

    def _widen(self, values: Floats) -> None:
        self._low = np.minimum(self._low, values.min(axis=(1, 2), initial=math.inf))
        self._high = np.maximum(self._high, values.max(axis=(1, 2), initial=-math.inf))

    def _range(self, low: Floats, high: Floats) -> Floats:
        return np.asarray(np.maximum(high - low, self._least_range * np.maximum(high, -low)) + 1e-280)

    def scales(self, stretch: _Stretch) -> Floats:
        """Return each species' range. Motion that lasts is not let hide beside a large transient."""
        whole, late = self._range(self._low, self._high)
        times = self.scenario.times
        return whole if times[stretch.first] < times[-1] / 2 else np.maximum(late, whole / 10)

    def misses_motion(self, work: Mapping[str, Any]) -> bool:
        """Tell whether there is a `shortage`, without the cost of finding the number needed."""
        return bool(self._looks_if_short(work))

    def _looks_if_short(self, work: Mapping[str, Any]) -> list[_Look]:
        times = self.scenario.times
        suspect, limit = (_AIM, _AIM) if self._thorough else (_SUSPECT, TOO_MUCH)
        pace = work["steps"] / (len(times) - 1)
        stretches = [
            one
            for one in self._sharpest.values()
            if self._thorough or np.max(one.turn / self.scales(one)) > _SHARP_TURN
        ]
        busy = pace > _steps_per_cycle(work["method"], self.scenario.solver.rtol) / 6
        stretches += [one for first, one in self._fixed.items() if busy or first in self._pulses]
        self._find_pasts(stretches)
        looks = [_Look(self, one, pace) for one in stretches]
        for look in looks:
            if suspect < look.missed and look.parts < 16 and max(one.missed for one in looks) <= limit:
                look.repeat(16)
        return looks if any(look.missed > limit for look in looks) else []

    def _find_pasts(self, stretches: list[_Stretch]) -> None:
        """Where the past that a delay needs was not kept, a rough run from the start finds it."""
        scenario, firsts = self.scenario, sorted({one.first for one in stretches} - self._pasts.keys())
        if not firsts or not delays_of(self._problem.active):
            return
        start = Checkpoint(0.0, start_and_rest(scenario)[0], is_fresh=True)
        solver = replace(scenario.solver, rtol=max(scenario.solver.rtol, _LOOK_RTOL))
        run = Simulation(self._problem, start, scenario.times[firsts], solver)
        for first in firsts:
            if run.fill(np.empty((len(start.state), 1, start.state.shape[1]))).size:
                self._pasts[first] = run.checkpoint()

    def shortage(self, work: Mapping[str, Any]) -> Shortage | None:
        """`work` has the `steps` and the `method` that gave the frames, as a result's attributes do."""
        if not (looks := self._looks_if_short(work)):
            return None
        times = self.scenario.times
        worst = max(looks, key=lambda look: look.missed)
        name, spacing, resolved = self.scenario.species[worst.species].name, math.inf, True
        # On a grid a look is costly, and the aim leaves a margin for the stretches left out.
        most = 2 if len(self.scenario.domain.axes) > 1 and not self._thorough else None
        for look in sorted(looks, key=lambda look: -look.missed)[:most]:
            if look.missed > _AIM:
                resolved &= look.resolve(spacing)
                spacing = min(spacing, look.spacing())
        intervals = int(float(f"{1.05 * times[-1] / spacing:.2g}"))
        needed = max(intervals, len(times)) + 1
        return Shortage(name, float(times[worst.stretch.first]), needed, resolved)

    def rerun(self, stretch: _Stretch, parts: int, pace: float) -> Floats:
        """values[species, time, sampled cell] with so many parts to an interval, as far as the run comes."""
        scenario, count = self.scenario, parts * stretch.intervals
        begin, end = scenario.times[[stretch.first, stretch.first + stretch.intervals]]
        # No cycle keeps in step with times that are shifted by multiples of the golden ratio.
        places = np.arange(count + 1.0)
        places[1:-1] += 0.6 * (places[1:-1] * _GOLDEN % 1 - 0.5)
        times = begin + (end - begin) * places / count
        inside = self._stops[(self._stops[:, 0] > begin) & (self._stops[:, 1] < end), 1]
        times = np.unique(np.concatenate([times, inside[: max(4, count // 8)]]))
        solver = replace(
            scenario.solver,
            rtol=max(scenario.solver.rtol, _LOOK_RTOL),
            max_steps=min(scenario.solver.max_steps, int(pace * len(scenario.times))) + 2 * count + 10_000,
        )
        start = self._pasts.get(stretch.first) or Checkpoint(float(begin), stretch.state)
        state = start.state
        found = [state[:, None, self.cells]]
        try:
            run = Simulation(self._problem, start, times[1:], solver)
        except InputError:
            return found[0]
        room = np.empty((len(state), min(len(times), max(1, 2**18 // state.size)), state.shape[1]))
        while run.frames_left and run.integrator.failure is None:
            found.append(run.fill(room).take(self.cells, 2))
        self._widen(values := np.concatenate(found, axis=1))
        return values


class _Look:
    """What frames of several spacings would miss in one stretch."""

    def __init__(self, check: FrameCheck, stretch: _Stretch, pace: float) -> None:
        self._check, self.stretch, self._pace = check, stretch, pace
        times = check.scenario.times[stretch.first : stretch.first + stretch.intervals + 1]
        self._interval = float(np.diff(times).mean())
        fitting = _MOST_VALUES_IN_A_LOOK // (2 * len(stretch.state) * len(check.cells))
        self._most = 2 ** int(math.log2(fitting))
        # In space an output takes a pass over all cells, and in one cell it is nearly free.
        self.repeat(4 if check.scenario.domain.axes else max(32, 4 * pace))

    def repeat(self, parts: float) -> None:
        self.parts = min(2 ** math.ceil(math.log2(parts)), self._most)
        values = self._check.rerun(self.stretch, self.parts, self._pace)
        by_species = _missed(values, self.parts) / self._check.scales(self.stretch)
        self._misses = np.maximum.accumulate(np.nan_to_num(by_species).max(axis=1))
        self.missed, self.species = float(self._misses[-1]), int(by_species.max(axis=0).argmax())

    def resolve(self, guess: float) -> bool:
        """Look closer until four outputs fit into the spacing that is needed, of which `guess` is a hint."""
        while self._misses[2] > _AIM:
            if self.parts == self._most:
                return False
            self.repeat(max(4 * self.parts, 4 * self._interval / guess))
        return True

    def spacing(self) -> float:
        """Return the spacing of frames which miss no more than the aim."""
        if self.missed <= _AIM:
            return self._interval
        above = int(np.argmax(self._misses > _AIM))
        low, high = max(self._misses[above - 1], 1e-9), self._misses[above]
        doublings = above - 1 + math.log(_AIM / low) / math.log(high / low)
        return self._interval / self.parts * 2**doublings


def _steps_per_cycle(method: str, rtol: float) -> float:
    """About the least that a sine wave takes. A run with far fewer between its frames has no cycle there."""
    if method == "rodas5p":
        return float(24 * (1e-6 / rtol) ** (1 / 5))
    return float(7 * min(1.0, 1e-6 / rtol) ** (1 / 8))


def _missed(values: Floats, longest: int) -> Floats:
    """Return how far values[species, time, cell] go beyond both ends of any window, as [k, species].

    The windows are 2^k times long, up to `longest`.
    """
    missed = np.zeros((int(math.log2(longest)) + 1, len(values)))
    high, low = np.maximum(values[:, 1:], values[:, :-1]), np.minimum(values[:, 1:], values[:, :-1])
    for k in range(1, len(missed)):
        half = 2 ** (k - 1)
        if high.shape[1] <= half:
            break
        high, low = np.maximum(high[:, half:], high[:, :-half]), np.minimum(low[:, half:], low[:, :-half])
        ends = values[:, 2 * half :], values[:, : -2 * half]
        missed[k] = np.maximum(high - np.maximum(*ends), np.minimum(*ends) - low).max(axis=(1, 2))
    return missed
