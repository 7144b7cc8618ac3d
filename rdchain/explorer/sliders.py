"""The range of a parameter's slider."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from rdchain.arrays import Floats, has_common_ratio
from rdchain.input.parameters import depends_on
from rdchain.model.scenario import Scenario

_COUNTS = ("domain.cells", "time.frames", "solver.seed", "solver.max_steps")
_MOVEMENT = ("species.*.diffusion", "solver.rtol")
_STEPS = 190


def _round_number(value: float, *, up: bool) -> float:
    """Return the nearest of 1, 2 and 5 times a power of ten, on that side."""
    power = math.floor(math.log10(value))
    marks = [float(f"{digit}e{power}") for digit in (0.5, 1, 2, 5, 10)]
    if up:
        return min(mark for mark in marks if mark >= value * (1 - 1e-12))
    return max(mark for mark in marks if mark <= value * (1 + 1e-12))


@dataclass(frozen=True)
class Slider:
    low: float
    high: float
    log: bool = False
    whole: bool = False

    @classmethod
    def over(cls, values: Floats) -> Slider:
        """Values with a common ratio give a log scale."""
        return cls(float(values.min()), float(values.max()), has_common_ratio(values))

    @classmethod
    def around(cls, scenario: Scenario, name: str) -> Slider:
        """A value above zero stays so, as a capacity must. Diffusion matters by its order of magnitude."""
        value = scenario.parameters[name]
        size = min(max(abs(value), 1e-290), 1e290) if value else 0.4
        high = _round_number(2.5 * size, up=True)
        if is_count(scenario, name):
            return cls(min(value, max(2, value // 4)), max(high, 10), whole=True)
        if value > 0 and depends_on(scenario, _MOVEMENT, [name]):
            power = round(math.log10(size))
            return cls(float(f"1e{power - 2}"), float(f"1e{power + 2}"), log=True)
        whole_range = cls(-high if value < 0 else 0.0, high)
        return replace(whole_range, low=whole_range.step) if value > 0 else whole_range

    @property
    def step(self) -> float:
        return 1.0 if self.whole else _round_number(self.high / _STEPS - self.low / _STEPS, up=False)

    def values(self, count: int) -> Floats:
        return (np.geomspace if self.log else np.linspace)(self.low, self.high, count)


def is_count(scenario: Scenario, name: str) -> bool:
    return scenario.parameters[name].is_integer() and depends_on(scenario, _COUNTS, [name])
