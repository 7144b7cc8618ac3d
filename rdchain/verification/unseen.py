"""Errors that all the compared grids share, so that their differences cannot show them.

An edge just off a cell's face is moved onto that face by a grid with four times the cells too. So each input
is summed over each cell far more finely, to see how much of its error the finest grid still has.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rdchain.arrays import Floats
from rdchain.errors import InputError
from rdchain.expressions.tree import TIME
from rdchain.input.loading import on_other_cells
from rdchain.model.scenario import Scenario
from rdchain.space.profiles import HABITAT, Profile, profiles

_MOST_PROBES, _MOST_PARTS, _LINES, _MOMENTS = 2**21, 256, 16, (0.0, 0.0137, 0.2929, 0.618, 0.9876)
# The finest grid keeps a fifteenth of what it mends of a smooth formula's error, or a third if it has only
# twice the cells. Up to the first figure that is always harmless, and above the second never.
_LEFT_OVER_MENDED = (0.6, 3.0)
# In cells, times the range of the values.
_NEGLIGIBLE = 1e-3


def unseen_keys(scenario: Scenario, ranges: Floats, factor: int, room: float) -> list[str]:
    """Return the keys whose detail `factor` times the cells miss much as the scenario's own cells do.

    `room` is how many times the error that the grids show would still be within the accuracy.
    """
    allowed, keys = np.clip((room - 1) / 3, *_LEFT_OVER_MENDED), []
    with np.errstate(all="ignore"):
        formulas = (
            (profile.key, means)
            for profile in profiles(scenario, ranges)
            for means in _of_formula(profile, factor, scenario.times[-1])
        )
        for key, (own, finest, true) in itertools.chain(formulas, _of_files(scenario, factor)):
            left, mended = np.nansum(np.abs(true - finest)), np.nansum(np.abs(finest - own))
            spread = np.fmax.reduce(true, axis=None) - np.fmin.reduce(true, axis=None)
            if left > allowed * mended + _NEGLIGIBLE * spread + 1e-12 * np.nansum(np.abs(true)):
                keys.append(key)
    return list(dict.fromkeys(keys))


def _of_formula(profile: Profile, factor: int, end: float) -> Iterator[list[Floats]]:
    """Yield the cells' means on the own grid, the finest and a far finer one, along each axis in turn."""
    domain = profile.domain
    for row, axis in enumerate(profile.axes):
        lines = _lines(profile, row, end)
        parts = min(_MOST_PARTS, max(4 * factor, _MOST_PROBES // lines[0].size))
        means = []
        for count in 1, factor, parts:
            shifts = ((np.arange(count) + 0.5) / count - 0.5) * domain.spacing[axis]
            points = [
                along[..., None] + shifts if at == row else along[..., None] for at, along in enumerate(lines)
            ]
            means.append(profile.at(points).mean(axis=-1))
        yield means


def _lines(profile: Profile, row: int, end: float) -> Floats:
    """Centres [free, line, cell] along one axis, of the lines that vary most and of some others."""
    centres = replace(profile.domain, origin=()).centres() | {TIME: end * np.array(_MOMENTS)}
    along = [centres[name] for name in profile.free]
    # The other axes are thinned out on a large grid.
    most = max(len(_MOMENTS), int((_MOST_PROBES / len(along[row])) ** (1 / max(1, len(along) - 1))))
    along = [one if at == row else one[:: -(-len(one) // most)] for at, one in enumerate(along)]
    grid = np.moveaxis(np.array(np.meshgrid(*along, indexing="ij")), row + 1, -1).reshape(
        len(along), -1, len(along[row])
    )
    varied = np.argsort(-np.nansum(np.abs(np.diff(profile.at(grid))), axis=1))
    spread = np.linspace(0, len(varied) - 1, _LINES).astype(int)
    return grid[:, np.unique([*varied[: _LINES // 4], *varied[spread]])]


def _of_files(scenario: Scenario, factor: int) -> Iterator[tuple[str, list[Floats]]]:
    """Yield the same for maps, starts and habitats from files, which are read again onto each grid."""
    domain, tables = scenario.domain, scenario.document["species"]
    starts = [
        species.name for species in scenario.species if isinstance(tables[species.name]["initial"], dict)
    ]
    drawn = isinstance(scenario.document["domain"].get("habitat"), dict)
    parts = min(64, int((2 * _MOST_PROBES / domain.cell_count) ** (1 / len(domain.axes))))
    if parts <= factor or not (starts or drawn or scenario.maps):
        return

    def cell_means(count: int) -> dict[str, Floats]:
        finer = on_other_cells(scenario, count)
        fields: dict[str, Any] = {f"parameters.{name}": values for name, values in finer.maps.items()}
        fields |= {f"species.{one.name}.initial": one.initial for one in finer.species if one.name in starts}
        fields |= {HABITAT: finer.domain.inside} if drawn else {}
        shape = [n for cells in domain.cells for n in (cells, count)]
        within = range(1, 2 * len(domain.cells), 2)
        return {key: np.reshape(values, shape).mean(axis=tuple(within)) for key, values in fields.items()}

    try:
        own, finest, true = map(cell_means, (1, factor, parts))
    except InputError:  # The data have gaps that only the finer cells fall in.
        return
    yield from ((key, [own[key], finest[key], true[key]]) for key in own)
