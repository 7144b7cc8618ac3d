"""The explicit stepper for grids. For each step it takes the method that gets furthest for its work."""

from __future__ import annotations

import math
from functools import cache
from typing import Any, Protocol

import numpy as np

from rdchain.arrays import Floats
from rdchain.solvers.grid.dopri5 import Dopri5
from rdchain.solvers.grid.programs import Arrays, Pass, combine, program, rate
from rdchain.solvers.grid.records import MOVED, SIZE, UNDEFINED, WORST
from rdchain.solvers.grid.rock4 import rock4_methods
from rdchain.solvers.grid.stepper import Attempt, Floors
from rdchain.solvers.grid.sweeper import Sweeper

_SAFETY = 1.04
_FIRST_INTERVAL, _LONGEST_INTERVAL = 20, 400
_MOST_ITERATIONS = 12
_LOYALTY = 1.25


class Method(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def reach(self) -> float:
        """The greatest stable h times the fastest rate."""

    @property
    def work(self) -> int:
        """A step's time, in evaluations of the rates."""

    @property
    def stride(self) -> float:
        """Its step over ROCK4's, at equal estimated error."""

    @property
    def round_off(self) -> float: ...

    @property
    def error_order(self) -> int: ...

    @property
    def pipelined(self) -> bool:
        """Whether it has so few passes that they can follow each other through the grid."""

    def passes(self, arrays: Arrays, h: float) -> list[Pass]:
        """A step from t = 0 that fills `trial`, and measures its error."""


class Explicit:
    """See `stepper.Stepper`. `only` is a method's name."""

    margin = 0.3

    def __init__(self, sweeper: Sweeper, rtol: float, only: str | None = None) -> None:
        self._sweeper, self.working = sweeper, sweeper.working
        methods: list[Method] = [Dopri5(), *rock4_methods()]
        self._methods = [
            one for one in methods if only in (None, one.name) and one.round_off <= max(0.1 * rtol, 1e-14)
        ]
        self._method = self._methods[0]
        self._table = np.array([(one.reach, one.stride, one.work) for one in self._methods]).T
        self._y, self._trial = sweeper.new_array(), sweeper.new_array()
        self._work = cache(lambda number: sweeper.new_array())
        self._rings: list[Floats] = []
        self._programs: dict[tuple[int, int], Any] = {}
        self.fastest, self._caution = 0.0, _SAFETY
        self._interval, self._until_gauged = _FIRST_INTERVAL, 0

    @property
    def name(self) -> str:
        return self._method.name

    @property
    def error_order(self) -> int:
        return self._method.error_order

    @property
    def cost(self) -> float:
        return 2.5e5 + self._method.work * (0.5 * self._y.size + 80 * len(self._y))

    def start(self, t: float, state: Floats, reached: Floats) -> None:
        self._sweeper.write(self._y, state)
        self._sweeper.write(self._sweeper.reached, reached)
        self._interval, self._until_gauged = _FIRST_INTERVAL, 0

    def state(self) -> Floats:
        return self._sweeper.read(self._y)

    def reached(self) -> Floats:
        return self._sweeper.read(self._sweeper.reached)

    def trial(self) -> Floats:
        return self._sweeper.read(self._trial)

    def rate(self, t: float, state: Floats) -> Floats:
        source, out = self._work(0), self._work(1)
        self._sweeper.write(source, state)
        self._sweeper.run(program([[rate(out, t, source)]]))
        return self._sweeper.read(out)

    def accept(self) -> None:
        self._y, self._trial = self._trial, self._y
        self._caution = max(_SAFETY, 0.99 * self._caution)

    def fit(self, t: float, h: float, most: float, *, after_rejection: bool) -> float:
        self._until_gauged -= 1
        near_limit = after_rejection and h * self.fastest > 0.5 * self._method.reach
        if self._until_gauged < 0 or near_limit:
            before, self.fastest = self.fastest, self._fastest_rate(t)
            steady = abs(self.fastest - before) <= 0.02 * before
            self._interval = min(4 * self._interval, _LONGEST_INTERVAL) if steady else _FIRST_INTERVAL
            self._until_gauged = self._interval
        if near_limit:
            self._caution = min(1.05 * self._caution, 2.0)
        speed, current = self._caution * self.fastest + 1e-300, self._method
        reach, stride, work = self._table
        steps = np.minimum(np.minimum(h / current.stride * stride, reach / speed), most)
        best = int(np.argmax(steps / work * np.where(stride == current.stride, _LOYALTY, 1.0)))
        self._method = self._methods[best]
        return float(steps[best])

    def _fastest_rate(self, t: float) -> float:
        """By power iteration from a chessboard, which for diffusion is already the fastest pattern."""
        y, (probe, change, slope) = self._y, map(self._work, range(3))
        self._sweeper.run(program([[rate(slope, t, y)]]))
        sizes = _largest(y)
        nudges = 1e-7 * np.where(sizes > 0, np.maximum(sizes, 1e-250), 1.0)
        # Equal nudges would be close to a chain's slow direction.
        unequal = nudges * (-0.8) ** (np.arange(len(nudges)) % 3)
        np.multiply(self._sweeper.chessboard[:, None, :], unequal[:, None], out=change)
        growth, estimates = [1.0], [0.0]
        while len(growth) <= _MOST_ITERATIONS:
            nudged = [combine(probe, (1, y), (1 / growth[-1], change))]
            self._sweeper.run(program([nudged, [rate(change, t, probe, other=(-1, slope))]]))
            growth.append(float((_largest(change) / nudges).max()))
            if not 0 < growth[-1] < math.inf:
                return 0.0
            estimates.append(math.sqrt(growth[-1]) * math.sqrt(growth[-2]))
            if len(growth) > 3 and abs(estimates[-1] - estimates[-2]) < 0.01 * estimates[-1]:
                break
        return max(estimates[-2:])

    def _ring(self, _: int, passes: int) -> Floats:
        self._rings.append(self._sweeper.new_ring(passes))
        return self._rings[-1]

    def attempt(self, t: float, t_next: float, floors: Floors) -> Attempt:
        h, method = t_next - t, self._method
        key = id(method), id(self._y)
        pipelined = method.pipelined and self._sweeper.can_pipeline
        if key not in self._programs:
            arrays = Arrays(
                self._y, self._trial, self._ring if pipelined else lambda number, _: self._work(number)
            )
            self._programs[key] = [program(method.passes(arrays, unit)) for unit in (0.0, 1.0)]
        at_zero, at_one = self._programs[key]
        operations = at_zero.copy()
        # Each weight is either a constant or a multiple of h.
        operations["weights"] += h * (at_one["weights"] - at_zero["weights"])
        operations["t"] = np.minimum(t + h * at_one["t"], t_next)
        self._sweeper.scales[:] = np.array([floors.unreached, floors.elsewhere, -1.0 * floors.density]).T
        found = self._sweeper.run(operations, pipelined=pipelined).T
        return Attempt(found[WORST] + found[UNDEFINED], found[MOVED], found[SIZE], 1e-13 + method.round_off)


def _largest(array: Floats) -> Floats:
    """Each component's greatest size."""
    return np.asarray(np.maximum(array.max(axis=0), -array.min(axis=0)).max(axis=1))
