"""Runs a program of `grid.records` on one thread's share of the rows."""

from typing import Any

import numba
from numba import types

from rdchain.codegen.compiler import Functions
from rdchain.codegen.lanes import absolute, lane_max, lane_sum, larger, less, load, store, where
from rdchain.codegen.layout import LANES
from rdchain.codegen.pointers import (
    address_in,
    announce,
    announced,
    doubles,
    inlined,
    integers,
    invoke,
    offset,
    record_of,
)
from rdchain.solvers.grid.records import (
    COMBINE,
    GHOSTS,
    GRID,
    MARGIN,
    MEASURES,
    MOST_TERMS,
    MOVED,
    OPERATION,
    RATE,
    SCALES,
    SCRATCH,
    SIDE,
    SIZE,
    UNDEFINED,
    WORST,
)
from rdchain.solvers.records import UNDERFLOW

_side_at = record_of(SIDE)
_SIDE_BYTES, _OPERATION_WORDS = SIDE.itemsize, OPERATION.itemsize // 8
_KIND, _ENDS_PASS, _TERMS, _OUT = range(4)
_TIME = _OUT + 2 * (1 + MOST_TERMS)
_SPINS_BEFORE_RESTING = 2000


@inlined
def _in_grid(grid: Any, row: int) -> int:
    """A thread's rows may run on past the ends of a periodic axis."""
    return row + grid.rows if row < 0 else row - grid.rows if row >= grid.rows else row


@inlined
def _beside(grid: Any, row: int, neighbour: int) -> int:
    """The neighbour's number, counted on from this row's."""
    if not grid.lag:
        return neighbour
    shift = neighbour - _in_grid(grid, row)
    return row + (shift - grid.rows if shift > GHOSTS else shift + grid.rows if shift < -GHOSTS else shift)


@inlined
def _row_of(grid: Any, thread: int, words: Any, term: int, row: int) -> Any:
    """From its first cell. Term -1 is the output."""
    address, depth = words[_OUT + 2 + 2 * term], words[_OUT + 3 + 2 * term]
    if address == SCRATCH:
        return offset(
            doubles(grid.workspace), thread * grid.workspace_size + LANES * grid.components + MARGIN
        )
    place = thread * depth + (row + grid.rows) % depth if depth else _in_grid(grid, row)
    return offset(doubles(address), place * grid.components * grid.pitch + MARGIN)


@inlined
def _add_sides(grid: Any, thread: int, words: Any, row: int, out: Any, spare: Any) -> None:
    numbers, real = offset(doubles(address_in(words)), _TIME), _in_grid(grid, row)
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
def _rate(grid: Any, thread: int, words: Any, row: int, out: Any, spare: Any) -> None:
    numbers, real = offset(doubles(address_in(words)), _TIME), _in_grid(grid, row)
    rows, count = integers(address_in(spare)), grid.neighbour_count
    for at in range(count):
        neighbour = _beside(grid, row, integers(grid.neighbours)[real * count + at])
        rows[at] = address_in(_row_of(grid, thread, words, 0, neighbour))
    other = _row_of(grid, thread, words, 2, row)
    fields = offset(doubles(grid.fields), real * grid.field_count * grid.pitch + MARGIN)
    invoke(
        grid.kernel,
        numbers[0],
        rows,
        out,
        other,
        fields,
        grid.constants,
        offset(numbers, 1),
        grid.pitch,
        grid.length,
    )
    _add_sides(grid, thread, words, row, out, spare)
    for component in range(grid.components):
        line, ghosts = offset(out, component * grid.pitch), integers(grid.ghosts)
        store(line, grid.length, 0.0)
        for at in range(GHOSTS):
            line[at - GHOSTS], line[grid.length + at] = line[ghosts[at]], line[ghosts[GHOSTS + at]]


@inlined
def _combine(grid: Any, thread: int, words: Any, row: int, out: Any) -> None:
    terms, w = words[_TERMS], offset(doubles(address_in(words)), _TIME + 1)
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
def _judge(grid: Any, thread: int, words: Any, row: int, out: Any) -> None:
    """As `error_control.error_ratio` does."""
    y, trial = _row_of(grid, thread, words, 0, row), _row_of(grid, thread, words, 1, row)
    errors, share = _row_of(grid, thread, words, 2, row), doubles(address_in(words))[_TIME + 3]
    reached = offset(doubles(grid.reached), row * grid.components * grid.pitch + MARGIN)
    for component in range(grid.components):
        scales, first = offset(doubles(grid.scales), SCALES * component), component * grid.pitch - MARGIN
        unreached, floor, below_zero = scales[0], scales[1], scales[2]
        worst = moved = size = undefined = 0.0
        for i in range(first, first + grid.pitch, LANES):
            before, after, peak, error = load(y, i), load(trial, i), load(reached, i), share * load(errors, i)
            scale = larger(absolute(before), absolute(after)) + where(less(unreached, peak), floor, unreached)
            weight = 1.0 / (scale + UNDERFLOW)
            worst = larger(larger(absolute(error), below_zero * after) * weight, worst)
            moved, size = larger(absolute(after - before) * weight, moved), larger(absolute(after), size)
            undefined += 0.0 * (after + error)
            store(reached, i, larger(absolute(before), peak))
            store(out, i, where(less(after if below_zero else absolute(after), 1e-305), 0.0, after))
        found = offset(doubles(grid.workspace), thread * grid.workspace_size + MEASURES * component)
        found[WORST] = larger(lane_max(worst), found[WORST])
        found[MOVED] = larger(lane_max(moved), found[MOVED])
        found[SIZE] = larger(lane_max(size), found[SIZE])
        found[UNDEFINED] += lane_sum(undefined)


@inlined
def _meet(grid: Any, thread: int, passes: int) -> None:
    """Each thread's count has a cache line to itself. Resting lets a thread that has no core go on."""
    announce(offset(integers(grid.arrivals), LANES * thread), passes)
    for other in range(grid.threads):
        spins = 0
        while announced(offset(integers(grid.arrivals), LANES * other)) < passes:
            spins += 1
            if spins > _SPINS_BEFORE_RESTING:
                invoke(grid.rest)


def run_pass(grid: Any, thread: int, first: int, row: int) -> None:
    """On one row, the operations from `first` to the end of their pass."""
    measures = offset(doubles(grid.workspace), thread * grid.workspace_size)
    spare = offset(measures, grid.components * (grid.pitch + LANES) + LANES)
    for at in range(first, grid.operations):
        words = offset(integers(grid.program), at * _OPERATION_WORDS)
        out = _row_of(grid, thread, words, -1, row)
        if words[_KIND] == RATE:
            _rate(grid, thread, words, row, out, spare)
        elif words[_KIND] == COMBINE:
            _combine(grid, thread, words, row, out)
        else:
            _judge(grid, thread, words, row, out)
        if words[_ENDS_PASS]:
            return


@inlined
def _next_pass(grid: Any, first: int) -> int:
    while not integers(grid.program)[first * _OPERATION_WORDS + _ENDS_PASS]:
        first += 1
    return first + 1


def serve(grid: Any, thread: int, done: int) -> None:
    """Join in each job after number `done`, until the number is -1. Waking a thread takes too long."""
    while True:
        job = announced(integers(grid.job))
        if job < 0:
            return
        if job == done:
            invoke(grid.rest)
        else:
            invoke(grid.sweep, grid, thread)
            done = job


def sweep(grid: Any, thread: int) -> None:
    if thread == 0:
        announce(integers(grid.job), integers(grid.job)[0] + 1)
    for at in range(MEASURES * grid.components):
        doubles(grid.workspace)[thread * grid.workspace_size + at] = 0.0
    low, high = grid.rows * thread // grid.threads, grid.rows * (thread + 1) // grid.threads
    if grid.lag:
        extra = grid.lag * (grid.pass_count - 1)
        for lead in range(low - extra, high + extra):
            first = 0
            for number in range(grid.pass_count):
                behind = number * grid.lag
                row = lead - behind
                if row >= low - extra + behind and (grid.wraps or 0 <= row < grid.rows):
                    invoke(grid.run_pass, grid, thread, first, row)
                first = _next_pass(grid, first)
        _meet(grid, thread, grid.passes + grid.pass_count)
        return
    first = 0
    for passes in range(grid.passes, grid.passes + grid.pass_count):
        for step in range(high - low):
            # Every other pass runs backwards, and so starts on rows that are still in the cache.
            invoke(grid.run_pass, grid, thread, first, high - 1 - step if passes % 2 else low + step)
        first = _next_pass(grid, first)
        _meet(grid, thread, passes + 1)


def functions() -> Functions:
    grid = numba.from_dtype(GRID)
    counts: dict[Any, int] = {serve: 2, sweep: 1, run_pass: 3}
    return {one.__name__: (one, (grid, *[types.int64] * count)) for one, count in counts.items()}
