"""An LU factorisation of a CSR matrix that keeps to the matrix's own pattern, ILU(0)."""

from typing import Any

from rdchain.codegen.compiler import Functions
from rdchain.codegen.ir import FLOAT, INT, INT32, pointer


def factor(size: int, starts: Any, columns: Any, diagonal: Any, values: Any) -> None:
    """Factor in place. Each row's columns must be in order. The diagonal is left inverted."""
    for row in range(size):
        for at in range(starts[row], diagonal[row]):
            pivot = columns[at]
            values[at] = weight = values[at] * values[diagonal[pivot]]
            here = at + 1
            for there in range(diagonal[pivot] + 1, starts[pivot + 1]):
                while here < starts[row + 1] and columns[here] < columns[there]:
                    here += 1
                if here < starts[row + 1] and columns[here] == columns[there]:
                    values[here] -= weight * values[there]
        values[diagonal[row]] = 1 / values[diagonal[row]]


def solve(size: int, starts: Any, columns: Any, diagonal: Any, values: Any, x: Any) -> None:
    for row in range(size):
        total = x[row]
        for at in range(starts[row], diagonal[row]):
            total -= values[at] * x[columns[at]]
        x[row] = total
    for row in range(size - 1, -1, -1):
        total = x[row]
        for at in range(starts[row + 1] - 1, diagonal[row], -1):
            total -= values[at] * x[columns[at]]
        x[row] = total * values[diagonal[row]]


def functions() -> Functions:
    matrix = (INT, *[pointer(INT32)] * 3, pointer(FLOAT))
    return {"factor": (factor, matrix), "solve": (solve, (*matrix, matrix[-1]))}
