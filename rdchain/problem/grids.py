"""A scenario as the arrays and kernels that the grid solvers take."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from rdchain.arrays import Floats, Mask
from rdchain.codegen.reaction import Reaction
from rdchain.codegen.stencil import cell_code, row_code
from rdchain.expressions.tree import Formula, Name, call
from rdchain.model.scenario import Scenario
from rdchain.problem.traits import grid_traits, released, watch_of
from rdchain.solvers.grid.driver import GridIntegrator
from rdchain.solvers.grid.explicit import Explicit
from rdchain.solvers.grid.sparse_system import SparseSystem
from rdchain.solvers.grid.stepper import Stepper, implicit_cost
from rdchain.solvers.grid.sweeper import Patch, RowSystem, Sweeper
from rdchain.solvers.outcomes import Start
from rdchain.space import fluxes
from rdchain.space.fields import positions
from rdchain.space.neighbours import constant_values, field_values, moved, neighbours, side_cells
from rdchain.space.stencil import stencil_of

_MOST_ENTRIES_FOR_AUTO = 20_000_000


def _patch(scenario: Scenario, rates: Sequence[Formula], cells: Mask) -> list[Patch]:
    """One, or none if there is nothing to it."""
    if all(rate == fluxes.ZERO for rate in rates) or not cells.any():
        return []
    stencil = stencil_of(scenario, rates)
    fields = np.zeros((int(cells.sum()), len(stencil.fields)))
    for column, values in zip(fields.T, field_values(scenario, stencil), strict=True):
        column[:] = values[cells]
    reads, components = (
        neighbours(scenario.domain, stencil, cells),
        np.array([slot[0] for slot in stencil.slots]),
    )
    return [Patch(cell_code(stencil), constant_values(scenario, stencil), fields, reads, components)]


def _sides(scenario: Scenario) -> list[Patch]:
    domain = scenario.domain
    sides = (
        (fluxes.boundary_rates(scenario, side), side_cells(domain, side))
        for side in range(2 * len(domain.axes))
    )
    return [patch for rates, cells in sides for patch in _patch(scenario, rates, cells)]


def sparse_system(scenario: Scenario) -> SparseSystem:
    inside = scenario.domain.inside
    patches = _patch(scenario, fluxes.interior_rates(scenario), inside) + _sides(scenario)
    reaction = Reaction(scenario.equations, scenario.parameters)
    return SparseSystem(reaction, positions(scenario, scenario.equations.axes).T, inside, patches)


def row_system(scenario: Scenario) -> RowSystem:
    domain, last = scenario.domain, len(scenario.domain.axes) - 1
    rates = [
        fluxes.total(list(pair))
        for pair in zip(scenario.equations.rates, fluxes.interior_rates(scenario), strict=True)
    ]
    if domain.habitat is not None:
        rates = [call("where", Name(fluxes.INSIDE), rate, fluxes.ZERO) for rate in rates]
    stencil = stencil_of(scenario, rates)
    code = row_code(stencil, last)
    rows = np.arange(math.prod(domain.cells[:-1])).reshape(domain.cells[:-1])
    near = [rows, *(rows.take(moved(domain, axis, shift), axis) for axis, shift in code.notes["neighbours"])]
    ghosts = [moved(domain, last, shift)[0 if shift < 0 else -1] for shift in (-2, -1, 1, 2)]
    return RowSystem(
        inside=domain.inside,
        code=code,
        constants=constant_values(scenario, stencil),
        fields=field_values(scenario, stencil),
        neighbours=np.column_stack([one.ravel() for one in near]),
        ghosts=np.array(ghosts),
        sides=_sides(scenario),
        reach=max(1, *(abs(slot[2]) for slot in stencil.slots)),
        wraps=domain.periodic[0],
    )


def grid_integrator(scenario: Scenario, start: Start, times: Floats, stops: Floats) -> GridIntegrator:
    initial = start.state
    settings, cells, count = scenario.solver, scenario.domain.cells, len(initial)
    width = initial.shape[1] / max(cells) if len(cells) > 1 else 1

    @cache
    def implicit() -> Stepper:
        from rdchain.solvers.grid.implicit import SparseRodas5P

        return SparseRodas5P(sparse_system(scenario), width, settings.rtol)

    fits = initial.size * (count + 2 * len(cells)) <= _MOST_ENTRIES_FOR_AUTO
    explicit, only = None, None if settings.method == "auto" else settings.method
    if only != "rodas5p":
        explicit = Explicit(Sweeper(row_system(scenario), count), settings.rtol, only)
    return GridIntegrator(
        explicit,
        implicit if explicit is None or (settings.method == "auto" and fits) else None,
        start,
        times,
        stops,
        implicit_cost=implicit_cost(initial.size, count, width),
        traits=released(grid_traits(scenario), start),
        watch=watch_of(scenario, start),
        rtol=settings.rtol,
        max_steps=settings.max_steps,
    )
