"""Dormand and Prince's explicit method of order 5, whose last stage is the rate at the step's end.

Only the stages' states are stored, which halves the numbers that a step moves. Each earlier rate is a sum of
those states, so Y_i+1 = Σ α_ij Y_j + h a_i+1,i f(Y_i). The error estimate has the same form, and so has the
quartic term of Shampine's dense output (Hairer, Nørsett and Wanner I, II.6).
"""

import numpy as np

from rdchain.arrays import Floats
from rdchain.problem.passes import RINGS, SCRATCH, TRIAL, WORK, Operation, Pass, Y, combine, measure, rate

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
QUARTIC = np.array([-12715105075, 0, 87487479700, -10690763975, 701980252875, -1453857185, 69997945]) / [
    *(11282082432, 1, 32700410799, 1880347072, 199316789632, 822651844, 29380423)
]


def _in_states(weights: Floats, total: float) -> list[float]:
    """Turn weights of the rates into those of Y_0, Y_1... Their sum is exact, which keeps mass."""
    later = np.linalg.solve(A[: len(weights), : len(weights)].T, weights)
    later = np.round(later * 2.0**47) / 2.0**47
    return [total - later.sum(), *later]


def _stage(out: int, t: float, weight: float, shares: list[float], states: list[int]) -> list[Operation]:
    *earlier, (own, last) = zip(shares, states, strict=True)
    if len(earlier) < 2:
        return [rate(out, t, last, weight, own, earlier[0] if earlier else None)]
    return [combine(SCRATCH, *earlier), rate(out, t, last, weight, own, (1, SCRATCH))]


class Dopri5:
    """`explicit_grid` states what a method provides."""

    name, error_order, reach, work, stride, roundoff = "dopri5", 5, 3.1, 7, 3.0, 1e-14

    def passes(self, h: float, *, pipelined: bool = False, dense: bool = False) -> list[Pass]:
        nodes = h * np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1])
        states = [Y, *(RINGS if pipelined else WORK[:6])]
        passes = [
            _stage(states[at + 1], nodes[at], h * row[at], _in_states(row[:at], 1), states[: at + 1])
            for at, row in enumerate(A)
        ]
        last = _stage(WORK[6], h, h * QUARTIC[-1], _in_states(QUARTIC[:-1], 0), states) if dense else []
        last += _stage(SCRATCH, h, h * ERROR[-1], _in_states(ERROR[:-1], 0), states)
        return [*passes, [*last, measure(TRIAL, states[-1], (1, SCRATCH))]]
