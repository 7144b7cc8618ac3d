"""What to do when a run's steps fail: follow a density below zero, force a step, or say what is wrong."""

import math
from dataclasses import dataclass

import numpy as np

from rdchain.arrays import Floats, Mask
from rdchain.integrate.outcomes import Diagnostic, Kind
from rdchain.integrate.structs import LEAST_STEP, NEGATIVE, NEWBORN_STEPS, SIZE, UNDEFINED, WORST
from rdchain.problem.system import System


@dataclass(frozen=True)
class Attempt:
    """The last step that a run attempted. Its arrays are [component, cell], in the system's variables."""

    system: System
    t: float
    t_next: float
    time_scale: float
    state: Floats
    trial: Floats
    error: Floats
    """Its size, or that of the whole change if the stepper keeps none."""
    components: np.ndarray
    measures: Floats

    @property
    def _peaks(self) -> Floats:
        return np.where(self.system.logarithmic, 1.0, self.components["peak"] + 1e-300)[:, None]

    @property
    def _shortest_step(self) -> float:
        return LEAST_STEP * max(self.t, self.time_scale)

    def pushed_below_zero(self) -> Mask:
        """Find the densities whose rate is negative at zero, so that the model itself takes them below."""
        emptied = (self.measures[:, [NEGATIVE]] > 0) & (self.trial == 0) & (self.state <= 1e-6 * self._peaks)
        if not emptied.any():
            return np.asarray(emptied)
        # Only the emptied cells are taken from the trial, whose other values may be far from the truth.
        return np.asarray(emptied & (self.system.rate(self.t_next, np.where(emptied, 0.0, self.state)) < 0))

    def is_harmless(self, rtol: float) -> bool:
        """Relative accuracy cannot be had at the instant when a value leaves zero or arrives there."""
        logarithmic, measures = self.system.logarithmic[:, None], self.measures
        newborn = self.t - self.components["zero_at"] <= NEWBORN_STEPS * self._shortest_step
        excused = (newborn & ~self.system.logarithmic) | (measures[:, WORST] <= 0.01 * rtol)
        dying = logarithmic & (self.trial < np.minimum(self.state, 1.5 * math.log(rtol)))
        small = excused[:, None] | dying | (self.error <= rtol * self._peaks)
        return bool(
            (small & (self.trial <= self.components["ceiling"][:, None])).all()
            and not measures[:, UNDEFINED].any()
        )

    def is_dying_fast(self) -> bool:
        """Such steps come to an end by themselves."""
        return bool(
            ((self.measures[:, SIZE] < 0.99 * self.components["size"]) & ~self.system.logarithmic).any()
        )

    def diagnose(self, kind: Kind) -> Diagnostic:
        """Blame one value. `kind` stands unless the state shows a blow-up, or rates that have no value."""
        state, logarithmic, h = self.state, self.system.logarithmic[:, None], 4 * self._shortest_step
        rate = self.system.rate(self.t, state)
        growth = np.where(logarithmic, rate, np.where(state != 0, rate / state, 0.0))
        at_peak = np.where(logarithmic, state > 0, np.abs(state) >= 0.5 * self._peaks)
        huge = np.where(logarithmic, state > self.components["ceiling"][:, None] - 230, np.abs(state) > 1e200)
        findings: list[tuple[Kind, Floats]] = [
            ("unbounded", huge * (np.abs(np.nan_to_num(growth)) + 1e-300)),
            ("undefined", 1.0 * ~np.isfinite(rate)),
            # A blow-up leaves less time than the clock can resolve in ten million steps.
            ("unbounded", np.where(at_peak & (growth * self._shortest_step > 1e-7), growth, 0.0)),
            ("undefined", 1.0 * ~np.isfinite(self.system.rate(self.t + h, state + h * rate))),
            ("undefined", (kind == "collapse") * 1.0 * ~np.isfinite(self.trial)),
            (kind, np.nan_to_num(self.error / self._peaks, nan=math.inf) + 1e-300),
        ]
        kind, badness = next(finding for finding in findings if finding[1].any())
        component, cell = np.unravel_index(np.argmax(badness), badness.shape)
        self.system.to_densities(values := state[:, [cell]])
        return Diagnostic(kind, self.t, int(component), int(cell), values[:, 0])
