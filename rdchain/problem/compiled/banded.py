"""Gaussian elimination along a ring of cells, in all lanes at once.

Each lane eliminates the cells of its stretch in turn. What is left is coupled through the front, the values
of the next two cells that a rate reaches, and through the separator, the front at the stretch's start. With
the pivot first and those two after it, one step takes

    [P  B]        Q = P⁻¹,   X = Q B,   D ← D - C X.
    [C  D]   to

The last front of each stretch is the next one's separator. The same step then eliminates the separators,
one lane after another, and closes the ring. Rows are never exchanged, which keeps exact zeros.
"""

from typing import Any

from rdchain.codegen.layout import LANES
from rdchain.codegen.pointers import doubles, offset, scratch
from rdchain.problem.compiled.blocks import apply, copy, gauss_jordan


def elimination(size: int, front: int, diagonal: bool) -> tuple[Any, Any, Any]:
    """Return the step for `size` pivots, and its two substitutions.

    If `diagonal`, the parts of B and C that face the front are diagonal.
    """
    rest = 2 * front

    def dot(index: int, left: Any, right: Any, stride: int) -> Any:
        """Sum over the pivots that this row of C, or column of B, may be coupled to."""
        if diagonal and index < front:
            return left[index] * right[index * stride]
        total = left[0] * right[0]
        for k in range(1, size):
            total += left[k] * right[k * stride]
        return total

    def eliminate(pivot: Any, b: Any, c: Any, d: Any, upper: Any, lower: Any) -> None:
        """Leave Q in `pivot`, X in `upper` and C in `lower`."""
        gauss_jordan(pivot, size, size)
        copy(lower, c, rest * size)
        for i in range(size):
            for j in range(rest):
                upper[i * rest + j] = dot(j, offset(pivot, i * size), offset(b, j), rest)
        for i in range(rest):
            for j in range(rest):
                d[i * rest + j] -= dot(i, offset(c, i * size), offset(upper, j), rest)

    def forward(lower: Any, z: Any, side: Any) -> None:
        """side -= C z, where z is Q times the pivots' right side."""
        for i in range(rest):
            side[i] -= dot(i, offset(lower, i * size), z, 1)

    def backward(upper: Any, z: Any, known: Any) -> None:
        """z -= X known. The separator comes first, since the front is the last to be known."""
        for i in range(size):
            total = z[i]
            for j in range(rest - 1, -1, -1):
                total -= upper[i * rest + j] * known[j]
            z[i] = total

    return eliminate, forward, backward


def ring(front: int) -> tuple[Any, Any]:
    """Return the factorisation and the solve of the separators' system. Their inputs are [entry][lane]."""
    eliminate, forward, backward = elimination(front, front, False)
    rest, square = 2 * front, front * front
    twice, whole = 2 * square, 4 * square

    def factor(line: Any, ends: Any, spare: Any) -> None:
        """`ends` is each lane's last D."""
        d, pivot = scratch(spare, whole), scratch(offset(spare, whole), square)
        b, c = scratch(offset(spare, 5 * square), twice), scratch(offset(spare, 7 * square), twice)
        for entry in range(whole):
            d[entry] = ends[entry * LANES]
        for lane in range(1, line.lanes):
            for i in range(front):
                for j in range(front):
                    ff, fs, sf = i * rest + j, i * rest + front + j, (front + i) * rest + j
                    pivot[i * front + j] = d[ff] + ends[(sf + front) * LANES + lane]
                    b[ff], b[fs] = ends[sf * LANES + lane], d[fs]
                    c[i * front + j], c[square + i * front + j] = ends[fs * LANES + lane], d[sf]
                    d[ff], d[fs], d[sf] = ends[ff * LANES + lane], 0.0, 0.0
            stored = offset(doubles(line.separators), 5 * square * lane)
            eliminate(pivot, b, c, d, offset(stored, square), offset(stored, 3 * square))
            copy(stored, pivot, square)
        for i in range(front):
            for j in range(front):
                ff, sf = i * rest + j, (front + i) * rest + j
                pivot[i * front + j] = d[ff] + d[ff + front] + d[sf] + d[sf + front]
        gauss_jordan(pivot, front, front)
        copy(doubles(line.separators), pivot, square)

    def solve(line: Any, ends: Any, spare: Any) -> None:
        """Replace each lane's right sides for its front and its separator with their values."""
        carry = scratch(spare, rest)
        side = scratch(offset(spare, rest), front)
        z = scratch(offset(spare, 2 * rest), front)
        for i in range(rest):
            carry[i] = ends[i * LANES]
        for lane in range(1, line.lanes):
            stored = offset(doubles(line.separators), 5 * square * lane)
            for i in range(front):
                side[i], carry[i] = carry[i] + ends[(front + i) * LANES + lane], ends[i * LANES + lane]
            apply(z, stored, side, front, front)
            forward(offset(stored, 3 * square), z, carry)
            for i in range(front):
                ends[(front + i) * LANES + lane] = z[i]
        for i in range(front):
            side[i] = carry[i] + carry[front + i]
        apply(carry, doubles(line.separators), side, front, front)
        copy(offset(carry, front), carry, front)
        for lane in range(line.lanes - 1, -1, -1):
            for i in range(front):
                ends[i * LANES + lane], z[i] = carry[i], ends[(front + i) * LANES + lane]
            if lane:
                backward(offset(doubles(line.separators), 5 * square * lane + square), z, carry)
            for i in range(front):
                ends[(front + i) * LANES + lane] = carry[i] = z[i] if lane else carry[front + i]

    return factor, solve
