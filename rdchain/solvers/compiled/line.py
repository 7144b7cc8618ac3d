"""The system of a line of cells: diffusion, and a block tridiagonal solve that runs in all lanes at once.

The line is cut into LANES stretches, one to a lane, so cell = lane·rows + row. In a row, immobile
components come first. They drop out cell by cell, which leaves for the mobile ones

    -g[j] x[j-1] + (S[j] + g[j] + g[j+1]) x[j] - g[j+1] x[j+1] = r[j],

with g the conductances of the faces. The last row of each stretch is a separator. Eliminating the rows
before it, with Q[j] the inverse pivot and s the separator to the left, gives

    x[j] = z[j] + Q[j] g[j+1] x[j+1] + F[j] s,    x[0] = Σ T[j] (z[j] + F[j] s) + T[last] x[last],
    z[j] = Q[j] (r[j] + g[j] z[j-1]),    F[j] = Q[j] g[j] F[j-1],    T[j+1] = T[j] Q[j] g[j+1].

That couples each separator to its two neighbours only: a block tridiagonal system across the lanes.
"""

from typing import Any

from rdchain.codegen.compiler import Functions
from rdchain.codegen.lanes import absolute, from_left, from_right, lanes, less, where
from rdchain.codegen.layout import LANES
from rdchain.codegen.pointers import inlined, invoke, offset, pointer_to, scratch
from rdchain.solvers.compiled.blocks import add_applied, apply, copy, multiply, sweep
from rdchain.solvers.compiled.signatures import system_functions

elements = pointer_to(lanes)
# Jacobians are evaluated for as many rows at once as fit in the first-level cache.
_BATCH_ELEMENTS = 256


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
    """`axes` is the number of axes and maps that the rates use."""
    count = immobile + mobile
    square, corner = mobile * mobile, immobile * count + immobile
    # `blocks` holds every row's swept block, with Q in its corner, then every F, and then every T.
    whole = count * count
    batch = max(1, _BATCH_ELEMENTS // whole)

    @inlined
    def factors_of(system: Any, row: int) -> tuple[Any, Any, Any]:
        blocks = elements(system.blocks)
        f = offset(blocks, system.rows * whole + row * square)
        return offset(blocks, row * whole), f, offset(f, system.rows * square)

    @inlined
    def local_jacobians(system: Any, t: float, y: Any, row: int, rows: int, out: Any) -> None:
        positions = offset(elements(system.positions), row * axes)
        invoke(system.jacobian, t, offset(y, row * count), out, system.parameters, positions, rows)
        _clear_padding(system, row, rows, out, whole)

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
        local_jacobians(system, t, y, row, 1, out)

    def factor(system: Any, t: float, y: Any, shift: float) -> None:
        spare, last = elements(system.spare), system.rows - 1
        local = scratch(spare, whole)
        pivot = scratch(offset(spare, whole), square)
        f = scratch(offset(spare, 2 * whole), square)
        carry = scratch(offset(spare, 3 * whole), square)  # T
        echo = scratch(offset(spare, 4 * whole), square)  # Σ T F
        work = scratch(offset(spare, 5 * whole), square)
        for i in range(mobile):
            for j in range(mobile):
                f[i * mobile + j] = carry[i * mobile + j] = 1.0 if i == j else 0.0
                pivot[i * mobile + j] = echo[i * mobile + j] = 0.0
        for row in range(last + 1):
            block, stored_f, stored_t = factors_of(system, row)
            left = offset(elements(system.conductance), row * mobile)
            right = offset(left, mobile)
            if row % batch == 0:
                local_jacobians(system, t, y, row, min(batch, last + 1 - row), block)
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
                    stored_f[entry] = f[entry] = _flushed(f[entry])
                    stored_t[entry] = carry[entry]
                multiply(work, carry, pivot, mobile)
                for i in range(mobile):
                    for j in range(mobile):
                        carry[i * mobile + j] = _flushed(work[i * mobile + j] * right[j])
            else:
                couple_separators(right, pivot, work, carry, echo, f)
                copy(stored_f, work, square)
                copy(stored_t, f, square)
            for i in range(mobile):
                copy(offset(local, corner + i * count), offset(pivot, i * mobile), mobile)
            copy(block, local, whole)

    @inlined
    def couple_separators(right: Any, pivot: Any, below: Any, above: Any, own: Any, work: Any) -> None:
        """Eliminate across the lanes: each pass makes one more lane right.

        `pivot` becomes its inverse, and `work` that times the coupling to the right.
        """
        for i in range(mobile):
            for j in range(i * mobile, (i + 1) * mobile):
                own[j] = pivot[j] - right[i] * from_right(own[j])
                above[j] = right[i] * from_right(above[j])
                work[j] = 0.0
        for _ in range(LANES):
            for entry in range(square):
                work[entry] = from_left(work[entry])
            multiply(pivot, below, work, mobile)
            for entry in range(square):
                pivot[entry] = own[entry] - pivot[entry]
            sweep(pivot, mobile, mobile)
            multiply(work, pivot, above, mobile)

    def solve(system: Any, x: Any) -> None:
        spare, last = elements(system.spare), system.rows - 1
        conductance = elements(system.conductance)
        given = scratch(spare, count)
        side = offset(given, immobile)
        z = scratch(offset(spare, count), mobile)
        far = scratch(offset(spare, 2 * count), mobile)  # first Σ T z, later the separator to the left
        work = scratch(offset(spare, 3 * count), mobile)
        for k in range(mobile):
            z[k] = far[k] = 0.0
        for row in range(last + 1):
            (block, f, carry), here = factors_of(system, row), offset(x, row * count)
            copy(given, here, count)
            apply(here, block, given, immobile, count)
            add_applied(side, offset(block, immobile * count), given, mobile, immobile, count)
            for k in range(mobile):
                side[k] += conductance[row * mobile + k] * z[k]
            if row < last:
                apply(z, offset(block, corner), side, mobile, count)
                add_applied(far, carry, z, mobile, mobile, mobile)
                copy(offset(here, immobile), z, mobile)

        block, f, carry = factors_of(system, last)
        for k in range(mobile):
            side[k] += conductance[(last + 1) * mobile + k] * from_right(far[k])
            z[k] = 0.0
        for _ in range(LANES):
            for k in range(mobile):
                far[k], work[k] = from_left(z[k]), side[k]
            add_applied(work, f, far, mobile, mobile, mobile)
            apply(z, offset(block, corner), work, mobile, count)
        copy(side, z, mobile)
        for _ in range(LANES - 1):
            for k in range(mobile):
                work[k], z[k] = from_right(z[k]), side[k]
            add_applied(z, carry, work, mobile, mobile, mobile)
        for k in range(mobile):
            far[k] = from_left(z[k])

        for row in range(last, -1, -1):
            (block, f, carry), here = factors_of(system, row), offset(x, row * count)
            if row < last:
                for k in range(mobile):
                    work[k], z[k] = conductance[(row + 1) * mobile + k] * z[k], here[immobile + k]
                add_applied(z, f, far, mobile, mobile, mobile)
                add_applied(z, offset(block, corner), work, mobile, mobile, count)
            for k in range(mobile):
                here[immobile + k], work[k] = z[k], 0.0 - z[k]
            add_applied(here, offset(block, immobile), work, immobile, mobile, count)

    return system_functions(LANES, add_rate, add_drift, linearise, factor, solve)
