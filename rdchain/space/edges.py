"""The faces through which species can leave: on the sides of the box, and on the habitat's own edge.

A curved edge is a staircase of faces. Each face stands for its share of the true edge's length, and a value
holds where the true edge crosses the line from the cell's centre (Gibou, Fedkiw, Cheng and Kang, "A
second-order-accurate symmetric discretization of the Poisson equation on irregular domains").
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rdchain.arrays import Floats, Mask
from rdchain.expressions.tree import Formula, evaluate, names_in
from rdchain.model.scenario import Scenario
from rdchain.space.fluxes import EDGE_DISTANCE, EDGE_SHARE, boundary_rates
from rdchain.space.neighbours import moved, side_cells

# An edge that is nearer to a centre than this part of a cell would make the cell needlessly stiff.
_LEAST_DISTANCE = 0.1
_SMOOTHING_CELLS = 1.5


@dataclass(frozen=True)
class Opening:
    rates: tuple[Formula, ...]
    cells: Mask
    axis: int
    scenario: Scenario
    """It has the maps of the edge that the rates use."""


def openings(scenario: Scenario) -> Iterator[Opening]:
    domain, species = scenario.domain, scenario.species
    has_edge = any(one.edge_sides is not None for one in species)
    for side in range(2 * len(domain.axes)):
        axis, on_wall = side // 2, [one.boundaries[side] for one in species]
        if not has_edge and not any(on_wall):
            continue
        wall = side_cells(domain, side) & (not domain.periodic[axis])
        if has_edge:
            own = domain.inside & ~domain.inside.take(moved(domain, axis, 1 if side % 2 else -1), axis)
            # Where the habitat ends just as it touches a side, that is its edge too.
            shared = wall & ~_holds(scenario, side, 1.0)
            wall, mapped = wall & ~shared, _with_edge_maps(scenario, side, shared)
            on_both = [
                one.edge if side in (one.edge_sides or ()) else one.boundaries[side] for one in species
            ]
            for cells, conditions in (own, [one.edge for one in species]), (shared, on_both):
                if cells.any() and any(conditions):
                    curved = [one.edge is given for one, given in zip(species, conditions, strict=True)]
                    yield Opening(boundary_rates(mapped, side, conditions, curved), cells, axis, mapped)
        if wall.any() and any(on_wall):
            yield Opening(boundary_rates(scenario, side, on_wall), wall, axis, scenario)


def _has_shape(scenario: Scenario) -> bool:
    """Tell whether the habitat is known between the cells' centres."""
    formula = scenario.domain.habitat_formula
    return formula is not None and scenario.maps.keys().isdisjoint(names_in(formula))


def _holds(scenario: Scenario, side: int, distance: Any) -> Mask:
    """Tell whether there is habitat so many cells from each centre, towards a side."""
    domain, axis = scenario.domain, side // 2
    if domain.habitat_formula is None or not _has_shape(scenario):
        return np.ones(domain.cells, bool)
    name, shift = domain.axes[axis], (1 if side % 2 else -1) * distance * domain.spacing[axis]
    moved_to = domain.positions[name] + shift
    if domain.periodic[axis]:
        moved_to = (moved_to - domain.starts[axis]) % domain.size[axis] + domain.starts[axis]
    known = {**scenario.parameters, **domain.positions, name: moved_to}
    return np.broadcast_to(evaluate(domain.habitat_formula, known) != 0, domain.cells)


def _with_edge_maps(scenario: Scenario, side: int, at_wall: Mask) -> Scenario:
    domain = scenario.domain
    distance, width = np.full(domain.cells, 0.5), 0.5
    for _ in range(14 if _has_shape(scenario) else 0):
        width /= 2
        distance += np.where(_holds(scenario, side, distance), width, -width)
    # An edge on a face stays exactly there, and none lies beyond the box.
    distance[(np.abs(distance - 0.5) <= width) | (at_wall & (distance > 0.5))] = 0.5
    maps = {
        EDGE_DISTANCE: np.maximum(distance, _LEAST_DISTANCE),
        EDGE_SHARE: _shares(scenario, side, at_wall),
    }
    return replace(scenario, maps={**scenario.maps, **maps})


def _shares(scenario: Scenario, side: int, at_wall: Mask) -> Floats:
    """Return |n·axis| at each cell's face, for the normal n of the smoothed habitat.

    A staircase has a face for each unit of length along each axis, so these shares add up to the true length.
    """
    from scipy.ndimage import gaussian_filter

    domain, axis = scenario.domain, side // 2
    if len(domain.axes) == 1:
        return np.ones(domain.cells)
    modes = ["wrap" if wraps else "nearest" for wraps in domain.periodic]
    widths = [_SMOOTHING_CELLS * max(domain.spacing) / step for step in domain.spacing]
    beyond = moved(domain, axis, 1 if side % 2 else -1)
    # Each axis' faces are counted near this one. Unlike slopes, the counts do not cancel across a thin strip.
    counts = []
    for other, step in enumerate(domain.spacing):
        faces = sum(domain.inside != domain.inside.take(moved(domain, other, by), other) for by in (-1, 1))
        smooth = gaussian_filter(faces / step, widths, mode=modes)
        counts.append(smooth + smooth.take(beyond, axis))
    with np.errstate(invalid="ignore"):
        return np.where(at_wall, 1.0, np.nan_to_num(counts[axis] / np.linalg.norm(counts, axis=0), nan=1.0))
