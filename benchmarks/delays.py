"""A chain with two maturation delays beside JiTCDDE, well mixed and on a line."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from jitcdde import jitcdde, t, y

import rdchain
from benchmarks.common import compile_c, error, loosest, median_seconds, print_table, sized

TARGET, TIMES, LAGS, DIFFUSION, LENGTH = 1e-6, np.linspace(0, sized(1000, 20), 1001), (1.0, 2.5), 0.05, 20.0


def _start(cells: int) -> np.ndarray:
    wave = 1 + 0.2 * np.cos(np.pi * (np.arange(cells) + 0.5) / cells)
    return np.outer(wave, [0.6, 0.3, 0.4])


def _ours(cells: int, rtol: float) -> Callable[[], np.ndarray]:
    rates = {
        "R": "R*(1 - R) - grazing",
        "C": f"0.8*grazing(t - {LAGS[0]}) - 0.15*C - hunting",
        "P": f"0.5*hunting(t - {LAGS[1]}) - 0.05*P",
    }
    scenario = {
        "terms": {"grazing": "R*C/(0.6 + R)", "hunting": "0.3*C*P/(1.5 + C)"},
        "species": {
            name: {"rate": rate}
            | ({"initial": start, "diffusion": DIFFUSION} if cells > 1 else {"initial": start[0]})
            for (name, rate), start in zip(rates.items(), _start(cells).T, strict=True)
        },
        "time": {"end": TIMES[-1], "frames": len(TIMES)},
        "solver": {"rtol": rtol},
    }
    loaded = rdchain.load(scenario | ({"domain": {"size": LENGTH, "cells": cells}} if cells > 1 else {}))

    def run() -> np.ndarray:
        result = rdchain.simulate(loaded)
        return np.stack([result[name].values.reshape(-1, cells) for name in rates], axis=-1)

    return run


def _compiled_peer(cells: int) -> jitcdde:
    def grazing(i: int, *when: object) -> object:
        return y(i, *when) * y(i + 1, *when) / (0.6 + y(i, *when))

    def hunting(i: int, *when: object) -> object:
        return 0.3 * y(i + 1, *when) * y(i + 2, *when) / (1.5 + y(i + 1, *when))

    rates = []
    for i in range(0, 3 * cells, 3):
        local = (
            y(i) * (1 - y(i)) - grazing(i),
            0.8 * grazing(i, t - LAGS[0]) - 0.15 * y(i + 1) - hunting(i),
            0.5 * hunting(i, t - LAGS[1]) - 0.05 * y(i + 2),
        )
        beside, scale = (max(i - 3, 0), min(i + 3, 3 * cells - 3)), DIFFUSION * (cells / LENGTH) ** 2
        rates += [rate + scale * sum(y(j + k) - y(i + k) for j in beside) for k, rate in enumerate(local)]
    peer = jitcdde(rates, delays=LAGS, max_delay=max(LAGS), verbose=False)
    compile_c(peer, simplify=False)
    return peer


def _peer(peer: jitcdde, cells: int, rtol: float) -> Callable[[], np.ndarray]:
    def run() -> np.ndarray:
        peer.purge_past()
        peer.constant_past(_start(cells).ravel())
        peer.set_integration_parameters(rtol=rtol, atol=1e-3 * rtol, first_step=1e-3, min_step=1e-14)
        peer.adjust_diff(1e-8)
        return np.array([_start(cells).ravel(), *map(peer.integrate, TIMES[1:])]).reshape(-1, cells, 3)

    return run


def main() -> None:
    warnings.simplefilter("ignore")
    rows = []
    for cells in sized((1, 32), [1]):
        peer = partial(_peer, _compiled_peer(cells), cells)
        wrong = partial(error, reference=peer(1e-12)())
        found = {
            name: loosest(task, 10 ** -np.arange(3, 12, 0.25), wrong, TARGET)
            for name, task in {"rdchain": partial(_ours, cells), "JiTCDDE": peer}.items()
        }
        times = median_seconds({name: one.task for name, one in found.items()}, rounds=9)
        cases = [text for name in found for text in (f"{found[name].error:.1e}", f"{1e3 * times[name]:.1f}")]
        rows.append([cells, *cases, f"{times['JiTCDDE'] / times['rdchain']:.1f}"])
    print(f"A delayed chain, at the loosest tolerance with an error of at most {TARGET:g}:\n")
    print_table(["Cells", "Error", "rdchain, ms", "Error", "JiTCDDE, ms", "Times rdchain's"], rows)
