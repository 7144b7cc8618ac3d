"""Explicit Runge-Kutta pairs on a grid.

Only the stages' states are stored, which halves the numbers that a step moves. Each earlier rate is a sum of
those states, so Y_i+1 = Σ α_ij Y_j + h a_i+1,i f(Y_i). The error estimate has the same form, and so has the
quartic term of the dense output (Hairer, Nørsett and Wanner I, II.6).
"""

import tomllib
from dataclasses import dataclass
from functools import cache
from importlib import resources

import numpy as np

from rdchain.arrays import Floats
from rdchain.problem.passes import QUARTIC, RINGS, SCRATCH, TRIAL, WORK, Pass, Term, Y, combine, measure, rate


@dataclass(frozen=True)
class Pair:
    """`explicit_grid` states what a method provides. The last row of `a` gives the step's result.

    `error` and `quartic` weigh the stages' rates, and then the rate at that result.
    """

    name: str
    reach: float
    stride: float
    evaluations: int
    extra: float
    a: list[list[float]]
    error: list[float]
    quartic: list[float]

    error_order: int = 5
    roundoff = 1e-14

    @property
    def matrix(self) -> Floats:
        return np.array([row + [0.0] * (len(self.a) - len(row)) for row in self.a])

    def _in_states(self, weights: list[float], total: float, states: list[int]) -> list[Term]:
        """Turn weights of the rates into those of Y_0, Y_1... Their sum is exact, which keeps mass."""
        later = np.linalg.solve(self.matrix[: len(weights), : len(weights)].T, weights)
        later = np.round(later * 2.0**47) / 2.0**47
        return list(zip([total - later.sum(), *later], states, strict=False))

    def passes(self, h: float, *, pipelined: bool = False, dense: bool = False) -> list[Pass]:
        count, uses_end = len(self.a), self.error[-1] != 0
        states = [Y, *(RINGS if pipelined else WORK)[:count]]
        # A result that no later pass reads goes straight to its place.
        states[-1] = states[-1] if uses_end else TRIAL
        nodes = h * np.minimum([0, *map(sum, self.a)], 1).round(14)
        passes = []
        for at, row in enumerate(self.a):
            *earlier, (own, _) = self._in_states(row[:-1], 1, states)
            passes.append([rate(states[at + 1], nodes[at], states[at], h * row[-1], own, *earlier)])
        last = [combine(QUARTIC, *self._in_states(self.quartic[:-1], 0, states))] if dense else []
        *earlier, (own, result) = error = self._in_states(self.error[:-1], 0, states)
        last.append(
            rate(SCRATCH, h, result, h * self.error[-1], own, *earlier)
            if uses_end
            else combine(SCRATCH, *error)
        )
        last.append(measure(TRIAL, result, (1, SCRATCH)))
        return [*passes, last] if uses_end else [*passes[:-1], passes[-1] + last]


@cache
def pairs() -> list[Pair]:
    table = resources.files("rdchain.integrate.methods").joinpath("pairs.toml").read_text(encoding="utf-8")
    return [Pair(**entry) for entry in tomllib.loads(table)["pair"]]
