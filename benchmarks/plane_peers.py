"""The two workloads on a plane for other solvers, with numba right-hand sides."""

from collections.abc import Callable

import numba
import numpy as np
from scipy.integrate import solve_ivp
from sksundae.cvode import CVODE

import rdchain
from benchmarks.common import ROOT

SPIRAL, SQUARE = (ROOT / "benchmarks" / "workloads" / f"{name}.toml" for name in ("spiral", "fine-square"))
Solver = Callable[[float], np.ndarray]
"""From rtol to the last frame, as [species, x, y]."""


def _start(path: object) -> np.ndarray:
    system = rdchain.discretize(path)
    return np.array(list(system.fields(system.initial).values()))


@numba.njit(inline="always")
def _laplace(u: np.ndarray, i: int, j: int, n: int) -> float:
    return (
        u[max(i - 1, 0), j]
        + u[min(i + 1, n - 1), j]
        + u[i, max(j - 1, 0)]
        + u[i, min(j + 1, n - 1)]
        - 4 * u[i, j]
    )


# SciPy's stages use both cores through BLAS. Numba's threads would only compete with those.
@numba.njit(fastmath=True, error_model="numpy")
def _spiral(t: float, y: np.ndarray) -> np.ndarray:
    state, out = y.reshape(2, 400, 400), np.empty((2, 400, 400))
    u, v = state[0], state[1]
    for i in range(400):
        for j in range(400):
            uptake = u[i, j] * v[i, j] / (u[i, j] + 0.4)
            out[0, i, j] = u[i, j] * (1 - u[i, j]) - uptake + _laplace(u, np.int64(i), j, 400)
            out[1, i, j] = 2 * uptake - 0.6 * v[i, j] + _laplace(v, np.int64(i), j, 400)
    return out.reshape(-1)


@numba.njit(fastmath=True, parallel=True, error_model="numpy")
def _square(t: float, y: np.ndarray, rates: np.ndarray) -> None:
    state, out, g = y.reshape(3, 256, 256), rates.reshape(3, 256, 256), (256 / 20) ** 2
    p, u, v = state[0], state[1], state[2]
    for i in numba.prange(256):
        for j in range(256):
            out[0, i, j] = p[i, j] * (0.2 - 0.01 * p[i, j] - 0.15 * u[i, j])
            out[1, i, j] = u[i, j] * (0.05 * p[i, j] - 0.02 - 0.2 * v[i, j]) + g * _laplace(
                u, np.int64(i), j, 256
            )
            out[2, i, j] = v[i, j] * (0.1 * u[i, j] - 0.12) + 0.5 * g * _laplace(v, np.int64(i), j, 256)


def _runge_kutta(method: str) -> Solver:
    def solve(rtol: float) -> np.ndarray:
        start = _start(SPIRAL)
        options = {"rtol": rtol, "atol": 0.01 * rtol, "t_eval": [150]}
        return solve_ivp(_spiral, (0, 150), start.ravel(), method, **options).y[:, -1].reshape(start.shape)

    return solve


def _py_pde(rtol: float) -> np.ndarray:
    equation, state = rdchain.to_pde(SPIRAL)
    return equation.solve(state, 150, solver="runge-kutta", adaptive=True, tolerance=rtol, tracker=None).data


def _cvode(rtol: float) -> np.ndarray:
    start = _start(SQUARE)
    solver = CVODE(
        _square, rtol=rtol, atol=0.01 * rtol, linsolver="gmres", krylov_dim=20, max_num_steps=10**7
    )
    return solver.solve(np.array([0, 50, 100.0]), start.ravel()).y[-1].reshape(start.shape)


def _bdf(rtol: float) -> np.ndarray:
    start, system = _start(SQUARE), rdchain.discretize(SQUARE)
    order = np.arange(start.size).reshape(-1, 3).T.ravel()

    def rate(t: float, y: np.ndarray) -> np.ndarray:
        _square(t, np.ascontiguousarray(y), out := np.empty(len(y)))
        return out

    def jacobian(t: float, y: np.ndarray) -> object:
        return system.jacobian(t, y.reshape(3, -1).T)[order][:, order]

    options = {"rtol": rtol, "atol": 0.01 * rtol, "t_eval": [100], "jac": jacobian}
    return solve_ivp(rate, (0, 100), start.ravel(), "BDF", **options).y[:, -1].reshape(start.shape)


# Each with the power of ten of its first tolerance.
PEERS: dict[object, dict[str, tuple[Solver, float]]] = {
    SPIRAL: {
        "solve_ivp DOP853": (_runge_kutta("DOP853"), -4.35),
        "solve_ivp RK45": (_runge_kutta("RK45"), -6.3),
        "py-pde": (_py_pde, -6.96),
    },
    SQUARE: {"CVODE, GMRES": (_cvode, -5.7), "solve_ivp BDF, sparse": (_bdf, -5.7)},
}
