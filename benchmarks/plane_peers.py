"""The two workloads on a plane for other solvers, each set up as an expert would.

A solver takes the start as [species, x, y] and a tolerance, and gives the last frame. One with fixed steps
takes as many as give an error near that tolerance.
"""

import os
from collections.abc import Callable
from functools import cache

import numba
import numpy as np
from scipy.fft import dctn, idctn
from scipy.integrate import solve_ivp
from sksundae.cvode import CVODE

Solver = Callable[[np.ndarray, float], np.ndarray]
SPIRAL_END, SQUARE_END, SQUARE_SIDE, SQUARE_DIFFUSION = 150.0, 100.0, 20.0, np.array([0, 1, 0.5])


@numba.njit(inline="always")
def _laplace(u: np.ndarray, i: int, j: int, n: int) -> float:
    across = u[max(i - 1, 0), j] + u[min(i + 1, n - 1), j]
    return across + u[i, max(j - 1, 0)] + u[i, min(j + 1, n - 1)] - 4 * u[i, j]


# SciPy's stages use both cores through BLAS. Numba's threads would only compete with those.
@numba.njit(fastmath=True, error_model="numpy")
def _spiral(t: float, y: np.ndarray, n: int) -> np.ndarray:
    state, out = y.reshape(2, n, n), np.empty((2, n, n))
    u, v = state[0], state[1]
    for i in range(n):
        for j in range(n):
            uptake = u[i, j] * v[i, j] / (u[i, j] + 0.4)
            out[0, i, j] = u[i, j] * (1 - u[i, j]) - uptake + _laplace(u, np.int64(i), j, n)
            out[1, i, j] = 2 * uptake - 0.6 * v[i, j] + _laplace(v, np.int64(i), j, n)
    return out.reshape(-1)


def spiral_by_scipy(start: np.ndarray, rtol: float) -> np.ndarray:
    options = {"rtol": 0.005 * rtol, "atol": 5e-5 * rtol, "t_eval": [SPIRAL_END], "args": start.shape[-1:]}
    return solve_ivp(_spiral, (0, SPIRAL_END), start.ravel(), "RK45", **options).y[:, -1].reshape(start.shape)


@cache
def _devito_rk4(n: int) -> tuple:
    """Each stage is one loop, with OpenMP. A layer of cells outside the box repeats its edge."""
    os.environ.update(DEVITO_LANGUAGE="openmp", DEVITO_LOGGING="ERROR")
    from devito import Eq, Grid, Operator, TimeFunction

    grid = Grid((n, n), (n - 1.0, n - 1.0), dtype=np.float64)
    (x, y), t, h = grid.dimensions, grid.stepping_dim, grid.stepping_dim.spacing
    now = [TimeFunction(name=name, grid=grid, space_order=2) for name in "uv"]
    stages = [now] + [
        [TimeFunction(name=f"{name}{k}", grid=grid, space_order=2, time_order=0) for name in "uv"]
        for k in range(3)
    ]

    def rates(u: object, v: object) -> list:
        uptake = u * v / (u + 0.4)
        return [u * (1 - u) - uptake + u.laplace, 2 * uptake - 0.6 * v + v.laplace]

    equations = []
    for k, stage in enumerate(stages):
        for field in stage:
            for outside, edge in (-1, 0), (n, n - 1):
                equations += [
                    Eq(field[t, x, outside], field[t, x, edge]),
                    Eq(field[t, outside, y], field[t, edge, y]),
                ]
        for at, rate in enumerate(rates(*stage)):
            y0, y1, y2, y3 = (one[at] for one in stages)
            if k < 3:
                equations.append(Eq(stages[k + 1][at], y0 + (0.5, 0.5, 1)[k] * h * rate))
            else:
                equations.append(Eq(y0.forward, (y1 + 2 * y2 + y3 - y0) / 3 + h / 6 * rate))
    return Operator(equations), now


def spiral_by_devito(start: np.ndarray, rtol: float) -> np.ndarray:
    (operator, fields), steps = _devito_rk4(start.shape[-1]), round(83 * rtol**-0.25)
    for field, values in zip(fields, start, strict=True):
        field.data[0] = values
    operator.apply(time_M=steps - 1, dt=SPIRAL_END / steps)
    return np.array([field.data[steps % 2] for field in fields])


@numba.njit(fastmath=True, error_model="numpy", inline="always")
def _chain(p: float, u: float, v: float) -> tuple[float, float, float]:
    return p * (0.2 - 0.01 * p - 0.15 * u), u * (0.05 * p - 0.02 - 0.2 * v), v * (0.1 * u - 0.12)


@numba.njit(fastmath=True, parallel=True, error_model="numpy")
def _square(y: np.ndarray, out: np.ndarray) -> None:
    n = y.shape[-1]
    for i in numba.prange(n):
        for j in range(n):
            out[0, i, j], grazer, predator = _chain(y[0, i, j], y[1, i, j], y[2, i, j])
            out[1, i, j] = grazer + (n / SQUARE_SIDE) ** 2 * _laplace(y[1], np.int64(i), j, n)
            out[2, i, j] = predator + 0.5 * (n / SQUARE_SIDE) ** 2 * _laplace(y[2], np.int64(i), j, n)


def square_by_cvode(start: np.ndarray, rtol: float) -> np.ndarray:
    def rate(t: float, y: np.ndarray, out: np.ndarray) -> None:
        _square(y.reshape(start.shape), out.reshape(start.shape))

    solver = CVODE(
        rate, rtol=0.02 * rtol, atol=2e-4 * rtol, linsolver="gmres", krylov_dim=20, max_num_steps=10**7
    )
    return solver.solve(np.linspace(0, SQUARE_END, 3), start.ravel()).y[-1].reshape(start.shape)


@numba.njit(fastmath=True)
def _reactions(y: np.ndarray) -> np.ndarray:
    out = np.empty_like(y)
    for i in range(y.shape[1]):
        for j in range(y.shape[2]):
            out[0, i, j], out[1, i, j], out[2, i, j] = _chain(y[0, i, j], y[1, i, j], y[2, i, j])
    return out


def _phi(z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """φ1, φ2 and φ3: by their recurrence downwards from a series near zero, and upwards elsewhere."""
    near = z > -0.05
    far = np.where(near, -1.0, z)
    first = np.expm1(far) / far
    second = (first - 1) / far
    third = np.where(
        near, 1 / 6 + z * (1 / 24 + z * (1 / 120 + z * (1 / 720 + z / 5040))), (second - 0.5) / far
    )
    second = np.where(near, 0.5 + z * third, second)
    return np.where(near, 1 + z * second, first), second, third


def square_by_etdrk4(start: np.ndarray, rtol: float) -> np.ndarray:
    """Cox and Matthews' method, in the cosine basis of the discrete Laplacian, for the mobile species."""
    n, steps = start.shape[-1], round(5.2 * rtol**-0.25)
    h, waves = SQUARE_END / steps, (2 * n / SQUARE_SIDE * np.sin(np.arange(n) * np.pi / (2 * n))) ** 2
    z = -h * SQUARE_DIFFUSION[:, None, None] * (waves[:, None] + waves)
    (first, second, third), whole, half, halfway = _phi(z), np.exp(z), np.exp(z / 2), h / 2 * _phi(z / 2)[0]
    weights = h * (first - 3 * second + 4 * third), h * (2 * second - 4 * third), h * (4 * third - second)

    def transformed(fields: np.ndarray, transform: Callable) -> np.ndarray:
        fields[1:] = transform(fields[1:], axes=(1, 2), workers=2, overwrite_x=True)
        return fields

    def rate(modes: np.ndarray) -> np.ndarray:
        return transformed(_reactions(transformed(modes.copy(), idctn)), dctn)

    y = transformed(start.copy(), dctn)
    for _ in range(steps):
        k1, decayed = rate(y), half * y
        k2 = rate(a := decayed + halfway * k1)
        k3 = rate(decayed + halfway * k2)
        k4 = rate(half * a + halfway * (2 * k3 - k1))
        y = whole * y + weights[0] * k1 + weights[1] * (k2 + k3) + weights[2] * k4
    return transformed(y, idctn)
