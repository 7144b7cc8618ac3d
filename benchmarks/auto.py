"""`auto` beside the quickest method that could be named, over sizes, stiffness, habitats and rtol."""

import contextlib
import itertools
import math
import tempfile
import time
import warnings

import numpy as np
import xarray
from scipy.ndimage import gaussian_filter

import rdchain
from benchmarks.common import SQUARE, print_table, sized

METHODS = ("dopri5", "rk5", "rock4", "bdf", "dop853", "rodas5p")
GRIDS = sized([[32, 32], [96, 96], [256, 256], [32, 32, 32]], [[8, 8]])
STIFFNESS = {
    "none": {"D1": 0.002, "D2": 0.001},
    "mild": {"D1": 0.1, "D2": 0.05},
    "diffusion": {"D1": 4, "D2": 2},
    "reactions": {"D1": 0.1, "D2": 0.05, "species.P.rate": "2000*(r*P*(1 - P/k) - 0.2*alpha1*P*N1)"},
}
HABITATS = ("box", "fragments")
TOLERANCES = sized([1e-3, 1e-6, 1e-9], [1e-3])


def _habitat(kind: str, cells: list[int], folder: str) -> dict:
    """It is a file, since the search of a formula for narrow features would hide the methods."""
    if kind == "box":
        return {}
    noise = gaussian_filter(np.random.default_rng(0).normal(size=cells), 1.5)
    inside = noise > np.quantile(noise, 0.3)
    xarray.Dataset({"inside": (list("xyz"[: len(cells)]), 1.0 * inside)}).to_netcdf(
        path := f"{folder}/habitat.nc"
    )
    return {"domain.habitat": {"file": path, "variable": "inside"}}


def _seconds(settings: dict, method: str, limit: float) -> tuple[float, str]:
    """A run is given up once it has taken longer than the limit."""
    scenario, begun = rdchain.load(SQUARE, settings | {"solver.method": method}), time.perf_counter()

    def give_up(_: float) -> None:
        if time.perf_counter() - begun > limit:
            raise TimeoutError

    with contextlib.suppress(TimeoutError, rdchain.ComputationError):
        used = rdchain.simulate(scenario, progress=give_up).attrs["method"]
        return time.perf_counter() - begun, used
    return math.inf, method


def _case(settings: dict) -> tuple[float, str, str, float]:
    """Return auto's time and methods, and the quickest named one with auto's time over its own."""
    own, used = _seconds(settings, "auto", math.inf)
    # On larger grids the last two are far behind, and one of their steps can take seconds.
    methods = METHODS if math.prod(settings["domain.cells"]) < 2000 else METHODS[:-2]
    named = {method: _seconds(settings, method, 1.1 * own + 0.02)[0] for method in methods}
    best = min(named, key=named.__getitem__)
    # The two take turns until their best times can be trusted.
    for _ in range(
        sized(3, 0) if math.isfinite(named[best]) and (own < 0.3 or own > 1.3 * named[best]) else 0
    ):
        own = min(own, _seconds(settings, "auto", math.inf)[0])
        named[best] = min(named[best], _seconds(settings, best, math.inf)[0])
    return own, used, best if math.isfinite(named[best]) else "", own / named[best]


def _compare(folder: str) -> None:
    rows, summary = [], {}
    for cells, stiffness, habitat in itertools.product(GRIDS, STIFFNESS, HABITATS):
        settings = STIFFNESS[stiffness] | {"domain.size": [20] * len(cells), "time.end": 40}
        settings |= {"domain.cells": cells} | _habitat(habitat, cells, folder)
        for method in "bdf", "auto":
            _seconds(settings | {"time.end": 1e-6}, method, math.inf)
        for rtol in TOLERANCES:
            own, used, best, ratio = _case(settings | {"solver.rtol": rtol})
            size = " × ".join(map(str, cells))
            rows.append(
                [
                    size,
                    stiffness,
                    habitat,
                    f"{rtol:g}",
                    used,
                    f"{own:.3f}",
                    best,
                    f"{ratio:.2f}" if best else "< 1",
                ]
            )
            summary.setdefault(size, {}).setdefault(stiffness, []).append(ratio)
    print_table(
        ["Cells", "Stiffness", "Habitat", "rtol", "auto uses", "s", "Best named", "Times its time"], rows
    )
    worst = [[size, *(f"{max(ratios):.2f}" for ratios in row.values())] for size, row in summary.items()]
    print_table(["The worst ratio, with cells", *STIFFNESS], worst)


def main() -> None:
    warnings.simplefilter("ignore", rdchain.RdchainWarning)
    with tempfile.TemporaryDirectory() as folder:
        _compare(folder)
