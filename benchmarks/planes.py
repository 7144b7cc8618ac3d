"""The workloads on a plane, each solver at a tolerance that gives an error just under 1e-4."""

import itertools
from functools import partial
from pathlib import Path

import numpy as np

import rdchain
from benchmarks.common import print_table, seconds
from benchmarks.plane_peers import PEERS, Solver

TARGET = 1e-4
_SECONDS_OF_REPEATS, _MOST_TRIES = 10, 3


def _rdchain(path: object, rtol: float) -> np.ndarray:
    run = rdchain.simulate(rdchain.load(path, {"solver.rtol": rtol}))
    return np.array([run[name][-1] for name in run.attrs["species"].split()])


def _at_target(solve: Solver, power: float, reference: np.ndarray) -> tuple[float, float, float]:
    """The tolerance, the error and the best time. Each try scales the tolerance by the last one's error."""
    frames: list[np.ndarray] = []
    passed, rtol = [], 10**power
    for tries in itertools.count(1):
        time = seconds(lambda rtol=rtol: frames.append(solve(rtol)))
        error = np.max(np.abs(frames.pop() - reference).max(axis=(1, 2)) / reference.max(axis=(1, 2)))
        passed += [(time, rtol, error)] * bool(error <= TARGET)
        if 0.5 * TARGET <= error <= TARGET or (passed and tries >= _MOST_TRIES):
            break
        rtol = min(0.1, rtol * np.clip(0.8 * TARGET / error, 0.05, 20))
    time, rtol, error = max(passed, key=lambda one: one[1])
    times = [time]
    while sum(times) < _SECONDS_OF_REPEATS:
        times.append(seconds(partial(solve, rtol)))
    return rtol, error, min(times)


def main() -> None:
    for path, peers in PEERS.items():
        reference = _rdchain(path, 1e-8)
        solvers = {"rdchain": (partial(_rdchain, path), -3), **peers}
        results = {name: _at_target(solve, power, reference) for name, (solve, power) in solvers.items()}
        rows = [
            [name, f"{rtol:.1e}", f"{error:.1e}", f"{time:.2f}", f"{time / results['rdchain'][2]:.1f}"]
            for name, (rtol, error, time) in results.items()
        ]
        print(f"{Path(str(path)).name}:\n")
        print_table(["Solver", "rtol", "Error", "s", "Times rdchain's"], rows)
