"""A scenario's formulas as values in the cells. Arrays of [cell] hold the habitat's cells, in C order."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rdchain.arrays import Floats, Mask
from rdchain.errors import InputError
from rdchain.expressions.tree import TIME, ZERO, Formula, evaluate, names_in
from rdchain.model.scenario import Domain, Scenario, Species

_CELLS_CHECKED_AT_ONCE = 2**18
Values = Mapping[str, Any]
_NONE: Values = {}


def places_on_grid(scenario: Scenario) -> dict[str, Floats]:
    """Return the axes and the maps, as arrays that broadcast to the grid."""
    return {**scenario.domain.positions, **scenario.maps}


def in_habitat(domain: Domain, values: Floats) -> Floats:
    """Turn values that broadcast to the grid into [cell]."""
    everywhere = np.empty(domain.cells)
    everywhere[...] = values
    return everywhere.ravel() if domain.habitat is None else everywhere[domain.inside]


def on_grid(domain: Domain, values: Floats) -> Floats:
    """Lay [..., cell] on the grid, with NaN outside the habitat."""
    if domain.habitat is None:
        return values.reshape((*values.shape[:-1], *domain.cells))
    everywhere = np.full((*values.shape[:-1], *domain.cells), np.nan)
    everywhere[..., domain.inside] = values
    return everywhere


def positions(scenario: Scenario, names: Sequence[str]) -> Floats:
    """Return these axes or maps, as [name, cell]."""
    places, domain = places_on_grid(scenario), scenario.domain
    values = np.empty((len(names), domain.inside_count))
    for name, row in zip(names, values, strict=True):
        row[:], remedy = in_habitat(domain, places[name]), "fill the gap, or leave it out of the habitat"
        _refuse(scenario, f"parameters.{name}", row, ~np.isfinite(row), remedy)
    return values


def describe_cell(domain: Domain, cell: int | None) -> str:
    """Return words such as ' at x = 2.5', or nothing for a well-mixed model."""
    if cell is None or not domain.axes:
        return ""
    indices = np.unravel_index(np.flatnonzero(domain.inside)[cell], domain.cells)
    steps = zip(domain.axes, indices, domain.centres().values(), strict=True)
    return " at " + ", ".join(f"{axis} = {centres[index]:.6g}" for axis, index, centres in steps)


def stated_initial(scenario: Scenario, species: Species) -> Floats | None:
    """Return the initial values before noise, or None for a start at the equilibrium."""
    if isinstance(species.initial, str):
        return None
    if isinstance(species.initial, np.ndarray):
        values = in_habitat(scenario.domain, species.initial)
    else:
        values = in_cells(scenario, species.initial)
    place = f"species.{species.name}.initial"
    _refuse(scenario, place, values, ~np.isfinite(values), "it must be a finite number everywhere")
    if species.signed or values.min() >= 0:
        return values
    remedy = "a density cannot be negative; correct it, or set signed = true if this is not a density"
    _refuse(scenario, place, values, values < -1e-14 * values.max(), remedy)
    return np.maximum(values, 0)


def field_problems(scenario: Scenario) -> list[str]:
    """Check the starts and the diffusion. On a large grid, those that vary in space wait for the run."""
    problems, large = [], scenario.domain.cell_count > _CELLS_CHECKED_AT_ONCE
    known = {*scenario.parameters, TIME, *(() if large else scenario.places)}
    if large:
        scenario = replace(scenario, domain=Domain(), maps={})
    for species in scenario.species:
        for value, values_of in (
            (species.initial, stated_initial),
            (species.diffusion, diffusion_coefficients),
        ):
            if known.issuperset(names_in(value)) if isinstance(value, Formula) else not large:
                try:
                    values_of(scenario, species)
                except InputError as error:
                    problems.append(str(error))
    return problems


def diffusion_coefficients(
    scenario: Scenario, species: Species, state: Floats | None = None, t: float = 0.0, inputs: Values = _NONE
) -> Floats:
    values = in_cells(scenario, species.diffusion, state, t, inputs)
    place, wrong = f"species.{species.name}.diffusion", ~(np.isfinite(values) & (values >= 0))
    _refuse(scenario, place, values, wrong, "it must be a number from 0 upwards")
    return values


def in_cells(
    scenario: Scenario, formula: Formula, state: Floats | None = None, t: float = 0.0, inputs: Values = _NONE
) -> Floats:
    """Evaluate a formula in each cell, with state[species] and the values of `inputs` if it uses any."""
    used = names_in(formula)
    if state is None or set(used).isdisjoint((*scenario.equations.species, *inputs)):
        known = {**scenario.parameters, TIME: t, **places_on_grid(scenario)}
        known |= {name: table.at(t) for name, table in scenario.tables.items() if name in used}
        return in_habitat(scenario.domain, evaluate(formula, known))
    return np.asarray(
        evaluate(formula, known_values(scenario, formula, state, t, inputs)) + np.zeros(state.shape[1])
    )


def known_values(
    scenario: Scenario, formula: Formula, state: Floats, t: Any, inputs: Values = _NONE
) -> dict[str, Any]:
    """Return what the formula's names stand for, given state[species, ..., cell]."""
    used = [name for name in scenario.places if name in names_in(formula)]
    values = zip((*used, *scenario.equations.species), (*positions(scenario, used), *state), strict=True)
    return {**scenario.parameters, TIME: t, **dict(values), **inputs}


def check_movement(scenario: Scenario, initial: Floats, t: float = 0.0, inputs: Values = _NONE) -> None:
    """Refuse coefficients that are undefined at the start, or diffusion that is negative."""
    moving = names_in(*(formula for species in scenario.species for formula in species.movement))
    positions(scenario, [name for name in scenario.maps if name in moving])
    for species in scenario.species:
        others = [("cross_diffusion", formula) for _, formula in species.cross_diffusion]
        # In one cell, movement does nothing, and its inputs are not worked out.
        if not scenario.domain.axes and (species.movement == [ZERO] or scenario.inputs_of(*species.movement)):
            continue
        diffusion_coefficients(scenario, species, initial, t, inputs)
        for key, formula in [*others, *(("velocity", formula) for formula in species.velocity)]:
            values, place = in_cells(scenario, formula, initial, t, inputs), f"species.{species.name}.{key}"
            _refuse(scenario, place, values, ~np.isfinite(values), "it must be a finite number")


def negative_diffusion(
    scenario: Scenario, times: Floats, frames: Floats, inputs: Values = _NONE
) -> str | None:
    """Return a warning, if a coefficient that changes is negative in one of frames[species, frame, cell]."""
    for species in scenario.species if scenario.domain.axes else ():
        if {TIME, *scenario.equations.species, *inputs}.isdisjoint(names_in(species.diffusion)):
            continue
        values = evaluate(
            species.diffusion, known_values(scenario, species.diffusion, frames, times[:, None], inputs)
        )
        if np.min(values, initial=0) < 0:
            values = np.broadcast_to(values, frames.shape[1:])
            frame = int((values < 0).any(axis=1).argmax())
            return (
                f"The diffusion coefficient of {species.name} is negative at t = {times[frame]:.6g}"
                f"{describe_cell(scenario.domain, int(values[frame].argmin()))}, so from there the result "
                "depends on the cells. Keep it at 0 or above, as with max(0, ...)."
            )
    return None


def _refuse(scenario: Scenario, place: str, values: Floats, wrong: Mask, remedy: str) -> None:
    if wrong.any():
        cell = int(np.argmax(wrong))
        where = describe_cell(scenario.domain, cell)
        raise InputError(f"{scenario.source}, {place}: comes to {values[cell]:g}{where}; {remedy}")
