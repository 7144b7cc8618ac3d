"""Time against error on the transect, and each solver's time at an error of 1e-6."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

import rdchain
from benchmarks.common import IMAGES, TRANSECT, error, median_seconds, print_table, seconds, sized
from benchmarks.peers import PEERS
from rdchain.plots import style
from rdchain.plots.colours import species_colour

TARGET, EXACT = sized((1e-6, 1e-11), (1, 1e-6))
# Each solver sweeps the tolerances that give it errors from about 1e-4 to 1e-8.
EXPONENTS = {"rdchain": (2.5, 6.6), "solve_ivp Radau, sparse": (3, 7.1)}
STEPS_PER_DECADE, TRIES, ROUNDS = sized((5, 2, 9), (0.2, 1, 1))


def _task(name: str, cells: int, rtol: float) -> Callable[[], object]:
    if name in PEERS:
        return partial(PEERS[name], cells, rtol)
    return partial(rdchain.simulate, rdchain.load(TRANSECT, {"domain.cells": cells, "solver.rtol": rtol}))


def _frames(result: object) -> np.ndarray:
    return (
        result
        if isinstance(result, np.ndarray)
        else np.stack([result[name] for name in ("P", "N1", "N2")], -1)
    )


def _compare(cells: int, axes: Axes) -> None:
    reference = PEERS["solve_ivp Radau, sparse"](cells, EXACT)
    chosen = {}
    for index, name in enumerate(["rdchain", *PEERS]):
        points = []
        for rtol in 10 ** -np.arange(*EXPONENTS.get(name, (5.6, 10.1)), 1 / STEPS_PER_DECADE):
            task = _task(name, cells, rtol)
            points.append((error(_frames(task()), reference), min(seconds(task) for _ in range(TRIES)), rtol))
        errors, times, _ = np.array(points).T
        axes.loglog(errors, 1e3 * times, ".-", color=species_colour(index), label=name, lw=1)
        chosen[name] = next(point for point in points if point[0] <= TARGET)
    medians = median_seconds(
        {name: _task(name, cells, point[2]) for name, point in chosen.items()}, rounds=ROUNDS
    )
    print(f"{cells} cells, at the loosest tolerance with an error of at most {TARGET:g}:\n")
    rows = [
        [
            name,
            f"{rtol:.1e}",
            f"{found:.1e}",
            f"{1e3 * medians[name]:.1f}",
            f"{medians[name] / medians['rdchain']:.1f}",
        ]
        for name, (found, _, rtol) in chosen.items()
    ]
    print_table(["Solver", "rtol", "Error", "ms", "Times rdchain's"], rows)
    axes.axvline(TARGET, color="0.6", ls=":", lw=1)
    axes.set(title=f"{cells} cells", xlabel="error", ylabel="time (ms)")
    style.tidy(axes)


def main() -> None:
    figure = style.new_figure(9, 4.4, "Work and precision on the transect")
    panels = figure.subplots(1, 2)
    for cells, axes in zip(sized((256, 2048), (8, 12)), panels, strict=True):
        _compare(cells, axes)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    with tempfile.TemporaryDirectory() as folder:
        style.save(figure, sized(IMAGES, Path(folder)) / "work-precision.png")
