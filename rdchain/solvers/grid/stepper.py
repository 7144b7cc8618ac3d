"""What the grid's driver asks of a stepper. States are [component, cell]."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from rdchain.arrays import Floats, Mask
from rdchain.solvers.rodas5p import STAGES

USUAL_ITERATIONS = 5


def implicit_cost(values: int, count: int, width: float, iterations: float = USUAL_ITERATIONS) -> float:
    """Of a step, in nanoseconds. `width` is the number of cells across the longest axis."""
    return 1.5e6 + values * (400 + 30 * count + min(solving_costs(count, width, iterations)))


def solving_costs(count: int, width: float, iterations: float) -> tuple[float, float]:
    """For each value: directly, and iteratively."""
    return 300 + 12 * count**2 * width, STAGES * iterations * (25 + 4 * count)


@dataclass(frozen=True)
class Floors:
    """What is added to each value's size before its error is judged against that, for each component."""

    unreached: Floats
    """Where the component has never been above this."""
    elsewhere: Floats
    density: Mask


@dataclass(frozen=True)
class Attempt:
    """The largest of each quantity, for each component."""

    error: Floats
    """Relative, and NaN if the step is undefined."""
    change: Floats
    size: Floats
    round_off: float
    """The relative error that round-off alone can cause."""


class Stepper(Protocol):
    margin: float
    """The part of rtol that a step may use."""

    @property
    def name(self) -> str:
        """Of the method that took the last step."""

    @property
    def error_order(self) -> int: ...

    def start(self, t: float, state: Floats, reached: Floats) -> None:
        """`reached` is the largest size that each value has had."""

    def fit(self, t: float, h: float, most: float, *, after_rejection: bool) -> float:
        """A step near h, and at most `most`, that it can take at little cost."""

    def attempt(self, t: float, t_next: float, floors: Floors) -> Attempt: ...

    def accept(self) -> None: ...

    def state(self) -> Floats: ...

    def reached(self) -> Floats: ...

    def trial(self) -> Floats:
        """The last attempt's result, with zero in place of negative densities."""

    def rate(self, t: float, state: Floats) -> Floats: ...

    @property
    def cost(self) -> float:
        """Of its last attempt, in rough nanoseconds. It is not measured, so runs repeat exactly."""
