"""Newton's method for rest points, from many starts in one call."""

from typing import Any

from rdchain.codegen.compiler import Functions
from rdchain.codegen.ir import FLOAT, INT, pointer
from rdchain.codegen.lanes import absolute, larger, smaller
from rdchain.codegen.pointers import invoke, offset

_ITERATIONS, _HASTY_ITERATIONS = 100, 20
_MOST_CHANGE = 4.0


def _solve(matrix: Any, side: Any, step: Any, size: int) -> int:
    """Gauss-Jordan with the largest pivot of each row. Gives the rank; unknowns beyond it stay 0.

    Rows must be scaled to about 1. A row that is left with no pivot keeps its misfit in `side`.
    """
    rank = 0
    for row in range(size):
        best = 0
        for j in range(size):
            if absolute(matrix[row * size + j]) > absolute(matrix[row * size + best]):
                best = j
        pivot = matrix[row * size + best]
        step[size + row] = -1.0
        if absolute(pivot) > 1e-13:
            rank += 1
            step[size + row] = best
            for i in range(size):
                weight = matrix[i * size + best] / pivot
                if i != row and weight != 0:
                    side[i] -= weight * side[row]
                    for j in range(size):
                        matrix[i * size + j] -= weight * matrix[row * size + j]
                    matrix[i * size + best] = 0.0
        step[row] = 0.0
    for row in range(size):
        if step[size + row] >= 0:
            best = int(step[size + row])
            step[best] = side[row] / matrix[row * size + best]
    return rank


def newton(
    rates: int,
    jacobian: int,
    parameters: int,
    axes: int,
    size: int,
    starts: int,
    count: int,
    patient_every: int,
    positions: Any,
    states: Any,
    scales: Any,
    constraints: Any,
    work: Any,
) -> None:
    """Improve each states[start, :size] in place, and put its outcome in states[start, size].

    scales[start, j] is -1 to hold an unknown fixed, 0 to keep it positive, and otherwise its usual size.
    Each of constraints[start, :count] is the weights and the value of a linear equation, and then the row
    that it replaces, or -1. The outcome is 1 for a simple root, 2 for a root with a singular Jacobian and 0
    for none.

    Most starts of a search lead nowhere. So only one in `patient_every` goes on for long before it closes in.
    """
    side, unit, step, matrix = work, offset(work, size), offset(work, 2 * size), offset(work, 4 * size)
    for start in range(starts):
        state, scale = offset(states, start * (size + 1)), offset(scales, start * size)
        state[size], place = 0.0, offset(positions, start * axes)
        for iteration in range(_ITERATIONS):
            for j in range(size):
                side[j] = 0.0
                unit[j] = 0.0 if scale[j] < 0 else larger(absolute(state[j]), scale[j])
            invoke(rates, 0.0, state, side, parameters, place, 1)
            invoke(jacobian, 0.0, state, matrix, parameters, place, 1)
            for k in range(count):
                constraint = offset(constraints, (start * count + k) * (size + 2))
                row = int(constraint[size + 1])
                if row >= 0:
                    side[row] = -constraint[size]
                    for j in range(size):
                        side[row] += constraint[j] * state[j]
                        matrix[row * size + j] = constraint[j]
            misfit = 0.0
            for i in range(size):
                norm = 1e-300
                for j in range(size):
                    matrix[i * size + j] *= unit[j]
                    norm += absolute(matrix[i * size + j])
                side[i] = 0.0 if scale[i] < 0 else side[i] / norm
                misfit += absolute(side[i])
                for j in range(size):
                    matrix[i * size + j] = (
                        (1.0 if i == j else 0.0) if scale[i] < 0 else matrix[i * size + j] / norm
                    )
            if not misfit < 1e250:
                break
            rank, change = _solve(matrix, side, step, size), 0.0
            for j in range(size):
                change = larger(absolute(step[j]), change)
                if scale[j] == 0:
                    state[j] *= smaller(larger(1 - step[j], 1 / _MOST_CHANGE), _MOST_CHANGE)
                else:
                    state[j] -= step[j] * unit[j]
            if change < 1e-9:
                if misfit < 1e-8:
                    state[size] = 1.0 if rank == size else 2.0
                break
            if iteration >= _HASTY_ITERATIONS and change > 0.1 and start % patient_every:
                break


def functions() -> Functions:
    return {"newton": (newton, (INT,) * 8 + (pointer(FLOAT),) * 5)}
