"""One cycle of multigrid: sum the equations down the levels, then smooth the solution on the way up.

At a node the mobile species obey (S + D) x = b + Σ c x', where c are the conductances to its neighbours, D is
their total, and S is shift·I - J with the immobile species eliminated. The finest level's S is worked out from
the state whenever it is needed, which is quicker than reading it.

A slab is all the rows with one index along the first axis. Each sweep of Jacobi's method follows one slab
behind the last, in a ring of slabs that stays in the cache. A thread repeats the work on the slabs beside its
share, so threads meet once for each level.

The caller's program gives four passes on a row. `predict_row` fills the state before a step's first cycle,
`before_row` fills the residual over the shift, and `after_row` takes the correction from SCRATCH.
`after_balance` follows `compiled.balance`, unless it is -1.
"""

from typing import Any

from rdchain.codegen.compiler import Functions
from rdchain.codegen.ir import INT, INT32, VECTOR, record
from rdchain.codegen.lanes import equal, load, shuffle, store, where
from rdchain.codegen.layout import LANES
from rdchain.codegen.pointers import (
    address_in,
    doubles,
    integers,
    invoke,
    offset,
    pointer_to,
    scratch,
    struct_at,
)
from rdchain.codegen.translate import unrolled
from rdchain.problem.compiled.balance import balancing
from rdchain.problem.compiled.blocks import add_applied, apply, gauss_jordan
from rdchain.problem.compiled.passes import (
    barrier,
    fill_ghosts,
    grid_at,
    row_in,
    scratch_row,
    share_of,
    together,
)
from rdchain.problem.multigrid import (
    CHUNK,
    LEVEL,
    LINK_WORDS,
    MIXED,
    MULTIGRID,
    PAIRED,
    SWEEPS,
    ring_parts,
)
from rdchain.problem.passes import MARGIN

_level_at, _vectors, _columns = struct_at(LEVEL), pointer_to(VECTOR), pointer_to(INT32)
_EVEN, _ODD = tuple(range(0, CHUNK, 2)), tuple(range(1, CHUNK, 2))
_LOW_TWICE, _HIGH_TWICE = (tuple((first + lane) // 2 for lane in range(LANES)) for first in (0, LANES))
_LEAST_NODES_TO_SHARE = 4000
# A level needs no coarser one once its conductances are below this part of the shift.
_DEPTH = 0.5


def _level(solver: Any, number: int) -> Any:
    return _level_at(solver.levels + number * LEVEL.itemsize)


def _add_to_parents(level: Any, coarse: Any, row: int, values: Any, parts: int, stride: int) -> None:
    """A row of the coarse level has `stride` parts, of which the first ones gain."""
    pitch, coarse_pitch, table = level.pitch, coarse.pitch, _columns(integers(level.parents)[row])
    sums = offset(
        doubles(coarse.equations), integers(level.parent_rows)[row] * stride * coarse_pitch + MARGIN
    )
    for start in range(0, level.width, CHUNK):
        chunk = offset(table, start + start // CHUNK)
        if chunk[0] == PAIRED:
            for part in range(parts):
                first, second = load(values, part * pitch + start), load(values, part * pitch + start + LANES)
                place = part * coarse_pitch + start // 2
                store(
                    sums,
                    place,
                    load(sums, place) + (shuffle(first, second, _EVEN) + shuffle(first, second, _ODD)),
                )
        elif chunk[0] == MIXED:
            for at in range(CHUNK):
                for part in range(parts):
                    sums[part * coarse_pitch + chunk[1 + at]] += values[part * pitch + start + at]


def _take_from_parents(level: Any, coarse: Any, row: int, out: Any, parts: int) -> None:
    pitch, coarse_pitch, table = level.pitch, coarse.pitch, _columns(integers(level.parents)[row])
    given = offset(doubles(coarse.solution), integers(level.parent_rows)[row] * parts * coarse_pitch + MARGIN)
    for start in range(0, level.width, CHUNK):
        chunk = offset(table, start + start // CHUNK)
        for part in range(parts):
            if chunk[0] == MIXED:
                for at in range(CHUNK):
                    out[part * pitch + start + at] = given[part * coarse_pitch + chunk[1 + at]]
            else:
                values = load(given, part * coarse_pitch + start // 2) if chunk[0] == PAIRED else 0.0
                store(out, part * pitch + start, shuffle(values, values, _LOW_TWICE))
                store(out, part * pitch + start + LANES, shuffle(values, values, _HIGH_TWICE))


def functions(count: int, mobile: int, axes: int) -> Functions:
    """The last `mobile` of the species in the solver's `order` are coupled between cells."""
    immobile, square, roots = count - mobile, mobile * mobile, SWEEPS[axes]
    sweeps, depth, stride = len(roots), len(roots) + 2, mobile + square
    # The parts of a row in a ring, after its two iterates.
    side, block, following = 2 * mobile, 3 * mobile, 3 * mobile + square
    note_jacobian, note_row, balance, rescale = balancing(count, mobile, axes)

    def in_ring(solver: Any, thread: int, slab: int, row: int) -> Any:
        level = _level(solver, solver.level)
        parts = ring_parts(mobile, mobile) if solver.level else ring_parts(count, mobile)
        place = (thread * depth + slab % depth) * level.slab_rows + row
        return offset(doubles(level.rings), place * parts * level.pitch + MARGIN)

    def spare_of(solver: Any, thread: int, skip: int) -> Any:
        return offset(_vectors(solver.spare + 8 * thread * solver.spare_size), skip)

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
        grid, level, shift = grid_at(solver.grid), _level(solver, 0), solver.shift
        pitch, faces = grid.pitch, doubles(integers(level.faces)[row])
        slopes = offset(doubles(solver.jacobians), thread * count * count * pitch + MARGIN)
        fields = offset(doubles(grid.fields), row * grid.field_count * pitch + MARGIN)
        state, residual = row_in(grid, solver.base, row), row_in(grid, solver.residual, row)
        invoke(solver.jacobian, grid.t_next, state, slopes, fields, grid.constants, pitch, grid.length)
        local, given = (
            scratch(spare_of(solver, thread, 0), count * count),
            scratch(spare_of(solver, thread, count * count), count),
        )
        reduced = scratch(spare_of(solver, thread, count * (count + 1)), square)
        places = scratch(integers(address_in(spare_of(solver, thread, count * (2 * count + 1)))), count)
        for k in range(count):
            places[k] = integers(solver.order)[k] * pitch
        for i in range(0, level.width, LANES):
            for k in range(count):
                given[k] = shift * load(residual, places[k] + i)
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
        grid, level, coarse = (
            grid_at(solver.grid),
            _level(solver, solver.level),
            _level(solver, solver.level + 1),
        )
        is_last = solver.level + 1 == solver.level_count or level.stiffness <= _DEPTH * solver.shift
        span, parts = (
            level.slab_rows * (1 if is_last else level.slabs_per_parent),
            stride if solver.fresh else mobile,
        )
        low, high = share_of(level.slabs if is_last else coarse.slabs, thread, solver.threads)
        first, last = low * span, min(high * span, level.slabs * level.slab_rows)
        predicts, ahead = solver.level == 0 and solver.fresh, grid.reach * level.slab_rows
        if predicts:
            for row in range(first, last):
                if not first + ahead <= row < last - ahead:
                    invoke(grid.run_pass, grid, thread, solver.predict_row, row)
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
                    invoke(grid.run_pass, grid, thread, solver.predict_row, row + ahead)
                if solver.level == 0:
                    invoke(grid.run_pass, grid, thread, solver.before_row, row)
                    slopes = linearise(solver, thread, row, in_ring(solver, thread, 0, 0), False)
                    note_jacobian(solver, row, slopes)
                    values = offset(in_ring(solver, thread, 0, 0), side * level.pitch)
                if not is_last:
                    _add_to_parents(level, coarse, row, values, parts, stride)

    def prepare(solver: Any, thread: int, row: int, out: Any) -> None:
        level = _level(solver, solver.level)
        pitch, faces = level.pitch, doubles(integers(level.faces)[row])
        if solver.level == 0:
            linearise(solver, thread, row, out, True)
        else:
            given = offset(doubles(level.equations), row * stride * pitch + MARGIN)
            local = scratch(spare_of(solver, thread, 0), square)
            for i in range(0, level.width, LANES):
                for k in range(mobile):
                    store(out, (side + k) * pitch + i, load(given, k * pitch + i))
                for entry in range(square):
                    local[entry] = load(given, (mobile + entry) * pitch + i)
                put_inverse(local, faces, out, pitch, i)
        if solver.level + 1 < solver.level_count and level.stiffness > _DEPTH * solver.shift:
            _take_from_parents(level, _level(solver, solver.level + 1), row, out, mobile)
        else:
            for i in range(0, mobile * pitch, LANES):
                store(out, i - MARGIN, 0.0)

    def sweep(solver: Any, thread: int, slab: int, row: int, number: int, weight: float) -> None:
        """x += weight ((S + D)⁻¹ (b + Σ c x') - x), from one of the ring's iterates to the other."""
        level = _level(solver, solver.level)
        pitch, rows, real = level.pitch, level.slab_rows, slab % level.slabs
        own, old = in_ring(solver, thread, slab, row), number % 2 * mobile * pitch
        x, out, faces = offset(own, old), offset(own, mobile * pitch - old), integers(level.faces)
        # Beyond a wall the conductance is zero, so any finite row will do.
        wraps = grid_at(solver.grid).wraps
        before = offset(in_ring(solver, thread, slab - (wraps or slab > 0), row), old)
        after = offset(in_ring(solver, thread, slab + (wraps or slab + 1 < level.slabs), row), old)
        left = offset(in_ring(solver, thread, slab, (row - 1) % rows), old)
        right = offset(in_ring(solver, thread, slab, (row + 1) % rows), old)
        c, c_before = doubles(faces[real * rows + row]), doubles(faces[(slab - 1) % level.slabs * rows + row])
        c_left = doubles(faces[real * rows + (row - 1) % rows])
        totals, solved = (
            scratch(spare_of(solver, thread, 0), mobile),
            scratch(spare_of(solver, thread, mobile), mobile),
        )
        inverse = scratch(spare_of(solver, thread, 2 * mobile), square)
        for i in range(0, level.width, LANES):
            for k in range(mobile):
                at, face = k * pitch + i, k * (axes + 1) * pitch + i
                along = face + (axes - 1) * pitch
                total = (
                    load(own, side * pitch + at)
                    + load(c, along - 1) * load(x, at - 1)
                    + load(c, along) * load(x, at + 1)
                )
                if axes > 1:
                    total = total + load(c_before, face) * load(before, at) + load(c, face) * load(after, at)
                if axes > 2:
                    total = (
                        total
                        + load(c_left, face + pitch) * load(left, at)
                        + load(c, face + pitch) * load(right, at)
                    )
                totals[k] = total
            for entry in range(square):
                inverse[entry] = load(own, (block + entry) * pitch + i)
            apply(solved, inverse, totals, mobile, mobile)
            for k in range(mobile):
                store(out, k * pitch + i, weight * solved[k] + (1 - weight) * load(x, k * pitch + i))
        starts = offset(integers(level.link_starts), real * rows + row)
        for at in range(starts[0], starts[1]):
            link = offset(integers(level.links), LINK_WORDS * at)
            near = (before if link[1] == 1 else after) if link[1] < 3 else (left if link[1] == 3 else right)
            for j in range(mobile):
                inflow = (
                    weight
                    * doubles(level.link_values)[at * mobile + j]
                    * (near if link[1] else x)[j * pitch + link[2]]
                )
                for k in range(mobile):
                    out[k * pitch + link[0]] += own[(block + k * mobile + j) * pitch + link[0]] * inflow

    def finish(solver: Any, thread: int, row: int, own: Any) -> None:
        grid, level = grid_at(solver.grid), _level(solver, solver.level)
        pitch, width = level.pitch, level.width
        x, order = offset(own, sweeps % 2 * mobile * pitch), integers(solver.order)
        if solver.level:
            for k in range(mobile):
                out = offset(doubles(level.solution), (row * mobile + k) * pitch + MARGIN)
                for i in range(0, width, LANES):
                    store(out, i, load(x, k * pitch + i))
            return
        for k in range(count):
            out = offset(scratch_row(grid, thread), order[k] * pitch)
            given = offset(own, (following + k * (1 + mobile)) * pitch)
            for i in range(0, width, LANES):
                value = load(given, i) if k < immobile else load(x, (k - immobile) * pitch + i)
                for j in range(mobile if k < immobile else 0):
                    value -= load(given, (1 + j) * pitch + i) * load(x, j * pitch + i)
                store(out, i, value)
        fill_ghosts(grid, scratch_row(grid, thread))
        invoke(grid.run_pass, grid, thread, solver.after_row, row)
        note_row(
            solver,
            row,
            doubles(integers(level.faces)[row]),
            x,
            offset(own, (1 - sweeps % 2) * mobile * pitch),
        )

    def ascend(solver: Any, thread: int) -> None:
        level, wraps = _level(solver, solver.level), axes > 1 and grid_at(solver.grid).wraps
        (low, high), rows = share_of(level.slabs, thread, solver.threads), level.slab_rows
        weights = scratch(doubles(0), sweeps)
        for number in unrolled(sweeps):
            weights[number] = 1 / roots[number]
        for lead in range(low - sweeps, high + sweeps if low < high else 0):
            for row in range(rows if wraps or 0 <= lead < level.slabs else 0):
                prepare(solver, thread, lead % level.slabs * rows + row, in_ring(solver, thread, lead, row))
            for number in range(sweeps):
                slab = lead - number - 1
                for row in range(
                    rows if slab > low - sweeps + number and (wraps or 0 <= slab < level.slabs) else 0
                ):
                    sweep(solver, thread, slab, row, number, weights[number])
                    if number == sweeps - 1:
                        finish(solver, thread, slab * rows + row, in_ring(solver, thread, slab, row))

    def on_level(solver: Any, task: int, number: int) -> None:
        grid, level = grid_at(solver.grid), _level(solver, number)
        solver.level, solver.threads = number, grid.threads
        if number and level.slabs * level.slab_rows * level.width < _LEAST_NODES_TO_SHARE:
            solver.threads = 1
            invoke(task, solver, 0)
        else:
            together(grid, task, address_in(solver))

    def cycle(solver: Any) -> None:
        """It goes down only as far as diffusion outweighs the shift, so a correction stays near its cause."""
        last = 0
        while last + 1 < solver.level_count and _level(solver, last).stiffness > _DEPTH * solver.shift:
            last += 1
        for number in range(max(last, 1)):
            on_level(solver, solver.descend, number)
        for number in range(last, -1, -1):
            on_level(solver, solver.ascend, number)

    solver = record(MULTIGRID)
    tasks: Functions = {one.__name__: (one, (solver, INT)) for one in (descend, ascend, rescale)}
    return tasks | {one.__name__: (one, (solver,)) for one in (cycle, balance)}
