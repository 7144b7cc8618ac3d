"""Sweeps: the gain from two cores, the overhead on short runs, and what a batch costs a Dask scheduler."""

import itertools
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from unittest import mock

import numpy as np

import rdchain
from benchmarks.common import TRANSECT, median_seconds, peak_bytes, print_table, seconds, sized
from rdchain.codegen.cache import MachineCode
from rdchain.sweeps import dispatch

GRID = {"D1": np.geomspace(0.1, 10, sized(32, 2)), "D2": np.geomspace(0.05, 5, sized(32, 2))}
SHORT = {
    "rosenzweig-macarthur": ({"time.end": 100, "time.frames": 101}, {"alpha": (0.2, 1), "gamma": (0.3, 1.2)}),
    "hastings-powell": ({"time.end": 500, "time.frames": 101}, {"b1": (2, 3), "d2": (0.008, 0.015)}),
}


def _transect() -> None:
    scenario = rdchain.load(TRANSECT)

    def in_turn() -> None:
        for values in itertools.product(*GRID.values()):
            rdchain.simulate(rdchain.load(scenario, dict(zip(GRID, values, strict=True))))

    tasks = {
        "`simulate`, one after another": in_turn,
        "`sweep`, one process": lambda: rdchain.sweep(scenario, GRID, workers=1),
        "`sweep`, two processes, with their start": lambda: rdchain.sweep(scenario, GRID, workers=2),
    }
    times = median_seconds(tasks, 3)
    first = next(iter(times.values()))
    print_table(
        ["32 × 32 transects", "s", "Part of the first"],
        [[key, f"{s:.2f}", f"{s / first:.2f}"] for key, s in times.items()],
    )


def _short_runs(name: str) -> list[object]:
    """The solver's own time is that spent inside the compiled loop over runs."""
    warnings.simplefilter("ignore")
    settings, ranges = SHORT[name]
    scenario, solver, plain = rdchain.load(name, settings), [], MachineCode.function

    def timed(code: MachineCode, function: str, arguments: str) -> object:
        call = plain(code, function, arguments)
        return (
            (lambda *given: solver.append(seconds(lambda: call(*given)))) if function == "run_all" else call
        )

    def sweep(counts: tuple[int, int]) -> None:
        vary = {
            key: np.linspace(*ends, count) for (key, ends), count in zip(ranges.items(), counts, strict=True)
        }
        with tempfile.TemporaryDirectory() as folder:
            rdchain.sweep(scenario, vary, workers=1, output=f"{folder}/sweep.nc")

    sweep((10, 10))
    before = peak_bytes()
    with mock.patch.object(MachineCode, "function", timed):
        whole = seconds(lambda: sweep(sized((400, 250), (10, 10))))
    added = (peak_bytes() - before) / 1e6
    return [name, f"{sum(solver):.2f}", f"{whole:.2f}", f"{whole / sum(solver) - 1:.0%}", f"{added:.0f}"]


def _scheduler() -> None:
    from distributed import LocalCluster

    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        address, count = cluster.scheduler_address, sized(2000, 20)
        script = (
            "import sys, time, numpy, rdchain; from rdchain.sweeps import dispatch; dispatch._MOST_GROWTH = "
            "1\n"
            f"for count in 20, {count}:\n"
            "    began = time.process_time()\n"
            "    rdchain.sweep('logistic', {'k': numpy.linspace(1, 2, count)}, scheduler=sys.argv[1])\n"
            "print(time.process_time() - began)"
        )
        began = time.process_time()
        client = float(
            subprocess.run([sys.executable, "-c", script, address], capture_output=True, check=True).stdout
        )
        costs = {"scheduler": (time.process_time() - began) / (count + 20), "client": client / count}
    rows = [
        [name, f"{1e3 * cost:.1f}", f"{dispatch._SECONDS_PER_BATCH / cost:.0f}"]
        for name, cost in costs.items()
    ]
    print_table(["Process", "Processor ms a batch", "Workers that it could feed"], rows)


def main() -> None:
    warnings.simplefilter("ignore", rdchain.RdchainWarning)
    _transect()
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        list(pool.map(_warm, SHORT))
        rows = list(pool.map(_short_runs, SHORT))
    print_table(["100,000 runs of", "Solver, s", "All, s", "Overhead", "Added MB"], rows)
    _scheduler()


def _warm(name: str) -> None:
    """Compiling would count as memory."""
    rdchain.sweep(name, {next(iter(SHORT[name][1])): [2.0]})
