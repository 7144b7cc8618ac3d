"""The system of a line of cells: diffusion, and a block tridiagonal solve that runs in all lanes at once.

The line is cut into LANES stretches, one to a lane, so cell = lane·rows + row. In a row, immobile
components come first. They drop out cell by cell, which leaves for the mobile ones

    -g[j] x[j-1] + (S[j] + g[j] + g[j+1]) x[j] - g[j+1] x[j+1] = r[j],

with g the conductances of the faces. The last row of each stretch is a separator. Eliminating the rows
before it, with Q[j] the inverse pivot and s the separator to the left, gives

    x[j] = z[j] + Q[j] g[j+1] x[j+1] + F[j] s,    z[j] = Q[j] (r[j] + g[j] z[j-1]),   F[j] = Q[j] g[j] F[j-1],
    x[0] = Σ T[j] (z[j] + F[j] s) + T[last] x[last],                                  T[j+1] = T[j] Q[j] g[j+1].

That couples each separator to its two neighbours only: a block tridiagonal system across the lanes.
"""

from typing import Any

from rdchain.kernels.compiler import Functions
from rdchain.kernels.lanes import absolute, from_left, from_right, lanes, less, where
from rdchain.kernels.layout import LANES
from rdchain.kernels.pointers import inlined, invoke, offset, pointer_to, scratch
from rdchain.solvers.compiled.blocks import add_applied, apply, copy, multiply, sweep
from rdchain.solvers.compiled.signatures import system_functions

elements = pointer_to(lanes)


@inlined
def _flushed(value: Any) -> Any:
    """F and T fade along a stretch, and arithmetic on subnormal numbers is slow."""
    return where(less(absolute(value), 1e-300), 0.0, value)


@inlined
def _clear_padding(system: Any, first_row: int, rows: int, out: Any, count: int) -> None:
    """Zero what belongs to the cells past the end of the line, which only fill the last lanes."""
    for row in range(max(first_row, system.cells - (LANES - 1) * system.rows), first_row + rows):
        real = less(elements(system.cell_numbers)[0] + row, system.cells)
        for i in range((row - first_row) * count, (row - first_row + 1) * count):
            out[i] = where(real, out[i], 0.0)


def functions(immobile: int, mobile: int, axes: int) -> Functions:
    """`axes` is 1 if the rates depend on position, and otherwise 0."""
    count = immobile + mobile
    square, corner = mobile * mobile, immobile * count + immobile
    # A row's factors: its swept block with Q in the corner, then F, then T.
    at_f, at_t, per_row = count * count, count * count + square, count * count + 2 * square

    def add_rate(system: Any, t: float, y: Any, out: Any) -> None:
        rows, conductance = system.rows, elements(system.conductance)
        invoke(system.rates, t, y, out, system.parameters, system.positions, rows)
        last = (rows - 1) * count
        for k in range(mobile):
            i = immobile + k
            here = y[i]
            inflow = conductance[k] * (from_left(y[last + i]) - here)
            last_outflow = from_right(inflow)
            for row in range(rows - 1):
                following = y[(row + 1) * count + i]
                outflow = conductance[(row + 1) * mobile + k] * (here - following)
                out[row * count + i] += inflow - outflow
                here, inflow = following, outflow
            out[last + i] += inflow - last_outflow
        _clear_padding(system, 0, rows, out, count)

    def add_drift(system: Any, t: float, y: Any, out: Any) -> None:
        invoke(system.drift, t, y, out, system.parameters, system.positions, system.rows)
        _clear_padding(system, 0, system.rows, out, count)

    def linearise(system: Any, t: float, y: Any, row: int, out: Any) -> None:
        positions = offset(elements(system.positions), row * axes)
        invoke(system.jacobian, t, offset(y, row * count), out, system.parameters, positions, 1)
        _clear_padding(system, row, 1, out, at_f)

    def factor(system: Any, t: float, y: Any, shift: float) -> None:
        spare, last = elements(system.spare), system.rows - 1
        local = scratch(spare, at_f)
        pivot = scratch(offset(spare, at_f), square)
        f = scratch(offset(spare, 2 * at_f), square)
        carry = scratch(offset(spare, 3 * at_f), square)  # T
        echo = scratch(offset(spare, 4 * at_f), square)  # Σ T F
        work = scratch(offset(spare, 5 * at_f), square)
        for i in range(mobile):
            for j in range(mobile):
                f[i * mobile + j] = carry[i * mobile + j] = 1.0 if i == j else 0.0
                pivot[i * mobile + j] = echo[i * mobile + j] = 0.0
        for row in range(last + 1):
            block = offset(elements(system.blocks), row * per_row)
            left = offset(elements(system.conductance), row * mobile)
            right = offset(left, mobile)
            invoke(system.linearise, system, t, y, row, block)
            for i in range(count):
                for j in range(count):
                    local[i * count + j] = (shift if i == j else 0.0) - block[i * count + j]
            sweep(local, count, immobile)
            for i in range(mobile):
                for j in range(mobile):
                    entry = i * mobile + j
                    pivot[entry] = local[corner + i * count + j] - left[i] * left[j] * pivot[entry]
                    work[entry] = left[i] * f[entry]
                pivot[i * mobile + i] += left[i] + right[i]
            if row < last:
                sweep(pivot, mobile, mobile)
                multiply(f, pivot, work, mobile)
                multiply(work, carry, f, mobile)
                for entry in range(square):
                    echo[entry] += work[entry]
                    block[at_f + entry] = f[entry] = _flushed(f[entry])
                    block[at_t + entry] = carry[entry]
                multiply(work, carry, pivot, mobile)
                for i in range(mobile):
                    for j in range(mobile):
                        carry[i * mobile + j] = _flushed(work[i * mobile + j] * right[j])
            else:
                couple_separators(block, right, pivot, work, carry, echo, f)
            for i in range(mobile):
                copy(offset(local, corner + i * count), offset(pivot, i * mobile), mobile)
            copy(block, local, at_f)

    @inlined
    def couple_separators(
        block: Any, right: Any, pivot: Any, below: Any, above: Any, own: Any, work: Any
    ) -> None:
        """Eliminate across the lanes: each pass makes one more lane right.

        F's place gets the coupling to the left, and T's place the pivot's inverse times that to the right.
        """
        for i in range(mobile):
            for j in range(i * mobile, (i + 1) * mobile):
                own[j] = pivot[j] - right[i] * from_right(own[j])
                above[j] = right[i] * from_right(above[j])
                block[at_f + j] = below[j]
                work[j] = 0.0
        for _ in range(LANES):
            for entry in range(square):
                work[entry] = from_left(work[entry])
            multiply(pivot, below, work, mobile)
            for entry in range(square):
                pivot[entry] = own[entry] - pivot[entry]
            sweep(pivot, mobile, mobile)
            multiply(work, pivot, above, mobile)
        copy(offset(block, at_t), work, square)

    def solve(system: Any, x: Any) -> None:
        spare, last = elements(system.spare), system.rows - 1
        blocks, conductance = elements(system.blocks), elements(system.conductance)
        given = scratch(spare, count)
        side = offset(given, immobile)
        z = scratch(offset(spare, count), mobile)
        far = scratch(offset(spare, 2 * count), mobile)  # first Σ T z, later the separator to the left
        work = scratch(offset(spare, 3 * count), mobile)
        for k in range(mobile):
            z[k] = far[k] = 0.0
        for row in range(last + 1):
            block, here = offset(blocks, row * per_row), offset(x, row * count)
            copy(given, here, count)
            apply(here, block, given, immobile, count)
            add_applied(side, offset(block, immobile * count), given, mobile, immobile, count)
            for k in range(mobile):
                side[k] += conductance[row * mobile + k] * z[k]
            if row < last:
                apply(z, offset(block, corner), side, mobile, count)
                add_applied(far, offset(block, at_t), z, mobile, mobile, mobile)
                copy(offset(here, immobile), z, mobile)

        block = offset(blocks, last * per_row)
        for k in range(mobile):
            side[k] += conductance[(last + 1) * mobile + k] * from_right(far[k])
            z[k] = 0.0
        for _ in range(LANES):
            for k in range(mobile):
                far[k], work[k] = from_left(z[k]), side[k]
            add_applied(work, offset(block, at_f), far, mobile, mobile, mobile)
            apply(z, offset(block, corner), work, mobile, count)
        copy(side, z, mobile)
        for _ in range(LANES - 1):
            for k in range(mobile):
                work[k], z[k] = from_right(z[k]), side[k]
            add_applied(z, offset(block, at_t), work, mobile, mobile, mobile)
        for k in range(mobile):
            far[k] = from_left(z[k])

        for row in range(last, -1, -1):
            block, here = offset(blocks, row * per_row), offset(x, row * count)
            if row < last:
                for k in range(mobile):
                    work[k], z[k] = conductance[(row + 1) * mobile + k] * z[k], here[immobile + k]
                add_applied(z, offset(block, at_f), far, mobile, mobile, mobile)
                add_applied(z, offset(block, corner), work, mobile, mobile, count)
            for k in range(mobile):
                here[immobile + k], work[k] = z[k], 0.0 - z[k]
            add_applied(here, offset(block, immobile), work, immobile, mobile, count)

    return system_functions(LANES, add_rate, add_drift, linearise, factor, solve)
