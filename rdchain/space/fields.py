"""A scenario's formulas as values in the cells. Cells are numbered in C order."""

from __future__ import annotations

import numpy as np

from rdchain.arrays import Floats, Mask
from rdchain.errors import InputError
from rdchain.model.formula import TIME, Formula, evaluate
from rdchain.model.scenario import Domain, Scenario, Species


def positions(domain: Domain) -> dict[str, Floats]:
    """Each cell's coordinate along each axis."""
    grids = np.meshgrid(*domain.centres().values(), indexing="ij")
    return {axis: grid.ravel() for axis, grid in zip(domain.axes, grids, strict=True)}


def rate_positions(scenario: Scenario) -> Floats:
    """The coordinates that the rates use, as [axis, cell]."""
    axes = scenario.equations.axes
    everywhere = positions(scenario.domain) if axes else {}
    return np.reshape([everywhere[axis] for axis in axes], (len(axes), scenario.domain.cell_count))


def describe_cell(domain: Domain, cell: int | None) -> str:
    """Such as ' at x = 2.5', or nothing for a well-mixed model."""
    if cell is None or not domain.axes:
        return ""
    indices = np.unravel_index(cell, domain.cells)
    steps = zip(domain.axes, indices, domain.spacing, strict=True)
    return " at " + ", ".join(f"{axis} = {(index + 0.5) * step:.6g}" for axis, index, step in steps)


def stated_initial(scenario: Scenario, species: Species) -> Floats | None:
    """The initial values before noise, or None for a start at the equilibrium."""
    if isinstance(species.initial, str):
        return None
    if isinstance(species.initial, np.ndarray):
        values = species.initial.ravel()
    else:
        values = _in_cells(scenario, species.initial)
    place = f"species.{species.name}.initial"
    _refuse(scenario, place, values, ~np.isfinite(values), "it must be a finite number everywhere")
    if species.signed or values.min() >= 0:
        return values
    remedy = "a density cannot be negative; correct it, or set signed = true if this is not a density"
    _refuse(scenario, place, values, values < -1e-14 * values.max(), remedy)
    return np.maximum(values, 0)


def diffusion_coefficients(scenario: Scenario, species: Species) -> Floats:
    values = _in_cells(scenario, species.diffusion)
    wrong = ~(np.isfinite(values) & (values >= 0))
    _refuse(
        scenario, f"species.{species.name}.diffusion", values, wrong, "it must be a number from 0 upwards"
    )
    return values


def _in_cells(scenario: Scenario, formula: Formula) -> Floats:
    values = np.empty(scenario.domain.cells)
    domain = scenario.domain
    along = dict(zip(domain.axes, np.ix_(*domain.centres().values()), strict=True))
    values[...] = evaluate(formula, {**scenario.parameters, **along, TIME: 0.0})
    return values.ravel()


def _refuse(scenario: Scenario, place: str, values: Floats, wrong: Mask, remedy: str) -> None:
    if wrong.any():
        cell = int(np.argmax(wrong))
        where = describe_cell(scenario.domain, cell)
        raise InputError(f"{scenario.source}, {place}: comes to {values[cell]:g}{where}; {remedy}")
