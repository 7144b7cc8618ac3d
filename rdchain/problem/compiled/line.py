"""The rates of a line, and its matrix shift·I - J. See `problem.line` and `banded`.

The matrix holds each row's own block, then each row's B and then each row's C. A species that no other cell
reads drops out of its own block first.
"""

from typing import Any

from rdchain.codegen import pointers
from rdchain.codegen.compiler import Functions
from rdchain.codegen.ir import VECTOR
from rdchain.codegen.lanes import absolute, at_most, equal, lane_max, larger, less, load, where
from rdchain.codegen.layout import LANES
from rdchain.codegen.pointers import doubles, integers, invoke, offset, scratch, struct_at
from rdchain.problem.compiled.banded import elimination, ring
from rdchain.problem.compiled.blocks import add_applied, apply, copy, gauss_jordan
from rdchain.problem.compiled.contract import local_stiffness, system_functions
from rdchain.problem.line import BATCH, HALO, KERNEL, LINE

_elements, _line_at, _kernel_at = pointers.pointer_to(VECTOR), struct_at(LINE), struct_at(KERNEL)
_KERNEL_BYTES = KERNEL.itemsize


def _floats(elements: Any) -> Any:
    return doubles(pointers.address_in(elements))


def _clear_padding(line: Any, values: Any, count: int) -> None:
    """Zero the `count` elements of each row in the lanes where that row is no cell."""
    for row in range(line.padded_rows):
        real = at_most(load(doubles(line.first_rows), 0), row)
        for i in range(row * count, (row + 1) * count):
            values[i] = where(real, values[i], 0.0)


def _evaluate_end(end: Any, kernel: int, t: float, y: Any, out: Any, count: int) -> None:
    """Put the kernel's `count` outputs in `out`, which has room for its inputs after them."""
    for i in range(count):
        out[i] = 0.0
    for slot in range(end.slots):
        out[count + slot] = _floats(y)[integers(end.reads)[slot]]
    invoke(kernel, t, offset(out, count), out, end.constants, end.fields, 1)


def functions(count: int, mobile: int, far: int, diagonal: bool, radial: bool) -> Functions:
    """Of `count` species, the last `mobile` reach the next cell, and the last `far` the one after it too.

    Along a radius, a cell gains what crosses its faces times its weight, which is one over its volume.
    """
    immobile, immediate, front = count - mobile, mobile - far, mobile + far
    rest, whole, square, corner = 2 * front, count * count, mobile * mobile, immobile * (count + 1)
    links, carried = mobile * rest, rest * rest
    eliminate, forward, backward = elimination(mobile, front, diagonal)
    factor_ring, solve_ring = ring(front)

    def fill_halo(line: Any, y: Any) -> None:
        values, ghosts = offset(_floats(y), immobile * LANES), integers(line.ghosts)
        for ghost in range(line.ghost_count):
            for k in range(mobile):
                values[ghosts[2 * ghost] + k * LANES] = values[ghosts[2 * ghost + 1] + k * LANES]

    def add(system: Any, t: float, y: Any, out: Any, by_time: bool) -> None:
        line, gains = _line_at(system.extension), doubles(system.spare)
        faces, local = _kernel_at(line.faces), system.dfdt if by_time else system.rates
        fill_halo(line, y)
        if local:
            invoke(local, t, y, out, system.parameters, system.positions, system.length)
        kernel = faces.dfdt if by_time else faces.rates
        moved = _elements(line.moved) if radial else out
        for i in range(-count, system.size if radial else -count):
            moved[i] = 0.0
        invoke(
            kernel,
            t,
            offset(y, -count),
            offset(moved, -count),
            faces.constants,
            faces.fields,
            system.length + 1,
        )
        for row in range(system.length if radial else 0):
            for i in range(row * count, (row + 1) * count):
                out[i] += _elements(line.weights)[row] * moved[i]
        for at in range(line.end_count):
            end = _kernel_at(line.ends + at * _KERNEL_BYTES)
            _evaluate_end(end, end.dfdt if by_time else end.rates, t, y, gains, count)
            for i in range(count):
                _floats(out)[integers(end.reads)[i]] += gains[i]
        _clear_padding(line, out, count)
        _clear_padding(line, y, count)

    def add_rate(system: Any, t: float, y: Any, out: Any) -> None:
        add(system, t, y, out, False)

    def add_dfdt(system: Any, t: float, y: Any, out: Any) -> None:
        add(system, t, y, out, True)

    def matrix_of(system: Any, row: int) -> tuple[Any, Any, Any]:
        matrix, rows = _elements(system.matrix), system.length + 2 * HALO
        upper = offset(matrix, rows * whole + (HALO + row) * links)
        return offset(matrix, (HALO + row) * whole), upper, offset(upper, rows * links)

    def estimate_stiffness(system: Any, t: float, y: Any, h: float) -> None:
        blocks, roundoff, fastest = matrix_of(system, 0)[0], _elements(system.roundoff), 0.0
        invoke(system.jacobian, t, y, blocks, system.parameters, system.positions, system.length)
        _clear_padding(_line_at(system.extension), blocks, whole)
        for row in range(system.length):
            block, at = offset(blocks, row * whole), row * count
            fastest = larger(local_stiffness(system, block, offset(y, at), h, offset(roundoff, at)), fastest)
        system.fastest = lane_max(fastest)

    def assemble(system: Any, t: float, y: Any, first: int, last: int) -> None:
        """Complete these rows of the Jacobian. A face adds to three rows, so the work runs a little ahead."""
        line, matrix, rows = _line_at(system.extension), _elements(system.matrix), system.length
        faces, slopes = _kernel_at(line.faces), _elements(line.face_slopes)
        blocks, upper, lower = matrix_of(system, 0)
        begin, end = first + 2 if first else 0, min(last + 2, rows)
        places, out = offset(_elements(system.positions), begin * line.axes), offset(blocks, begin * whole)
        invoke(system.jacobian, t, offset(y, begin * count), out, system.parameters, places, end - begin)
        for row in range(begin, end):
            for i in range(mobile):
                for j in range(i if diagonal else 0, i + 1 if diagonal else front):
                    upper[row * links + i * rest + j] = lower[row * links + j * mobile + i] = 0.0
        begin, end = begin - 1, last + 1 if last < rows else rows + (far > 0)
        fields = offset(_elements(faces.fields), (begin + 1) * line.face_fields)
        invoke(faces.jacobian, t, offset(y, begin * count), slopes, faces.constants, fields, end - begin)
        for row in range(begin, end):
            for entry in range(faces.entries):
                slope = slopes[(row - begin) * faces.entries + entry]
                place = offset(integers(faces.places), 4 * entry)
                matrix[place[0] + row * place[1]] -= slope * _elements(line.weights)[row] if radial else slope
                matrix[place[2] + row * place[3]] += (
                    slope * _elements(line.weights)[row + 1] if radial else slope
                )
        for at in range(line.end_count):
            side, gains = _kernel_at(line.ends + at * _KERNEL_BYTES), _floats(slopes)
            if first <= integers(side.reads)[0] // (count * LANES) < last:
                _evaluate_end(side, side.jacobian, t, y, gains, side.entries)
                for entry in range(side.entries):
                    _floats(matrix)[integers(side.places)[entry]] += gains[entry]
        if first == 0:
            _clear_padding(line, blocks, whole)
            _clear_padding(line, upper, links)
            _clear_padding(line, lower, links)

    def onward(index: int) -> int:
        """Return where a value of the front or the separator, other than a pivot, stands after a step."""
        return index - far if index < front else index

    def in_separator(line: Any, row: int, cell: int) -> Any:
        """Return the lanes in which this row is the stretch's first or second cell."""
        return equal(load(doubles(line.first_rows), 0), row - cell)

    def factor(system: Any, t: float, y: Any, shift: float) -> None:
        line, spare = _line_at(system.extension), _elements(system.spare)
        fill_halo(line, y)
        assembled = 0
        local, pivot = scratch(spare, whole), scratch(offset(spare, whole), square)
        b, c = scratch(offset(spare, 2 * whole), links), scratch(offset(spare, 2 * whole + links), links)
        work = offset(spare, 2 * whole + 2 * links)
        d = scratch(work, carried)
        for entry in range(carried):
            d[entry] = 0.0
        for row in range(system.length):
            if row == assembled:
                assembled = row + BATCH if row + 2 * BATCH <= system.length else system.length
                assemble(system, t, y, row, assembled)
            block, upper, lower = matrix_of(system, row)
            for i in range(count):
                for j in range(count):
                    local[i * count + j] = (shift if i == j else 0.0) - block[i * count + j]
            gauss_jordan(local, count, immobile)
            if row % 8 == 7:
                # The coupling to the separator fades along a stretch, and subnormal numbers are slow.
                for entry in range(carried):
                    d[entry] = where(less(absolute(d[entry]), 1e-290), 0.0, d[entry])
            for i in range(mobile):
                for j in range(mobile):
                    pivot[i * mobile + j] = local[corner + i * count + j] + d[i * rest + j]
                for j in range(rest):
                    linked = j == i if diagonal else j < front
                    b[i * rest + j] = 0.0 - upper[i * rest + j] if linked else 0.0
                    c[j * mobile + i] = 0.0 - lower[j * mobile + i] if linked else 0.0
                for j in range(mobile, rest):
                    b[i * rest + onward(j)] += d[i * rest + j]
                    c[onward(j) * mobile + i] += d[j * rest + i]
            for i in range(rest):
                for j in range(rest):
                    # The front moves on by one cell.
                    kept = (immediate <= i < mobile or i >= front) and (immediate <= j < mobile or j >= front)
                    d[i * rest + j] = (
                        d[(i + far * (i < front)) * rest + j + far * (j < front)] if kept else 0.0
                    )
            if row < 3:
                for k in range(front):
                    # The value's own equation moves to the separator, and it is set equal to that instead.
                    moves, i = in_separator(line, row, k >= mobile), k if k < mobile else k - far
                    for j in range(rest):
                        d[(front + k) * rest + j] += moves * b[i * rest + j]
                        b[i * rest + j] = where(moves, -1.0 if j == front + k else 0.0, b[i * rest + j])
                    for j in range(mobile):
                        c[(front + k) * mobile + j] += moves * pivot[i * mobile + j]
                        pivot[i * mobile + j] = where(moves, 1.0 if j == i else 0.0, pivot[i * mobile + j])
            eliminate(pivot, b, c, d, upper, lower)
            for i in range(mobile):
                copy(offset(local, corner + i * count), offset(pivot, i * mobile), mobile)
            copy(block, local, whole)
        _clear_padding(line, y, count)
        copy(work, d, carried)
        factor_ring(line, _floats(work), _floats(offset(work, carried)))

    def solve(system: Any, x: Any) -> None:
        line, spare = _line_at(system.extension), _elements(system.spare)
        given, z = scratch(spare, count), scratch(offset(spare, count), mobile)
        side, work = offset(given, immobile), offset(spare, 2 * count)
        carry = scratch(work, rest)
        for k in range(rest):
            carry[k] = 0.0
        for row in range(system.length):
            (block, upper, lower), here = matrix_of(system, row), offset(x, row * count)
            copy(given, here, count)
            apply(here, block, given, immobile, count)
            add_applied(side, offset(block, immobile * count), given, mobile, immobile, count)
            for k in range(mobile):
                side[k], carry[k] = side[k] + carry[k], 0.0
            for k in range(mobile, front):
                carry[k - far], carry[k] = carry[k], 0.0
            if row < 3:
                for k in range(front):
                    moves, i = in_separator(line, row, k >= mobile), k if k < mobile else k - far
                    carry[front + k], side[i] = carry[front + k] + moves * side[i], where(moves, 0.0, side[i])
            apply(z, offset(block, corner), side, mobile, count)
            forward(lower, z, carry)
            copy(offset(here, immobile), z, mobile)
        copy(work, carry, rest)
        solve_ring(line, _floats(work), _floats(offset(work, rest)))
        copy(carry, work, rest)
        for row in range(system.length - 1, -1, -1):
            (block, upper, lower), here = matrix_of(system, row), offset(x, row * count)
            copy(z, offset(here, immobile), mobile)
            backward(upper, z, carry)
            for k in range(mobile, front):
                carry[k] = carry[k - far]
            for k in range(mobile):
                here[immobile + k], carry[k], z[k] = z[k], z[k], 0.0 - z[k]
            add_applied(here, offset(block, immobile), z, immobile, mobile, count)

    return system_functions(LANES, add_rate, add_dfdt, factor, solve, estimate_stiffness)
