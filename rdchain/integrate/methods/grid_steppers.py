"""A grid's steppers, and the choice between them that `auto` makes.

It starts with the explicit ones. Backward differentiation takes over when it promises to cover more time for
its work, and Rodas5P is tried where multigrid is of no help. Work is counted and never timed, so a run
repeats exactly.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from rdchain.arrays import Floats
from rdchain.codegen.layout import Struct, address_of
from rdchain.integrate.methods.explicit_grid import ExplicitGrid
from rdchain.integrate.methods.table import new_stepper
from rdchain.machine import memory
from rdchain.model.features import FEATURES, INPUTS, SPACE, STARTS, SWITCHES, Support
from rdchain.problem.costs import multigrid_bytes, multigrid_costs, usual_cycles
from rdchain.problem.grid import GridSystem

if TYPE_CHECKING:
    from rdchain.integrate.methods.bdf import Bdf

MULTIGRID_STEPS = Support(
    "the method bdf",
    *(set(SPACE) - {"radial"}),
    "forcing",
    "landscape",
    *INPUTS,
    "events",
    *SWITCHES,
    *STARTS,
    refusals={
        name: f"the method bdf cannot take {FEATURES[name].text}; leave solver.method at auto"
        for name in ("radial", "white noise")
    },
)
_STEPS_BETWEEN_LOOKS = 4
# Backward differentiation takes about so many steps to get going.
_STARTING_STEPS = 25
_MOST_ENTRIES_FOR_RODAS, _RODAS_PATIENCE, _MOST_SLOW_STEPS = 20_000_000, 12.0, 6


class GridSteppers:
    """`states` has the run's states by their addresses, and gains those that a stepper brings in.

    The state jumps about once in each `gap` of time, by noise or by events.
    """

    def __init__(
        self,
        system: GridSystem,
        run: Struct,
        method: str,
        rtol: float,
        states: dict[int, Floats],
        gap: float,
        has_noise: bool,
    ) -> None:
        self._system, self._run, self._rtol, self._states = system, run, rtol, states
        self._is_auto, self._steppers = method == "auto", dict[str, Struct]()
        self._stops = run["breakpoints"][::2]
        self._gap = gap if MULTIGRID_STEPS.covers(system.problem.active) else 0.0
        self._explicit: ExplicitGrid | None = None
        self._bdf: Bdf | None = None
        system.grid.update(measure=run["measure"], run=run.address)
        if method not in ("bdf", "rodas5p", "dop853"):
            self._explicit = ExplicitGrid(system, run, method, rtol, has_noise)
            self._steppers["explicit"], method = self._explicit.stepper, "explicit"
        self._set_up, step, cycle = multigrid_costs(system)
        self._bdf_step = step + usual_cycles(system) * cycle
        # This is its step over ROCK4's, whose order is lower.
        self._bdf_stride = 0.52 * (1e-6 / rtol) ** (1 / 20)
        self._explicit_pace = self._pace = self._bdf_patience = 0.0
        self._rodas_patience, self._multigrid_fails = _RODAS_PATIENCE, False
        self._switch_to(method)

    def _switch_to(self, name: str) -> None:
        run, system = self._run, self._system
        if name == "bdf":
            MULTIGRID_STEPS.require(system.problem.active)
            if self._bdf is None:
                from rdchain.integrate.methods.bdf import Bdf

                self._bdf, self._set_up = Bdf(system, self._rtol), 0.0
                self._steppers[name] = self._bdf.stepper
                self._states |= {address_of(state): state for state in self._bdf.stepper["stages"]}
            self._bdf.data.update(known=0, held_back=0)
        elif name == "explicit" and self._explicit:
            self._explicit.data["until_estimate"] = 0
        elif name not in self._steppers:
            self._steppers[name] = new_stepper(name, system, self._rtol)
        self.current, self._began, self._loss, self._last_h = name, run["work"], 0.0, 0.0
        self._since, self._looks = (run["t"], run["work"], run["attempts"]), 0
        run.update(stepper=self._steppers[name].address, last_h=0.0)

    @property
    def counters(self) -> dict[str, np.ndarray]:
        own = {name: stepper["counter"] for name, stepper in self._steppers.items() if name != "explicit"}
        return (self._explicit.counters if self._explicit else {}) | own

    @property
    def stepper(self) -> Struct:
        return self._steppers[self.current]

    def resume(self) -> None:
        """Do what the stepper has paused for."""
        y = self._states[self._run["y"]]
        if self.current == "bdf" and self._bdf:
            self._bdf.take_conductances(self._run["t"], y)
        elif self._explicit:
            self._explicit.estimate_stiffness(y)

    @property
    def next_choice(self) -> float:
        """The run's work at which `choose` is next due."""
        if not self._is_auto:
            return math.inf
        if self.current == "rodas5p":
            return float(self._since[1] + 1)
        # A look takes Python's time, so looks grow rarer while nothing changes.
        steps = _STEPS_BETWEEN_LOOKS * self._bdf_step
        return float(self._since[1] + max(steps, 2e6, min(0.3 * (self._since[1] - self._began), 5 * steps)))

    def choose(self, end: float) -> None:
        run = self._run
        (t, work, attempts), self._since = self._since, (run["t"], run["work"], run["attempts"])
        covered, spent, steps = run["t"] - t, run["work"] - work, run["attempts"] - attempts
        if self.current == "rodas5p":
            self._judge_rodas(covered)
            return
        self._pace = covered / spent
        if self.current == "explicit":
            is_settled, self._explicit_pace = self._pace < 1.3 * self._explicit_pace, self._pace
            if self._bdf_is_promising(is_settled):
                self._switch_to("bdf")
                return
            self._looks += 1
            # This may cost a rejected step, so it is done ever less often.
            if self._explicit and self._looks.bit_count() == 1:
                self._explicit.try_rock4()
        elif self._bdf_has_lost(covered, spent, steps):
            self.give_up_bdf()
            return
        if self._rodas_is_worth_a_try(end):
            run["h"] = self._pace * self._system.solver.cost
            self._switch_to("rodas5p")

    @property
    def _restart(self) -> float:
        return self._set_up + _STARTING_STEPS * self._bdf_step

    def _bdf_is_promising(self, is_settled: bool) -> bool:
        """Hopes count once explicit steps have stopped growing. After many stiff ones it is just tried."""
        run, explicit = self._run, self._explicit
        assert explicit is not None
        spent, stiffness = run["work"] - self._began, run["h"] * self._system.struct["fastest"]
        is_stuck = is_settled and self._looks > 2
        # While steps grow, the pace so far is less than the present one.
        rival = self._pace if is_settled else max(self._pace, explicit.pace_at(explicit.asked_step))
        pace = self._bdf_stride * max(explicit.asked_step, is_stuck * explicit.hoped_step) / self._bdf_step
        if stiffness > 1 and spent > 15 * self._restart:
            pace = max(pace, 2 * rival)
        # It must start again at each breakpoint.
        ahead = (
            float(self._stops[np.searchsorted(self._stops, run["t"], "right").clip(max=len(self._stops) - 1)])
            - run["t"]
        )
        ahead = min(ahead, self._gap)
        saving = ahead / rival - ahead / pace if min(pace, rival) > 0 else 0.0
        is_due = pace > 1.3 * rival and spent >= self._bdf_patience * self._restart
        # Early steps grow fast, so the saving that they promise is often not there.
        needed = (1.5 if spent > self._restart else 8.0) * self._restart
        return is_due and saving > needed and multigrid_bytes(self._system) < memory()

    def _bdf_has_lost(self, covered: float, spent: float, steps: int) -> bool:
        """Add up what it loses to the explicit methods, until that would have paid for a new start."""
        assert self._bdf is not None and self._explicit is not None
        h, held_back = covered / max(steps, 1), self._bdf.data["held_back"]
        self._bdf.data["held_back"], self._multigrid_fails = 0, held_back > 0.3 * steps
        if h < 1.3 * self._last_h or self._run["work"] - self._began > 3 * self._restart:
            pace = self._explicit.pace_at(h / self._bdf_stride) or math.inf
            pace = max(pace, self._explicit_pace) if self._multigrid_fails else pace
            self._loss = max(0.0, self._loss + spent - covered / pace)
        self._last_h = h
        return self._loss > self._restart

    def give_up_bdf(self) -> bool:
        """Go back to the explicit methods, if `auto` chose it. Tell whether it did."""
        if self._is_auto and self.current == "bdf":
            self._bdf_patience, self._multigrid_fails = 2 * self._bdf_patience or 4.0, True
            self._switch_to("explicit")
            return True
        return False

    def _rodas_is_worth_a_try(self, end: float) -> bool:
        """Once stiff steps have cost several of its own, it gets a step that is long enough to pay."""
        run, system = self._run, self._system
        entries = system.start.size * (len(system.start) + 2 * len(system.domain.axes))
        if not self._multigrid_fails or entries > _MOST_ENTRIES_FOR_RODAS:
            return False
        is_due = run["work"] - self._began > self._rodas_patience * system.solver.cost
        is_stiff = run["h"] * system.struct["fastest"] > 1
        return bool(is_due and is_stiff and 0 < self._pace * system.solver.cost < (end - run["t"]) / 3)

    def _judge_rodas(self, covered: float) -> None:
        slow = max(covered, 0.5 * self._run["h"]) < 0.7 * self._pace * self._system.solver.cost
        self._loss = self._loss + (1 if covered else 3) if slow else 0
        if self._loss >= _MOST_SLOW_STEPS:
            self._rodas_patience *= 2
            self._switch_to("explicit")
