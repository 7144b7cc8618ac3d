"""The stored frames that a run can go on from."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rdchain.arrays import Floats
from rdchain.errors import InputError
from rdchain.expressions.tree import Formula, Number
from rdchain.files import is_vacant
from rdchain.input.document import file_tables
from rdchain.integrate.noise_step import with_step
from rdchain.integrate.outcomes import Checkpoint
from rdchain.integrate.processes import plain_species
from rdchain.model.features import uses
from rdchain.model.inputs import Series
from rdchain.model.scenario import Scenario, Species
from rdchain.model.table import INTERPOLATIONS, Table
from rdchain.results.files import attributes_of, labelled_files
from rdchain.results.format import STEERED, data_checksum, open_result, scenario_in
from rdchain.results.journal import COPIED
from rdchain.results.stores import frame_buffer

if TYPE_CHECKING:
    import xarray

_SAME_TIME = 1e-12
# A well-mixed run follows logarithms far below this, and a frame cannot hold those.
_LEAST_STORED = 1e-280


class _FurtherError(InputError):
    """The file is of this scenario, and goes past its end."""


@dataclass(frozen=True)
class Earlier:
    """An open result, and the scenario to go on with. That has the stored frames' times too."""

    path: Path
    dataset: xarray.Dataset
    count: int
    """Of the frames that are kept."""
    scenario: Scenario

    def read(self, first: int, frames: Floats) -> int:
        """Fill frames[species, frame, cell of the habitat] as far as they go, and say how many."""
        count, domain = min(frames.shape[1], self.count - first), self.scenario.domain
        for row, name in zip(frames, self.scenario.equations.species, strict=True):
            values = self.dataset[name][first : first + count].values
            row[:count] = values.reshape(count, -1)[:, domain.inside.ravel()]
        return count

    def outputs(self, first: int, count: int) -> dict[str, Floats]:
        return {
            one.name: self.dataset[one.name][first : first + count].values for one in self.scenario.outputs
        }

    def start(self) -> Checkpoint:
        species, cells = len(self.scenario.species), self.scenario.domain.inside_count
        buffer, reached = frame_buffer((species, self.count, cells)), np.zeros((species, cells))
        for first in range(0, self.count, buffer.shape[1]):
            frames = buffer[:, : self.read(first, buffer)]
            reached = np.maximum(reached, np.abs(frames).max(axis=1))
        if not np.isfinite(reached).all():
            raise InputError(
                f"{self.path}: has frames with no values, so it cannot be resumed; start the run afresh"
            )
        return Checkpoint(float(self.scenario.times[self.count - 1]), frames[:, -1].copy(), reached)


def find_earlier(scenario: Scenario, target: Path) -> Earlier | None:
    """Call `furthest`, and tell the user where the run starts."""
    best = furthest(scenario, target)
    note = f"Going on from t = {best.scenario.times[best.count - 1]:g} in {best.path}." if best else ""
    logging.getLogger("rdchain").info(
        note or f"{target} has no frame to go on from, so the run starts at t = 0."
    )
    return best


def furthest(scenario: Scenario, target: Path) -> Earlier | None:
    """Open the file for this target that got furthest with this scenario.

    None if there is nothing to go on from. Raises InputError if all are of other scenarios.
    """
    found, refusals = list[Earlier](), []
    for path in (*labelled_files(target, "running"), target, *labelled_files(target, "failed")):
        attributes = None if is_vacant(path) else attributes_of(path)
        if attributes is not None and attributes.get("status") != COPIED:
            try:
                found.append(_opened(path, scenario))
            except InputError as error:
                refusals.append(error)
                # It must not be replaced by a shorter run of the same.
                if path == target and isinstance(error, _FurtherError):
                    for one in found:
                        one.dataset.close()
                    raise
    if refusals and not found:
        raise refusals[0]
    best = max(
        (one for one in found if one.count), key=lambda one: one.scenario.times[one.count - 1], default=None
    )
    for one in found:
        if one is not best:
            one.dataset.close()
    return best


def _opened(path: Path, scenario: Scenario) -> Earlier:
    dataset = open_result(path)
    try:
        # A run goes on along the same path of its noise, whose step it has chosen before.
        if uses(scenario, "white noise"):
            scenario = with_step(scenario, scenario_in(dataset).white_noise)
        if change := difference(dataset, scenario) or _damage(dataset, scenario):
            raise InputError(
                f"{path} cannot be resumed: {change}. Give the scenario that it was run with, or leave out "
                "--resume to start afresh"
            )
        stored = dataset["time"].values
        if len(stored) and stored[-1] > scenario.times[-1] * (1 + _SAME_TIME):
            raise _FurtherError(
                f"{path} already goes to t = {stored[-1]:g}, past time.end = {scenario.times[-1]:g}; give a "
                "later end, or leave out --resume to start afresh"
            )
        return Earlier(path, dataset, _usable_frames(dataset, scenario), _with_times(scenario, stored))
    except BaseException:
        dataset.close()
        raise


def _damage(dataset: xarray.Dataset, scenario: Scenario) -> str | None:
    domain = scenario.domain
    for name in scenario.equations.species:
        if (
            name not in dataset
            or dataset[name].dims != ("time", *domain.axes)
            or dataset[name].shape[1:] != domain.cells
        ):
            return f"it no longer has {name} in every cell"
    if lost := [one.name for one in scenario.outputs if one.name not in dataset]:
        return f"it no longer has the output {lost[0]}"
    return None


def _with_times(scenario: Scenario, stored: Floats) -> Scenario:
    """Stored frames stay, whatever times are asked for now."""
    times = scenario.times
    if len(stored) <= len(times) and np.allclose(stored, times[: len(stored)], rtol=_SAME_TIME, atol=0):
        return scenario
    times = np.concatenate([stored, times[times > stored[-1] * (1 + _SAME_TIME)]])
    table = {"at": times.tolist(), "units": scenario.time_units}
    table |= {key: value for key, value in scenario.document["time"].items() if key == "start_date"}
    return replace(scenario, times=times, document={**scenario.document, "time": table})


def _usable_frames(dataset: xarray.Dataset, scenario: Scenario) -> int:
    if scenario.domain.axes:
        return dataset.sizes["time"]
    usable = np.ones(dataset.sizes["time"], bool)
    plain = plain_species(scenario)
    for species in scenario.species:
        if not species.signed and species.initial != Number(0.0) and species.name not in plain:
            usable &= np.abs(dataset[species.name].values) > _LEAST_STORED
    return int(np.flatnonzero(usable).max(initial=-1)) + 1


def difference(result: xarray.Dataset, scenario: Scenario) -> str | None:
    """Return the first thing that would give this scenario another solution than the result's, in words."""
    if STEERED in result.attrs:
        return "it was steered by hand, so no scenario repeats it"
    before = scenario_in(result)
    until = float(np.max(result["time"].values, initial=0)) if "time" in result else math.inf
    then, now = dict(_essentials(before, until)), dict(_essentials(scenario, until))
    for key, value in then.items():
        if key in now and not _same(value, now[key]):
            both = isinstance(value, float | int) and not isinstance(value, bool)
            return f"{key} was {value!r} and is now {now[key]!r}" if both else f"{key} has changed"
    # Small tables are compared themselves, and may have gained rows since.
    has_files = bool(file_tables(before.document))
    if (
        has_files
        and "data_checksum" in result.attrs
        and result.attrs["data_checksum"] != data_checksum(scenario)
    ):
        return "the values in its data files have changed"
    return None


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return np.array_equal(first, second, equal_nan=True)
    return type(first) is type(second) and bool(first == second)


def _rows_used(table: Table, until: float) -> Floats:
    """Return its settings and the rows that a run up to this time has used, as one array."""
    is_local = table.period is None and table.interpolation != "cubic"
    count = 1 + int(np.searchsorted(table.times, until)) if is_local else len(table.times)
    settings = [INTERPOLATIONS.index(table.interpolation), table.period or 0.0]
    return np.concatenate([settings, table.times[:count], table.values[:count].ravel()])


def _essentials(scenario: Scenario, until: float) -> Iterator[tuple[str, Any]]:
    yield "the list of species", scenario.equations.species
    yield "the domain", replace(scenario.domain, units="")
    for species in scenario.species:
        for field in fields(Species):
            if field.name not in ("name", "units", "label"):
                key = "boundary" if field.name == "boundaries" else field.name
                yield f"species.{species.name}.{key}", getattr(species, field.name)
    yield "the list of events", scenario.events
    yield "the list of outputs", [(one.name, one.formula) for one in scenario.outputs]
    formulas = [part for one in scenario.species for part in (one.initial, one.history, *one.movement)]
    formulas += [*(formula for _, formula in scenario.dynamics()), *(one.formula for one in scenario.outputs)]
    if scenario.domain.habitat_formula is not None and any(one.edge for one in scenario.species):
        # The edge lies between the cells' centres, and can move though the same cells are inside.
        yield "domain.habitat", scenario.domain.habitat_formula
        formulas.append(scenario.domain.habitat_formula)
    values: dict[str, Any] = {**scenario.parameters, **scenario.maps}
    for name in scenario.names_behind(*(part for part in formulas if isinstance(part, Formula))):
        if name in values:
            yield f"the parameter {name}", values[name]
        elif isinstance(one := scenario.inputs.get(name), Series):
            yield f"the parameter {name}", _rows_used(scenario.tables[one.table], until)
    if is_noisy := uses(scenario, "white noise"):
        yield from ((f"white_noise.{key}", value) for key, value in vars(scenario.white_noise).items())
    yield "solver.rtol", scenario.solver.rtol
    if is_noisy or any(species.noise for species in scenario.species):
        yield "solver.seed", scenario.solver.seed
