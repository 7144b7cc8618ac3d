"""Runs the programs of `problem.passes`, each thread on its own share of the rows."""

from typing import Any

import numba
from numba import types

from rdchain.codegen import pointers
from rdchain.codegen.compiler import Functions
from rdchain.codegen.lanes import load, store
from rdchain.codegen.layout import LANES
from rdchain.codegen.pointers import doubles, inlined, integers, invoke, offset, scratch
from rdchain.problem.compiled.contract import system_functions
from rdchain.problem.passes import (
    COMBINE,
    GHOSTS,
    GRID,
    MARGIN,
    MOST_TERMS,
    OPERATION,
    OUT,
    PROGRAM,
    RATE,
    SCRATCH,
    SIDE,
    Y,
)

grid_at, _side_at, _program_at = map(pointers.struct_at, (GRID, SIDE, PROGRAM))
_SIDE_BYTES, _OPERATION_WORDS = SIDE.itemsize, OPERATION.itemsize // 8
_KIND, _ENDS_PASS, _TERMS, _OUT = range(4)
_NUMBERS = 1 + MOST_TERMS
_SPINS_BEFORE_RESTING = 2000


@inlined
def _in_grid(grid: Any, row: int) -> int:
    """A thread's rows may run on past the ends of a periodic axis."""
    return row + grid.rows if row < 0 else row - grid.rows if row >= grid.rows else row


@inlined
def _beside(grid: Any, row: int, neighbour: int) -> int:
    """Return the neighbour's number, counted on from this row's."""
    if not grid.lag:
        return neighbour
    shift = neighbour - _in_grid(grid, row)
    return row + (shift - grid.rows if shift > GHOSTS else shift + grid.rows if shift < -GHOSTS else shift)


@inlined
def _row_of(grid: Any, thread: int, words: Any, term: int, row: int) -> Any:
    """Return a term's row from its first cell. Term -1 is the output."""
    array = words[_OUT + 1 + term]
    address, depth = integers(grid.arrays)[2 * array], integers(grid.arrays)[2 * array + 1]
    if array == SCRATCH:
        return offset(
            doubles(grid.workspace), thread * grid.workspace_size + LANES * grid.components + MARGIN
        )
    place = thread * depth + (row + grid.rows) % depth if depth else _in_grid(grid, row)
    return offset(doubles(address), place * grid.components * grid.pitch + MARGIN)


@inlined
def _add_sides(grid: Any, thread: int, words: Any, numbers: Any, row: int, out: Any, spare: Any) -> None:
    real = _in_grid(grid, row)
    for at in range(grid.side_count):
        side = _side_at(grid.sides + at * _SIDE_BYTES)
        gains = offset(spare, side.slot_count)
        for cell in range(integers(side.starts)[real], integers(side.starts)[real + 1]):
            slots = offset(integers(side.slots), 2 * cell * side.slot_count)
            for slot in range(side.slot_count):
                spare[slot] = _row_of(grid, thread, words, 0, _beside(grid, row, slots[2 * slot]))[
                    slots[2 * slot + 1]
                ]
            for component in range(grid.components):
                gains[component] = 0.0
            fields = offset(doubles(side.fields), cell * side.field_count)
            invoke(side.kernel, numbers[0], spare, gains, side.constants, fields, 1)
            for component in range(grid.components):
                out[component * grid.pitch + slots[1]] += numbers[1] * gains[component]


@inlined
def _rate(grid: Any, thread: int, words: Any, numbers: Any, row: int, out: Any, spare: Any) -> None:
    real = _in_grid(grid, row)
    rows, count = integers(pointers.address_in(spare)), grid.neighbour_count
    for at in range(count):
        neighbour = _beside(grid, row, integers(grid.neighbours)[real * count + at])
        rows[at] = pointers.address_in(_row_of(grid, thread, words, 0, neighbour))
    other = _row_of(grid, thread, words, 2, row)
    fields = offset(doubles(grid.fields), real * grid.field_count * grid.pitch + MARGIN)
    t, weights = numbers[0], offset(numbers, 1)
    invoke(grid.kernel, t, rows, out, other, fields, grid.constants, weights, grid.pitch, grid.length)
    _add_sides(grid, thread, words, numbers, row, out, spare)
    for component in range(grid.components):
        line, ghosts = offset(out, component * grid.pitch), integers(grid.ghosts)
        store(line, grid.length, 0.0)
        for at in range(GHOSTS):
            line[at - GHOSTS], line[grid.length + at] = line[ghosts[at]], line[ghosts[GHOSTS + at]]


@inlined
def _combine(grid: Any, thread: int, words: Any, w: Any, row: int, out: Any) -> None:
    terms = words[_TERMS]
    a, b = _row_of(grid, thread, words, 0, row), _row_of(grid, thread, words, 1, row)
    c, d = _row_of(grid, thread, words, 2, row), _row_of(grid, thread, words, 3, row)
    e, f = _row_of(grid, thread, words, 4, row), _row_of(grid, thread, words, 5, row)
    wa, wb, wc, wd, we, wf = w[0], w[1], w[2], w[3], w[4], w[5]
    for i in range(-MARGIN, grid.components * grid.pitch - MARGIN, LANES):
        total = wb * load(b, i)
        if terms > 2:
            total += wc * load(c, i)
        if terms > 3:
            total += wd * load(d, i)
        if terms > 4:
            total += we * load(e, i)
        if terms > 5:
            total += wf * load(f, i)
        store(out, i, wa * load(a, i) + total)


@inlined
def _measure(grid: Any, thread: int, words: Any, weight: float, row: int, out: Any) -> None:
    """Hand the row to the driver's error norm, which adds to the start of this thread's workspace."""
    y, trial = _row_of(grid, thread, words, 0, row), _row_of(grid, thread, words, 1, row)
    error = _row_of(grid, thread, words, 2, row)
    found = offset(doubles(grid.workspace), thread * grid.workspace_size)
    y = offset(y, -MARGIN)
    trial = offset(trial, -MARGIN)
    error = offset(error, -MARGIN)
    out = offset(out, -MARGIN)
    invoke(grid.measure, grid.run, row, y, trial, error, weight, out, found)


@inlined
def _barrier(grid: Any, thread: int, passes: int) -> None:
    """Each thread's count has a cache line to itself. Yielding lets a thread that has no core go on."""
    pointers.store_release(offset(integers(grid.arrivals), LANES * thread), passes)
    for other in range(grid.threads):
        spins = 0
        while pointers.load_acquire(offset(integers(grid.arrivals), LANES * other)) < passes:
            spins += 1
            if spins > _SPINS_BEFORE_RESTING:
                invoke(grid.rest)


def run_pass(grid: Any, thread: int, first: int, row: int) -> None:
    """Do on one row the operations from `first` to the end of their pass."""
    workspace = offset(doubles(grid.workspace), thread * grid.workspace_size)
    program = _program_at(grid.program)
    spare = offset(workspace, grid.components * (grid.pitch + LANES) + LANES)
    numbers = scratch(workspace, _NUMBERS)
    for at in range(first, program.count):
        words = offset(integers(program.operations), at * _OPERATION_WORDS)
        given = offset(doubles(pointers.address_in(words)), _OUT + _NUMBERS)
        out = _row_of(grid, thread, words, -1, row)
        for k in range(_NUMBERS):
            numbers[k] = given[k] + (grid.t_next - grid.t) * given[_NUMBERS + k]
        numbers[0] = min(grid.t + numbers[0], grid.t_next)
        if words[_KIND] == RATE:
            _rate(grid, thread, words, numbers, row, out, spare)
        elif words[_KIND] == COMBINE:
            _combine(grid, thread, words, offset(numbers, 1), row, out)
        else:
            _measure(grid, thread, words, numbers[3], row, out)
        if words[_ENDS_PASS]:
            return


@inlined
def _next_pass(program: Any, first: int) -> int:
    while not integers(program.operations)[first * _OPERATION_WORDS + _ENDS_PASS]:
        first += 1
    return first + 1


def run_share(grid: Any, thread: int) -> None:
    program, done = _program_at(grid.program), grid.passes
    low, high = grid.rows * thread // grid.threads, grid.rows * (thread + 1) // grid.threads
    if grid.lag:
        extra = grid.lag * (program.passes - 1)
        for lead in range(low - extra, high + extra):
            first = 0
            for number in range(program.passes):
                behind = number * grid.lag
                row = lead - behind
                if row >= low - extra + behind and (grid.wraps or 0 <= row < grid.rows):
                    invoke(grid.run_pass, grid, thread, first, row)
                first = _next_pass(program, first)
        _barrier(grid, thread, done + program.passes)
        return
    first = 0
    for passes in range(done, done + program.passes):
        for step in range(high - low):
            # Every other pass runs backwards, and so starts on rows that are still in the cache.
            invoke(grid.run_pass, grid, thread, first, high - 1 - step if passes % 2 else low + step)
        first = _next_pass(program, first)
        _barrier(grid, thread, passes + 1)


def execute(grid: Any, program: int, t: float, t_next: float) -> None:
    grid.program, grid.t, grid.t_next = program, t, t_next
    grid.lag = grid.reach * _program_at(program).pipelined
    pointers.store_release(integers(grid.job), integers(grid.job)[0] + (grid.threads > 1))
    invoke(grid.run_share, grid, 0)
    grid.passes += _program_at(program).passes


def serve(grid: Any, thread: int) -> None:
    """Join in each job, until its number is -1. Waking a thread for each would take too long."""
    done = 0
    while done >= 0:
        job = pointers.load_acquire(integers(grid.job))
        if job == done:
            invoke(grid.rest)
        elif job > 0:
            invoke(grid.run_share, grid, thread)
        done = job


def add_rate(system: Any, t: float, y: Any, out: Any) -> None:
    grid = grid_at(system.extension)
    arrays = integers(grid.arrays)
    arrays[2 * Y], arrays[2 * OUT] = pointers.address_in(y), pointers.address_in(out)
    invoke(grid.execute, grid, grid.add_rate, t, t)


def functions() -> Functions:
    grid, whole, number = numba.from_dtype(GRID), types.int64, types.float64
    arguments: dict[Any, Any] = {
        serve: [whole],
        run_share: [whole],
        run_pass: [whole] * 3,
        execute: [whole, number, number],
    }
    return {one.__name__: (one, (grid, *rest)) for one, rest in arguments.items()} | system_functions(
        LANES, add_rate
    )
