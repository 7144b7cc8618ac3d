"""Dormand and Prince's explicit method of order 5, whose last stage is the rate at the step's end.

Only the stages' states are stored, which halves the numbers that a step moves. Each earlier rate is a sum of
those states, so Y_i+1 = Σ α_ij Y_j + h a_i+1,i f(Y_i), and the error estimate has the same form.
"""

from __future__ import annotations

import numpy as np

from rdchain.arrays import Floats
from rdchain.solvers.grid.programs import Arrays, Operation, Pass, combine, judge, rate

A = np.array(
    [
        (1 / 5, 0, 0, 0, 0, 0),
        (3 / 40, 9 / 40, 0, 0, 0, 0),
        (44 / 45, -56 / 15, 32 / 9, 0, 0, 0),
        (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0),
        (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0),
        (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
    ]
)
ERROR = np.array([-71 / 57600, 0, 71 / 16695, -71 / 1920, 17253 / 339200, -22 / 525, 1 / 40])


def _in_states(weights: Floats, total: float) -> list[float]:
    """Those of Y_0, Y_1... for these weights of the rates. Their sum is exact, which keeps mass."""
    later = np.linalg.solve(A[: len(weights), : len(weights)].T, weights)
    later = np.round(later * 2.0**47) / 2.0**47
    return [total - later.sum(), *later]


def _stage(
    out: Floats | None, t: float, weight: float, shares: list[float], states: list[Floats]
) -> list[Operation]:
    *earlier, (own, last) = zip(shares, states, strict=True)
    if len(earlier) < 2:
        return [rate(out, t, last, weight, own, earlier[0] if earlier else None)]
    return [combine(None, *earlier), rate(out, t, last, weight, own, (1, None))]


class Dopri5:
    """See `explicit.Method`."""

    name, error_order, reach, work, stride, round_off, pipelined = "dopri5", 5, 3.1, 7, 3.0, 1e-14, True

    def passes(self, arrays: Arrays, h: float) -> list[Pass]:
        y, trial, nodes = arrays.y, arrays.trial, h * np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1])
        states, passes = [y], []
        for stage, row in enumerate(A):
            following = arrays.temporary(stage, max(2, len(A) - stage))
            passes.append(_stage(following, nodes[stage], h * row[stage], _in_states(row[:stage], 1), states))
            states.append(following)
        estimate = _stage(None, h, h * ERROR[-1], _in_states(ERROR[:-1], 0), states)
        return [*passes, [*estimate, judge(trial, y, states[-1], (1, None))]]
