"""The values of series, delayed densities and integrals, worked out in compiled code before each stage.

A kernel reads an input X as X + X'·(t - now), where `now` is the stage's own time. So it gets the value X,
and its derivative by time is its derivative by X times the slope X'. That gives a Rosenbrock method both
∂f/∂t and, with other slopes, the part of the Jacobian that goes through an integral.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from rdchain.arrays import Floats, Indices
from rdchain.codegen.cache import solver_code
from rdchain.codegen.layout import LANES, Struct, address_of, aligned_zeros, struct_array, struct_type
from rdchain.errors import InputError
from rdchain.expressions.tree import TIME, Formula, Name, call, names_in
from rdchain.model.inputs import Delayed, Integral, Series
from rdchain.model.limits import lag_of
from rdchain.model.scenario import Domain, Scenario
from rdchain.problem.columns import (
    NOW,
    PACE,
    Columns,
    Runs,
    Slot,
    addresses_of,
    copy_runs,
    new_copy,
    slope_of,
)
from rdchain.problem.history import History
from rdchain.problem.system import SYSTEM
from rdchain.space.fields import describe_cell
from rdchain.space.fluxes import split_name
from rdchain.space.local_form import substituted
from rdchain.space.neighbours import cell_numbers, moved

SERIES, DELAYED, INTEGRAL = range(3)
# What a fill works out: the values; those and their slopes in time; or only the slopes along a direction.
VALUES, IN_TIME, ALONG = range(3)

INPUT = struct_type(
    floats="lag period factor slack",
    integers="kind value slope width cursor data knots count powers kernel slope_kernel integrand operate",
)
INPUTS = struct_type(
    integers="fill system operations count densities directions cells now pace values slopes has_integrals"
)
# The value of an input where only its order of magnitude can matter.
_ANY = 0.4142
_SLACK = 1e-12


def rate_formulas(scenario: Scenario) -> list[Formula]:
    movement = [formula for one in scenario.species for formula in one.movement if scenario.domain.axes]
    return [*scenario.equations.rates, *movement]


def lowered(scenario: Scenario) -> Scenario:
    """Return the scenario that the kernels are made from, in which each input is a parameter or a map."""
    if not scenario.inputs or not (inputs := scenario.inputs_of(*rate_formulas(scenario))):
        return scenario
    since = call("subtract", Name(TIME), Name(NOW))
    replacements: dict[str, Formula] = {}
    parameters, maps = {**scenario.parameters, NOW: 0.0, PACE: 1.0}, dict(scenario.maps)
    for name, one in inputs.items():
        replacements[name] = call("add", Name(name), call("multiply", Name(slope_of(name)), since))
        # Until they are filled, they sweep a likely range, by which thresholds in movement are put in order.
        values = scenario.tables[one.table].values if isinstance(one, Series) else np.array([_ANY, 10.0])
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        for key, value in (name, low), (slope_of(name), (high - low) / (float(scenario.times[-1]) or 1.0)):
            if scenario.varies_in_space(name):
                maps[key] = np.broadcast_to(value, scenario.domain.cells)
            else:
                parameters[key] = value
    if any(isinstance(one, Integral) for one in inputs.values()):
        replacements[TIME] = call("add", Name(NOW), call("multiply", Name(PACE), since))
    plain = substituted(replace(scenario, inputs={}, events=(), outputs=()), replacements)
    return replace(plain, parameters=parameters, maps=maps)


def plain_layout(scenario: Scenario, *, by_cell: bool) -> Struct:
    """Return what a fill needs of a system, for a state of [cell, species] or else [species, cell]."""
    count, cells = len(scenario.species), scenario.domain.inside_count
    starts = np.arange(count) * (1 if by_cell else cells)
    offsets = np.arange(cells) * (count if by_cell else 1)
    layout = Struct(SYSTEM, components=count, cells=cells, starts=starts, offsets=offsets)
    layout["origin"] = layout["logarithmic"] = np.zeros(count)
    return layout


class Inputs:
    """Fills columns with the inputs of some formulas, from states that lie as those of `system` do.

    With `with_species`, it also fills in the densities that the formulas use themselves. With
    `after_jumps`, a time in the past that is a jump's but for round-off gives the value after it.
    """

    def __init__(
        self,
        scenario: Scenario,
        formulas: Sequence[Formula],
        system: Struct,
        history: History | None,
        *,
        with_species: bool = False,
        after_jumps: bool = False,
    ) -> None:
        self.scenario, self.columns, self._history = scenario, Columns(scenario), history
        self.inputs, columns = scenario.inputs_of(*formulas), self.columns
        integrals = {name: one for name, one in self.inputs.items() if isinstance(one, Integral)}
        ends = np.cumsum([0, *(LANES if columns.is_uniform(name) else columns.padded for name in integrals)])
        self.integrals = aligned_zeros(2, int(ends[-1]))
        """The values of all the integrals, and their slopes."""
        for name, first, last in zip(integrals, ends, ends[1:], strict=False):
            columns.arrays[name], columns.arrays[slope_of(name)] = self.integrals[:, first:last]
        self._code = solver_code("problem.inputs", "the series, delays and integrals")
        self._operations = [self._operation(name) for name in self.inputs]
        for operation in self._operations:
            operation["slack"] = _SLACK * after_jumps
        integrands = names_in(*(one.integrand for one in integrals.values()))
        read = {*integrands, *(names_in(*formulas) if with_species else ())}
        species = scenario.equations.species
        self.struct = struct = Struct(
            INPUTS, fill=self._code.address("fill"), system=system, cells=columns.count
        )
        struct.update(operations=struct_array(self._operations, INPUT), count=len(self._operations))
        struct["densities"] = np.array([address_of(columns[name]) if name in read else 0 for name in species])
        struct["directions"] = np.array(
            [address_of(columns[slope_of(name)]) if name in integrands else 0 for name in species]
        )
        struct.update(now=columns[NOW], pace=columns[PACE], has_integrals=bool(integrals))
        self._runs: tuple[Runs, Runs] = ([], [])
        self._slots: list[Slot] = []
        self.bind(())

    def _operation(self, name: str) -> Struct:
        one, columns = self.inputs[name], self.columns
        operation = Struct(INPUT, value=columns[name], slope=columns[slope_of(name)])
        operation["width"] = 1 if columns.is_uniform(name) else columns.count
        if isinstance(one, Series):
            table = self.scenario.tables[one.table]
            operation.update(kind=SERIES, lag=lag_of(self.scenario, one), period=table.period or 0.0)
            operation.update(knots=np.ascontiguousarray(table.knots), count=len(table.knots))
            operation.update(data=self._pieces(one.table), powers=table.pieces.shape[1])
        elif isinstance(one, Delayed):
            assert self._history is not None
            operation.update(kind=DELAYED, lag=lag_of(self.scenario, one), data=self._history.struct)
            before = self._history.before_the_start(one.species, columns)
            operation["count"] = self._history.species.index(one.species)
            operation["kernel"] = columns.kernel("the history", [before], [name])[0]
            operation["slope_kernel"] = columns.slopes("the history", before, slope_of(name))
        else:
            work = f"({name})"
            operation.update(kind=INTEGRAL, integrand=columns[work], **self._operator(name, one))
            operation["kernel"] = columns.kernel("an integrand", [one.integrand], [work])[0]
            operation["slope_kernel"] = columns.slopes("an integrand", one.integrand, work)
        return operation

    def _pieces(self, name: str) -> Floats:
        table, domain = self.scenario.tables[name], self.scenario.domain
        if not table.has_maps:
            return table.pieces
        if (lacking := np.isnan(table.values[0][domain.inside])).any():
            raise InputError(
                f"{self.scenario.source}, parameters.{name}: has no value"
                f"{describe_cell(domain, int(lacking.argmax()))}; fill the gap, or leave it out of the "
                "habitat"
            )
        return (
            table.pieces if domain.habitat is None else np.ascontiguousarray(table.pieces[..., domain.inside])
        )

    def _operator(self, name: str, one: Integral) -> dict[str, object]:
        domain = self.scenario.domain
        if one.kind == "convolve":
            from rdchain.problem.convolution import new_convolution

            return new_convolution(self.scenario, name, one)
        if one.kind == "cumulative":
            fields = {"factor": domain.spacing[one.axis], "operate": self._code.address("accumulate")}
            return fields | {"data": _cells_before(domain, one.axis) if len(domain.axes) > 1 else 0}
        factor = domain.cell_volume if one.kind == "integral" else 1 / domain.inside_count
        weights = 0 if domain.weights is None else domain.weights
        return {"data": weights, "factor": factor, "operate": self._code.address("add_up")}

    def bind(self, slots: Iterable[Slot]) -> None:
        """Copy the inputs into these places too, after each fill."""
        domain, known = self.scenario.domain, {NOW, PACE, *self.inputs, *map(slope_of, self.inputs)}
        for slot in slots:
            name, axis, shift = split_name(slot.name)
            if name not in known:
                continue
            runs, source = self._runs[name == PACE or name.endswith("'")], address_of(self.columns[name])
            self._slots.append(slot)
            if slot.cells is None:
                runs.append([source, address_of(slot.values), 0, 0, 1])
                continue
            cells = np.ravel(slot.cells)
            read = _neighbours(domain, axis, shift)[cells] if shift else cells
            sources = source + 8 * read * (not self.columns.is_uniform(name))
            runs += copy_runs(sources[cells >= 0], addresses_of(slot.values).ravel()[cells >= 0])
        self.struct.update(values=new_copy(self._runs[0]), slopes=new_copy(self._runs[1]))

    def fill(self, t: float, state: Floats, mode: int = VALUES) -> None:
        self._code.function("fill", "pdpi")(self.struct.address, t, address_of(state), mode)

    def values(self) -> dict[str, Floats]:
        """Return those of the last fill."""
        return {name: self.columns.value(name) for name in self.inputs}


def _neighbours(domain: Domain, axis: int, shift: int) -> Indices:
    """Return each cell's neighbour, or the cell itself where that is not habitat."""
    numbers = cell_numbers(domain)
    beside = numbers.take(moved(domain, axis, shift), axis)
    return np.where(beside < 0, numbers, beside)[domain.inside]


def _cells_before(domain: Domain, axis: int) -> Indices:
    """Return the habitat's nearest cell towards the axis' low end, or -1."""
    latest = np.maximum.accumulate(cell_numbers(domain), axis)
    before = np.roll(latest, 1, axis)
    np.moveaxis(before, axis, 0)[0] = -1
    return np.ascontiguousarray(before[domain.inside], np.int64)
