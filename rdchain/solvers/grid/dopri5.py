"""Dormand and Prince's explicit method of order 5, whose last stage is the rate at the step's end."""

from __future__ import annotations

from rdchain.solvers.grid.programs import Arrays, Pass, clean, combine, judge, rate

A = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
ERROR = (-71 / 57600, 0, 71 / 16695, -71 / 1920, 17253 / 339200, -22 / 525, 1 / 40)


class Dopri5:
    """See `explicit.Method`."""

    name, error_order, reach, work, stride, round_off, pipelined = "dopri5", 5, 3.1, 7, 3.0, 0.0, True

    def passes(self, arrays: Arrays, h: float) -> list[Pass]:
        y, state, k, passes = arrays.y, arrays.y, [], []
        for stage, row in enumerate(A):
            k.append(arrays.temporary(stage, len(A) - stage))
            evaluate = rate(k[-1], h * sum(A[stage - 1]) if stage else 0.0, state)
            state = arrays.temporary(len(A) + stage % 2, 2)
            passes.append(
                [
                    evaluate,
                    combine(state, (1, y), *((h * a, one) for a, one in zip(row, k, strict=True) if a)),
                ]
            )
        error = ((h * weight, one) for weight, one in zip(ERROR, [*k, None], strict=True) if weight)
        finish = [
            combine(arrays.trial, (1, state), (0, state)),
            judge(None, y, arrays.trial),
            clean(y, arrays.trial),
        ]
        return [*passes, [rate(None, h, state), combine(None, *error), *finish]]
