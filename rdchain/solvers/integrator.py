"""A run of the compiled driver: its memory, its first step, and what to do when it is stuck."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rdchain.arrays import Floats, Mask
from rdchain.codegen.layout import Record, address_of, aligned_zeros
from rdchain.solvers.code import solver_code
from rdchain.solvers.guard import guard_of
from rdchain.solvers.outcomes import Event, Kind, Start, Traits, note_negative
from rdchain.solvers.pace import Pace
from rdchain.solvers.records import COMPONENT, LEAST_STEP, RUN, STEPPER, STUCK
from rdchain.solvers.systems import System


class _Method(NamedTuple):
    module: str
    called: str
    error_order: int
    stored_stages: int
    margin: float
    """The part of rtol that a step may use. The bolder an error estimate, the less."""


_METHODS = {
    "rodas5p": _Method("rosenbrock", "the stiff solver", error_order=5, stored_stages=9, margin=0.1),
    "dop853": _Method("explicit", "the explicit solver", error_order=8, stored_stages=16, margin=0.01),
}
# Where a population has not yet arrived, errors are measured against this part of its largest value.
_UNREACHED_FLOOR = 1e-20
_WORK_PER_CALL = 5_000_000
MOST_STEPS_PER_CALL = _PACE_WINDOW = 20_000
_MOST_FORCED_STEPS = 2000


class CompiledIntegrator:
    """Integrates a system from `start`, or from t = 0, to the last of `times`. See `outcomes.Integrator`.

    With two `methods`, explicit first, it uses whichever suits the stiffness of the moment. It steps
    onto each stops[k, 0] and goes on from stops[k, 1].
    """

    def __init__(
        self,
        system: System,
        times: Floats,
        stops: Floats,
        *,
        methods: tuple[str, ...],
        rtol: float,
        max_steps: int,
        traits: Traits,
        start: Start | None = None,
    ) -> None:
        signed, mobile, self_made = traits.signed, traits.mobile, traits.self_made
        self._rooted = traits.rooted
        self.system, self.times, self.rtol, self.max_steps = system, times, rtol, max_steps
        self.failure: Event | None = None
        self.cautions: list[Event] = []
        self._advance = solver_code("driver", "the step control", system.width).function("advance", "p")
        self._steppers = {method: _stepper(method, system.width, rtol) for method in methods}
        self._components = components = np.zeros(len(signed), COMPONENT)
        components["signed"], components["mobile"], components["logarithmic"] = (
            signed,
            mobile,
            system.logarithmic,
        )
        components["floor"] = np.where(signed, 1.0, np.where(self_made & ~mobile, 0.0, _UNREACHED_FLOOR))
        components["floor"][system.logarithmic] = 0.0
        components["ceiling"] = components["lost_at"] = math.inf
        growing = system.logarithmic & (system.origin > 0)
        components["ceiling"][growing] = math.log(1e300) - np.log(system.origin[growing])
        self._born = np.full(len(signed), -math.inf)
        self._forced_steps, self._forced_until = 0, -1.0

        self._run = run = Record(RUN, system=system.record, components=components)
        run["stepper"] = run["explicit"] = self._steppers[methods[0]].address
        run["implicit"], run["switching"] = self._steppers[methods[-1]].address, len(methods) > 1
        run["watchful_h"] = 0.01 * times[-1]
        run["times"] = np.append(times, math.inf)
        run["stops"] = np.append(stops[stops[:, 0] < times[-1]], [times[-1], times[-1]])
        self._allocate(max(_METHODS[method].stored_stages for method in methods))
        # The run opens as if a step had just ended at the initial state.
        run["trial"][:], run["accepted"] = system.start, 1
        if start is not None:
            run["t"] = run["t_next"] = start.t
            reached = np.where(system.logarithmic[:, None], 0.0, start.reached)
            run["reached"][:], components["peak"] = system.by_row(reached), reached.max(axis=1)
        self._pace = Pace(self.t, times[-1], max_steps, _PACE_WINDOW)
        self._choose_first_step()
        self._guard_thresholds()

    def _guard_thresholds(self) -> None:
        system = self.system
        if guard := guard_of(system.reaction, system.positions, len(system.start), self.rtol, self.times[-1]):
            guard["origin"], guard["logarithmic"] = system.origin, system.logarithmic.astype(float)
            guard["t"] = guard["t_before"] = self.t
            guard["state"], self._run["guard"] = self._run["trial"], guard

    def _allocate(self, stages: int) -> None:
        rows, count, width = self.system.start.shape
        names = ("y", "trial", "error", "stage", "reached", "noise")
        # An odd stride keeps the same element of each stage out of the same cache set.
        self._run["stride"] = stride = rows * count | 1
        memory = aligned_zeros(len(names) + stages, stride, width)
        for name, state in zip(names, memory, strict=False):
            self._run[name] = state[: rows * count].reshape(rows, count, width)
        self._run["stages"] = memory[len(names) :]
        self._run["block"] = aligned_zeros(count * count, width)

    def _choose_first_step(self) -> None:
        rate = self.system.by_cell(self.system.rate(self.t, self._run["trial"]))
        sizes = np.where(self.system.logarithmic, 1.0, np.abs(self.system.start).max(axis=(0, 2)))
        speeds = np.abs(rate).max(axis=1)
        moving = (sizes > 0) & (speeds > 0) & (speeds < math.inf)
        with np.errstate(over="ignore"):
            shortest = np.min(sizes[moving] / speeds[moving], initial=self.times[-1])
        self._run["h"], self._run["time_scale"] = 0.01 * shortest, max(1e-3 * shortest, 1e-280)

    def observe_with(self, function: int, observer: Record) -> None:
        self._run["observe"], self._run["observer"] = function, observer

    @property
    def t(self) -> float:
        return float(self._run["t"])

    @property
    def rejected(self) -> int:
        return int(self._run["rejected"])

    def counts(self) -> dict[str, int]:
        return {method: stepper["steps"] for method, stepper in self._steppers.items()}

    def advance(self, frames: Floats) -> int:
        run = self._run
        run["first_frame"] = first = run["frame"]
        run["frame_limit"] = min(first + frames.shape[1], len(self.times))
        run["frames"], run["frame_capacity"] = address_of(frames), frames.strides[0] // frames.strides[1]
        work = self.system.start.size * (3 + len(self._components))
        attempts = min(max(1, _WORK_PER_CALL // work), _PACE_WINDOW)
        run["attempt_limit"] = min(run["attempts"] + attempts, self.max_steps)
        self._advance(run.address)
        if run["status"] == STUCK:
            self._get_unstuck()
        elif run["frame"] < run["frame_limit"]:
            self._check_budget()
        for index in np.flatnonzero(self._components["lost_at"] < math.inf):
            if self._components["lost_at"][index] >= 0:
                self.cautions.append(Event("underflow", self._components["lost_at"][index], int(index)))
                self._components["lost_at"][index] = -1.0
        written = int(run["frame"] - first)
        self.system.to_densities(frames[:, :written])
        return written

    def _state(self, name: str) -> Floats:
        return self.system.by_cell(self._run[name])

    def _fail(self, kind: Kind, badness: Floats) -> None:
        """Blame the element with the greatest badness."""
        component, cell = np.unravel_index(np.argmax(np.nan_to_num(badness, nan=np.inf)), badness.shape)
        state = self._state("y")[:, cell : cell + 1].copy()
        self.system.to_densities(state)
        self.failure = Event(kind, self.t, int(component), int(cell), state[:, 0])

    def _check_budget(self) -> None:
        if kind := self._pace.verdict(self._run["attempts"], self.rejected, self.t):
            with np.errstate(all="ignore"):
                self._fail(kind, np.abs(self._state("error")) / self._scales())

    def _scales(self) -> Floats:
        """The largest value that each component has had, as a column."""
        return np.where(self.system.logarithmic, 1.0, self._components["peak"] + 1e-300)[:, None]

    def _get_unstuck(self) -> None:
        """The shortest step has failed. Take it all the same if its error is harmless, or else fail.

        Relative accuracy cannot be had at the instant when a value leaves zero or arrives there.
        """
        run, trial = self._run, self._state("trial")
        newborn = self._newborn()
        with np.errstate(all="ignore"):
            excess = np.abs(self._state("error")) / (self.rtol * self._scales())
            excess[newborn] *= 0
            dying = trial < np.minimum(self._state("y"), 1.5 * math.log(self.rtol))
            excess[self.system.logarithmic[:, None] & dying] *= 0
            excess[~(trial <= self._components["ceiling"][:, None])] = math.nan
        self._forced_steps = self._forced_steps + 1 if self.t == self._forced_until else 0
        if not np.all(excess <= 1) or self._forced_steps > _MOST_FORCED_STEPS:
            self._diagnose(excess)
        elif not self._release_negative(trial):
            self._forced_until = run["t_next"]
            run["accepted"], run["after_rejection"] = 1, 0
            for stepper in self._steppers.values():
                stepper["steps"] += stepper.address == run["stepper"]

    def _newborn(self) -> Mask:
        """The components that were zero everywhere until a moment ago."""
        self._born[self._components["size"] == 0] = self.t
        moment = 1e4 * LEAST_STEP * max(self.t, self._run["time_scale"])
        return (self.t - self._born <= moment) & ~self.system.logarithmic

    def _release_negative(self, trial: Floats) -> bool:
        """Treat as signed any density whose rate is negative at zero: the model itself takes it below."""
        densities = (self._components["signed"] == 0) & ~self.system.logarithmic
        clipped = self._run["stage"]
        clipped[:] = np.where(densities[:, None], np.maximum(self._run["trial"], 0), self._run["trial"])
        rate = self.system.by_cell(self.system.rate(self._run["t_next"], clipped))
        pushed = densities[:, None] & (trial < 0) & (rate < 0)
        for index in np.flatnonzero(pushed.any(axis=1)):
            note_negative(self, self._rooted, int(index), int(np.argmax(pushed[index])))
            self._components["signed"][index], self._components["floor"][index] = 1, 1.0
        return bool(pushed.any())

    def _diagnose(self, excess: Floats) -> None:
        state, logarithmic = self._state("y"), self.system.logarithmic[:, None]
        rate = self.system.by_cell(self.system.rate(self.t, self._run["y"]))
        if not np.isfinite(rate).all():
            self._fail("undefined", 1.0 * ~np.isfinite(rate))
            return
        with np.errstate(all="ignore"):
            growth = np.where(logarithmic, rate, np.where(state != 0, rate / state, 0.0))
            at_peak = np.where(logarithmic, state > 0, np.abs(state) >= 0.5 * self._scales())
        huge = np.where(
            logarithmic, state > self._components["ceiling"][:, None] - 230, np.abs(state) > 1e200
        )
        # A blow-up leaves less time than the clock can resolve in a million steps.
        racing = at_peak & (growth * LEAST_STEP * max(self.t, self._run["time_scale"]) > 1e-6)
        if huge.any() or racing.any():
            self._fail("unbounded", np.where(huge if huge.any() else racing, np.abs(growth) + 1e-300, 0.0))
        elif np.isfinite(excess).all():
            self._fail("collapse", excess)
        else:
            ahead = self._run["stage"]
            ahead[:] = self._run["y"] + 2 * (self._run["t_next"] - self.t) * self.system.rate(
                self.t, self._run["y"]
            )
            undefined = ~np.isfinite(self.system.by_cell(self.system.rate(self._run["t_next"], ahead)))
            self._fail("undefined", 1.0 * undefined if undefined.any() else excess)


def step_tolerance(method: str, rtol: float) -> float:
    return max(_METHODS[method].margin * rtol, 1e-15)


def _stepper(name: str, width: int, rtol: float) -> Record:
    method = _METHODS[name]
    code = solver_code(method.module, method.called, width)
    addresses = {part: code.address(part) for part in ("attempt", "interpolate", "check")}
    return Record(STEPPER, exponent=1 / method.error_order, rtol=step_tolerance(name, rtol), **addresses)
