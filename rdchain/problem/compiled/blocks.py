"""Algebra on small row-major matrices whose elements are floats or lanes."""

from typing import Any


def gauss_jordan(matrix: Any, size: int, pivots: int) -> None:
    """Gauss-Jordan elimination in place: [[A, B], [C, D]] becomes [[A⁻¹, A⁻¹B], [-CA⁻¹, D - CA⁻¹B]].

    A has `pivots` rows, so pivots = size inverts. Rows are never exchanged: that keeps exact zeros,
    does not depend on units, and is the same in every lane. A bad pivot costs a rejected step.
    """
    for pivot in range(pivots):
        inverse = 1.0 / matrix[pivot * size + pivot]
        matrix[pivot * size + pivot] = 1.0
        for j in range(size):
            matrix[pivot * size + j] *= inverse
        for i in range(size):
            if i != pivot:
                weight = matrix[i * size + pivot]
                matrix[i * size + pivot] = 0.0
                for j in range(size):
                    matrix[i * size + j] -= weight * matrix[pivot * size + j]


def add_applied(out: Any, matrix: Any, vector: Any, rows: int, columns: int, stride: int) -> None:
    """out += matrix · vector, where the matrix's rows lie `stride` elements apart."""
    for i in range(rows):
        total = out[i]
        for j in range(columns):
            total += matrix[i * stride + j] * vector[j]
        out[i] = total


def apply(out: Any, matrix: Any, vector: Any, size: int, stride: int) -> None:
    """out = matrix · vector."""
    for i in range(size):
        total = matrix[i * stride] * vector[0]
        for j in range(1, size):
            total += matrix[i * stride + j] * vector[j]
        out[i] = total


def multiply(out: Any, left: Any, right: Any, size: int) -> None:
    """out = left · right."""
    for i in range(size):
        for j in range(size):
            total = left[i * size] * right[j]
            for k in range(1, size):
                total += left[i * size + k] * right[k * size + j]
            out[i * size + j] = total


def copy(out: Any, source: Any, count: int) -> None:
    for i in range(count):
        out[i] = source[i]
