"""The records of a sweep over a grid.

An array is [row][component][pitch], where a row runs along the last axis. Its cells start at MARGIN, with
GHOSTS more on either side that repeat the row's ends. A program is a list of operations. Those up to each
that `ends_pass` are done row by row, while the row is in the processor's cache, and then the threads meet.

On a plane, a program can be pipelined instead. Each pass then follows `lag` rows behind the one before, and
what lies between passes is kept in rings of a few rows, which stay in the cache. Each thread has its own,
and works out the rows beyond its share that it needs, so threads meet only once.
"""

import numpy as np

from rdchain.codegen.layout import LANES, record_type

MARGIN, GHOSTS, MOST_TERMS = LANES, 2, 6
RATE, COMBINE, JUDGE = range(3)
SCRATCH = 0
"""In place of an array's address: a row that lasts until the end of the pass."""

# RATE      out = weights[0] f(t, arrays[0]) + weights[1] arrays[1] + weights[2] arrays[2]
# COMBINE   out = Σ weights arrays
# JUDGE     measure the step from arrays[0] to arrays[1], whose error is weights[2] arrays[2];
#           out = arrays[1], with zero in place of negative densities
OPERATION = np.dtype(
    [
        *((name, "i8") for name in ("kind", "ends_pass", "terms")),
        # The output, and then the terms: each as an address and the depth of its ring, or 0.
        ("arrays", "i8", (1 + MOST_TERMS, 2)),
        ("t", "f8"),
        ("weights", "f8", MOST_TERMS),
    ],
    align=True,
)

GRID = record_type(
    floats="",
    integers="""
        rows components length pitch ghosts
        kernel constants fields field_count neighbours neighbour_count
        sides side_count
        reached scales program operations pass_count lag wraps sweep run_pass
        threads arrivals passes job rest workspace workspace_size
    """,
)

# The cells of row r on one side of the box are starts[r] to starts[r + 1].
SIDE = record_type(floats="", integers="kernel constants fields field_count slots slot_count starts")

# For each component: a floor for cells that it has not reached, one for the others, and -1 for a density.
SCALES = 3
# What a thread measures for each component, at the start of its workspace.
WORST, MOVED, SIZE, UNDEFINED, MEASURES = range(5)
