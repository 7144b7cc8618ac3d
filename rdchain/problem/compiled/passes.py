"""Runs the programs of `problem.passes`, each thread on its own share of the rows."""

from typing import Any

from rdchain.codegen import pointers
from rdchain.codegen.compiler import Functions
from rdchain.codegen.ir import FLOAT, INT, VECTOR, record
from rdchain.codegen.lanes import load, store
from rdchain.codegen.layout import LANES
from rdchain.codegen.pointers import doubles, integers, invoke, offset, scratch
from rdchain.codegen.translate import rolled, unrolled
from rdchain.problem.compiled.contract import system_functions
from rdchain.problem.compiled.inputs import fill_values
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

grid_at, _side_at, _program_at, _operation_at = map(pointers.struct_at, (GRID, SIDE, PROGRAM, OPERATION))
_vectors, _NUMBERS = pointers.pointer_to(VECTOR), 1 + MOST_TERMS
# A sum of rows works on so many vectors at once.
_TOGETHER = 4
# The border between two threads moves by this part of a share in a step, and by at most the second in all.
_SHIFT, _MOST_SHIFT = 0.02, 0.4
_SPINS_BEFORE_RESTING = 2000


def operation_of(program: int, number: int) -> Any:
    return _operation_at(_program_at(program).operations + number * OPERATION.itemsize)


def share_of(count: int, thread: int, threads: int) -> tuple[int, int]:
    return count * thread // threads, count * (thread + 1) // threads


def row_in(grid: Any, array: int, row: int) -> Any:
    """Return a row of a whole state, from its first cell."""
    return offset(doubles(integers(grid.arrays)[2 * array]), row * grid.components * grid.pitch + MARGIN)


def scratch_row(grid: Any, thread: int) -> Any:
    return offset(doubles(grid.workspace), thread * grid.workspace_size + LANES * grid.components + MARGIN)


def fill_ghosts(grid: Any, row: Any) -> None:
    for component in range(grid.components):
        line, ghosts = offset(row, component * grid.pitch), integers(grid.ghosts)
        store(line, grid.length, 0.0)
        for at in range(GHOSTS):
            line[at - GHOSTS], line[grid.length + at] = line[ghosts[at]], line[ghosts[GHOSTS + at]]


def _in_grid(grid: Any, row: int) -> int:
    """A thread's rows may run on past the ends of a periodic axis."""
    return row + grid.rows if row < 0 else row - grid.rows if row >= grid.rows else row


def _beside(grid: Any, row: int, neighbour: int) -> int:
    """Return the neighbour's number, counted on from this row's."""
    if not grid.lag:
        return neighbour
    shift = neighbour - _in_grid(grid, row)
    return row + (
        shift - grid.rows if shift > grid.lag else shift + grid.rows if shift < -grid.lag else shift
    )


def _row_of(grid: Any, thread: int, operation: Any, term: int, row: int) -> Any:
    """Return a term's row from its first cell. Term -1 is the output."""
    array = operation.arrays[1 + term]
    if array == SCRATCH:
        return scratch_row(grid, thread)
    depth = integers(grid.arrays)[2 * array + 1]
    return row_in(grid, array, thread * depth + (row + grid.rows) % depth if depth else _in_grid(grid, row))


def _add_sides(grid: Any, thread: int, operation: Any, numbers: Any, row: int, out: Any, spare: Any) -> None:
    real = _in_grid(grid, row)
    for at in range(grid.side_count):
        side = _side_at(grid.sides + at * SIDE.itemsize)
        gains = offset(spare, side.slot_count)
        for cell in range(integers(side.starts)[real], integers(side.starts)[real + 1]):
            slots = offset(integers(side.slots), 2 * cell * side.slot_count)
            for slot in range(side.slot_count):
                spare[slot] = _row_of(grid, thread, operation, 0, _beside(grid, row, slots[2 * slot]))[
                    slots[2 * slot + 1]
                ]
            for component in range(grid.components):
                gains[component] = 0.0
            fields = offset(doubles(side.fields), cell * side.field_count)
            invoke(side.kernel, numbers[0], spare, gains, side.constants, fields, 1)
            for component in range(grid.components):
                out[component * grid.pitch + slots[1]] += numbers[1] * gains[component]


def _rate(grid: Any, thread: int, operation: Any, numbers: Any, row: int, out: Any, spare: Any) -> None:
    real = _in_grid(grid, row)
    rows, count = integers(pointers.address_in(spare)), grid.neighbour_count
    for at in rolled(count):
        neighbour = _beside(grid, row, integers(grid.neighbours)[real * count + at])
        rows[at] = pointers.address_in(_row_of(grid, thread, operation, 0, neighbour))
    others, terms = scratch(rows, MOST_TERMS), operation.terms - 2
    for at in rolled(terms):
        others[at] = pointers.address_in(_row_of(grid, thread, operation, 2 + at, row))
    fields = offset(doubles(grid.fields), real * grid.field_count * grid.pitch + MARGIN)
    t, weights = numbers[0], offset(numbers, 1)
    invoke(grid.kernel, t, rows, out, others, terms, fields, grid.constants, weights, grid.pitch, grid.length)
    _add_sides(grid, thread, operation, numbers, row, out, spare)
    fill_ghosts(grid, out)


def _sum_rows(rows: Any, weights: Any, terms: int, out: Any, span: Any, vectors: int) -> None:
    totals = scratch(_vectors(0), vectors)
    for i in range(span[0], span[1], vectors * LANES):
        for k in unrolled(vectors):
            totals[k] = 0.0
        for at in rolled(terms):
            for k in unrolled(vectors):
                totals[k] += weights[at] * load(doubles(rows[at]), i + k * LANES)
        for k in unrolled(vectors):
            store(out, i + k * LANES, totals[k])


def _combine(grid: Any, thread: int, operation: Any, weights: Any, row: int, out: Any) -> None:
    rows, terms = scratch(integers(0), MOST_TERMS), operation.terms
    for at in rolled(terms):
        rows[at] = pointers.address_in(_row_of(grid, thread, operation, at, row))
    end = grid.components * grid.pitch - MARGIN
    whole = end - (end + MARGIN) % (_TOGETHER * LANES)
    _sum_rows(rows, weights, terms, out, (-MARGIN, whole), _TOGETHER)
    _sum_rows(rows, weights, terms, out, (whole, end), 1)


def _measure(grid: Any, thread: int, operation: Any, weight: float, row: int, out: Any) -> None:
    """Hand the row to the driver's error norm, which adds to the start of this thread's workspace."""
    y, trial = _row_of(grid, thread, operation, 0, row), _row_of(grid, thread, operation, 1, row)
    error = _row_of(grid, thread, operation, 2, row)
    found = offset(doubles(grid.workspace), thread * grid.workspace_size)
    y = offset(y, -MARGIN)
    trial = offset(trial, -MARGIN)
    error = offset(error, -MARGIN)
    out = offset(out, -MARGIN)
    invoke(grid.measure, grid.run, row, y, trial, error, weight, out, found)


def barrier(grid: Any, thread: int) -> None:
    """Each thread's count has a cache line to itself. Yielding lets a thread that has no core go on."""
    arrivals = integers(grid.arrivals)
    count = arrivals[LANES * thread] + 1
    pointers.store_release(offset(arrivals, LANES * thread), count)
    for other in range(grid.threads):
        spins = 0
        while pointers.load_acquire(offset(arrivals, LANES * other)) < count:
            spins += 1
            if spins > _SPINS_BEFORE_RESTING:
                invoke(grid.rest)


def together(grid: Any, task: int, data: int) -> None:
    """Call task(data, thread) on every thread, and wait for them all."""
    grid.task, grid.task_data = task, data
    pointers.store_release(integers(grid.job), integers(grid.job)[0] + (grid.threads > 1))
    invoke(task, data, 0)
    barrier(grid, 0)


def serve(grid: Any, thread: int) -> None:
    """Join in each job, until its number is -1. Waking a thread for each would take too long."""
    done = 0
    while done >= 0:
        job = pointers.load_acquire(integers(grid.job))
        if job == done:
            invoke(grid.rest)
        elif job > 0:
            invoke(grid.task, grid.task_data, thread)
            barrier(grid, thread)
        done = job


def run_pass(grid: Any, thread: int, first: int, row: int) -> None:
    """Do on one row the operations from `first` to the end of their pass."""
    workspace = offset(doubles(grid.workspace), thread * grid.workspace_size)
    spare = offset(workspace, grid.components * (grid.pitch + LANES) + LANES)
    numbers = scratch(workspace, _NUMBERS)
    for at in range(first, _program_at(grid.program).count):
        operation = operation_of(grid.program, at)
        out = _row_of(grid, thread, operation, -1, row)
        for k in range(_NUMBERS):
            numbers[k] = operation.numbers[k] + (grid.t_next - grid.t) * operation.slopes[k]
        numbers[0] = min(grid.t + numbers[0], grid.t_next)
        if operation.kind == RATE:
            _rate(grid, thread, operation, numbers, row, out, spare)
        elif operation.kind == COMBINE:
            _combine(grid, thread, operation, offset(numbers, 1), row, out)
        else:
            _measure(grid, thread, operation, numbers[3], row, out)
        if operation.ends_pass:
            return


def _next_pass(program: int, first: int) -> int:
    while not operation_of(program, first).ends_pass:
        first += 1
    return first + 1


def _fill_inputs(grid: Any, thread: int, first: int) -> None:
    """Fill them for the rates of this pass, of which there is one at most."""
    for at in range(first, _next_pass(grid.program, first)):
        operation = operation_of(grid.program, at)
        if operation.kind == RATE:
            if thread == 0:
                t = min(
                    grid.t + (operation.numbers[0] + (grid.t_next - grid.t) * operation.slopes[0]),
                    grid.t_next,
                )
                fill_values(grid.inputs, t, integers(grid.arrays)[2 * operation.arrays[1]])
            barrier(grid, thread)


def run_share(grid: Any, thread: int) -> None:
    passes, (low, high) = _program_at(grid.program).passes, share_of(grid.rows, thread, grid.threads)
    if grid.lag:
        low += int(doubles(grid.shifts)[thread] * grid.rows / grid.threads)
        high += int(doubles(grid.shifts)[thread + 1] * grid.rows / grid.threads)
        extra = grid.lag * (passes - 1)
        for lead in range(low - extra, high + extra):
            first = 0
            for number in range(passes):
                behind = number * grid.lag
                row = lead - behind
                if row >= low - extra + behind and (grid.wraps or 0 <= row < grid.rows):
                    invoke(grid.run_pass, grid, thread, first, row)
                first = _next_pass(grid.program, first)
        own = offset(integers(grid.arrivals), LANES * thread)
        own[1] = thread + 1 < grid.threads and pointers.load_acquire(offset(own, LANES)) > own[0]
        return
    first = 0
    for number in range(passes):
        if number:
            barrier(grid, thread)
        if grid.inputs:
            _fill_inputs(grid, thread, first)
        for step in range(high - low):
            # Every other pass runs backwards, and so starts on rows that are still in the cache.
            invoke(grid.run_pass, grid, thread, first, high - 1 - step if number % 2 else low + step)
        first = _next_pass(grid.program, first)


def select(grid: Any, program: int, t: float, t_next: float) -> None:
    grid.program, grid.t, grid.t_next = program, t, t_next
    grid.lag = grid.reach * grid.slab_rows * _program_at(program).pipelined


def execute(grid: Any, program: int, t: float, t_next: float) -> None:
    select(grid, program, t, t_next)
    together(grid, grid.run_share, pointers.address_in(grid))
    # Cores differ in speed, so a thread that finished after the next one hands it a few rows.
    for thread in range(grid.threads - 1 if grid.lag else 0):
        was_late, shift = integers(grid.arrivals)[LANES * thread + 1], doubles(grid.shifts)[thread + 1]
        doubles(grid.shifts)[thread + 1] = min(
            max(shift + (-_SHIFT if was_late else _SHIFT), -_MOST_SHIFT), _MOST_SHIFT
        )


def add_rate(system: Any, t: float, y: Any, out: Any) -> None:
    grid = grid_at(system.extension)
    arrays = integers(grid.arrays)
    arrays[2 * Y], arrays[2 * OUT] = pointers.address_in(y), pointers.address_in(out)
    invoke(grid.execute, grid, grid.add_rate, t, t)


def refresh(system: Any, y: Any) -> None:
    grid = grid_at(system.extension)
    for row in range(grid.rows):
        fill_ghosts(
            grid, offset(doubles(pointers.address_in(y)), row * grid.components * grid.pitch + MARGIN)
        )


def functions() -> Functions:
    grid, whole, number = record(GRID), INT, FLOAT
    arguments: dict[Any, Any] = {
        serve: [whole],
        run_share: [whole],
        run_pass: [whole] * 3,
        execute: [whole, number, number],
    }
    return {one.__name__: (one, (grid, *rest)) for one, rest in arguments.items()} | system_functions(
        LANES, add_rate, refresh
    )
