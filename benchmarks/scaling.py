"""Time and memory against the number of cells, each size in a process of its own."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import rdchain
from benchmarks.common import TRANSECT, peak_bytes, print_table, seconds, sized


def _measure(cells: int) -> list[object]:
    rdchain.simulate(rdchain.load(TRANSECT, {"domain.cells": 16}))
    scenario, before = rdchain.load(TRANSECT, {"domain.cells": cells}), peak_bytes()
    steps = rdchain.simulate(scenario).attrs["steps"]
    memory = peak_bytes() - before
    time = min(seconds(lambda: rdchain.simulate(scenario)) for _ in range(sized(max(1, 200_000 // cells), 1)))
    return [
        f"{cells:,}",
        steps,
        f"{time:.3f}",
        f"{1e6 * time / cells:.1f}",
        f"{memory / 1e6:.0f}",
        f"{memory / cells:.0f}",
    ]


def main() -> None:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        rows = list(pool.map(_measure, sized((2048, 8192, 20_000, 65_536, 200_000, 400_000), [64])))
    print("Growth with the grid, at the default tolerance; the 101 frames take 2424 bytes a cell:\n")
    print_table(["Cells", "Steps", "s", "µs a cell", "Added MB", "Bytes a cell"], rows)
