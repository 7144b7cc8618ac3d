"""Kernels over columns, each of which holds one quantity for every cell, or one number for them all.

A kernel is `apply(t, table, first, last)`, over the cells from `first`, a multiple of LANES, to `last`. Its
table has the addresses of the quantities that it reads, and then those of its results.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from rdchain.codegen.cache import MachineCode, Notes, machine_code
from rdchain.expressions.tree import Formula


@dataclass(frozen=True)
class ColumnProgram:
    """The formulas use t and the names c0, c1..., which are the first entries of the table.

    values   gives each formula.
    slopes   gives each one's rate of change. `pairs` has each quantity with its own rate, and -1 stands
             for t.
    noise    The formulas are the strengths g of noise, and `pairs` has each one's species and increment
             of W. The last quantity is the increments' variance. For each species it gives g ΔW, g times the
             standard deviation, and a drift: Itô's correction to the flow, or Stratonovich's to the mean. If
             it is `relative`, they are of ln u.
    """

    kind: Literal["values", "slopes", "noise"]
    formulas: tuple[Formula, ...]
    is_uniform: tuple[bool, ...]
    is_density: tuple[bool, ...]
    pairs: tuple[tuple[int, int], ...] = ()
    relative: tuple[bool, ...] = ()
    ito: bool = True
    in_lanes: bool = True
    """Without it, there is only one cell."""


@lru_cache(maxsize=256)
def column_code(program: ColumnProgram, what: str) -> MachineCode:
    def build() -> tuple[str, Notes]:
        from rdchain.codegen.column_source import write_program

        return write_program(program)

    return machine_code(repr(program), what, build)
