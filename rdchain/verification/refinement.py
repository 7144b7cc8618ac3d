"""The same problem on other grids, and their values at the centres of a coarser one."""

from dataclasses import replace

import numpy as np

from rdchain.analysis.equilibria.initial_state import start_and_rest
from rdchain.arrays import Floats, Mask
from rdchain.input.loading import on_other_cells
from rdchain.model.scenario import Scenario
from rdchain.space.fields import on_grid

_MOST_CELLS, _MOST_UPDATES = 1_100_000, 1e9


def _tied_to_cells(scenario: Scenario) -> list[bool]:
    """Return the species whose start is a list of the cells' values, or has noise."""
    tables = scenario.document["species"]
    return [
        bool(species.noise) or isinstance(tables[species.name]["initial"], list)
        for species in scenario.species
    ]


def factors_for(scenario: Scenario, steps: int) -> list[float]:
    """Return the factors of the grids to compare, from the coarsest. Each doubles the cells of every axis."""
    domain = scenario.domain
    if not domain.axes:
        return []
    finest = domain.cell_count * 4 ** len(domain.axes)
    costly = finest > _MOST_CELLS or 4 * steps * finest * len(scenario.species) > _MOST_UPDATES
    if costly and not any(_tied_to_cells(scenario)) and not any(count % 2 for count in domain.cells):
        return [0.5, 1, 2]
    return [1, 2] if finest > _MOST_CELLS else [1, 2, 4]


def smooth_species(scenario: Scenario) -> Mask:
    """A species that does not move keeps, or takes on, the steps between cells of any start that has them."""
    return np.array([species.mobile for species in scenario.species]) | (not any(_tied_to_cells(scenario)))


def refined(scenario: Scenario, factor: float) -> Scenario:
    """Noise and listed values stay those of the scenario's own cells, so that it is the same problem."""
    domain, finer = scenario.domain, on_other_cells(scenario, factor)
    if any(_tied_to_cells(scenario)):
        plain = on_other_cells(scenario, 1)
        own, smooth = start_and_rest(scenario)[0], start_and_rest(plain)[0]
        ratios = np.nan_to_num(
            on_grid(domain, np.divide(own, smooth, np.ones_like(own), where=smooth != 0)), nan=1
        )
        starts = on_grid(finer.domain, start_and_rest(finer)[0]) * _repeated(ratios, int(factor), 1)
        species = tuple(replace(one, initial=start) for one, start in zip(finer.species, starts, strict=True))
        finer = replace(finer, species=species)
    return replace(finer, times=scenario.times, solver=scenario.solver, white_noise=scenario.white_noise)


def _repeated(values: Floats, times: int, first_axis: int = 0) -> Floats:
    for axis in range(first_axis, values.ndim):
        values = values.repeat(times, axis)
    return values


def coarsened(values: Floats, cells: tuple[int, ...], smooth: Mask) -> Floats:
    """Average [species, frame, finer grid] onto these cells. A cell with no habitat gets NaN."""
    smooth = smooth.reshape(-1, *[1] * (values.ndim - 1))
    for axis, count in enumerate(cells, values.ndim - len(cells)):
        while values.shape[axis] > count:
            values = np.moveaxis(_midpoints(np.moveaxis(values, axis, -1), smooth), -1, axis)
    return values


def _midpoints(values: Floats, smooth: Mask) -> Floats:
    """Return each pair's mean, less an eighth of the second difference if they are smooth.

    The mean alone would add an error as large as the scheme's own. Beside a kink or an edge, the second
    difference is taken from the smooth side.
    """
    bends = np.full(values.shape, np.nan)
    bends[..., 1:-1] = values[..., :-2] - 2 * values[..., 1:-1] + values[..., 2:]
    left, right = bends[..., ::2], bends[..., 1::2]
    lesser = np.where(np.isnan(right) | (np.abs(left) < np.abs(right)), left, right)
    bend = np.where(np.abs(left - right) <= np.abs(lesser), (left + right) / 2, np.nan_to_num(lesser))
    first, second = values[..., ::2], values[..., 1::2]
    return np.asarray((np.fmin(first, second) + np.fmax(first, second)) / 2 - smooth * bend / 8)
