"""One cycle of multigrid: sum the equations down the levels, then smooth the solution on the way up.

At a node the mobile species obey (S + D) x = b + Σ c x', where c are the conductances to its neighbours, D is
their total, and S is shift·I - J with the immobile species eliminated. The finest level's S is worked out
from the state whenever it is needed, which is quicker than reading it.

Each sweep of Jacobi's method follows one slab behind the last, in a ring of slabs that stays in the cache. A
thread repeats the work on the slabs beside its share, so threads meet once for each level.

The caller says what is done with each row. `predict` fills the state before a step's first cycle. The rest
are passes of its program: `before_row` fills the residual over the shift, `after_row` sees the correction in
SCRATCH and its sum with `current` in `trial`, and `after_balance`, unless it is -1, follows `balance`.
"""

from typing import Any

from rdchain.codegen.compiler import Functions
from rdchain.codegen.ir import INT, record
from rdchain.codegen.lanes import absolute, equal, lane_max, larger, load, store, where
from rdchain.codegen.layout import LANES
from rdchain.codegen.pointers import (
    address_in,
    doubles,
    integers,
    invoke,
    offset,
)
from rdchain.problem.compiled.balance import balancing
from rdchain.problem.compiled.blocks import add_applied, gauss_jordan
from rdchain.problem.compiled.levels import (
    add_to_parents,
    faces_of,
    in_ring,
    level_of,
    room,
    take_from_parents,
)
from rdchain.problem.compiled.passes import (
    barrier,
    fill_ghosts,
    grid_at,
    row_in,
    scratch_row,
    share_of,
    together,
)
from rdchain.problem.compiled.smoothing import smoother
from rdchain.problem.levels import SWEEPS
from rdchain.problem.multigrid import MULTIGRID
from rdchain.problem.passes import MARGIN, Y

_LEAST_NODES_TO_SHARE = 4000
# A level needs no coarser one once its conductances are below this part of the shift.
_DEPTH = 0.5


def _is_last(solver: Any, number: int) -> bool:
    """A cycle goes only as far as diffusion outweighs the shift, so a correction stays near its cause."""
    return bool(
        number + 1 == solver.level_count or level_of(solver, number).stiffness <= _DEPTH * solver.shift
    )


def functions(count: int, mobile: int, axes: int) -> Functions:
    """The last `mobile` of the species in the solver's `order` are coupled between cells."""
    immobile, square, sweeps = count - mobile, mobile * mobile, len(SWEEPS[axes])
    stride, sweep = mobile + square, smoother(count, mobile, axes)
    # The parts of a row in a ring, after its two iterates.
    side, block, following = 2 * mobile, 3 * mobile, 3 * mobile + square
    note_jacobian, note_row, balance, rescale = balancing(count, mobile, axes)

    def put_inverse(local: Any, faces: Any, out: Any, pitch: int, i: int) -> None:
        """Store (S + D)⁻¹. A place in a row where there is no node has neither."""
        for k in range(mobile):
            diagonal = local[k * mobile + k] + load(faces, (k * (axes + 1) + axes) * pitch + i)
            local[k * mobile + k] = where(equal(diagonal, 0.0), 1.0, diagonal)
        gauss_jordan(local, mobile, mobile)
        for entry in range(square):
            store(out, (block + entry) * pitch + i, local[entry])

    def linearise(solver: Any, thread: int, row: int, out: Any, invert: bool) -> Any:
        """Put a row's b and S in the ring, or b and all that the sweeps need. Return the row's J."""
        grid, level, shift = grid_at(solver.grid), level_of(solver, 0), solver.shift
        pitch, faces = grid.pitch, faces_of(level, row)
        slopes = offset(doubles(solver.jacobians), thread * count * count * pitch + MARGIN)
        fields = offset(doubles(grid.fields), row * grid.field_count * pitch + MARGIN)
        state, residual = row_in(grid, solver.base, row), row_in(grid, solver.residual, row)
        invoke(solver.jacobian, grid.t_next, state, slopes, fields, grid.constants, pitch, grid.length)
        local, given = (
            room(solver, thread, 0, count * count),
            room(solver, thread, count * count, count),
        )
        order = integers(solver.order)
        reduced = room(solver, thread, count * (count + 1), square)
        for i in range(0, level.width, LANES):
            for k in range(count):
                given[k] = shift * load(residual, order[k] * pitch + i)
                for j in range(count):
                    local[k * count + j] = (shift if j == k else 0.0) - load(
                        slopes, (k * count + j) * pitch + i
                    )
            gauss_jordan(local, count, immobile)
            add_applied(
                offset(given, immobile), offset(local, immobile * count), given, mobile, immobile, count
            )
            for k in range(mobile):
                store(out, (side + k) * pitch + i, given[immobile + k])
                for j in range(mobile):
                    reduced[k * mobile + j] = local[(immobile + k) * count + immobile + j]
            if not invert:
                for entry in range(square):
                    store(out, (block + entry) * pitch + i, reduced[entry])
                continue
            put_inverse(reduced, faces, out, pitch, i)
            for k in range(immobile):
                own, first = 0.0, following + k * (1 + mobile)
                for j in range(immobile):
                    own += local[k * count + j] * given[j]
                store(out, first * pitch + i, own)
                for j in range(mobile):
                    store(out, (first + 1 + j) * pitch + i, local[k * count + immobile + j])
        return slopes

    def descend(solver: Any, thread: int) -> None:
        """Sum a level's equations into the next. Only the right sides change after a step's first cycle."""
        grid, level = grid_at(solver.grid), level_of(solver, solver.level)
        coarse, is_last = level_of(solver, solver.level + 1), _is_last(solver, solver.level)
        span = level.slab_rows * (1 if is_last else level.slabs_per_parent)
        parts = stride if solver.fresh else mobile
        low, high = share_of(level.slabs if is_last else coarse.slabs, thread, solver.threads)
        first, last = low * span, min(high * span, level.slabs * level.slab_rows)
        predicts, ahead = solver.level == 0 and solver.fresh, grid.reach * level.slab_rows
        if predicts:
            for row in range(first, last):
                if not first + ahead <= row < last - ahead:
                    invoke(solver.predict, solver.predict_data, thread, row)
            barrier(grid, thread)
        for slab in range(low, high):
            for row in range(0 if is_last else coarse.slab_rows):
                sums = offset(
                    doubles(coarse.equations), (slab * coarse.slab_rows + row) * stride * coarse.pitch
                )
                for i in range(0, parts * coarse.pitch, LANES):
                    store(sums, i, 0.0)
            for row in range(slab * span, min((slab + 1) * span, level.slabs * level.slab_rows)):
                values = offset(doubles(level.equations), row * stride * level.pitch + MARGIN)
                if predicts and row + 2 * ahead < last:
                    invoke(solver.predict, solver.predict_data, thread, row + ahead)
                if solver.level == 0:
                    invoke(grid.run_pass, grid, thread, solver.before_row, row)
                    slopes = linearise(solver, thread, row, in_ring(solver, thread, 0, 0), False)
                    note_jacobian(solver, row, slopes)
                    values = offset(in_ring(solver, thread, 0, 0), side * level.pitch)
                if not is_last:
                    add_to_parents(level, coarse, row, values, parts, stride)

    def prepare(solver: Any, thread: int, row: int, out: Any) -> None:
        level = level_of(solver, solver.level)
        pitch, faces = level.pitch, faces_of(level, row)
        if solver.level == 0:
            linearise(solver, thread, row, out, True)
        else:
            given = offset(doubles(level.equations), row * stride * pitch + MARGIN)
            local = room(solver, thread, 0, square)
            for i in range(0, level.width, LANES):
                for k in range(mobile):
                    store(out, (side + k) * pitch + i, load(given, k * pitch + i))
                for entry in range(square):
                    local[entry] = load(given, (mobile + entry) * pitch + i)
                put_inverse(local, faces, out, pitch, i)
        if not _is_last(solver, solver.level):
            take_from_parents(level, level_of(solver, solver.level + 1), row, out, mobile)
        else:
            for i in range(0, mobile * pitch, LANES):
                store(out, i - MARGIN, 0.0)

    def note_staleness(solver: Any, thread: int, row: int) -> None:
        """Conductances that have since fallen make corrections too small, and so hide the step's error."""
        grid, faces, worst = grid_at(solver.onward), faces_of(level_of(solver, 0), row), 1.0
        invoke(grid.run_pass, grid, thread, 0, row)
        for k in range(mobile):
            present = offset(scratch_row(grid, thread), integers(solver.order)[immobile + k] * grid.pitch)
            for i in range(0, grid.length, LANES):
                stored = solver.shift
                for axis in range(axes):
                    stored += load(faces, (k * (axes + 1) + axis) * grid.pitch + i)
                worst = larger(stored / (solver.shift + absolute(load(present, i))), worst)
        doubles(solver.staleness)[row] = lane_max(worst)

    def finish(solver: Any, thread: int, row: int, own: Any) -> None:
        grid, level = grid_at(solver.grid), level_of(solver, solver.level)
        pitch, width = level.pitch, level.width
        x, order = offset(own, sweeps % 2 * mobile * pitch), integers(solver.order)
        if solver.level:
            for k in range(mobile):
                out = offset(doubles(level.solution), (row * mobile + k) * pitch + MARGIN)
                for i in range(0, width, LANES):
                    store(out, i, load(x, k * pitch + i))
            return
        if solver.onward and solver.fresh:
            note_staleness(solver, thread, row)
        for k in range(count):
            out = offset(scratch_row(grid, thread), order[k] * pitch)
            current = offset(row_in(grid, solver.current, row), order[k] * pitch)
            trial = offset(row_in(grid, solver.trial, row), order[k] * pitch)
            given = offset(own, (following + k * (1 + mobile)) * pitch)
            for i in range(0, width, LANES):
                value = load(given, i) if k < immobile else load(x, (k - immobile) * pitch + i)
                for j in range(mobile if k < immobile else 0):
                    value -= load(given, (1 + j) * pitch + i) * load(x, j * pitch + i)
                store(out, i, value)
                store(trial, i, load(current, i) + value)
        fill_ghosts(grid, scratch_row(grid, thread))
        fill_ghosts(grid, row_in(grid, solver.trial, row))
        invoke(grid.run_pass, grid, thread, solver.after_row, row)
        note_row(solver, row, faces_of(level, row), x, offset(own, (1 - sweeps % 2) * mobile * pitch))

    def needed_soon(solver: Any, lead: int, row: int, number: int) -> Any:
        """Return one of the rows that the next `finish` or `prepare` will want."""
        grid, level = grid_at(solver.grid), level_of(solver, solver.level)
        ending, coming = (lead - sweeps) * level.slab_rows + row, (lead + 1) * level.slab_rows + row
        if solver.level:
            return offset(
                doubles(level.equations), (coming * stride + min(number * count, stride)) * level.pitch
            )
        if number < 2:
            return row_in(grid, solver.trial if number else Y, ending)
        return row_in(grid, solver.base if number == 2 else solver.residual, coming)

    def ascend(solver: Any, thread: int) -> None:
        level, wraps = level_of(solver, solver.level), axes > 1 and grid_at(solver.grid).wraps
        (low, high), rows = share_of(level.slabs, thread, solver.threads), level.slab_rows
        for lead in range(low - sweeps, high + sweeps if low < high else 0):
            for row in range(rows if wraps or 0 <= lead < level.slabs else 0):
                prepare(solver, thread, lead % level.slabs * rows + row, in_ring(solver, thread, lead, row))
            for number in range(sweeps):
                slab = lead - number - 1
                for row in range(
                    rows if slab > low - sweeps + number and (wraps or 0 <= slab < level.slabs) else 0
                ):
                    sweep(solver, thread, slab, row, number, needed_soon(solver, lead, row, number))
                    if number == sweeps - 1:
                        finish(solver, thread, slab * rows + row, in_ring(solver, thread, slab, row))

    def on_level(solver: Any, task: int, number: int) -> None:
        grid, level = grid_at(solver.grid), level_of(solver, number)
        solver.level, solver.threads = number, grid.threads
        if number and level.slabs * level.slab_rows * level.width < _LEAST_NODES_TO_SHARE:
            solver.threads = 1
            invoke(task, solver, 0)
        else:
            together(grid, task, address_in(solver))

    def cycle(solver: Any) -> None:
        last = 0
        if solver.onward:
            grid_at(solver.onward).t = grid_at(solver.onward).t_next = grid_at(solver.grid).t_next
        while not _is_last(solver, last):
            last += 1
        for number in range(max(last, 1)):
            on_level(solver, solver.descend, number)
        for number in range(last, -1, -1):
            on_level(solver, solver.ascend, number)

    solver = record(MULTIGRID)
    tasks: Functions = {one.__name__: (one, (solver, INT)) for one in (descend, ascend, rescale)}
    return tasks | {one.__name__: (one, (solver,)) for one in (cycle, balance)}
