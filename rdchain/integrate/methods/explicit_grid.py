"""The explicit stepper of a grid.

For each step, `compiled.explicit_grid` takes the method that gets furthest for its work. A method has a
`name`, an `error_order`, a relative `roundoff`, and the `passes` of a step from t = 0 that fills TRIAL and
measures it. Its `reach` is the greatest stable h times the fastest rate, and its `stride` is its step over
ROCK4's at equal estimated error. A step takes so many `evaluations` of the rates, and `extra` sums of states.
"""

import math
from functools import cache, cached_property, partial, reduce
from typing import Any

import numpy as np

from rdchain.arrays import Floats
from rdchain.codegen.layout import Struct, aligned_zeros, struct_array
from rdchain.integrate.methods.rock4 import Rock4, rock4_methods
from rdchain.integrate.methods.runge_kutta import Pair, pairs
from rdchain.integrate.methods.table import new_stepper
from rdchain.integrate.structs import EXPLICIT, METHOD, MOVED
from rdchain.problem.costs import pair_factor, stage_cost, sum_cost
from rdchain.problem.grid import GridSystem
from rdchain.problem.passes import MARGIN, QUARTIC, RINGS, TRIAL, WORK, Y, combine, program, rate

_FIRST_INTERVAL, _LONGEST_INTERVAL, _MOST_ITERATIONS = 20, 400, 12
# A step of ROCK4 changes a density by about the fourth root of this many tolerances.
_USUAL_MOVE = 15.0
_PROBE, _CHANGE, _SLOPE = WORK[:3]
_END_SLOPES = program(lambda h: [[rate(WORK[0], 0, Y, h)], [rate(WORK[1], h, TRIAL, h)]])
_BASE_SLOPE = program(lambda h: [[rate(_SLOPE, 0, Y)]])
_POWER_STEP = program(
    lambda h: [[combine(_PROBE, (1, Y), (h, _CHANGE))], [rate(_CHANGE, 0, _PROBE, 1, 0, (-1, _SLOPE))]]
)


@cache
def _methods(pipelined: bool) -> list[tuple[str, Struct]]:
    found = []
    methods: list[Pair | Rock4] = [*reversed(pairs()), *rock4_methods()]
    for method in methods:
        entry = Struct(METHOD, exponent=1 / method.error_order, quartic=isinstance(method, Pair))
        entry.update(
            **{
                name: getattr(method, name)
                for name in ("reach", "stride", "evaluations", "extra", "roundoff")
            }
        )
        if isinstance(method, Pair):
            entry["end_weight"] = method.quartic[-1]
            for name, dense in ("step", False), ("dense_step", True):
                passes = partial(method.passes, pipelined=pipelined, dense=dense)
                entry[name] = program(passes, pipelined=pipelined)
        else:
            entry["step"] = entry["dense_step"] = program(method.passes)
        found.append((method.name, entry))
    return found


class ExplicitGrid:
    """`method` is the name of the only one to use, or "auto"."""

    def __init__(self, system: GridSystem, run: Struct, method: str, rtol: float, has_noise: bool) -> None:
        self._system, self._run, self.stepper = system, run, new_stepper("explicit", system, rtol)
        usable = [
            (name, entry)
            for name, entry in _methods(system.can_pipeline)
            if method in ("auto", name) and entry["roundoff"] <= max(0.1 * rtol, 1e-14)
            if has_noise or entry["exponent"] < 1 / 3
        ]
        self.counters: dict[str, np.ndarray] = {name: np.zeros(1, np.int64) for name, _ in usable}
        table = struct_array([entry for _, entry in usable], METHOD)
        table["work"] = table["evaluations"] + table["extra"] * sum_cost(system) / stage_cost(system)
        table["work"][table["quartic"] > 0] *= pair_factor(system)
        table["counter"] = [self.counters[name].ctypes.data for name, _ in usable]
        _, count, pitch = system.shape
        self.data = Struct(EXPLICIT, methods=table, count=len(table), end_slopes=_END_SLOPES)
        self.data["stage_cost"] = stage_cost(system)
        self.stepper.update(extension=self.data, fused=1)
        # Stage i is last read in the last pass.
        depths = [
            max(2, len(RINGS) - stage - 1) * system.grid["reach"] * system.grid["slab_rows"] + 1
            for stage in range(len(RINGS))
        ]
        self._rings = [
            aligned_zeros(system.threads.share.most, depth, count, pitch)
            for depth in depths
            if system.can_pipeline
        ]
        for number, array in zip(
            (*WORK, QUARTIC, *RINGS), (*self.stepper["stages"], *self._rings), strict=False
        ):
            system.use(number, array)
        self._interval = _FIRST_INTERVAL

    def estimate_stiffness(self, y: Floats) -> None:
        """Set the system's fastest rate, and say for how many steps that holds."""
        before, fastest = self._system.struct["fastest"], self._fastest_rate(y)
        steady = abs(fastest - before) <= 0.02 * before
        self._interval = min(4 * self._interval, _LONGEST_INTERVAL) if steady else _FIRST_INTERVAL
        self._system.struct["fastest"], self.data["until_estimate"] = fastest, self._interval

    @cached_property
    def _chessboard(self) -> np.ndarray:
        """[row, 1, pitch]: 1 and -1 by turns, and 0 outside the habitat."""
        domain = self._system.domain
        (rows, _, pitch) = self._system.shape
        length = self._system.grid["length"]
        signs = 1 - 2 * (reduce(np.add, np.indices(domain.cells, sparse=True)) % 2)
        board = np.zeros((rows, 1, pitch), np.int8)
        board[:, 0, MARGIN : MARGIN + length] = (signs * domain.inside).reshape(rows, length)
        return board

    def _fastest_rate(self, y: Floats) -> float:
        """Use power iteration from a chessboard, which for diffusion is already the fastest pattern."""
        system, t, change = self._system, self._run["t"], self.stepper["stages"][WORK.index(_CHANGE)]

        def largest(state: Floats) -> Floats:
            array = state.reshape(system.shape)
            return np.asarray(np.maximum(array.max(axis=0), -array.min(axis=0)).max(axis=1))

        system.use(Y, y)
        system.execute(_BASE_SLOPE, t)
        nudges = 1e-7 * np.where((sizes := largest(y)) > 0, np.maximum(sizes, 1e-250), 1.0)
        # Equal nudges would be close to a chain's slow direction.
        sizes = nudges * (-0.8) ** (np.arange(len(nudges)) % 3)
        np.multiply(self._chessboard, sizes[:, None], out=change.reshape(system.shape))
        system.fill_ghosts(change)
        growth, estimates = [1.0], [0.0]
        while len(growth) <= _MOST_ITERATIONS:
            # The program's step scales the last change back to the size of a nudge.
            system.execute(_POWER_STEP, t, 1 / growth[-1])
            growth.append(float((largest(change) / nudges).max()))
            if not 0 < growth[-1] < math.inf:
                return 0.0
            estimates.append(math.sqrt(growth[-1]) * math.sqrt(growth[-2]))
            if len(growth) > 3 and abs(estimates[-1] - estimates[-2]) < 0.01 * estimates[-1]:
                break
        return max(estimates[-2:])

    @property
    def _method(self) -> Any:
        return self.data["methods"][self.data["method"]]

    @property
    def asked_step(self) -> float:
        """The step that the last error allows, as one of ROCK4's."""
        return float(self._run["h"] / self._method["stride"])

    @property
    def hoped_step(self) -> float:
        """Near a method's limit of stability its error says little of accuracy, and its move says more."""
        run, asked = self._run, self.asked_step
        if run["last_h"] * self._system.struct["fastest"] < 1.5:
            return asked
        usual, moved = (_USUAL_MOVE * self.stepper["rtol"]) ** 0.25, run["measures"][:, MOVED].max() + 1e-300
        return float(np.clip(run["last_h"] * usual / moved, asked, 30 * asked))

    def try_rock4(self) -> None:
        """Ask for the step that is hoped for. Only ROCK4 may be stable on it."""
        if self._method["stride"] > 1:
            self._run["h"] = self.hoped_step * self._method["stride"]

    def pace_at(self, accurate_step: float) -> float:
        """Return the time that the best method would cover in a nanosecond, as `fit` judges it."""
        methods = self.data["methods"]
        steps = np.minimum(
            accurate_step * methods["stride"], methods["reach"] / (self._system.struct["fastest"] + 1e-300)
        )
        return float((steps / methods["work"]).max() / self.data["stage_cost"])
