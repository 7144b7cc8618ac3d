"""Cell updates a second, beside what the cores do from their own caches, and the memory of large grids."""

import os
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np

import rdchain
from benchmarks.common import SPIRAL, peak_bytes, print_table, seconds, sized
from rdchain.problem.grid import GridSystem
from rdchain.problem.passes import WORK, program, rate
from rdchain.problem.problem import Problem

_STAGES, _PASSES = 9, sized(4000, 10)
# Two states of so many cells fit into 32 kB.
_IN_CACHE = [2, 400]


def _spiral(cells: list[int]) -> rdchain.Scenario:
    settings = {"domain.size": cells, "domain.cells": cells, "solver.method": "rk5", "solver.rtol": 1e-3}
    start = {"species.u.initial": "0.2 + 0.1*cos(x/9)*cos(y/7)", "species.v.initial": 0.4}
    return rdchain.load(SPIRAL, settings | start | {"time.end": sized(max(30, 2e7 / np.prod(cells)), 2)})


def _from_the_cache(threads: int) -> float:
    """Each thread has a tiny grid of its own, on which it works out the rates and adds them to the state."""
    stages = program(lambda h: [[rate(WORK[k % 2], 0, WORK[1 - k % 2], 1e-9, 1) for k in range(_PASSES)]])
    systems = [
        GridSystem(Problem(_spiral(_IN_CACHE)), np.ones((2, np.prod(_IN_CACHE)))) for _ in range(threads)
    ]
    states = [system.new_states(2) for system in systems]
    for system, pair in zip(systems, states, strict=True):
        pair[:] = 1.0
        system.use(WORK[0], pair[0])
        system.use(WORK[1], pair[1])
    with ThreadPoolExecutor(threads) as pool:
        fastest = min(
            seconds(lambda: list(pool.map(lambda one: one.execute(stages), systems))) for _ in range(25)
        )
    return threads * _PASSES * np.prod(_IN_CACHE) / fastest


def _in_a_run(scenario: rdchain.Scenario, threads: int) -> float:
    """The time is that of the whole call, with its setting up, its estimates of error and its checks."""
    os.environ["RDCHAIN_THREADS"], begun = str(threads), time.perf_counter()
    attrs = rdchain.simulate(scenario).attrs
    updates = _STAGES * (attrs["steps"] + attrs["rejected_steps"]) * scenario.domain.cell_count
    return updates / (time.perf_counter() - begun)


def _measure(cells: list[int]) -> list[str]:
    warnings.simplefilter("ignore", rdchain.RdchainWarning)
    scenario = _spiral(cells)
    two = _in_a_run(scenario, 2)
    peak, one = peak_bytes(), _in_a_run(scenario, 1)
    two = max(two, _in_a_run(scenario, 2))
    return [
        f"a run on {' × '.join(map(str, cells))}",
        f"{one / 1e6:.0f}",
        f"{two / 1e6:.0f}",
        f"{peak / 1e9:.2f}",
    ]


def main() -> None:
    rows = [
        ["from the cores' own caches", *(f"{_from_the_cache(threads) / 1e6:.0f}" for threads in (1, 2)), ""]
    ]
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        rows += pool.map(_measure, sized([[400, 400], [2048, 2048], [128, 128, 128]], [[20, 20]]))
    print_table(["Million updates a second", "One core", "Two cores", "Peak memory, GB"], rows)
