"""A sweep of Jacobi's method on one row of a level: x += weight ((S + D)⁻¹ (b + Σ c x') - x).

A row of the ring holds two iterates, b and (S + D)⁻¹. Each sweep goes from one iterate to the other.
"""

from typing import Any

from rdchain.codegen.lanes import load, store
from rdchain.codegen.layout import LANES
from rdchain.codegen.pointers import address_in, doubles, integers, offset, prefetch, scratch
from rdchain.problem.compiled.blocks import apply
from rdchain.problem.compiled.levels import faces_of, in_ring, level_of, room, spare_of
from rdchain.problem.compiled.passes import grid_at
from rdchain.problem.levels import LINK_WORDS


def smoother(count: int, mobile: int, axes: int) -> Any:
    square, side, block = mobile * mobile, 2 * mobile, 3 * mobile

    def by_stencil(
        spare: Any, rows: Any, faces: Any, is_even: bool, span: Any, pitch: int, weight: float
    ) -> None:
        """Where the span `is_even`, each species has one conductance along each axis, which is in `even`."""
        (own, out, x, before, after, left, right), (c, c_before, c_left) = rows, faces
        totals, solved, inverse, even, soon = spare
        for i in range(span[0], span[1], LANES):
            for k in range(mobile):
                at, face, total = k * pitch + i, k * (axes + 1) * pitch + i, load(own, (side + k) * pitch + i)
                if is_even:
                    total += even[k * axes + axes - 1] * (load(x, at - 1) + load(x, at + 1))
                    if axes > 1:
                        total += even[k * axes] * (load(before, at) + load(after, at))
                    if axes > 2:
                        total += even[k * axes + 1] * (load(left, at) + load(right, at))
                else:
                    along = face + (axes - 1) * pitch
                    total = total + load(c, along - 1) * load(x, at - 1) + load(c, along) * load(x, at + 1)
                    if axes > 1:
                        total += load(c_before, face) * load(before, at)
                        total += load(c, face) * load(after, at)
                    if axes > 2:
                        total += load(c_left, face + pitch) * load(left, at)
                        total += load(c, face + pitch) * load(right, at)
                totals[k] = total
            for k in range(count):
                prefetch(soon, k * pitch + i)
            for entry in range(square):
                inverse[entry] = load(own, (block + entry) * pitch + i)
            apply(solved, inverse, totals, mobile, mobile)
            for k in range(mobile):
                store(out, k * pitch + i, weight * solved[k] + (1 - weight) * load(x, k * pitch + i))

    def by_links(level: Any, row: int, rows: Any, weight: float) -> None:
        (own, out, x, before, after, left, right), pitch = rows, level.pitch
        for at in range(integers(level.link_starts)[row], integers(level.link_starts)[row + 1]):
            link = offset(integers(level.links), LINK_WORDS * at)
            column, beside = link[0], link[1]
            near = (before if beside == 1 else after) if beside < 3 else (left if beside == 3 else right)
            for j in range(mobile):
                other = (near if beside else x)[j * pitch + link[2]]
                inflow = weight * doubles(level.link_values)[at * mobile + j] * other
                for k in range(mobile):
                    out[k * pitch + column] += own[(block + k * mobile + j) * pitch + column] * inflow

    def sweep(solver: Any, thread: int, slab: int, row: int, number: int, soon: Any) -> None:
        """While it works from the cache, it has the row `soon` of a state brought from memory."""
        level, weight = level_of(solver, solver.level), doubles(solver.weights)[number]
        pitch, across, real = level.pitch, level.slab_rows, slab % level.slabs
        own, old = in_ring(solver, thread, slab, row), (number & 1) * mobile * pitch
        x = before = after = left = right = offset(own, old)
        c = c_before = c_left = faces_of(level, real * across + row)
        if axes > 1:
            # Beyond a wall the conductance is zero, so any finite row will do.
            wraps = grid_at(solver.grid).wraps
            before = offset(in_ring(solver, thread, slab - (wraps or slab > 0), row), old)
            after = offset(in_ring(solver, thread, slab + (wraps or slab + 1 < level.slabs), row), old)
            c_before = faces_of(level, (slab - 1) % level.slabs * across + row)
        if axes > 2:
            left = offset(in_ring(solver, thread, slab, (row - 1) % across), old)
            right = offset(in_ring(solver, thread, slab, (row + 1) % across), old)
            c_left = faces_of(level, real * across + (row - 1) % across)
        rows = own, offset(own, mobile * pitch - old), x, before, after, left, right
        faces, even = (c, c_before, c_left), offset(integers(level.even), 2 * (real * across + row))
        totals, solved = room(solver, thread, 0, mobile), room(solver, thread, mobile, mobile)
        inverse, start, stop = room(solver, thread, side, square), even[0], even[1]
        constants = scratch(doubles(address_in(spare_of(solver, thread, side + square))), mobile * axes)
        for k in range(mobile * axes):
            constants[k] = c[(k + k // axes) * pitch + start]
        spare = totals, solved, inverse, constants, soon
        by_stencil(spare, rows, faces, True, (start, stop), pitch, weight)
        for part in range(2):
            span = (stop if part else 0), (level.width if part else start)
            by_stencil(spare, rows, faces, False, span, pitch, weight)
        by_links(level, real * across + row, rows, weight)

    return sweep
