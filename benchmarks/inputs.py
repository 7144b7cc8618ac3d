"""The water column beside SciPy, and the cost of a long table and of integrals on finer grids."""

import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numba
import numpy as np
from scipy.integrate import solve_ivp
from scipy.sparse import diags

import rdchain
from benchmarks.common import ROOT, error, in_turns, loosest, print_table, seconds, sized

COLUMN, TARGET = ROOT / "benchmarks" / "workloads" / "water-column.toml", 1e-4
CELLS, END, DEPTH, MIXING, SINKING = sized(600, 30), sized(12_000, 100), 300.0, 0.432, 0.042


@numba.njit(fastmath=True, error_model="numpy")
def _rate(_: float, y: np.ndarray) -> np.ndarray:
    """The same discrete equations, with P and N in turn for each cell. Sinking is WENO of order 3."""
    out, step, above = np.empty_like(y), DEPTH / CELLS, 0.0
    for cell in range(CELLS):
        p, n = y[2 * cell], y[2 * cell + 1]
        light = 600 * np.exp(-0.045 * step * (cell + 0.5) - 6e-10 * step * (above + p / 2))
        growth, above = 0.04 * min(n / (0.025 + n), light / (20 + light)), above + p
        out[2 * cell], out[2 * cell + 1] = (growth - 0.01) * p, 1e-9 * (0.005 - growth) * p
    for i in range(0, 2 * CELLS - 2, 2):
        here, ahead = y[i], y[i + 2]
        behind = y[i - 2] if i else 2 * here - ahead
        back, forth, scale = here - behind, ahead - here, 1 / (abs(behind) + abs(here) + abs(ahead) + 1e-60)
        first = (4 / CELLS**2 + (forth * scale) ** 2) ** 2
        second = 2 * (4 / CELLS**2 + (back * scale) ** 2) ** 2
        face = min(max(here + 0.5 * (back + second / (first + second) * (forth - back)), 0.0), 3 * here)
        for j, moved in (i, SINKING * face / step), (i + 1, 0.0):
            flux = moved + MIXING * (y[j] - y[j + 2]) / step**2
            out[j], out[j + 2] = out[j] - flux, out[j + 2] + flux
    out[-1] += 2 * MIXING * (10 - y[-1]) / step**2
    return out


def _peer(method: str, rtol: float) -> Callable[[], np.ndarray]:
    """The implicit methods are told the band, and leave the shading out of their Jacobians."""
    start = np.column_stack([np.full(CELLS, 1e6), 10 * (np.arange(CELLS) + 0.5) / CELLS]).ravel()
    band = diags([1.0] * 7, range(-4, 3), (2 * CELLS, 2 * CELLS))
    options = {"LSODA": {"lband": 4, "uband": 2}, "BDF": {"jac_sparsity": band}}.get(method, {})
    options |= {"rtol": rtol, "atol": rtol * np.tile([1e4, 1e-3], CELLS), "t_eval": np.linspace(0, END, 101)}
    return lambda: solve_ivp(_rate, (0, END), start, method, **options).y.T.reshape(-1, CELLS, 2)


def _ours(rtol: float) -> Callable[[], np.ndarray]:
    scenario = rdchain.load(COLUMN, {"solver.rtol": rtol, "domain.cells": CELLS, "time.end": END})
    return lambda: np.stack([one.values for one in map(rdchain.simulate(scenario).get, "PN")], axis=-1)


def _water_column() -> None:
    wrong, rtols = partial(error, reference=_peer("LSODA", 1e-11)()), 10 ** -np.arange(1, 10, 0.25)
    solvers = {"rdchain": _ours} | {
        f"solve_ivp, {one}": partial(_peer, one) for one in ("LSODA", "BDF", "RK45")
    }
    found = {name: loosest(task, rtols, wrong, TARGET) for name, task in solvers.items()}
    tasks = {name: one.task for name, one in found.items()} | {"rdchain, default rtol": _ours(1e-6)}
    times = in_turns(tasks, sized(5, 1))
    print(f"The water column, at the loosest tolerance with an error of at most {TARGET:g}:\n")
    rows = [
        [name, f"{wrong(task()):.1e}", f"{times[name]:.3f}", f"{times[name] / times['rdchain']:.1f}"]
        for name, task in tasks.items()
    ]
    print_table(["Solver", "Error", "Seconds", "Times rdchain's"], rows)


def _long_table() -> None:
    hours = np.arange(24 * sized(3653, 10) + 1)
    values = 12 + 8 * np.sin(hours / 1395) + 2 * np.sin(np.pi * hours / 12)
    values += np.random.default_rng(0).normal(0, 0.3, len(hours))
    dates = np.datetime64("2010-01-01T00:00") + hours.astype("timedelta64[h]")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "hourly.csv"
        file.write_text(
            "date,T\n" + "".join(f"{one},{value:.2f}\n" for one, value in zip(dates, values, strict=True))
        )
        scenario = {
            "parameters": {"T": {"file": str(file)}},
            "species": {
                "u": {"rate": "0.1*1.066^T*u*(1 - u) - u*v/(0.6 + u)/4", "initial": 0.5},
                "v": {"rate": "u*v/(0.6 + u)/5 - 0.07*v", "initial": "0.2"},
            },
            "time": {"end": hours[-1] / 24, "frames": 1001},
        }
        rows = [["reading the file", f"{seconds(partial(rdchain.load, scenario)):.2f}"]]
        line = {"domain.size": 20, "domain.cells": 256, "species.v.diffusion": 1, "species.v.initial": "x/50"}
        for name, changes in {"a well-mixed run": {}, "a run on 256 cells": line}.items():
            (task := partial(rdchain.simulate, rdchain.load(scenario, changes)))()
            rows.append([name, f"{seconds(task):.2f}"])
    print(f"A table of {len(hours):,} hourly readings with dates:\n")
    print_table(["Task", "Seconds"], rows)


def _integrals() -> None:
    crowding = {
        "mean": "mean(u)",
        "cumulative": "cumulative(u, x)/10",
        "convolve": "convolve(u, exp(-distance)/4)",
    }
    grids, rows = sized([[1024], [4096], [16_384], [64, 64], [128, 128], [256, 256]], [[16], [8, 8]]), []
    for name, term in {"local": "u/2", **crowding}.items():
        u = {"rate": f"u*(1 - u/2 - {term})", "initial": "0.1 + exp(-(x - 5)^2)", "diffusion": 1}
        scenarios = [
            {
                "species": {"u": u},
                "domain": {"size": [20] * len(cells), "cells": cells},
                "time": {"end": 10, "frames": 5},
            }
            for cells in grids
        ]
        tasks = {at: partial(rdchain.simulate, rdchain.load(one)) for at, one in enumerate(scenarios)}
        in_turns(tasks, 1)
        rows.append([name, *(f"{1e3 * time:.0f}" for time in in_turns(tasks, sized(3, 1)).values())])
    print("Milliseconds for a logistic run with stiff diffusion, by its kind of crowding and its cells:\n")
    print_table(["Crowding", *(" × ".join(map(str, cells)) for cells in grids)], rows)


def main() -> None:
    warnings.simplefilter("ignore")
    _water_column()
    _long_table()
    _integrals()
