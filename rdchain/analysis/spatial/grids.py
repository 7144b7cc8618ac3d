"""A coarser grid on which to follow a run cheaply, and states carried between the two."""

from __future__ import annotations

import math

import numpy as np

from rdchain.arrays import Floats
from rdchain.errors import InputError
from rdchain.input.loading import on_other_cells
from rdchain.model.scenario import Domain, Scenario
from rdchain.space.fields import on_grid

_MOST_CELLS, _LEAST_ALONG = 5000, 8


def coarse_scenario(scenario: Scenario) -> Scenario | None:
    """Return None where the scenario's own cells are few, or it cannot be put on others."""
    domain, factor = scenario.domain, 1.0
    while (
        domain.cell_count * factor ** len(domain.axes) > _MOST_CELLS
        and min(domain.cells) * factor >= 2 * _LEAST_ALONG
    ):
        factor /= 2
    try:
        return on_other_cells(scenario, factor) if factor < 1 and len(domain.axes) > 1 else None
    except InputError:
        return None


def averaged(state: Floats, fine: Domain, coarse: Domain) -> Floats:
    """A narrow seed must not fall between the coarse cells' centres."""
    places = zip(np.nonzero(fine.inside), fine.cells, coarse.cells, strict=True)
    blocks = np.ravel_multi_index(
        [(2 * at + 1) * few // (2 * many) for at, many, few in places], coarse.cells
    )
    counts = np.bincount(blocks, minlength=coarse.cell_count)
    with np.errstate(invalid="ignore"):
        means = np.array([np.bincount(blocks, row, coarse.cell_count) / counts for row in state])
    return np.asarray(_filled(means.reshape(-1, *coarse.cells))[:, coarse.inside])


def interpolated(state: Floats, coarse: Domain, fine: Domain) -> Floats:
    """Interpolate linearly. Towards a side the slope goes on, as far as a density stays positive."""
    values = _filled(on_grid(coarse, state))
    for axis, (few, many) in enumerate(zip(coarse.cells, fine.cells, strict=True), 1):
        places = (np.arange(many) + 0.5) * few / many - 0.5
        left = (
            np.floor(places).astype(int)
            if fine.periodic[axis - 1]
            else np.floor(places).clip(0, few - 2).astype(int)
        )
        parts = (places - left).reshape(-1, *[1] * (values.ndim - axis - 1))
        values = (1 - parts) * values.take(left, axis, mode="wrap") + parts * values.take(
            left + 1, axis, mode="wrap"
        )
    floors = np.where(state.min(axis=1) >= 0, 0.0, -math.inf)[:, None]
    return np.asarray(np.maximum(values[:, fine.inside], floors))


def _filled(values: Floats) -> Floats:
    """Give each cell with no value that of the nearest that has one."""
    if not (gaps := np.isnan(values[0])).any():
        return values
    from scipy.ndimage import distance_transform_edt

    return np.asarray(values[:, *distance_transform_edt(gaps, return_distances=False, return_indices=True)])
