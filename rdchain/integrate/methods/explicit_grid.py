"""The explicit stepper of a grid, and the choice between it and Rodas5P.

For each step, `compiled.explicit_grid` takes the method that gets furthest for its work. A method has a
`name`, an `error_order`, a relative `roundoff`, and the `passes` of a step from t = 0 that fills TRIAL and
measures it. Its `reach` is the greatest stable h times the fastest rate, its `work` is a step's time in
evaluations of the rates, and its `stride` is its step over ROCK4's at equal estimated error.
"""

import math
from functools import cache, partial, reduce

import numpy as np

from rdchain.arrays import Floats
from rdchain.codegen.layout import Struct, aligned_zeros, struct_array
from rdchain.integrate.methods.dopri5 import Dopri5
from rdchain.integrate.methods.rock4 import Rock4, rock4_methods
from rdchain.integrate.methods.table import new_stepper
from rdchain.integrate.structs import EXPLICIT, METHOD
from rdchain.problem.grid import GridSystem
from rdchain.problem.passes import RINGS, TRIAL, WORK, Y, combine, program, rate

_FIRST_INTERVAL, _LONGEST_INTERVAL, _MOST_ITERATIONS = 20, 400, 12
_FIRST_PATIENCE, _MOST_SLOW_STEPS = 5.0, 6
_PROBE, _CHANGE, _SLOPE = WORK[:3]
_END_SLOPES = program(lambda h: [[rate(WORK[0], 0, Y, h), rate(WORK[1], h, TRIAL, h)]])
_BASE_SLOPE = program(lambda h: [[rate(_SLOPE, 0, Y)]])
_POWER_STEP = program(
    lambda h: [[combine(_PROBE, (1, Y), (1, _CHANGE))], [rate(_CHANGE, 0, _PROBE, other=(-1, _SLOPE))]]
)


@cache
def _methods(pipelined: bool) -> list[tuple[str, Struct]]:
    found = []
    methods: list[Dopri5 | Rock4] = [Dopri5(), *rock4_methods()]
    for method in methods:
        entry = Struct(METHOD, exponent=1 / method.error_order, quartic=isinstance(method, Dopri5))
        entry.update(**{name: getattr(method, name) for name in ("reach", "stride", "work", "roundoff")})
        if isinstance(method, Dopri5):
            for name, dense in ("step", False), ("dense_step", True):
                passes = partial(method.passes, pipelined=pipelined, dense=dense)
                entry[name] = program(passes, pipelined=pipelined)
        else:
            entry["step"] = entry["dense_step"] = program(method.passes)
        found.append((method.name, entry))
    return found


class ExplicitGrid:
    """`method` is the name of the only one to use, or "auto"."""

    def __init__(self, system: GridSystem, run: Struct, method: str, rtol: float) -> None:
        self._system, self._run, self.stepper = system, run, new_stepper("explicit", system, rtol)
        usable = [
            (name, entry)
            for name, entry in _methods(system.can_pipeline)
            if method in ("auto", name) and entry["roundoff"] <= max(0.1 * rtol, 1e-14)
        ]
        self.counters = {name: np.zeros(1, np.int64) for name, _ in usable}
        table = struct_array([entry for _, entry in usable], METHOD)
        table["counter"] = [self.counters[name].ctypes.data for name, _ in usable]
        rows, count, pitch = system.shape
        self._data = Struct(EXPLICIT, methods=table, count=len(table), end_slopes=_END_SLOPES)
        self._data["stage_cost"] = rows * (0.5 * count * pitch + 80)
        self.stepper.update(extension=self._data, fused=1)
        # Stage i is last read six passes after the first.
        depths = [max(2, len(RINGS) - stage) * system.grid["reach"] + 1 for stage in range(len(RINGS))]
        self._rings = [
            aligned_zeros(system.threads.share.most, depth, count, pitch)
            for depth in depths
            if system.can_pipeline
        ]
        for number, array in zip((*WORK, *RINGS), (*self.stepper["stages"], *self._rings), strict=False):
            system.use(number, array)
        self._interval = _FIRST_INTERVAL
        self._patience, self._slow_steps, self._pace = _FIRST_PATIENCE, 0, 0.0
        self._since = run["t"], 0.0

    def estimate_stiffness(self, y: Floats) -> None:
        """Set the system's fastest rate, and say for how many steps that holds."""
        before, fastest = self._system.struct["fastest"], self._fastest_rate(y)
        steady = abs(fastest - before) <= 0.02 * before
        self._interval = min(4 * self._interval, _LONGEST_INTERVAL) if steady else _FIRST_INTERVAL
        self._system.struct["fastest"], self._data["until_estimate"] = fastest, self._interval

    def _fastest_rate(self, y: Floats) -> float:
        """Use power iteration from a chessboard, which for diffusion is already the fastest pattern."""
        system, t, change = self._system, self._run["t"], self.stepper["stages"][WORK.index(_CHANGE)]
        domain = system.domain

        def largest(state: Floats) -> Floats:
            array = state.reshape(system.shape)
            return np.asarray(np.maximum(array.max(axis=0), -array.min(axis=0)).max(axis=1))

        system.use(Y, y)
        system.execute(_BASE_SLOPE, t)
        nudges = 1e-7 * np.where((sizes := largest(y)) > 0, np.maximum(sizes, 1e-250), 1.0)
        signs = 1.0 - 2 * (reduce(np.add, np.indices(domain.cells, sparse=True)) % 2)
        # Equal nudges would be close to a chain's slow direction.
        change[:] = 0.0
        system.write(change, np.outer(nudges * (-0.8) ** (np.arange(len(nudges)) % 3), signs[domain.inside]))
        growth, estimates = [1.0], [0.0]
        while len(growth) <= _MOST_ITERATIONS:
            system.execute(_POWER_STEP, t)
            growth.append(float((largest(change) / nudges).max()))
            if not 0 < growth[-1] < math.inf:
                return 0.0
            estimates.append(math.sqrt(growth[-1]) * math.sqrt(growth[-2]))
            if len(growth) > 3 and abs(estimates[-1] - estimates[-2]) < 0.01 * estimates[-1]:
                break
            change /= growth[-1]
        return max(estimates[-2:])

    @property
    def next_choice(self) -> float:
        """The run's work at which `prefers_implicit` is next due."""
        implicit = self._run["stepper"] != self.stepper.address
        return float(self._since[1] + (1 if implicit else self._patience * self._system.solver.cost))

    def prefers_implicit(self, end: float) -> bool:
        """Choose the stepper by the time that each covers for its work.

        When explicit steps have cost several implicit ones and are stiff, it tries an implicit step that is
        long enough to pay. It goes on while they do.
        """
        run, cost = self._run, self._system.solver.cost
        (t, work), self._since = self._since, (run["t"], run["work"])
        covered = run["t"] - t
        if run["stepper"] == self.stepper.address:
            self._pace, self._slow_steps = covered / (run["work"] - work), 0
            stiff = run["h"] * self._system.struct["fastest"] > 1
            if not (stiff and 0 < self._pace * cost < (end - run["t"]) / 3):
                return False
            run["h"] = self._pace * cost
            return True
        slow = max(covered, 0.5 * run["h"]) < 0.7 * self._pace * cost
        self._slow_steps = self._slow_steps + (1 if covered else 3) if slow else 0
        if self._slow_steps >= _MOST_SLOW_STEPS:
            self._patience, self._data["until_estimate"] = 2 * self._patience, 0
        return self._slow_steps < _MOST_SLOW_STEPS
