"""How the time of stiff diffusion grows with the cells, on boxes and habitats, at the default tolerance."""

import itertools
import warnings
from functools import partial

import rdchain
from benchmarks.common import DISC, SQUARE, print_table, seconds, sized

PLANES = sized([[n, n] for n in (256, 512, 1024)], [[16, 16], [32, 32]])
# Each has about four times the cells of the last.
SPACES = sized([[n] * 3 for n in (40, 64, 102)], [[5] * 3, [8] * 3])
SOLID = {"domain.size": [20, 20, 20], "D1": 10, "D2": 5}
VARYING = {
    "species.N1.diffusion": "D1*exp(2*sin(x/2)*cos(y/3))",
    "species.N2.diffusion": "D2*(1 + 9*(x > y))",
}
CASES = {
    "square": ({}, PLANES),
    "disc": ({"domain.habitat": DISC}, PLANES),
    "square, diffusion that varies 50-fold": (VARYING, PLANES),
    "cube": (SOLID, SPACES),
    "ball": (SOLID | {"domain.habitat": "(x - 10)^2 + (y - 10)^2 + (z - 10)^2 < 90"}, SPACES),
}


def _measure(settings: dict, cells: list[int]) -> tuple[float, int]:
    runs, scenario = [], rdchain.load(SQUARE, settings | {"domain.cells": cells})
    return seconds(lambda: runs.append(rdchain.simulate(scenario))), runs[0].attrs["steps"]


def main() -> None:
    warnings.simplefilter("ignore", rdchain.RdchainWarning)
    rows = []
    for name, (settings, grids) in CASES.items():
        for method in "auto", "bdf":
            _measure(settings | {"solver.method": method}, [12] * len(grids[0]))
        found = list(map(partial(_measure, settings), grids))
        sizes = ", ".join(f"{cells[0]}{'²³'[len(cells) - 2]}" for cells in grids)
        growth = ", ".join(f"{fine[0] / coarse[0]:.1f}" for coarse, fine in itertools.pairwise(found))
        times, steps = (
            ", ".join(f"{time:.1f}" for time, _ in found),
            ", ".join(str(count) for _, count in found),
        )
        rows.append([name, sizes, steps, times, growth])
    print_table(["Domain", "Cells", "Steps", "s", "Growth"], rows)
