"""Steps a grid through time: step sizes, stops, frames, failures, and the choice of stepper."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import nullcontext

import numpy as np

from rdchain.arrays import Floats, Mask
from rdchain.solvers.grid.explicit import Explicit
from rdchain.solvers.grid.stepper import Attempt, Floors, Stepper
from rdchain.solvers.guard import Watch
from rdchain.solvers.outcomes import Event, Kind, Start, Traits, note_negative
from rdchain.solvers.pace import Pace
from rdchain.solvers.records import DOUBTED, LEAST_STEP, UNDERFLOW

# Errors are judged against the first part of a species' largest value where it has not yet arrived, and the
# second everywhere if its movement has kinks, as at the edge of a carried or density-driven front.
_UNREACHED_FLOOR, _KINKED_FLOOR = 1e-12, 1e-6
_SECONDS_PER_CALL = 0.2
# An error estimate falls short where a step crosses a threshold.
_THRESHOLD_MARGIN = 0.03
_PACE_WINDOW, _MOST_FORCED_STEPS, _STEPS_BETWEEN_WATCHES = 2000, 500, 100
_FIRST_PATIENCE, _MOST_SLOW_STEPS = 5.0, 6


class GridIntegrator:
    """See `outcomes.Integrator`. It steps onto each frame, and hops over each pair of stops.

    Given both steppers, it starts with the explicit one. When that has spent several times the cost of an
    implicit step on stiff steps, it tries one that is long enough to pay, and goes on while they do.
    """

    def __init__(
        self,
        explicit: Explicit | None,
        implicit: Callable[[], Stepper] | None,
        start: Start,
        times: Floats,
        stops: Floats,
        *,
        implicit_cost: float,
        traits: Traits,
        watch: Watch | None,
        rtol: float,
        max_steps: int,
    ) -> None:
        self.failure: Event | None = None
        self.cautions: list[Event] = []
        self.t, self.rejected, self._watch = start.t, 0, watch
        self._explicit, self._make_implicit, self._implicit_cost = explicit, implicit, implicit_cost
        self._times, self._frame, self._stops = times, 0, [*stops[stops[:, 0] < times[-1]][::-1]]
        self._traits, self._density, self._rtol = traits, ~traits.signed, rtol
        self._stepper: Stepper = explicit or implicit()  # type: ignore[misc]
        self._steps = {self._stepper.name: 0}
        self._stepper.start(start.t, start.state, start.reached)
        self._sizes, self._peaks = np.abs(start.state).max(axis=1), start.reached.max(axis=1)
        self._born = np.where(self._sizes == 0, start.t, -math.inf)
        with np.errstate(all="ignore"):
            spans = self._sizes / np.abs(self._stepper.rate(start.t, start.state)).max(axis=1)
        shortest = np.min(spans[spans > 0], initial=times[-1] or 1.0)
        self._h, self._time_scale = 0.01 * shortest, max(1e-3 * shortest, 1e-280)
        self._failures_in_a_row = self._forced_steps = self._slow_steps = 0
        self._pace, self._paced_sizes = Pace(start.t, times[-1], max_steps, _PACE_WINDOW), self._sizes
        self._last, self._began = (0.0, 1.0), start.t
        self._patience, self._spent, self._covered, self._explicit_pace = _FIRST_PATIENCE, 0.0, 0.0, 0.0

    def counts(self) -> dict[str, int]:
        return self._steps

    def advance(self, frames: Floats) -> int:
        with self._stepper.working() if isinstance(self._stepper, Explicit) else nullcontext():
            return self._advance(frames)

    def _advance(self, frames: Floats) -> int:
        written, pause = 0, time.monotonic() + _SECONDS_PER_CALL
        while written < frames.shape[1] and self._frame < len(self._times) and self.failure is None:
            if self._times[self._frame] <= self.t:
                frames[:, written] = self._stepper.state()
                self._watch_for_regrowth(frames[:, written])
                written, self._frame = written + 1, self._frame + 1
            elif self._stops and self._stops[-1][0] <= self.t:
                self.t = max(self.t, self._stops.pop()[1])
                self._hand_to(self._stepper)
            elif time.monotonic() > pause:
                break
            else:
                with np.errstate(all="ignore"):
                    self._step()
        return written

    def _hand_to(self, stepper: Stepper) -> None:
        stepper.start(self.t, self._stepper.state(), self._stepper.reached())
        self._stepper, self._slow_steps, self._last = stepper, 0, (0.0, 1.0)

    def _floors(self) -> Floors:
        traits = self._traits
        elsewhere = np.where(self._density, _KINKED_FLOOR * traits.kinked, 1.0)
        unreached = np.maximum(elsewhere, np.where(traits.self_made & ~traits.mobile, 0.0, _UNREACHED_FLOOR))
        return Floors(unreached * self._sizes, elsewhere * self._sizes, self._density)

    def _step(self) -> None:
        stepper, least = self._stepper, LEAST_STEP * max(self.t, self._time_scale)
        goal = min(self._times[self._frame], self._stops[-1][0] if self._stops else math.inf)
        fitted = max(
            stepper.fit(self.t, self._h, goal - self.t, after_rejection=self._failures_in_a_row == 1), least
        )
        remaining = math.ceil((goal - self.t) / fitted - 1e-9)
        t_next = goal if remaining <= 1 else self.t + max((goal - self.t) / remaining, least)
        h, attempt = t_next - self.t, stepper.attempt(self.t, t_next, self._floors())
        rtol = max(stepper.margin * (_THRESHOLD_MARGIN if self._watch else 1) * self._rtol, 1e-15)
        # The step's own change must be resolved too, or a small disturbance of a steady state goes unseen.
        tolerance = min(
            max(rtol, attempt.round_off), math.sqrt(rtol) * attempt.change.max() + attempt.round_off
        )
        ratio = float(np.nan_to_num(attempt.error.max() / tolerance, nan=math.inf))
        if self._watch and (ratio <= 1 or h <= 2 * least) and self._watch.doubts(t_next, stepper.trial()):
            ratio = max(ratio, DOUBTED)
        self._choose_next_step(h, ratio)
        if ratio <= 1:
            self._forced_steps = 0
            self._accept(t_next, attempt)
        else:
            self._reject(t_next, attempt, stuck=h <= 2 * least)
        self._check_budget(attempt)
        if self._explicit and self._make_implicit and self.failure is None:
            self._choose_stepper(h if ratio <= 1 else 0.0)

    def _choose_next_step(self, h: float, ratio: float) -> None:
        """It expects a rising error to go on rising. The step may be one that a stepper cannot take."""
        exponent = 0.5 if ratio > 1 and self._failures_in_a_row else 1 / self._stepper.error_order
        factor = 0.9 * max(ratio, 1e-10) ** -exponent
        if 0.01 < ratio <= 1 and self._last[0]:
            factor *= min(1.0, h / self._last[0] * (self._last[1] / max(ratio, 1e-10)) ** exponent) ** 0.5
        self._h = max(0.2 * h, min(factor * h, h if self._failures_in_a_row else 5 * max(h, self._h)))
        if ratio <= 1:
            self._last = h, max(ratio, 0.01)

    def _accept(self, t_next: float, attempt: Attempt) -> None:
        self._stepper.accept()
        if self._watch:
            self._watch.accept()
        self._born[attempt.size == 0] = t_next
        self.t, self._failures_in_a_row = t_next, 0
        self._sizes, self._peaks = attempt.size, np.maximum(self._peaks, attempt.size)
        self._steps[self._stepper.name] = self._steps.get(self._stepper.name, 0) + 1
        if sum(self._steps.values()) % _STEPS_BETWEEN_WATCHES == 0 and self._isolated().any():
            self._watch_for_regrowth(self._stepper.state())

    def _reject(self, t_next: float, attempt: Attempt, *, stuck: bool) -> None:
        """Even the shortest step is taken if its error is harmless, as when a species leaves zero."""
        self.rejected, self._failures_in_a_row = self.rejected + 1, self._failures_in_a_row + 1
        newborn = self.t - self._born <= 1e4 * LEAST_STEP * max(self.t, self._time_scale)
        self._sizes = np.where(newborn & (attempt.size < math.inf), attempt.size, self._sizes)
        if (stuck or self._failures_in_a_row > 2) and self._release_negative(t_next):
            return
        if not stuck:
            return
        # Steps in which a species is dying out fast will come to an end by themselves.
        self._forced_steps += not (attempt.size < 0.99 * self._sizes).any()
        change = np.abs(self._stepper.trial() - self._stepper.state()).max(axis=1)
        harmless = np.isfinite(attempt.error) & (newborn | (change <= self._rtol * self._peaks))
        if harmless.all() and self._forced_steps <= _MOST_FORCED_STEPS:
            self._accept(t_next, attempt)
        else:
            self._diagnose("collapse", attempt)

    def _release_negative(self, t: float) -> bool:
        """Treat as signed any density whose rate is negative at zero: the model itself takes it below."""
        trial = self._stepper.trial()
        emptied = self._density[:, None] & (trial == 0)
        if not emptied.any():
            return False
        # Only the emptied cells are taken from the trial, whose other values may be far from the truth.
        pushed = emptied & (self._stepper.rate(t, np.where(emptied, 0.0, self._stepper.state())) < 0)
        pushed &= self._stepper.state() <= 1e-6 * self._peaks[:, None]
        for index in np.flatnonzero(pushed.any(axis=1)):
            note_negative(self, self._traits.rooted, int(index), int(np.argmax(pushed[index])))
            self._density = self._density & (np.arange(len(trial)) != index)
        return bool(pushed.any())

    def _isolated(self) -> Mask:
        """The densities that could underflow with no neighbour to refill them, and have not been reported."""
        isolated = self._density & self._traits.self_made & (~self._traits.mobile | (self._sizes < UNDERFLOW))
        isolated[[event.component for event in self.cautions if event.kind == "underflow"]] = False
        return isolated & (self._peaks > 0)

    def _watch_for_regrowth(self, state: Floats) -> None:
        fallen = self._isolated()[:, None] & (state < UNDERFLOW)
        if fallen.any() and (fallen := fallen & (self._stepper.reached() > 1e10 * UNDERFLOW)).any():
            growing = fallen & (self._stepper.rate(self.t, np.where(fallen, UNDERFLOW, state)) > 0)
            for index in np.flatnonzero(growing.any(axis=1)):
                self.cautions.append(Event("underflow", self.t, int(index)))

    def _check_budget(self, attempt: Attempt) -> None:
        attempts, excused = sum(self._steps.values()) + self.rejected, False
        if self._pace.is_due(attempts):
            # The first steps are short, and a species that is dying out fast will soon be gone.
            excused = attempts < 2 * _PACE_WINDOW or bool((self._sizes < 1e-3 * self._paced_sizes).any())
            self._paced_sizes = self._sizes
        kind = self._pace.verdict(attempts, self.rejected, self.t, excused=excused)
        if kind and self.failure is None and self.t < self._times[-1]:
            self._diagnose(kind, attempt)

    def _diagnose(self, kind: Kind, attempt: Attempt) -> None:
        state = self._stepper.state()
        rate = self._stepper.rate(self.t, state)
        moment = LEAST_STEP * max(self.t, self._time_scale)
        ahead = self._stepper.rate(self.t + 4 * moment, state + 4 * moment * rate)
        growth = np.where(np.abs(state) >= 0.5 * self._peaks[:, None], np.nan_to_num(rate / state), 0.0)
        if (np.abs(state) > 1e200).any():
            kind, badness = "unbounded", np.abs(state)
        elif not np.isfinite(rate).all():
            kind, badness = "undefined", 1.0 * ~np.isfinite(rate)
        elif (growth * moment > 1e-7).any():
            kind, badness = "unbounded", growth
        elif not np.isfinite(ahead).all():
            kind, badness = "undefined", 1.0 * ~np.isfinite(ahead)
        else:
            worst = np.arange(len(state)) == np.argmax(np.nan_to_num(attempt.error, nan=math.inf))
            badness = worst[:, None] * (np.abs(self._stepper.trial() - state) + 1e-300)
        component, cell = np.unravel_index(np.argmax(badness), badness.shape)
        self.failure = Event(kind, self.t, int(component), int(cell), state[:, cell])

    def _choose_stepper(self, advanced: float) -> None:
        explicit, stepper = self._explicit, self._stepper
        assert explicit is not None and self._make_implicit is not None
        if stepper is explicit:
            self._spent, self._covered = self._spent + stepper.cost, self._covered + advanced
            if self._spent < self._patience * self._implicit_cost:
                return
            self._explicit_pace = self._covered / self._spent
            worthwhile, self._spent, self._covered = self._explicit_pace * self._implicit_cost, 0.0, 0.0
            last_frame = self._times[self._frame - 1] if self._frame else self._began
            gap = self._times[min(self._frame, len(self._times) - 1)] - last_frame
            if self._h * explicit.fastest > 1 and worthwhile < min(gap, (self._times[-1] - self.t) / 3):
                self._hand_to(self._make_implicit())
                self._h = worthwhile
            return
        self._implicit_cost = stepper.cost
        slow = max(advanced, 0.5 * self._h) < 0.7 * self._explicit_pace * stepper.cost
        self._slow_steps = self._slow_steps + (1 if advanced else 3) if slow else 0
        if self._slow_steps >= _MOST_SLOW_STEPS:
            self._hand_to(explicit)
            self._patience *= 2
