"""Named quantities in the plain order of the habitat's cells, and compiled formulas over them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from rdchain.arrays import Floats, Indices
from rdchain.codegen.columns import ColumnProgram, column_code
from rdchain.codegen.layout import LANES, Struct, address_of, aligned_zeros, struct_type
from rdchain.expressions.tree import TIME, Formula, Name, names_in, substitute
from rdchain.model.scenario import Scenario
from rdchain.space.fields import positions

NOW, PACE = "(now)", "(pace)"
"""The time at which the inputs were worked out, and the rate at which a slope lets time pass: 1 or 0."""

KERNEL = struct_type(integers="apply table")
# Each run of a copy has a source and a target, the bytes between their values, and the number of values.
COPY, RUN_WORDS = struct_type(integers="runs count"), 5
Runs = list[list[int]]


def slope_of(name: str) -> str:
    return PACE if name == TIME else f"{name}'"


class Slot(NamedTuple):
    """Where a kernel of a system reads a name. `cells` has the habitat's cell for each value, or -1."""

    name: str
    values: Floats
    cells: Indices | None = None


def constant_slots(formulas: Iterable[Formula], constants: Floats) -> Iterator[Slot]:
    return (
        Slot(one.name, constants[at : at + 1]) for at, one in enumerate(formulas) if isinstance(one, Name)
    )


def field_slots(formulas: Iterable[Formula], fields: Floats, cells: Indices) -> Iterator[Slot]:
    """Each of fields[field] has the shape of `cells`."""
    return (Slot(one.name, fields[at], cells) for at, one in enumerate(formulas) if isinstance(one, Name))


class Columns:
    """Each column is made when it is first asked for, with room for whole lanes."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.count = scenario, scenario.domain.inside_count
        self.padded = LANES * -(-self.count // LANES)
        self.arrays: dict[str, Floats] = {}

    def is_uniform(self, name: str) -> bool:
        scenario, base = self.scenario, name.removesuffix("'")
        if base in scenario.inputs:
            return not scenario.varies_in_space(base)
        return base in scenario.parameters or name in (NOW, PACE)

    def __getitem__(self, name: str) -> Floats:
        if name not in self.arrays:
            self.arrays[name] = array = aligned_zeros(LANES if self.is_uniform(name) else self.padded)
            if name in self.scenario.parameters:
                array[:] = self.scenario.parameters[name]
            elif name in self.scenario.places:
                array[: self.count] = positions(self.scenario, [name])[0]
        return self.arrays[name]

    def value(self, name: str) -> Floats:
        """Return a copy, with one value for each cell or one for all."""
        return self[name][: 1 if self.is_uniform(name) else self.count].copy()

    def kernel(
        self,
        what: str,
        formulas: Sequence[Formula],
        results: Sequence[str],
        *,
        pairs: Sequence[tuple[str, str]] = (),
        last: Sequence[str] = (),
        **program: Any,
    ) -> tuple[Struct, dict[str, Any]]:
        """Return the kernel, and its notes with the `names` that it reads. See `ColumnProgram`."""
        paired = [name for pair in pairs for name in pair]
        names = [name for name in dict.fromkeys([*names_in(*formulas), *paired, *last]) if name != TIME]
        numbers = {name: at for at, name in enumerate(names)} | {TIME: -1}
        renamed = {name: Name(f"c{at}") for at, name in enumerate(names)}
        densities = [one.name for one in self.scenario.species if not one.signed]
        code = column_code(
            ColumnProgram(
                kind=program.pop("kind", "values"),
                formulas=tuple(substitute(formula, renamed) for formula in formulas),
                is_uniform=tuple(map(self.is_uniform, names)),
                is_density=tuple(name in densities for name in names),
                pairs=tuple((numbers[first], numbers[second]) for first, second in pairs),
                in_lanes=self.count > 1,
                **program,
            ),
            what,
        )
        table = np.array([address_of(self[name]) for name in (*names, *results)], np.int64)
        return Struct(KERNEL, apply=code.address("apply"), table=table), code.notes | {"names": names}

    def slopes(self, what: str, formula: Formula, result: str) -> Struct:
        """Return the kernel of a formula's rate of change, from those of time, the species and the inputs."""
        scenario = self.scenario
        changing = [
            name
            for name in names_in(formula)
            if name in (TIME, *scenario.equations.species, *scenario.inputs)
        ]
        return self.kernel(
            what, [formula], [result], pairs=[(one, slope_of(one)) for one in changing], kind="slopes"
        )[0]


def addresses_of(values: Floats) -> Indices:
    """Return the address of each value, for a view of any strides."""
    steps = (np.arange(count) * stride for count, stride in zip(values.shape, values.strides, strict=True))
    return np.asarray(values.ctypes.data + sum(np.ix_(*steps), np.zeros(values.shape, np.int64)))


def copy_runs(sources: Indices, targets: Indices) -> Runs:
    """Return the runs that copy the values at these addresses. Evenly spaced ones make one run."""
    if not len(sources):
        return []
    places = np.array([sources, targets])
    steps = np.zeros_like(places)
    steps[:, :-1] = places[:, 1:] - places[:, :-1]
    # A run ends with the value after which the spacing changes.
    bounds = np.array([0, *(2 + np.flatnonzero((steps[:, 1:-1] != steps[:, :-2]).any(axis=0))), len(sources)])
    firsts = bounds[:-1]
    return list(np.vstack([places[:, firsts], steps[:, firsts], bounds[1:] - firsts]).T.tolist())


def new_copy(runs: Runs) -> Struct:
    return Struct(COPY, runs=np.array(runs, np.int64), count=len(runs))
