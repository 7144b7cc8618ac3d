"""The transect for other solvers, written as an expert would: numba kernels and a banded layout."""

from collections.abc import Callable

import numba
import numpy as np
from scipy import sparse
from scipy.integrate import odeint, solve_ivp
from sksundae.cvode import CVODE

R, K, ALPHA1, BETA1, GAMMA1, ALPHA2, BETA2, GAMMA2 = 0.2, 20.0, 0.15, 0.05, 0.02, 0.2, 0.1, 0.12
D1, D2, LENGTH = 1.0, 0.5, 20.0
TIMES = np.linspace(0, 500, 101)
BANDS = 3

Solver = Callable[[int, float], np.ndarray]
"""From cells and rtol to frames[frame, cell, species]."""


def initial(cells: int) -> np.ndarray:
    x = (np.arange(cells) + 0.5) * LENGTH / cells
    wave = np.pi * x / LENGTH
    return np.column_stack(
        [2 + np.cos(wave), 1.2 + 0.8 * np.cos(2 * wave), 0.1 + np.exp(-((x - 5) ** 2) / 4)]
    ).ravel()


@numba.njit(fastmath=True)
def rate_into(t: float, y: np.ndarray, out: np.ndarray) -> None:
    cells = len(y) // 3
    scale = (cells / LENGTH) ** 2
    for cell in range(cells):
        i, left, right = 3 * cell, 3 * max(cell - 1, 0), 3 * min(cell + 1, cells - 1)
        p, n1, n2 = y[i], y[i + 1], y[i + 2]
        out[i] = p * (R - R / K * p - ALPHA1 * n1)
        out[i + 1] = n1 * (BETA1 * p - GAMMA1 - ALPHA2 * n2) + D1 * scale * (
            y[left + 1] - 2 * n1 + y[right + 1]
        )
        out[i + 2] = n2 * (BETA2 * n1 - GAMMA2) + D2 * scale * (y[left + 2] - 2 * n2 + y[right + 2])


@numba.njit
def rate(t: float, y: np.ndarray) -> np.ndarray:
    out = np.empty(len(y))
    rate_into(t, y, out)
    return out


@numba.njit(fastmath=True)
def banded_jacobian(t: float, y: np.ndarray) -> np.ndarray:
    """J[i, j] at [BANDS + i - j, j]."""
    cells = len(y) // 3
    scale = (cells / LENGTH) ** 2
    band = np.zeros((2 * BANDS + 1, len(y)))
    for cell in range(cells):
        i, neighbours = 3 * cell, 2 - (cell == 0) - (cell == cells - 1)
        p, n1, n2 = y[i], y[i + 1], y[i + 2]
        band[3, i] = R - 2 * R / K * p - ALPHA1 * n1
        band[3, i + 1] = BETA1 * p - GAMMA1 - ALPHA2 * n2 - neighbours * D1 * scale
        band[3, i + 2] = BETA2 * n1 - GAMMA2 - neighbours * D2 * scale
        band[2, i + 1], band[2, i + 2] = -ALPHA1 * p, -ALPHA2 * n1
        band[4, i], band[4, i + 1] = BETA1 * n1, BETA2 * n2
        band[0, i + 1] = band[6, i + 1] = D1 * scale
        band[0, i + 2] = band[6, i + 2] = D2 * scale
    return band


def sparse_jacobian(t: float, y: np.ndarray) -> sparse.csc_array:
    return sparse.dia_array((banded_jacobian(t, y), range(BANDS, -BANDS - 1, -1)), (len(y),) * 2).tocsc()


def _cvode(linear_solver: str) -> Solver:
    """Its own banded differences are its best option: a user's Jacobian has to fill a dense array."""

    def solve(cells: int, rtol: float) -> np.ndarray:
        solver = CVODE(
            lambda t, y, out: rate_into(t, y, out),
            linsolver=linear_solver,
            lband=BANDS,
            uband=BANDS,
            rtol=rtol,
            atol=0.01 * rtol,
            max_num_steps=100_000,
        )
        return solver.solve(TIMES, initial(cells)).y.reshape(-1, cells, 3)

    return solve


def _odeint(jacobian: Callable[..., np.ndarray] | None) -> Solver:
    def solve(cells: int, rtol: float) -> np.ndarray:
        options = {"ml": BANDS, "mu": BANDS, "rtol": rtol, "atol": 0.01 * rtol, "mxstep": 100_000}
        return odeint(rate, initial(cells), TIMES, Dfun=jacobian, tfirst=True, **options).reshape(
            -1, cells, 3
        )

    return solve


def _solve_ivp(method: str) -> Solver:
    def solve(cells: int, rtol: float) -> np.ndarray:
        options = {"jac": sparse_jacobian, "rtol": rtol, "atol": 0.01 * rtol, "t_eval": TIMES}
        return solve_ivp(rate, TIMES[[0, -1]], initial(cells), method, **options).y.T.reshape(-1, cells, 3)

    return solve


PEERS: dict[str, Solver] = {
    "CVODE, band": _cvode("band"),
    "CVODE, LAPACK band": _cvode("lapackband"),
    "odeint, exact band": _odeint(banded_jacobian),
    "odeint, band by differences": _odeint(None),
    "solve_ivp BDF, sparse": _solve_ivp("BDF"),
    "solve_ivp Radau, sparse": _solve_ivp("Radau"),
}
