"""Variants of the transect, each beside CVODE with a band solver on the same discrete equations."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numba
import numpy as np
from sksundae.cvode import CVODE

import rdchain
from benchmarks.common import TRANSECT, error, loosest, median_seconds, print_table, sized
from benchmarks.peers import (
    ALPHA1,
    ALPHA2,
    BETA1,
    BETA2,
    D1,
    D2,
    GAMMA1,
    GAMMA2,
    LENGTH,
    TIMES,
    K,
    R,
    initial,
)

TARGET, STEPS_PER_DECADE = 1e-6, sized(5, 1)
VALUE, FLUX, SPEED, PULL = 1.2, 0.02, 0.05, 0.1


class Variant(NamedTuple):
    overrides: dict
    bands: int = 3


def _both(key: str, first: object, second: object) -> dict:
    return {f"species.N1.{key}": first, f"species.N2.{key}": second}


VARIANTS = {
    "plain": Variant({}),
    # The ring is folded, so that its neighbours stay within a band.
    "periodic ends": Variant({"domain.periodic": True}, 6),
    "a boundary value": Variant({"species.N1.boundary": {"left": {"value": VALUE}}}),
    "a boundary flux": Variant({"species.N1.boundary": {"left": {"flux": FLUX}}}),
    "diffusion in time": Variant(_both("diffusion", "D1*(1 + 0.5*sin(t/10))", "D2*(1 + 0.5*sin(t/10))")),
    "diffusion in density": Variant(_both("diffusion", "D1*(1 + 0.5*N1)", "D2*(1 + 0.5*N2)")),
    "flow": Variant(_both("velocity", [SPEED], [SPEED]), 6),
    "taxis to a mobile prey": Variant({"species.N2.cross_diffusion": {"N1": f"-{PULL}*N2"}}, 6),
    "taxis to the plant": Variant({"species.N1.cross_diffusion": {"P": f"-{PULL}*N1"}}, 6),
}


@numba.njit(fastmath=True, error_model="numpy", inline="always")
def _carried(y: np.ndarray, i: int, towards: int, at_wall: bool, smooth: float) -> float:
    """WENO of order 3, from the value at i to its face."""
    here, ahead = y[i], y[i + towards]
    behind = 2 * here - ahead if at_wall else y[i - towards]
    back, forth, scale = here - behind, ahead - here, 1 / (abs(behind) + abs(here) + abs(ahead) + 1e-60)
    back_weight, forth_weight = (smooth + (forth * scale) ** 2) ** 2, 2 * (smooth + (back * scale) ** 2) ** 2
    value = here + 0.5 * (back + forth_weight / (back_weight + forth_weight) * (forth - back))
    return min(max(value, 0.0), 3 * here)


def _peer_rate(name: str) -> Callable[..., None]:
    """Each variant is compiled apart, so that it pays for no other's terms."""
    ring, value, flux, timed, dense, flow, hunts, grazes = (name == other for other in list(VARIANTS)[1:])

    @numba.njit(fastmath=True, error_model="numpy")
    def rate(t: float, y: np.ndarray, out: np.ndarray) -> None:
        cells = len(y) // 3
        per_step, smooth = cells / LENGTH, 4 / cells**2
        scale = per_step**2 * (1 + 0.5 * np.sin(t / 10) if timed else 1.0)
        for i in range(0, 3 * cells, 3):
            p, n1, n2 = y[i], y[i + 1], y[i + 2]
            out[i] = p * (R - R / K * p - ALPHA1 * n1)
            out[i + 1], out[i + 2] = n1 * (BETA1 * p - GAMMA1 - ALPHA2 * n2), n2 * (BETA2 * n1 - GAMMA2)
        for face in range(cells if ring else cells - 1):
            left, right = face, face + 1
            if ring:
                left, right = (face, min(face + 2, cells - 1)) if face < cells - 1 else (0, 1)
            for species, coefficient in ((1, D1), (2, D2)):
                i, j = 3 * left + species, 3 * right + species
                moved = coefficient * scale * (1 + 0.25 * (y[i] + y[j]) if dense else 1.0) * (y[i] - y[j])
                if flow or (hunts and species == 2) or (grazes and species == 1):
                    speed = SPEED * per_step if flow else PULL * scale * (y[j - 1] - y[i - 1])
                    if speed > 0:
                        moved += speed * _carried(y, i, 3, face == 0, smooth)
                    else:
                        moved += speed * _carried(y, j, -3, face == cells - 2, smooth)
                out[i], out[j] = out[i] - moved, out[j] + moved
        if value or flux:
            out[1] += 2 * D1 * scale * (VALUE - y[1]) if value else FLUX * per_step

    return rate


def _cvode(name: str, rate: Callable[..., None], cells: int, rtol: float) -> np.ndarray:
    order, bands = np.arange(cells), VARIANTS[name].bands
    if name == "periodic ends":
        order = np.column_stack([order[: cells // 2], order[: cells // 2 - 1 : -1]]).ravel()
    options = {"lband": bands, "uband": bands, "rtol": rtol, "atol": 0.01 * rtol, "max_num_steps": 100_000}
    solver = CVODE(lambda t, y, out: rate(t, y, out), linsolver="band", **options)
    frames = solver.solve(TIMES, initial(cells).reshape(-1, 3)[order].ravel()).y.reshape(-1, cells, 3)
    return frames[:, np.argsort(order)] if name == "periodic ends" else frames


def ours(name: str, cells: int, rtol: float) -> Callable[[], object]:
    overrides = VARIANTS[name].overrides | {"domain.cells": cells, "solver.rtol": rtol}
    return partial(rdchain.simulate, rdchain.load(TRANSECT, overrides))


def _error(result: object, reference: np.ndarray) -> float:
    frames = (
        result if isinstance(result, np.ndarray) else np.stack([result[n] for n in ("P", "N1", "N2")], -1)
    )
    return error(frames, reference)


def main() -> None:
    warnings.simplefilter("ignore", rdchain.RdchainWarning)
    rates = {name: _peer_rate(name) for name in VARIANTS}
    for cells in sized((256, 2048), [16]):
        tasks, errors = {}, {}
        for name, rate in rates.items():
            peer = partial(partial, _cvode, name, rate, cells)
            wrong = partial(_error, reference=peer(1e-12)())
            rtols = 10 ** -np.arange(3, 11, 1 / STEPS_PER_DECADE)
            _, tasks[name], errors[name] = loosest(partial(ours, name, cells), rtols, wrong, TARGET)
            tasks[f"CVODE {name}"] = loosest(peer, rtols[3 * STEPS_PER_DECADE :], wrong, TARGET).task
        times = median_seconds(tasks, rounds=9)
        rows = [
            [
                name,
                f"{errors[name]:.1e}",
                tasks[name]().attrs["steps"],
                f"{1e3 * times[name]:.1f}",
                f"{times[name] / times['plain']:.1f}",
                f"{1e3 * times[f'CVODE {name}']:.0f}",
                f"{times[f'CVODE {name}'] / times[name]:.1f}",
            ]
            for name in VARIANTS
        ]
        print(f"{cells} cells, at the loosest tolerance with an error of at most {TARGET:g}:\n")
        print_table(["Line", "Error", "Steps", "ms", "Times plain", "CVODE, ms", "Times rdchain's"], rows)
