"""The past of the species that have a delay: a polynomial for each step, kept for the longest lag.

The steps lie in a ring. Each has a header, and then coefficients[power][species][cell] in a variable that
runs from -1 to 1 over the step. They are of the system's own variables, and so may be of logarithms.
"""

from __future__ import annotations

import copy
import math
from typing import Any

import numpy as np

from rdchain.arrays import Floats
from rdchain.codegen.layout import Struct, struct_type
from rdchain.errors import InputError
from rdchain.expressions.tree import TIME, Formula, Name
from rdchain.machine import require_memory
from rdchain.model.inputs import Delayed
from rdchain.model.limits import lag_of
from rdchain.model.scenario import Scenario
from rdchain.problem.columns import Columns
from rdchain.space.fields import describe_cell, in_cells

HISTORY = struct_type(
    floats="keep_from",
    integers="""
        steps capacity first count has_guess words powers species_count components origin logarithmic
        signed
    """,
)
# The header of a step: its start, its middle, and one over half its length.
BEGIN, MIDDLE, SCALE, HEADER = range(4)
_FIRST_CAPACITY, _TIMES_CHECKED, _SMALL = 64, 9, 2**25


def delays_of(scenario: Scenario) -> list[tuple[str, float]]:
    """Return each species and lag that the run or its outputs use."""
    inputs = scenario.inputs_in_run.values()
    return [(one.species, lag_of(scenario, one)) for one in inputs if isinstance(one, Delayed)]


class History:
    """`initial` is the state[species, cell] at t = 0, and `degree` that of the polynomials."""

    def __init__(self, scenario: Scenario, initial: Floats, degree: int) -> None:
        self.scenario, self._initial, names = scenario, initial, scenario.equations.species
        self.species = list(dict.fromkeys(name for name, _ in delays_of(scenario)))
        self.longest = max(lag for _, lag in delays_of(scenario))
        words = HEADER + len(self.species) * (degree + 1) * initial.shape[1]
        components = np.array([names.index(name) for name in self.species])
        self.struct = struct = Struct(HISTORY, words=words, powers=degree + 1, components=components)
        struct.update(species_count=len(self.species), keep_from=math.inf)
        struct.update(steps=np.zeros((_FIRST_CAPACITY, words)), capacity=_FIRST_CAPACITY)
        struct["signed"] = np.array(scenario.equations.signed, np.int64)[components]
        struct.update(origin=np.ones(len(components)), logarithmic=np.zeros(len(components)))
        self.marks = np.zeros((0, 2))
        """The times of the kinks that are yet to come back, and how often each is still followed."""
        for name in self.species:
            self._check_formula(name)

    def __getstate__(self) -> dict[str, Any]:
        """The struct holds addresses, which mean nothing to another process."""
        return vars(self) | {"struct": {name: self.struct[name] for name in HISTORY.names or ()}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, struct=Struct(HISTORY, **state["struct"]))

    def _check_formula(self, name: str) -> None:
        scenario = self.scenario
        species = scenario.species[scenario.equations.species.index(name)]
        longest = max(lag for other, lag in delays_of(scenario) if other == name)
        for t in np.linspace(-longest, -1e-9 * longest, _TIMES_CHECKED) if species.history else ():
            values = in_cells(scenario, species.history or Name(TIME), t=t)
            least = -math.inf if species.signed else -1e-8 * np.abs(self._initial).max()
            if (wrong := ~(np.isfinite(values) & (values >= least))).any():
                place = describe_cell(scenario.domain, int(wrong.argmax()))
                raise InputError(
                    f"{scenario.source}, species.{name}.history: comes to {values[wrong][0]:g} at t = {t:g}"
                    f"{place}; it must be a finite number, and for a density not negative"
                )

    def before_the_start(self, name: str, columns: Columns) -> Formula:
        index = self.scenario.equations.species.index(name)
        if (formula := self.scenario.species[index].history) is not None:
            return formula
        columns[start := f"({name} at the start)"][: columns.count] = self._initial[index]
        return Name(start)

    def take_variables(self, origin: Floats, logarithmic: Floats) -> None:
        """Say which variables the steps to come are in. Earlier ones follow a new origin of a logarithm."""
        struct, components = self.struct, self.struct["components"]
        if struct["count"] and (struct["logarithmic"] != logarithmic[components]).any():
            raise InputError("a run with a delay cannot go on after this change; start a new run with it")
        constants = struct["steps"][:, HEADER:]
        for at in np.flatnonzero(struct["logarithmic"] * struct["origin"] * origin[components]):
            constants[:, at] += math.log(struct["origin"][at]) - math.log(origin[components[at]])
        struct.update(origin=origin[components], logarithmic=logarithmic[components] * 1.0)

    def make_room(self) -> None:
        """Double the ring if it is nearly full. Raises InputError if the memory is too small for that."""
        struct = self.struct
        if struct["count"] - struct["first"] < struct["capacity"] - 4:
            return
        capacity, kept = 2 * struct["capacity"], np.arange(struct["first"], struct["count"])
        require_memory(
            12 * capacity * struct["words"], "use fewer cells, or a looser solver.rtol", "the past"
        )
        steps = np.zeros((capacity, struct["words"]))
        for number in kept if struct["words"] > 1000 else [kept]:
            steps[number % capacity] = struct["steps"][number % struct["capacity"]]
        struct.update(steps=steps, capacity=capacity)

    @property
    def is_small(self) -> bool:
        return bool(self.struct["steps"].nbytes <= _SMALL)

    def until(self, t: float) -> History | None:
        """Return a small history that ends at t, or None if the steps for that are no longer kept."""
        struct = self.struct
        kept = np.arange(struct["first"], struct["count"]) % struct["capacity"]
        first, last = np.searchsorted(struct["steps"][kept, BEGIN], [t - self.longest * (1 + 1e-9), t])
        if not self.is_small or (not first and struct["first"]):
            return None
        kept, other = kept[max(first - 1, 0) : last], copy.copy(self)
        steps = np.zeros((1 << (2 * len(kept) + _FIRST_CAPACITY).bit_length(), struct["words"]))
        steps[: len(kept)] = struct["steps"][kept]
        other.struct.update(steps=steps, capacity=len(steps), first=0, count=len(kept), has_guess=0)
        other.struct["keep_from"] = math.inf
        return other

    def copied(self, scenario: Scenario | None = None) -> History:
        """Return one that can go on apart, perhaps with other values of the parameters."""
        other = copy.copy(self)
        other.scenario = scenario or self.scenario
        if any(name not in self.species or lag > self.longest for name, lag in delays_of(other.scenario)):
            raise InputError(
                "the run has kept too little of its past for this delay; start a new run with it"
            )
        other.struct = Struct(HISTORY, **{name: copy.copy(self.struct[name]) for name in HISTORY.names or ()})
        return other
