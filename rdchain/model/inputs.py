"""What a formula can use beside the local state: measured series, past densities and integrals over space.

Each is a leaf of the tree, under the name that it is written with. The solver works out its value before
each stage.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from rdchain.expressions.tree import ZERO, Formula

DISTANCE, TYPED_DISTANCE = "(distance)", "distance"
"""The variable of a kernel, in a tree and as users write it."""


@dataclass(frozen=True)
class Series:
    """A table's value, `lag` before now."""

    table: str
    lag: Formula = ZERO

    @property
    def formulas(self) -> tuple[Formula, ...]:
        return (self.lag,)


@dataclass(frozen=True)
class Delayed:
    species: str
    lag: Formula

    @property
    def formulas(self) -> tuple[Formula, ...]:
        return (self.lag,)


@dataclass(frozen=True)
class Integral:
    kind: Literal["integral", "mean", "cumulative", "convolve"]
    integrand: Formula
    axis: int = 0
    kernel: Formula = ZERO

    @property
    def formulas(self) -> tuple[Formula, ...]:
        return self.integrand, self.kernel


Input = Series | Delayed | Integral
