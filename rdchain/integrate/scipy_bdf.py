"""SciPy's BDF with a sparse Jacobian, a cross-check that shares no stepping or linear algebra with ours."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.integrate import BDF

from rdchain.arrays import Floats
from rdchain.codegen.layout import Struct
from rdchain.integrate.hooks.hook import Hook
from rdchain.integrate.outcomes import Checkpoint, Diagnostic, Kind, Traits, note_negative
from rdchain.integrate.pace import Pace
from rdchain.integrate.structs import RUN
from rdchain.model.scenario import SolverSettings
from rdchain.problem.flat import FlatEquations
from rdchain.problem.problem import Problem

_PACE_WINDOW = 5000


class ScipyIntegrator:
    """See `outcomes.Integrator`. The flat state is y[cell, component]."""

    rejected = 0

    def __init__(
        self,
        problem: Problem,
        start: Checkpoint,
        times: Floats,
        stops: Floats,
        settings: SolverSettings,
        traits: Traits,
        hooks: Sequence[Hook],
        equations: FlatEquations,
    ) -> None:
        signed, rtol = traits.signed, settings.rtol
        self._under_root, self._hooks = traits.under_root, hooks
        self.failure: Diagnostic | None = None
        self.cautions: list[Diagnostic] = []
        self.t, self._y, self._frame, self._steps = start.t, start.state.T.flatten(), 0, 0
        self._times, self._densities = times, ~signed
        self._pace, self._matrices = Pace(start.t, times[-1], settings.max_steps, _PACE_WINDOW), 0
        self._stops = [*stops[stops[:, 0] < times[-1]], np.array([times[-1], times[-1]])]
        sizes = np.abs(start.state).max(axis=1)
        sizes[sizes == 0] = sizes[sizes > 0].min() if sizes.any() else 1.0
        stays_positive = traits.vanishes_at_zero & ~signed & (start.state > 0).all(axis=1)
        self._atol = np.where(stays_positive, 1e-290, 1e-9 * rtol * sizes)
        self._rate = equations.rate
        self._options: dict[str, Any] = {
            "jac": equations.jacobian,
            "rtol": max(rtol, 3e-14),
            "atol": np.tile(self._atol, start.state.shape[1]),
        }
        self._solver: Any = None
        self._last_frame = start
        # The hooks see the flat state as they see a system's.
        self._run = Struct(RUN, system=equations.layout)
        self._call_hooks("start", self.t, self._y)

    def _call_hooks(self, name: str, t_next: float, trial: Floats) -> bool:
        """Return whether one of them rejects the step."""
        self._run.update(t=self.t, y=self._y, t_next=t_next, trial=trial, ratio=0.0)
        for hook in self._hooks:
            hook.code.function(name, "pp")(self._run.address, hook.data.address)
        return bool(self._run["ratio"] > 1)

    def checkpoint(self) -> Checkpoint:
        return self._last_frame

    def counts(self) -> dict[str, int]:
        return {"scipy-bdf": self._steps}

    def advance(self, frames: Floats, until: float = np.inf) -> int:
        if self._times[self._frame] > self.t:
            with np.errstate(all="ignore"):
                self._step()
        due = self._times[self._frame : self._frame + frames.shape[1]]
        due = due[due <= self.t] if self.failure is None else due[:0]
        for index, time in enumerate(due):
            inside = self._solver is not None and time < self._solver.t
            frames[:, index] = self._by_cell(self._solver.dense_output()(time) if inside else self._y)
        self._frame += len(due)
        frames[self._densities, : len(due)] = np.maximum(frames[self._densities, : len(due)], 0)
        if len(due):
            self._last_frame = Checkpoint(float(due[-1]), frames[:, len(due) - 1].copy())
        return len(due)

    def _by_cell(self, y: Floats) -> Floats:
        return y.reshape(-1, len(self._densities)).T

    def _step(self) -> None:
        if self.t >= self._stops[0][0]:
            self.t, self._solver = max(self.t, self._stops.pop(0)[1]), None
            self._call_hooks("start", self.t, self._y)
            return
        # BDF keeps its own failed steps to itself, but each costs a new matrix.
        failures = self.rejected + self._matrices // 2
        if kind := self._pace.verdict(self._steps + self.rejected, failures, self.t, np.zeros(1)):
            self._fail(kind)
        elif self._solver is None and not np.isfinite(self._rate(self.t, self._y)).all():
            self._fail("undefined")
        else:
            self._solver = self._solver or BDF(
                self._rate, self.t, self._y, self._stops[0][0], **self._options
            )
            try:
                before, failed = self._solver.nlu, self._solver.step() is not None
                self._matrices += self._solver.nlu - before
            except (RuntimeError, ValueError):  # a matrix that is singular or not finite
                failed = True
            if failed:
                self._fail("collapse")
            elif self._call_hooks("examine", self._solver.t, self._solver.y):
                # BDF cannot take a step back, so it starts again with a shorter one.
                shorter, bound = 0.2 * self._solver.step_size, self._stops[0][0]
                self._solver = BDF(self._rate, self.t, self._y, bound, first_step=shorter, **self._options)
                self.rejected += 1
            else:
                self._call_hooks("accept", self._solver.t, self._solver.y)
                self.t, self._y, self._steps = self._solver.t, self._solver.y, self._steps + 1
                self._note_negative()

    def _note_negative(self) -> None:
        state = self._by_cell(self._y)
        below = self._densities[:, None] & (state < -self._atol[:, None])
        if below.any():
            clipped = np.where(self._densities[:, None], np.maximum(state, 0), state)
            below &= self._by_cell(self._rate(self.t, clipped.T.ravel())) < 0
        for index in np.flatnonzero(below.any(axis=1)):
            note_negative(self, self._under_root, int(index), int(np.argmax(below[index])))
            self._densities[index] = False

    def _fail(self, kind: Kind) -> None:
        """Blame the value that changes fastest for its size."""
        growth = self._rate(self.t, self._y) / (self._y + np.copysign(self._options["atol"], self._y))
        worst = int(np.argmax(np.nan_to_num(np.abs(growth), nan=np.inf)))
        if kind == "collapse" and growth[worst] * self.t > 1e9:
            kind = "unbounded"
        cell, component = divmod(worst, len(self._densities))
        self.failure = Diagnostic(kind, self.t, component, cell, self._by_cell(self._y)[:, cell])
