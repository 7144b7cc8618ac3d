"""A scenario discretised in space: y' = f(t, y, p), with its exact derivatives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rdchain.arrays import Floats, Indices, Mask
from rdchain.codegen.cache import MachineCode
from rdchain.codegen.layout import address_of
from rdchain.codegen.reaction import Reaction
from rdchain.codegen.stencil import cell_code
from rdchain.errors import InputError
from rdchain.expressions.rules import directional_derivative
from rdchain.expressions.tree import TIME, ZERO, Formula, names_in
from rdchain.input.parameters import depends_on, parameter_name, with_parameters
from rdchain.model.breakpoints import switch_times
from rdchain.model.scenario import Scenario
from rdchain.model.thresholds import switching_functions
from rdchain.model.windows import bump_edges, window_edges
from rdchain.space import fluxes
from rdchain.space.fields import in_habitat, positions
from rdchain.space.neighbours import constant_values, field_values, neighbours, side_cells, values_nearby
from rdchain.space.stencil import Stencil, stencil_of


@dataclass(frozen=True)
class Patch:
    """The movement in some cells, from a kernel over [cell][slot]."""

    stencil: Stencil
    code: MachineCode
    constants: Floats
    fields: Floats
    """[cell, field]"""
    reads: Indices
    """[cell, slot]: the place in the flat state that each slot reads."""
    axis: int = 0
    """For a side of the box, the axis that crosses it."""

    def apply(self, kernel: str, t: float, y: Floats) -> Floats:
        values = y.take(self.reads)
        outputs = len(self.code.notes["entries"] if kernel == "jacobian" else self.stencil.rates)
        arrays = (values, out := np.zeros((len(values), outputs)), self.constants, self.fields)
        self.code.function(kernel, "dppppi")(t, *map(address_of, arrays), len(values))
        return out

    def entries(self) -> tuple[Indices, Indices]:
        """Return the row and the column of each derivative that `jacobian` gives, as [cell, entry]."""
        rates, slots = np.array(self.code.notes["entries"], dtype=int).reshape(-1, 2).T
        return self.reads[:, rates], self.reads[:, slots]


class Problem:
    """Its flat state is y[cell][species], for the cells of the habitat. Each part is made when first used."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.shape = scenario, (scenario.domain.inside_count, len(scenario.species))

    def with_parameters(self, changes: Mapping[str, float]) -> Problem:
        return Problem(with_parameters(self.scenario, changes))

    @cached_property
    def breakpoints(self) -> Floats:
        """The times just before and after each switch in time of the rates, movement or boundaries."""
        scenario = self.scenario
        moving = [formula for one in scenario.species for formula in one.movement if scenario.domain.axes]
        formulas = [formula for formula in (*scenario.equations.rates, *moving) if TIME in names_in(formula)]
        if not formulas:
            return np.zeros((0, 2))
        places = tuple(name for name in scenario.places if name in names_in(*formulas))
        along = dict(zip(places, positions(scenario, places), strict=True))
        try:
            timed = replace(scenario.equations, rates=tuple(formulas), axes=places)
            return switch_times(timed, scenario.parameters, along, scenario.times[-1])
        except InputError as error:
            raise InputError(f"{scenario.source}, time.end: {error}") from None

    @cached_property
    def switching_functions(self) -> tuple[tuple[Formula, Formula], ...]:
        """The functions of the state whose changes of sign a step must not pass unseen, with their sizes."""
        equations, edges = self.scenario.equations, (*bump_edges(self.scenario), *window_edges(self.scenario))
        return switching_functions((*equations.rates, *edges), equations.species)

    @cached_property
    def reaction(self) -> Reaction:
        return Reaction(self.scenario.equations, self.scenario.parameters)

    @cached_property
    def positions(self) -> Floats:
        """The axes and maps that the rates use, as [cell, name]."""
        return np.ascontiguousarray(positions(self.scenario, self.scenario.equations.axes).T)

    @cached_property
    def faces(self) -> tuple[Stencil, Floats, Floats]:
        """The fluxes through the faces of a line, with their constants and their fields[field, cell]."""
        scenario = self.scenario
        stencil = stencil_of(scenario, fluxes.face_fluxes(scenario))
        fields = [in_habitat(scenario.domain, values) for values in field_values(scenario, stencil)]
        return stencil, constant_values(scenario, stencil), np.reshape(fields, (-1, self.shape[0]))

    @cached_property
    def sides(self) -> list[Patch]:
        """What crosses each side of the box that is open."""
        return [replace(self._patch(rates, cells), axis=axis) for rates, cells, axis in self._open_sides()]

    def _open_sides(self) -> list[tuple[tuple[Formula, ...], Mask, int]]:
        domain, species = self.scenario.domain, self.scenario.species
        sides = [at for at in range(2 * len(domain.axes)) if any(one.boundaries[at] for one in species)]
        touching = [(side, cells) for side in sides if (cells := side_cells(domain, side)).any()]
        return [(fluxes.boundary_rates(self.scenario, side), cells, side // 2) for side, cells in touching]

    @cached_property
    def _patches(self) -> list[Patch]:
        rates = fluxes.interior_rates(self.scenario)
        interior = [] if set(rates) == {ZERO} else [self._patch(rates, self.scenario.domain.inside)]
        return interior + self.sides

    def _patch(self, rates: tuple[Formula, ...], cells: Mask) -> Patch:
        scenario, stencil = self.scenario, stencil_of(self.scenario, rates)
        fields = np.zeros((int(cells.sum()), len(stencil.fields)))
        for column, values in zip(fields.T, field_values(scenario, stencil), strict=True):
            column[:] = values[cells]
        inside = scenario.domain.inside.ravel()
        numbers = np.where(inside, np.cumsum(inside) - 1, -1)[neighbours(scenario.domain, stencil, cells)]
        # What lies outside the habitat is multiplied by zero, so any value will do.
        numbers = np.where(numbers < 0, numbers[:, :1], numbers)
        reads = numbers * len(rates) + [slot[0] for slot in stencil.slots]
        return Patch(stencil, cell_code(stencil), constant_values(scenario, stencil), fields, reads)

    def reactions(self, t: float, y: Floats) -> Floats:
        return self.reaction.rates(y.reshape(self.shape), t, self.positions).ravel()

    def movement(self, t: float, y: Floats, kernel: str = "rates") -> Floats:
        total = np.zeros(self.shape)
        for patch in self._patches:
            cells = slice(None) if len(patch.reads) == len(total) else patch.reads[:, 0] // self.shape[1]
            total[cells] += patch.apply(kernel, t, y)
        return total.ravel()

    def rhs(self, t: float, y: Floats) -> Floats:
        return self.reactions(t, y) + self.movement(t, y)

    def dfdt(self, t: float, y: Floats) -> Floats:
        local = self.reaction.dfdt(y.reshape(self.shape), t, self.positions)
        return local.ravel() + self.movement(t, y, "dfdt")

    def dfdp(self, t: float, y: Floats, name: str) -> Floats:
        """Return the derivative by a parameter, through those that follow it and the domain's size too."""
        scenario, name = self.scenario, parameter_name(self.scenario, name)
        domain, slopes = scenario.domain, dict[str, Any]({name: 1.0})
        for other, formula in scenario.definitions.items():
            slopes.setdefault(other, directional_derivative(formula, scenario.parameters, slopes))
        stretch = np.zeros(len(domain.axes))
        if depends_on(scenario, ["domain.size"], [name]):
            # A scenario keeps its size as a number, so this one factor is a central difference.
            value, step = scenario.parameters[name], 1e-6 * (abs(scenario.parameters[name]) or 1.0)
            low, high = (with_parameters(scenario, {name: value + side * step}).domain for side in (-1, 1))
            stretch = np.subtract(high.size, low.size) / (2 * step * np.array(domain.size))
        parts = [(scenario.equations.rates, domain.inside), (fluxes.interior_rates(scenario), domain.inside)]
        state, total = np.zeros((2, self.shape[1], *domain.cells))
        state[:, domain.inside] = y.reshape(self.shape).T
        for rates, cells in parts + [side[:2] for side in self._open_sides()]:
            known = values_nearby(scenario, rates, dict(zip(scenario.equations.species, state, strict=True)))
            for axis, rate in enumerate(stretch):
                lengths = (domain.axes[axis], f"(step {axis})", f"(size {axis})")
                slopes |= {key: rate * known[key] for key in known if fluxes.split_name(key)[0] in lengths}
            for index, formula in enumerate(rates):
                total[index] += np.where(cells, directional_derivative(formula, known | {TIME: t}, slopes), 0)
        return total[:, domain.inside].T.ravel()

    @cached_property
    def _pattern(self) -> tuple[Any, Any, Any]:
        """CSR's row starts and columns, and each derivative's place. Each cell's block is whole."""
        size = self.shape[0] * self.shape[1]
        own = np.arange(size).reshape(self.shape)
        entries = [(own[:, :, None], own[:, None, :]), *(patch.entries() for patch in self._patches)]
        keys = np.concatenate([(rows * size + columns).ravel() for rows, columns in entries])
        distinct, places = np.unique(keys, return_inverse=True)
        rows, columns = np.divmod(distinct, size)
        return np.searchsorted(rows, np.arange(size + 1)).astype(np.int32), columns.astype(np.int32), places

    def jacobian(self, t: float, y: Floats) -> Any:
        """Return a csr_array, with the same pattern at every call."""
        from scipy import sparse

        starts, columns, places = self._pattern
        parts = [self.reaction.jacobian(y.reshape(self.shape), t, self.positions)]
        parts += [patch.apply("jacobian", t, y) for patch in self._patches]
        values = np.bincount(places, np.concatenate([part.ravel() for part in parts]), len(columns))
        return sparse.csr_array((values, columns, starts), shape=(len(y), len(y)))
