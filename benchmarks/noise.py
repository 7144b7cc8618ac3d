"""White noise: many well-mixed paths beside JiTCSDE, and a plane beside py-pde."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pde
from jitcsde import jitcsde, y

import rdchain
from benchmarks.common import compile_c, in_turns, loosest, print_table, sized

PATHS, SAMPLED, END, START, SIGMA = sized(1000, 4), sized(12, 2), sized(50, 2), (1.0, 0.5, 0.3), 0.2
PATH_ERROR, VARIANCE_ERROR, CELLS = 1e-3, sized(0.02, 1.0), sized(256, 16)


def _chain(r: object, c: object, p: object) -> list:
    return [r * (1 - r / 2 - c), c * (0.8 * r - 0.2 - p), p * (0.6 * c - 0.3)]


def _our_paths(step: float, paths: int = PATHS, halvings: int = 0) -> Callable[[], np.ndarray]:
    rates = map(str, _chain(*(y(k) for k in range(3))))
    species = {
        f"y{k}": {
            "rate": rate.replace("y(0)", "y0").replace("y(1)", "y1").replace("y(2)", "y2"),
            "initial": start,
        }
        | {"white_noise": f"{SIGMA}*y{k}"}
        for k, (rate, start) in enumerate(zip(rates, START, strict=True))
    }
    noise, time = {"step": step, "halvings": halvings}, {"end": END, "frames": 11}
    scenario = rdchain.load({"species": species, "white_noise": noise, "time": time})

    def run() -> np.ndarray:
        result = rdchain.sweep(scenario, {"solver.seed": range(paths)}, workers=1, fields="all")
        return np.stack([result[name] for name in species], axis=-1)

    return run


def _peer_paths(peer: jitcsde, rtol: float, paths: int = PATHS, pins: int = 0) -> Callable[[], np.ndarray]:
    def path(seed: int) -> list:
        peer.set_seed(seed)
        peer.set_initial_value(START)
        peer.set_integration_parameters(rtol=rtol, atol=1e-3 * rtol, first_step=0.01)
        if pins:
            peer.pin_noise(pins, END / pins)
        return [START, *map(peer.integrate, np.linspace(0, END, 11)[1:])]

    return lambda: np.array([path(seed) for seed in range(paths)])


def _path_error(paths: np.ndarray, reference: np.ndarray) -> float:
    """The root mean square over paths and frames, as a part of the species' own; the worst of these."""
    return float(np.sqrt(((paths - reference) ** 2).sum(axis=(0, 1)) / (reference**2).sum(axis=(0, 1))).max())


def _paths() -> None:
    """Each tool's error is against itself on the same path, with far finer steps."""
    peer = jitcsde(_chain(y(0), y(1), y(2)), [SIGMA * y(k) for k in range(3)], ito=True, verbose=False)
    compile_c(peer)
    pinned = partial(_peer_paths, peer, paths=SAMPLED, pins=1000 * END)
    rtols = 10 ** -np.arange(1, 6, 0.25)
    theirs = loosest(pinned, rtols, partial(_path_error, reference=pinned(1e-6)()), PATH_ERROR)

    def with_finer(step: float) -> Callable[[], tuple]:
        return lambda: (_our_paths(step, SAMPLED)(), _our_paths(step, SAMPLED, 6)())

    steps = END / 20 / np.unique(np.geomspace(1, 300, 30).round())
    ours = loosest(with_finer, steps, lambda pair: _path_error(*pair), PATH_ERROR)
    tasks = {"rdchain": _our_paths(ours.setting), "JiTCSDE": _peer_paths(peer, theirs.setting)}
    tasks["rdchain, step 0.02"] = _our_paths(0.02)
    times = in_turns(tasks, sized(3, 1))
    errors = ours.error, theirs.error, _path_error(*with_finer(0.02)())
    print(f"{PATHS:,} paths of a noisy chain in one process, with an error of at most {PATH_ERROR:g}:\n")
    rows = [
        [name, f"{wrong:.1e}", f"{times[name]:.3f}", f"{times['JiTCSDE'] / times[name]:.1f}"]
        for name, wrong in zip(tasks, errors, strict=True)
    ]
    print_table(["Solver", "Error", "Seconds", "JiTCSDE over it"], rows)


def _our_plane(step: float) -> Callable[[], float]:
    u = {"rate": "u*(1 - u)", "initial": 1, "diffusion": 1, "white_noise": "0.3*u"}
    scenario = {"species": {"u": u}, "domain": {"size": [CELLS] * 2, "cells": [CELLS] * 2}}
    scenario["white_noise"] = {"correlation_length": 0, "step": step}
    loaded = rdchain.load(scenario | {"time": {"end": 20, "frames": 21}})
    return lambda: float(rdchain.simulate(loaded)["u"].values[3:].var())


def _peer_plane(step: float) -> Callable[[], float]:
    """py-pde's `solve` compiles anew at each call, so its stepper is made once and called for each frame."""
    start = pde.ScalarField(pde.UnitGrid([CELLS] * 2), 1.0)
    equation = pde.PDE({"u": "u*(1 - u) + laplace(u)"}, bc={"derivative": 0}, noise="0.09*u**2")
    stepper = pde.solvers.EulerSolver(equation, backend="numba").make_stepper(start, dt=step)

    def run() -> float:
        state, frames = start.copy(), []
        for frame in range(20):
            stepper(state, frame, frame + 1)
            frames.append(state.data.copy())
        return float(np.var(frames[2:]))

    return run


def _plane() -> None:
    reference = _our_plane(sized(0.005, 0.1))()

    def wrong(variance: float) -> float:
        return abs(variance / reference - 1)

    steps = 1 / np.array([10, 25, 50, 75, 100, 150, 200])
    theirs, ours = (loosest(task, steps, wrong, VARIANCE_ERROR) for task in (_peer_plane, _our_plane))
    tasks = {
        f"py-pde, step {theirs.setting:.2g}": theirs.task,
        f"rdchain, step {ours.setting:.2g}": ours.task,
        "rdchain, py-pde's step": _our_plane(theirs.setting),
    }
    errors, times = [wrong(task()) for task in tasks.values()], list(in_turns(tasks, sized(3, 1)).values())
    print(f"Noise that is white in space on {CELLS}² cells; the error is that of the variance:\n")
    rows = [
        [name, f"{one:.1%}", f"{time:.3f}", f"{times[0] / time:.1f}"]
        for name, one, time in zip(tasks, errors, times, strict=True)
    ]
    print_table(["Solver", "Error", "Seconds", "py-pde over it"], rows)


def main() -> None:
    warnings.simplefilter("ignore")
    _paths()
    _plane()
