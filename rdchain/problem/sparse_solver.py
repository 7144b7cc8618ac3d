"""Solves with shift·I - J on a grid: directly if it is narrow, and iteratively if it is wide."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rdchain.arrays import Floats
from rdchain.codegen.cache import solver_code
from rdchain.codegen.layout import address_of
from rdchain.problem.problem import Problem
from rdchain.problem.system import ROUNDOFF

_USUAL_ITERATIONS, _MOST_ITERATIONS, _SOLVES_PER_STEP = 5.0, 400, 8


class SparseSolver:
    """It works on the problem's flat state. Where it fails it gives NaN, which rejects the step."""

    solve: Callable[[Floats], Floats]

    def __init__(self, problem: Problem) -> None:
        self.problem, cells = problem, problem.scenario.domain.cells
        self._width = problem.shape[0] / max(cells) if len(cells) > 1 else 1
        self._iterations, self._diagonal = _USUAL_ITERATIONS, np.zeros(0, np.int32)

    def _costs(self) -> tuple[float, float]:
        """Return the nanoseconds that a step's solves take for each value: directly, and iteratively."""
        count = self.problem.shape[1]
        return 300 + 12 * count**2 * self._width, _SOLVES_PER_STEP * self._iterations * (25 + 4 * count)

    @property
    def cost(self) -> float:
        """A step's nanoseconds, roughly. They are not measured, so that runs repeat exactly."""
        cells, count = self.problem.shape
        return 1.5e6 + cells * count * (400 + 30 * count + min(self._costs()))

    def factor(self, t: float, y: Floats, shift: float) -> tuple[Floats, float]:
        """Set `solve`. Return each value's round-off and the fastest rate, as `local_stiffness` does."""
        from scipy.sparse.linalg import splu

        matrix = -self.problem.jacobian(t, y)
        if not len(self._diagonal):
            rows = np.repeat(np.arange(len(y)), np.diff(matrix.indptr))
            self._diagonal = np.flatnonzero(rows == matrix.indices).astype(np.int32)
        own_rates = np.abs(matrix.data[self._diagonal])
        roundoff = ROUNDOFF * (abs(matrix) @ np.abs(y)) / (0.2 * shift + own_rates)
        matrix.data[self._diagonal] += shift
        (direct, iterative), self.solve = self._costs(), lambda side: side * math.nan
        if not np.isfinite(matrix.data).all():
            return np.zeros_like(y), 0.0
        if direct > iterative:
            self.solve = self._iterative(matrix, np.abs(y) + 1e-290)
        else:
            # Without row exchanges, exact zeros stay so and units do not matter.
            order = "NATURAL" if self._width == 1 else "MMD_AT_PLUS_A"
            options = {"SymmetricMode": True, "Equil": False}
            with contextlib.suppress(RuntimeError):
                factors = splu(matrix.T, order, diag_pivot_thresh=0, options=options)
                self.solve = lambda side: factors.solve(side, "T")
        return roundoff, float(own_rates.max())

    def _iterative(self, matrix: Any, scale: Floats) -> Callable[[Floats], Floats]:
        """Use BiCGSTAB with ILU(0). Each unknown is relative to its size, so rare ones count too."""
        from scipy.sparse.linalg import LinearOperator, bicgstab

        code, factors = solver_code("problem.ilu0", "the sparse solver"), matrix.data.copy()
        arrays = (matrix.indptr, matrix.indices, self._diagonal, factors)
        code.function("factor", "ipppp")(len(scale), *map(address_of, arrays))
        substitute = code.function("solve", "ippppp")

        def roughly(side: Floats) -> Floats:
            substitute(len(scale), *map(address_of, (*arrays, side)))
            return side

        def solve(side: Floats) -> Floats:
            guess, count = roughly(side), [0]
            if not np.isfinite(guess).all():
                return guess * math.nan
            unit = scale + np.abs(guess)
            unit += 1e-30 * np.tile(unit.reshape(self.problem.shape).max(axis=0), self.problem.shape[0])

            def apply(x: Floats) -> Floats:
                count[0] += 1
                return roughly(matrix @ (x * unit)) / unit

            operator = LinearOperator(matrix.shape, apply, dtype=float)
            size = float(np.linalg.norm(guess / unit)) or 1.0
            tolerance = min(1e-5, max(1e-3 * self.problem.scenario.solver.rtol / size, 1e-13))
            x, failed = bicgstab(operator, guess / (unit * size), rtol=tolerance, maxiter=_MOST_ITERATIONS)
            self._iterations += 0.1 * (count[0] / 2 + 0.5 - self._iterations)
            return np.asarray(x * unit * (math.nan if failed else size))

        return solve
