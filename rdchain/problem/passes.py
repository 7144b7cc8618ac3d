"""Programs of passes over the rows of a grid, in which the explicit methods are written.

An array is [row][component][pitch], where a row runs along the last axis. Its cells start at MARGIN, with
GHOSTS more on either side that repeat the row's ends. The operations of one pass are done row by row, while
the row is in the processor's cache, and then the threads meet.

With enough rows, a program can be pipelined instead. Each pass then follows `lag` rows behind the last, and
what lies between passes is kept in rings of a few lags, which stay in the cache. Each thread has its own,
and works out the rows beyond its share that it needs, so threads meet only once.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rdchain.codegen.layout import LANES, Struct, struct_type

MARGIN, GHOSTS, MOST_TERMS = LANES, 2, 11
RATE, COMBINE, MEASURE = range(3)
# A program names its arrays by their places in the grid's table. SCRATCH is a row that lasts for one pass.
SCRATCH, Y, TRIAL, OUT, QUARTIC = range(5)
WORK, RINGS, IMPLICIT = range(5, 14), range(14, 23), range(23, 30)

OPERATION = np.dtype(
    [
        *((name, "i8") for name in ("kind", "ends_pass", "terms")),
        ("arrays", "i8", 1 + MOST_TERMS),
        # The time, and then the weights. Each is a constant plus a multiple of the step.
        ("numbers", "f8", 1 + MOST_TERMS),
        ("slopes", "f8", 1 + MOST_TERMS),
    ],
    align=True,
)
PROGRAM = struct_type(integers="operations count passes pipelined")
GRID = struct_type(
    floats="t t_next",
    integers="""
        rows components length pitch ghosts reach wraps slab_rows
        kernel constants fields field_count neighbours neighbour_count sides side_count
        arrays program lag execute run_share run_pass add_rate measure run inputs
        threads arrivals shifts job task task_data rest workspace workspace_size
    """,
)
# The cells of row r on one side of the box are starts[r] to starts[r + 1].
SIDE = struct_type(integers="kernel constants fields field_count slots slot_count starts")

Term = tuple[float, int]
Operation = tuple[int, list[int], list[float]]
Pass = list[Operation]


def _operation(kind: int, out: int, terms: Sequence[Term], t: float = 0.0) -> Operation:
    return kind, [out, *(array for _, array in terms)], [t, *(weight for weight, _ in terms)]


def rate(out: int, t: float, y: int, weight: float = 1, own: float = 0, *others: Term) -> Operation:
    """out = weight f(t, y) + own y + Σ weight·array."""
    return _operation(RATE, out, [(weight, y), (own, y), *others], t)


def combine(out: int, *terms: Term) -> Operation:
    """out = Σ weight·array."""
    return _operation(COMBINE, out, terms)


def measure(out: int, result: int, error: Term = (0, Y)) -> Operation:
    """Measure the step from Y to `result`, and put that in `out` with zero in place of negative densities."""
    return _operation(MEASURE, out, [(0, Y), (0, result), error])


def program(passes: Callable[[float], list[Pass]], *, pipelined: bool = False) -> Struct:
    """`passes` gives those of a step of any length from t = 0."""

    def padded(values: list[Any]) -> list[Any]:
        return values + [0] * (1 + MOST_TERMS - len(values))

    at_zero, at_one = passes(0.0), passes(1.0)
    rows = [
        (kind, at == len(first) - 1, len(arrays) - 1, padded(arrays), padded(numbers), padded(second[at][2]))
        for first, second in zip(at_zero, at_one, strict=True)
        for at, (kind, arrays, numbers) in enumerate(first)
    ]
    operations = np.array(rows, OPERATION)
    operations["slopes"] -= operations["numbers"]
    return Struct(PROGRAM, operations=operations, count=len(rows), passes=len(at_zero), pipelined=pipelined)
