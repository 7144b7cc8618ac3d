"""ROCK4: an explicit method of order 4 whose stable step grows with the square of its number of stages.

Abdulle, "Fourth order Chebyshev methods with recurrence relation" (2002). With g_0 = y,

    g_j = h mu_j f(g_j-1) + (1 + kappa_j) g_j-1 - kappa_j g_j-2,

and from the last g a four-stage Runge-Kutta method (a, b) finishes the step. The `embedded` weights, of order
3, include the rate at the step's end. It is stable while h times the fastest rate is within `reach`.
"""

import tomllib
from dataclasses import dataclass
from functools import cache
from importlib import resources

import numpy as np

from rdchain.problem.passes import SCRATCH, TRIAL, WORK, Pass, Y, combine, measure, rate
from rdchain.problem.system import EPSILON


@dataclass(frozen=True)
class Rock4:
    """`explicit_grid` states what a method provides."""

    reach: float
    mu: list[float]
    kappa: list[float]
    a: list[float]
    b: list[float]
    embedded: list[float]

    name, error_order, stride, extra = "rock4", 4, 1.0, 8.0

    @property
    def evaluations(self) -> int:
        return len(self.mu) + 5

    @property
    def roundoff(self) -> float:
        """The finishing stages magnify round-off in the shortest waves."""
        return 1e-4 * EPSILON * self.reach**4

    def passes(self, h: float) -> list[Pass]:
        y, trial, (g, spare, k1, k2, k3) = Y, TRIAL, WORK[:5]
        passes = [[rate(g, 0.0, y, h * self.mu[0], 1)]]
        before, times = y, [0.0, h * self.mu[0]]
        for mu, kappa in zip(self.mu[1:], self.kappa[1:], strict=True):
            passes.append([rate(spare, times[-1], g, h * mu, 1 + kappa, (-kappa, before))])
            before, g, spare = g, spare, g
            times.append(h * mu + (1 + kappa) * times[-1] - kappa * times[-2])
        a, b = h * np.array(self.a), h * np.array(self.b)
        # As tabulated, the estimate shrinks with the number of stages, and the true error does not.
        e = h * (1 + 0.01 / self.embedded[4]) * (np.array(self.embedded) - [*self.b, 0])
        nodes = times[-1] + np.array([0, a[0], a[1] + a[2], a[3] + a[4] + a[5]])
        return [
            *passes,
            [rate(k1, nodes[0], g), combine(spare, (1, g), (a[0], k1))],
            [rate(k2, nodes[1], spare), combine(trial, (1, g), (a[1], k1), (a[2], k2))],
            [rate(k3, nodes[2], trial), combine(spare, (1, g), (a[3], k1), (a[4], k2), (a[5], k3))],
            [
                rate(SCRATCH, nodes[3], spare),
                combine(trial, (1, g), (b[0], k1), (b[1], k2), (b[2], k3), (b[3], SCRATCH)),
                combine(k1, (e[0], k1), (e[1], k2), (e[2], k3), (e[3], SCRATCH)),
                measure(trial, trial),
            ],
            [rate(SCRATCH, h, trial, e[4], 0, (1, k1)), measure(SCRATCH, trial, (1, SCRATCH))],
        ]


@cache
def rock4_methods() -> list[Rock4]:
    table = resources.files("rdchain.integrate.methods").joinpath("rock4.toml").read_text(encoding="utf-8")
    return [Rock4(**entry) for entry in tomllib.loads(table)["method"]]
