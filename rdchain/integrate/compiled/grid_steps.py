"""What the steppers of a grid share: running a program on the step, and gathering the threads' measures."""

from typing import Any

from rdchain.codegen.pointers import doubles, integers, invoke, offset
from rdchain.integrate.compiled.contract import note_worst
from rdchain.integrate.structs import MEASURES, MOVED, NEGATIVE, SIZE, UNDEFINED, WORST, WORST_BLOCK
from rdchain.problem.compiled.contract import system_at
from rdchain.problem.compiled.passes import grid_at, select
from rdchain.problem.passes import TRIAL, Y


def grid_of(run: Any) -> Any:
    return grid_at(system_at(run.system).extension)


def bind(run: Any, program: int) -> None:
    """Make the program the grid's own, for the run's step."""
    arrays = integers(grid_of(run).arrays)
    arrays[2 * Y], arrays[2 * TRIAL] = run.y, run.trial
    select(grid_of(run), program, run.t, run.t_next)


def execute(run: Any, program: int) -> None:
    bind(run, program)
    invoke(grid_of(run).execute, grid_of(run), program, run.t, run.t_next)


def clear_measures(grid: Any) -> None:
    for thread in range(grid.threads):
        for i in range(MEASURES * grid.components):
            doubles(grid.workspace)[thread * grid.workspace_size + i] = 0.0


def gather_measures(grid: Any, out: Any) -> None:
    for i in range(MEASURES * grid.components):
        out[i] = 0.0
    for thread in range(grid.threads):
        for first in range(0, MEASURES * grid.components, MEASURES):
            found = offset(doubles(grid.workspace), thread * grid.workspace_size + first)
            note_worst(offset(out, first), found[WORST], found[WORST_BLOCK])
            for i in (MOVED, SIZE, NEGATIVE, UNDEFINED):
                out[first + i] = max(out[first + i], found[i])
