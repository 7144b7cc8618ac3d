"""The workloads on a plane beside the fastest peers, at an error just under 1e-4, and other responses."""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np

import rdchain
from benchmarks import plane_peers as peers
from benchmarks.common import SPIRAL, SQUARE, in_turns, print_table, sized

TARGET, _MOST_TRIES = 1e-4, sized(4, 1)
RESPONSES = {
    "Holling II": "u*v/(u + alpha)",
    "Ivlev": "0.75*v*(1 - exp(-3*u))",
    "a power of 1.2": "v*u^1.2/(u^1.2 + 0.33)",
    "tanh": "0.7*v*tanh(2.7*u)",
    "a logarithm": "0.37*v*log(1 + 7*u)",
}


def _run(scenario: rdchain.Scenario, rtol: float) -> np.ndarray:
    run = rdchain.simulate(rdchain.load(scenario, {"solver.rtol": rtol}))
    return np.array([run[name][-1] for name in run.attrs["species"].split()])


def _at_target(
    solve: Callable[[float], np.ndarray], rtol: float, reference: np.ndarray
) -> tuple[float, float]:
    """Return the loosest tolerance that was found to meet the target, and its error."""
    passed, failed = [], []
    for tries in itertools.count(1):
        error = np.max(np.abs(solve(rtol) - reference).max(axis=(1, 2)) / reference.max(axis=(1, 2)))
        passed += [(rtol, error)] * bool(error <= TARGET)
        failed += [rtol] * bool(error > TARGET)
        if 0.7 * TARGET <= error <= TARGET or (passed and tries >= _MOST_TRIES):
            return max(passed)
        rtol = min(0.02, rtol * np.clip(0.85 * TARGET / error, 0.3, 3))
        if passed and failed:
            rtol = np.sqrt(max(passed)[0] * min(failed))
    raise AssertionError


def _compare(
    name: str, scenario: rdchain.Scenario, others: dict[str, peers.Solver], rounds: int
) -> list[list]:
    system = rdchain.discretize(scenario)
    start, reference = np.array(list(system.fields(system.initial).values())), _run(scenario, 1e-6)
    solvers = {"rdchain": partial(_run, scenario)} | {key: partial(one, start) for key, one in others.items()}
    found = {
        key: _at_target(one, 1e-3 if key == "rdchain" else 0.85 * TARGET, reference)
        for key, one in solvers.items()
    }
    times = in_turns({key: partial(one, found[key][0]) for key, one in solvers.items()}, rounds)
    return [
        [name, key, f"{found[key][1]:.1e}", f"{time:.2f}", f"{time / times['rdchain']:.1f}"]
        for key, time in times.items()
    ]


def _responses(spiral: rdchain.Scenario) -> None:
    """Their waves differ, so each is compared for each step of one method."""
    settings = {"solver.rtol": 1e-3, "solver.method": "rk5"}
    tasks = {
        name: partial(rdchain.simulate, rdchain.load(spiral, settings | {"terms.uptake": uptake}))
        for name, uptake in RESPONSES.items()
    }
    steps = {name: (attrs := task().attrs)["steps"] + attrs["rejected_steps"] for name, task in tasks.items()}
    times = in_turns(tasks, sized(7, 1))
    usual = times["Holling II"] / steps["Holling II"]
    rows = [
        [name, steps[name], f"{time:.2f}", f"{time / steps[name] / usual:.2f}"]
        for name, time in times.items()
    ]
    print_table(["The spiral's response", "Steps", "s", "A step, times Holling II's"], rows)


def main() -> None:
    spiral = rdchain.load(SPIRAL, sized({}, {"domain.cells": [24, 24], "domain.size": [24, 24]}))
    rows = _compare("spiral, 400²", spiral, {"RK4 in Devito": peers.spiral_by_devito}, sized(15, 1))
    rows += _compare("spiral, 400²", spiral, {"solve_ivp RK45": peers.spiral_by_scipy}, 1)[1:]
    for cells, rounds in sized({256: 7, 512: 5, 1024: 3}, {16: 1}).items():
        square = rdchain.load(SQUARE, {"domain.cells": [cells, cells]})
        rows += _compare(f"chain, {cells}²", square, {"ETDRK4 in cosines": peers.square_by_etdrk4}, rounds)
        if cells <= 256:
            rows += _compare(f"chain, {cells}²", square, {"CVODE with GMRES": peers.square_by_cvode}, 1)[1:]
    print_table(["Workload", "Solver", "Error", "s", "Times rdchain's"], rows)
    _responses(spiral)
