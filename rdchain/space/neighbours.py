"""A stencil laid on the grid: each cell's neighbours, and the values of its fields."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rdchain.arrays import Floats, Indices, Mask
from rdchain.expressions.tree import Formula, evaluate, names_in
from rdchain.model.scenario import Domain, Scenario
from rdchain.space.fields import places_on_grid
from rdchain.space.fluxes import INSIDE, grid_constants, split_name
from rdchain.space.stencil import Stencil


def moved(domain: Domain, axis: int, shift: int) -> Indices:
    """Return the index along an axis that lies this far from each one. It wraps round, or stops at a wall."""
    indices, count = np.arange(domain.cells[axis]) + shift, domain.cells[axis]
    return indices % count if domain.periodic[axis] else np.minimum(np.maximum(indices, 0), count - 1)


def cell_numbers(domain: Domain) -> Indices:
    """Return each cell's place among the habitat's, or -1, on the grid."""
    return np.where(domain.inside, np.cumsum(domain.inside).reshape(domain.cells) - 1, -1)


def side_cells(domain: Domain, side: int) -> Mask:
    """Return the habitat's cells that touch one side of the box."""
    touching = np.zeros(domain.cells, bool)
    np.moveaxis(touching, side // 2, 0)[-(side % 2)] = True
    return touching & domain.inside


def neighbours(domain: Domain, stencil: Stencil, cells: Mask) -> Indices:
    """Return the number in the whole grid of the cell that each slot reads, for each of these cells."""
    numbers = np.arange(domain.cell_count).reshape(domain.cells)
    found = {
        place: numbers.take(moved(domain, *place), place[0])[cells]
        for place in {slot[1:] for slot in stencil.slots}
    }
    return np.column_stack([found[slot[1:]] for slot in stencil.slots])


def constant_values(scenario: Scenario, stencil: Stencil) -> Floats:
    known = {**scenario.parameters, **grid_constants(scenario)}
    return np.array([float(evaluate(constant, known)) for constant in stencil.constants])


def field_values(scenario: Scenario, stencil: Stencil) -> list[Floats]:
    """Return each field as a read-only array with the grid's shape."""
    known = values_nearby(scenario, stencil.fields, {})
    return [np.broadcast_to(evaluate(field, known), scenario.domain.cells) for field in stencil.fields]


def values_nearby(
    scenario: Scenario, formulas: Sequence[Formula], state: dict[str, Floats]
) -> dict[str, Any]:
    """Return what the formulas' names stand for on the grid. A name may be that of a neighbour's value."""
    domain = scenario.domain
    places = places_on_grid(scenario) | state | {INSIDE: scenario.domain.inside * 1.0}
    known: dict[str, Any] = {**scenario.parameters, **grid_constants(scenario)}
    for name in names_in(*formulas):
        base, axis, shift = split_name(name)
        if base in places:
            known[name] = values = places[base]
            if shift and values.shape[axis] == domain.cells[axis]:
                known[name] = values = values.take(moved(domain, axis, shift), axis)
            if base == INSIDE and not domain.periodic[axis]:
                beyond = moved(domain, axis, shift) != np.arange(domain.cells[axis]) + shift
                values.swapaxes(axis, 0)[beyond] = 0.0
    return known
