"""Cell updates a second beside the memory's bandwidth, and the memory that large grids take."""

import os
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np

import rdchain
from benchmarks.common import ROOT, peak_bytes, print_table, seconds
from rdchain.problem.grid import GridSystem
from rdchain.problem.passes import WORK, program, rate
from rdchain.problem.problem import Problem

_PASSES = 20


def _spiral(cells: list[int]) -> rdchain.Scenario:
    settings = {
        "domain.size": cells,
        "domain.cells": cells,
        "time.end": 2,
        "species.u.initial": "0.2 + 0.1*cos(x*y/900)",
    }
    return rdchain.load(
        ROOT / "benchmarks" / "workloads" / "spiral.toml", settings | {"species.v.initial": 0.4}
    )


def _bandwidth(threads: int) -> float:
    """Of y += x on 256 MB each, which reads two numbers and writes one, as a stage does."""
    x, y = np.ones((2, threads, 2**25 // threads))
    with ThreadPoolExecutor(threads) as pool:
        return 3 * x.nbytes / min(seconds(lambda: list(pool.map(np.add, x, y, y))) for _ in range(5))


def _updates(scenario: rdchain.Scenario, threads: int) -> float:
    """Stages of ROCK4's recurrence: each works out a cell's rates and adds two earlier states."""
    os.environ["RDCHAIN_THREADS"] = str(threads)
    system = GridSystem(Problem(scenario), np.ones((2, scenario.domain.cell_count)))
    states, pair = system.new_states(2), WORK[:2]
    states[:] = 1.0
    for number, state in zip(pair, states, strict=True):
        system.use(number, state)
    stages = program(
        lambda h: [[rate(pair[k % 2], 0, pair[1 - k % 2], 1e-9, 1, (0, pair[k % 2]))] for k in range(_PASSES)]
    )
    with system.threaded():
        fastest = min(seconds(lambda: system.execute(stages)) for _ in range(7))
    return _PASSES * scenario.domain.cell_count / fastest


def _measure(cells: list[int]) -> list[str]:
    # The start's ripples are too fine for the far cells, which does not change the work done.
    warnings.filterwarnings("ignore", "The cells are too coarse", rdchain.RdchainWarning)
    scenario = _spiral(cells)
    rdchain.simulate(scenario)
    peak = peak_bytes()
    one, two = _updates(scenario, 1), _updates(scenario, 2)
    figures = [
        f"{one / 1e6:.0f}",
        f"{two / 1e6:.0f}",
        f"{two / one:.1f}",
        f"{48 * two / 1e9:.0f}",
        f"{peak / 1e9:.2f}",
    ]
    return [" × ".join(map(str, cells)), *figures]


def main() -> None:
    print(
        f"Memory bandwidth: {_bandwidth(1) / 1e9:.0f} GB/s on one core, {_bandwidth(2) / 1e9:.0f} on two.\n"
    )
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        rows = list(pool.map(_measure, ([400, 400], [2048, 2048], [128, 128, 128])))
    print_table(
        ["Cells", "Million a second, one core", "Two cores", "Speed-up", "GB/s", "A run's peak GB"], rows
    )
