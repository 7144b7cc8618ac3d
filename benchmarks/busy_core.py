"""Two threads against one, while another process keeps one of two cores busy. It needs Linux."""

import os
import subprocess
import sys
from functools import partial
from unittest import mock

import rdchain
from benchmarks.common import SPIRAL, SQUARE, in_turns, print_table, sized


def _run(scenario: rdchain.Scenario, threads: int) -> None:
    with mock.patch.dict(os.environ, RDCHAIN_THREADS=str(threads)):
        rdchain.simulate(scenario)


def main() -> None:
    settings, cores = sized({}, {"domain.cells": [112, 112], "time.end": 1}), os.sched_getaffinity(0)
    scenarios = {"spiral": rdchain.load(SPIRAL, settings | {"solver.rtol": 1e-3})}
    scenarios["chain, 256²"] = rdchain.load(SQUARE, settings | {"solver.rtol": 1e-3})
    os.sched_setaffinity(0, sorted(cores)[:2])
    rows = []
    for name, scenario in scenarios.items():
        tasks = {threads: partial(_run, scenario, threads) for threads in (1, 2)}
        tasks[2]()
        free = in_turns(tasks, sized(5, 1))
        with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
            try:
                shared = in_turns(tasks, sized(7, 1))
            finally:
                busy.kill()
        rows.append([name, f"{free[2] / free[1]:.2f}", f"{shared[2] / shared[1]:.2f}"])
    os.sched_setaffinity(0, cores)
    print_table(["Two threads' time over one's", "Both cores free", "One core busy"], rows)
