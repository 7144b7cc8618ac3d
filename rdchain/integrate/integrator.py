"""The Python side of the compiled driver: its memory, its steppers, and the decisions that it pauses for."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from rdchain.arrays import Floats
from rdchain.codegen.cache import solver_code
from rdchain.codegen.layout import Struct, address_of, struct_array
from rdchain.integrate.diagnosis import Attempt
from rdchain.integrate.hooks.hook import Hook
from rdchain.integrate.methods.grid_steppers import GridSteppers
from rdchain.integrate.methods.table import new_stepper
from rdchain.integrate.outcomes import Checkpoint, Diagnostic, Traits, note_negative
from rdchain.integrate.pace import Pace
from rdchain.integrate.structs import BELOW_ZERO, COMPONENT, HOOK, MEASURES, PAUSED, RUN, STUCK
from rdchain.machine import beyond_signals
from rdchain.model.scenario import SolverSettings
from rdchain.problem.grid import GridSystem
from rdchain.problem.system import System

# Errors are judged against the first part of a density's largest value where it has not yet arrived, and the
# second on a grid, whose explicit stages carry it only one cell each. The third holds if its flux has kinks.
_UNREACHED_FLOOR, _UNREACHED_FLOOR_ON_A_GRID, _KINKED_FLOOR = 1e-20, 1e-12, 1e-6
_NANOSECONDS_PER_CALL, _VALUES_PER_WINDOW = 2e8, 20_000_000
_MOST_FORCED_STEPS, _MOST_ENTRIES_FOR_AUTO = 2000, 20_000_000
# The stiff method would factor a matrix with this many rows in one cell.
_MOST_STIFF_COMPONENTS = 170
_MOST_STEPS_UNWATCHED = 4


class Kicks(NamedTuple):
    """How the state jumps during a run."""

    gap: float = math.inf
    """The usual time between two jumps."""
    of_noise: bool = False
    are_stiff: bool = False
    """Whether diffusion would keep an explicit step well short of the gap."""


NO_KICKS = Kicks()


class CompiledIntegrator:
    """Integrates a system from its start, at the time `start.t`, to the last of `times`.

    It steps onto each breakpoints[k, 0] and goes on from breakpoints[k, 1]. See `outcomes.Integrator`.
    """

    def __init__(
        self,
        system: System,
        start: Checkpoint,
        times: Floats,
        breakpoints: Floats,
        settings: SolverSettings,
        traits: Traits,
        hooks: Sequence[Hook] = (),
        kicks: Kicks = NO_KICKS,
    ) -> None:
        self._kicks = kicks
        self.system, self.times, self._traits, self._hooks = system, times, traits, hooks
        self._rtol, self._max_steps = settings.rtol, settings.max_steps
        self.failure: Diagnostic | None = None
        self.cautions: list[Diagnostic] = []
        self._components = self._new_components()
        states = system.new_states(5)
        self._states = {address_of(state): state for state in states}
        self._run = run = Struct(RUN, system=system.struct, components=self._components, t=start.t)
        run.update(**dict(zip(("y", "trial", "error", "stage", "reached"), self._states, strict=True)))
        run.update(stride=states.strides[0] // (8 * system.struct["width"]))
        run.update(h=times[-1], watchful_h=0.01 * times[-1])
        run["times"] = np.append(times, math.inf)
        run["breakpoints"] = np.append(breakpoints[breakpoints[:, 0] < times[-1]], [times[-1], times[-1]])
        norm = solver_code("integrate.error_norm", "the error norm", system.struct["width"])
        run.update(measure=norm.address("measure"), measures=np.zeros((len(system.start), MEASURES)))
        run.update(hooks=struct_array([hook.struct for hook in hooks], HOOK), hook_count=len(hooks))
        run["always_dense"] = any(hook.dense for hook in hooks)
        run.update(
            checks_always=any(hook.checked for hook in hooks),
            has_actors=any(hook.struct["act"] for hook in hooks),
        )
        run.update(
            due=math.inf, cut=math.inf, longest=min((hook.longest_step for hook in hooks), default=math.inf)
        )
        self._choose_steppers(settings.method)
        system.write(states[0], system.start)
        if start.reached is not None:
            system.write(states[-1], np.where(system.logarithmic[:, None], 0.0, start.reached))
        self._pace = Pace(start.t, times[-1], settings.max_steps, _VALUES_PER_WINDOW // system.start.size)
        self._forced_steps, self._forced_until = 0, -1.0
        self._driver = solver_code("integrate.driver", "the step control")
        run["start"] = self._driver.address("start")
        self._driver.function("start", "p")(run.address)

    def _new_components(self) -> np.ndarray:
        traits, plain = self._traits, ~self.system.logarithmic
        components = np.zeros(len(plain), COMPONENT)
        components["signed"] = traits.signed
        components["mobile"] = traits.mobile
        components["logarithmic"] = ~plain
        unreached = _UNREACHED_FLOOR_ON_A_GRID if isinstance(self.system, GridSystem) else _UNREACHED_FLOOR
        components["floor"] = plain * np.where(
            traits.signed | traits.is_emptied, 1.0, _KINKED_FLOOR * traits.has_nonsmooth_flux
        )
        can_arrive = plain & (traits.mobile | ~traits.vanishes_at_zero)
        components["unreached_floor"] = np.maximum(components["floor"], can_arrive * unreached)
        components["lost_at"] = np.where(traits.is_emptied, -1.0, math.inf)
        components["leniency"] = 1.0
        return components

    def _choose_steppers(self, method: str) -> None:
        """A cell switches by its stiffness, a grid by the methods' cost, and a line keeps the stiff one."""
        system, run = self.system, self._run
        self._steppers: dict[str, Struct] = {}
        self._grid: GridSteppers | None = None
        if isinstance(system, GridSystem):
            self._grid = GridSteppers(system, run, method, self._rtol, self._states, *self._kicks[:2])
        elif method == "auto" and self._kicks.of_noise and not self._kicks.are_stiff:
            run["stepper"] = run["explicit"] = self._stepper("ssprk3")
            run["implicit"] = self._stepper("rodas5p")
        elif system.struct["width"] == 1 and len(system.start) > _MOST_STIFF_COMPONENTS:
            run["stepper"] = self._stepper("dop853")
        elif system.struct["width"] == 1 and method == "auto":
            run["stepper"] = run["explicit"] = self._stepper("dop853")
            run["implicit"] = self._stepper("rodas5p")
        else:
            run["stepper"] = self._stepper("rodas5p" if method == "auto" else method)

    def _stepper(self, name: str) -> int:
        if name not in self._steppers:
            self._steppers[name] = new_stepper(name, self.system, self._rtol)
        return self._steppers[name].address

    @property
    def t(self) -> float:
        return float(self._run["t"])

    @property
    def rejected(self) -> int:
        return int(self._run["rejected"])

    def counts(self) -> dict[str, int]:
        counters = {name: stepper["counter"] for name, stepper in self._steppers.items()}
        counters = self._grid.counters if self._grid else counters
        return {name: int(counter[0]) for name, counter in counters.items()}

    def _read(self, name: str) -> Floats:
        return self.system.read(self._states[self._run[name]])

    def checkpoint(self) -> Checkpoint:
        run, system = self._run, self.system
        # If the last frame lies inside a step that is yet to be taken, it is still in `stage`.
        inside = run["accepted"] and run["frame"] and self.times[run["frame"] - 1] > self.t
        t = self.times[run["frame"] - 1] if inside else self.t
        variables = self._read("stage" if inside else "y")
        densities = (self._components["signed"] == 0) & ~system.logarithmic
        variables[densities[:, None] & (variables < 0)] = 0.0
        with np.errstate(divide="ignore"):
            logarithms = np.where(system.logarithmic, variables[:, 0] + np.log(np.abs(system.origin)), np.nan)
        system.to_densities(variables)
        reached = self._read("reached") * ~system.logarithmic[:, None]
        return Checkpoint(float(t), variables, reached, logarithms)

    def show_pending_step(self, hook: Hook) -> None:
        """Let a hook accept a step that has given frames, but is yet to be taken."""
        if self._run["accepted"]:
            frame = (stage := self._states[self._run["stage"]]).copy()
            hook.code.function("accept", "pp")(self._run.address, hook.data.address)
            stage[:] = frame
            hook.collect(self.t)

    def advance(self, frames: Floats, until: float = math.inf) -> int:
        run, first = self._run, self._run["frame"]
        run.update(first_frame=first, frame_limit=min(first + frames.shape[1], len(self.times)))
        run.update(frames=address_of(frames), frame_capacity=frames.strides[0] // frames.strides[1])
        with np.errstate(all="ignore"):
            self._call_driver(until)
            if run["status"] == PAUSED:
                self._review()
            elif run["status"] in (STUCK, BELOW_ZERO):
                self._recover()
        for hook in self._hooks:
            hook.collect(self.t)
            self.failure = self.failure or hook.failure
        lost_at = self._components["lost_at"]
        for index in np.flatnonzero((lost_at >= 0) & (lost_at < math.inf)):
            self.cautions.append(Diagnostic("underflow", lost_at[index], int(index)))
            lost_at[index] = -1.0
        if self.system.in_densities:
            self.system.to_densities(frames[:, : run["frame"] - first])
        return int(run["frame"] - first)

    def _call_driver(self, until: float) -> None:
        run, system, grid = self._run, self.system, self._grid
        run.update(attempt_limit=self._pace.due, work_limit=run["work"] + _NANOSECONDS_PER_CALL)
        if until < math.inf:
            # Steps may grow severalfold, so only a few are taken before the next look at the time.
            steps = min(max(1.0, 0.5 * (until - self.t) / (run["h"] or math.inf)), _MOST_STEPS_UNWATCHED)
            run["attempt_limit"] = min(self._pace.due, run["attempts"] + int(steps))

        compiled = partial(self._driver.function("advance", "p"), run.address)
        stop = partial(run.update, attempt_limit=0)
        advance = partial(beyond_signals, compiled, stop) if system.calls_python else compiled

        if grid is None or not isinstance(system, GridSystem):
            advance()
            return
        run["work_limit"] = min(
            run["work_limit"], grid.next_choice, run["work"] + 1e9 * system.threads.share.next_look
        )
        if grid.current == "rodas5p":
            grid.stepper["cost"] = system.solver.cost
            system.call_with_solver(compiled, stop)
            return
        with system.threads.at_work():
            advance()
            while run["pause"]:
                grid.resume()
                advance()

    def _review(self) -> None:
        run, sizes = self._run, self._components["size"] * ~self.system.logarithmic
        if kind := self._pace.verdict(run["attempts"], self.rejected, self.t, sizes):
            self.failure = self._attempt().diagnose(kind)
        elif self._grid and run["work"] >= self._grid.next_choice:
            self._grid.choose(self.times[-1])

    def _attempt(self) -> Attempt:
        run, state, trial = self._run, self._read("y"), self._read("trial")
        fused = self._grid and self._grid.stepper["fused"]
        error = np.abs(trial - state if fused else self._read("error"))
        times = self.t, run["t_next"], run["time_scale"]
        return Attempt(self.system, *times, state, trial, error, self._components, run["measures"])

    def _recover(self) -> None:
        """Steps keep failing. Follow a density below zero, take the shortest step all the same, or fail."""
        run, attempt = self._run, self._attempt()
        pushed = attempt.pushed_below_zero()
        for index in np.flatnonzero(pushed.any(axis=1)):
            note_negative(self, self._traits.under_root, int(index), int(np.argmax(pushed[index])))
            for name in "signed", "floor", "unreached_floor":
                self._components[name][index] = 1
        if pushed.any() or run["status"] != STUCK or (self._grid and self._grid.give_up_bdf()):
            return
        in_a_row = self._forced_steps if self.t == self._forced_until else 0
        self._forced_steps, self._forced_until = in_a_row + (not attempt.is_dying_fast()), run["t_next"]
        allowed = min(_MOST_FORCED_STEPS, self._pace.window // 4)
        if attempt.is_harmless(self._rtol) and self._forced_steps <= allowed:
            run["accepted"] = 1
        else:
            self.failure = attempt.diagnose("collapse")
