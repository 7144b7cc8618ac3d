"""Rodas5P on a sparse Jacobian, solved directly on a narrow grid and iteratively on a wide one."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, splu

from rdchain.arrays import Floats
from rdchain.codegen.layout import address_of
from rdchain.solvers.code import solver_code
from rdchain.solvers.grid.sparse_system import SparseSystem
from rdchain.solvers.grid.stepper import USUAL_ITERATIONS, Attempt, Floors, implicit_cost, solving_costs
from rdchain.solvers.records import EPSILON, UNDERFLOW
from rdchain.solvers.rodas5p import DRIFT, GAMMA, NODES, STAGES, A, C

_MOST_ITERATIONS = 400


class SparseRodas5P:
    """See `stepper.Stepper`."""

    name, error_order, margin = "rodas5p", 5, 0.1

    def __init__(self, system: SparseSystem, width: float, rtol: float) -> None:
        self._system, self._width, self._rtol = system, width, rtol
        self._iterations = float(USUAL_ITERATIONS)
        self._diagonal: Any = None

    @property
    def cost(self) -> float:
        return implicit_cost(self._y.size, self._system.shape[1], self._width, self._iterations)

    def _by_component(self, y: Floats) -> Floats:
        return y.reshape(self._system.shape).T

    def start(self, t: float, state: Floats, reached: Floats) -> None:
        self._y, self._reached = state.T.flatten(), reached.T.flatten()

    def fit(self, t: float, h: float, most: float, *, after_rejection: bool) -> float:
        return min(h, most)

    def state(self) -> Floats:
        return self._by_component(self._y)

    def reached(self) -> Floats:
        return self._by_component(self._reached)

    def trial(self) -> Floats:
        return self._by_component(self._trial)

    def rate(self, t: float, state: Floats) -> Floats:
        return self._by_component(self._system.rate(t, state.T.ravel()))

    def accept(self) -> None:
        self._y, self._reached = self._trial, np.maximum(self._reached, np.abs(self._trial))

    def attempt(self, t: float, t_next: float, floors: Floors) -> Attempt:
        system, y, h = self._system, self._y, t_next - t
        reached = self._reached.reshape(system.shape) > floors.unreached
        floor = np.where(reached, floors.elsewhere, floors.unreached).ravel() + UNDERFLOW
        jacobian = system.jacobian(t, y)
        own_rates = np.abs(jacobian.diagonal())
        noise = 50 * EPSILON * (abs(jacobian) @ np.abs(y)) / (1 / h + own_rates)
        solve, drift = self._solver(jacobian, 1 / (h * GAMMA), np.abs(y) + floor), system.drift(t, y)
        k = np.zeros((STAGES, len(y)))
        for stage in range(STAGES):
            trial = y + A[stage, :stage] @ k[:stage]
            side = system.rate(min(t + NODES[stage] * h, t_next), trial) + h * DRIFT[stage] * drift
            k[stage] = solve(side + C[stage, :stage] @ k[:stage] / h)
        trial += k[-1]
        density = np.tile(floors.density, system.shape[0])
        weight = 1 / (np.maximum(np.abs(y), np.abs(trial)) + floor)
        error = (np.maximum(np.abs(k[-1]), np.where(density, -trial, 0)) - noise) * weight
        self._trial = np.where(np.where(density, trial, np.abs(trial)) < 1e-305, 0.0, trial)
        error, change, size = (
            np.maximum(self._by_component(values).max(axis=1), 0)
            for values in (error, np.abs(trial - y) * weight, np.abs(trial))
        )
        return Attempt(error, change, size, 1e-13 + 50 * EPSILON * h * own_rates.max())

    def _solver(self, jacobian: Any, shift: float, scale: Floats) -> Callable[[Floats], Floats]:
        """For shift·I - J. Where that fails it gives NaN, which rejects the step."""
        if self._diagonal is None:
            rows = np.repeat(np.arange(len(scale)), np.diff(jacobian.indptr))
            self._diagonal = np.flatnonzero(rows == jacobian.indices).astype(np.int32)
        values = -jacobian.data
        values[self._diagonal] += shift
        matrix = sparse.csr_array((values, jacobian.indices, jacobian.indptr), jacobian.shape)
        direct, iterative = solving_costs(self._system.shape[1], self._width, self._iterations)
        if not np.isfinite(values).all():
            return lambda side: side * math.nan
        if direct > iterative:
            return self._iterative_solver(matrix, scale)
        try:
            # Without row exchanges, exact zeros stay so and units do not matter.
            order = "NATURAL" if self._width == 1 else "MMD_AT_PLUS_A"
            factors = splu(
                matrix.T, order, diag_pivot_thresh=0, options={"SymmetricMode": True, "Equil": False}
            )
        except RuntimeError:
            return lambda side: side * math.nan
        return lambda side: factors.solve(side, "T")

    def _iterative_solver(self, matrix: Any, scale: Floats) -> Callable[[Floats], Floats]:
        """BiCGSTAB with ILU(0) on the left. Each unknown is relative to its size, so rare ones count too."""
        code, factors = solver_code("incomplete", "the sparse solver"), matrix.data.copy()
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
            unit += 1e-30 * np.tile(self._by_component(unit).max(axis=1), self._system.shape[0])

            def apply(x: Floats) -> Floats:
                count[0] += 1
                return roughly(matrix @ (x * unit)) / unit

            operator = LinearOperator(matrix.shape, apply, dtype=float)
            size = float(np.linalg.norm(guess / unit)) or 1.0
            tolerance = min(1e-5, max(1e-3 * self._rtol / size, 1e-13))
            x, failed = bicgstab(operator, guess / (unit * size), rtol=tolerance, maxiter=_MOST_ITERATIONS)
            self._iterations += 0.1 * (count[0] / 2 + 0.5 - self._iterations)
            return np.asarray(x * unit * (math.nan if failed else size))

        return solve
