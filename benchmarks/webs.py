"""Large food webs: the time to compile new equations, and to run them again."""

import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import rdchain
from benchmarks.common import print_table, seconds, sized


def web(count: int, cells: int | None) -> dict:
    """A fifth of the species are producers. Each consumer shares its time among up to three foods."""
    random, producers = np.random.default_rng(count), count // 5
    rates = [f"u{i}*(1 - u{i})" if i < producers else f"-0.05*u{i} - 0.1*u{i}^2" for i in range(count)]
    for i in range(producers, count):
        foods = random.choice(i, min(i, 3), replace=False)
        for j in foods:
            eaten = f"{random.uniform(0.2, 0.6):.3f}*u{i}*u{j}/(h + {' + '.join(f'u{k}' for k in foods)})"
            rates[i], rates[j] = f"{rates[i]} + 0.6*{eaten}", f"{rates[j]} - {eaten}"
    start = {"initial": "0.3 + 0.1*cos(pi*x/20)", "diffusion": 0.1} if cells else {"initial": 0.3}
    tables = {
        "parameters": {"h": 0.5},
        "species": {f"u{i}": {"rate": rate, **start} for i, rate in enumerate(rates)},
        "time": {"end": 200},
    }
    return tables | ({"domain": {"size": 20, "cells": cells}} if cells else {})


def _measure(size: tuple[int, int | None]) -> list[object]:
    with tempfile.TemporaryDirectory() as cache:
        os.environ["RDCHAIN_CACHE_DIR"] = cache
        first, again = (seconds(lambda: rdchain.simulate(web(*size))) for _ in range(2))
    return [size[0], size[1] or "well mixed", f"{first:.1f}", f"{again:.2f}"]


def main() -> None:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        rows = list(pool.map(_measure, sized([(30, None), (30, 128), (100, None), (100, 128)], [(5, 16)])))
    print("Food webs to t = 200:\n")
    print_table(["Species", "Cells", "With an empty cache, s", "Again, s"], rows)
