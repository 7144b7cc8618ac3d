"""Run a scenario: drive its integrator, add the energies, and hand the frames to a store."""

from __future__ import annotations

import dataclasses
import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rdchain.analysis.resting import energies_of, start_and_rest
from rdchain.arrays import Floats
from rdchain.errors import ComputationError, RdchainWarning
from rdchain.loading import Source, load
from rdchain.machine import require_memory
from rdchain.model.fluxes import is_plain_line
from rdchain.model.scenario import Scenario
from rdchain.simulation.events import describe
from rdchain.simulation.integration import set_up
from rdchain.simulation.result_format import Attributes, layout_of, open_result
from rdchain.simulation.stores import FileStore, MemoryStore, check_target
from rdchain.space.fields import negative_diffusion, on_grid
from rdchain.space.resolution import Resolution

if TYPE_CHECKING:
    import xarray

Progress = Callable[[float], None]
_LOAD_AT_MOST_BYTES = 256 * 2**20


def simulate(
    scenario: Source, output: str | os.PathLike[str] | None = None, *, progress: Progress | None = None
) -> xarray.Dataset:
    """Run a scenario and return its frames and energies.

    output: a NetCDF file to write frame by frame. A result above 256 MB then comes back lazily.
    progress: called now and then with the fraction of the time that is done.

    Raises InputError, or ComputationError with the valid frames as its `result`.
    """
    scenario = load(scenario)
    if output is None:
        _check_memory(scenario, len(scenario.times))
        run = _Run(scenario)
        store = MemoryStore(run.layout, run.shape)
        run.fill(store, progress)
        attributes = run.outcome()
        dataset = store.dataset(run.components, attributes)
        failure = attributes.get("failure")
    else:
        summary = simulate_to_file(scenario, output, progress)
        attributes, failure, dataset = summary.attributes, summary.failure, open_result(summary.path)
        if dataset.nbytes <= _LOAD_AT_MOST_BYTES:
            dataset.load().close()
    for caution in attributes.get("warnings", "").splitlines():
        warnings.warn(caution, RdchainWarning, stacklevel=2)
    if failure:
        error = ComputationError(failure)
        error.result = dataset
        raise error
    return dataset


@dataclass(frozen=True)
class Summary:
    path: Path
    frames: int
    attributes: Attributes
    reference: Floats | None
    ends: dict[str, tuple[Floats, Floats]]
    """The first and the last frame of each variable that changes in time."""

    @property
    def failure(self) -> str | None:
        if "failure" not in self.attributes:
            return None
        kept = "The frame before that is" if self.frames == 1 else f"The {self.frames} frames before that are"
        return f"{self.attributes['failure']} {kept} in {self.path}."


def simulate_to_file(
    scenario: Scenario, output: str | os.PathLike[str], progress: Progress | None
) -> Summary:
    """`simulate` without reading the result back."""
    _check_memory(scenario, 1)
    target = check_target(
        output, 8 * len(scenario.times) * len(scenario.species) * scenario.domain.cell_count
    )
    run = _Run(scenario)
    store = FileStore(run.layout, run.shape, target, run.components)
    try:
        run.fill(store, progress)
    except ComputationError:
        raise
    except BaseException as error:
        failure = f"The run was stopped at t = {run.setup.integrator.t:.6g}."
        path = store.close(run.outcome() | {"status": "failed", "failure": failure})
        error.add_note(f"{failure} Its {store.count} frames are in {path}.")
        raise
    attributes = run.outcome()
    ends = {name: (run.first[name], run.last[name]) for name in run.first}
    return Summary(store.close(attributes), store.count, attributes, run.energies.reference, ends)


class _Run:
    def __init__(self, scenario: Scenario) -> None:
        initial, rest = start_and_rest(scenario)
        self.scenario, self.setup = scenario, set_up(scenario, initial)
        self.energies = energies_of(scenario, rest)
        self.layout = layout_of(scenario, self.energies)
        self.components = [scenario.species[index].name for index in self.setup.order]
        self.shape = (len(initial), len(scenario.times), scenario.domain.cell_count)
        self.caution: str | None = None
        self.resolution = Resolution(scenario)
        self.first: dict[str, Floats] = {}
        self.last: dict[str, Floats] = {}

    def fill(self, store: MemoryStore | FileStore, progress: Progress | None) -> None:
        integrator, times, order = self.setup.integrator, self.scenario.times, self.setup.order
        domain = self.scenario.domain
        energies = dataclasses.replace(
            self.energies,
            reference=None if self.energies.reference is None else self.energies.reference[order],
            weights=None if self.energies.weights is None else self.energies.weights[order],
        )
        while store.count < len(times) and integrator.failure is None:
            room = store.room()
            frames = room if domain.habitat is None else np.empty((len(room), 1, domain.inside_count))
            frames = frames[:, : integrator.advance(frames)]
            count = frames.shape[1]
            if domain.habitat is not None:
                room[:, :count] = on_grid(domain, frames).reshape(len(room), count, domain.cell_count)
            self.resolution.note(store.count, room[:, :count], np.argsort(order).tolist())
            if count or not store.count:
                series = {"time": times[store.count : store.count + count], **energies(frames)}
                if self.caution is None and not is_plain_line(self.scenario):
                    self.caution = negative_diffusion(self.scenario, series["time"], frames)
                store.keep(count, series)
            if count and isinstance(store, FileStore):
                variables = dict(zip(self.components, frames, strict=True)) | series
                self.first = self.first or {name: np.array(values[0]) for name, values in variables.items()}
                self.last = {name: np.array(values[-1]) for name, values in variables.items()}
            if progress is not None:
                progress(1.0 if store.count == len(times) else integrator.t / times[-1])

    def outcome(self) -> Attributes:
        integrator = self.setup.integrator
        counts = integrator.counts()
        attributes: Attributes = {
            "status": "complete" if integrator.failure is None else "failed",
            "method": "+".join(method for method, steps in counts.items() if steps) or next(iter(counts)),
            "steps": sum(counts.values()),
            "rejected_steps": integrator.rejected,
        }
        if integrator.failure is not None:
            attributes["failure"] = describe(integrator.failure, self.scenario, self.setup.order)
        cautions = [describe(event, self.scenario, self.setup.order) for event in integrator.cautions]
        if cautions := [*cautions, *filter(None, [self.caution, self.resolution.warning()])]:
            attributes["warnings"] = "\n".join(cautions)
        return attributes


def _check_memory(scenario: Scenario, frames: int) -> None:
    """Refuse a domain that cannot be run, before anything is allocated."""
    count, mobile = len(scenario.species), sum(species.mobile for species in scenario.species)
    working = count * count + 2 * mobile * mobile + 25 * count if is_plain_line(scenario) else 15 * count
    needed = 8 * scenario.domain.cell_count * (working + frames * count)
    remedy = ", or lower time.frames, or write to a file" if frames * count > working else ""
    require_memory(needed, f"use fewer cells{remedy}", f"{scenario.source}, domain.cells: this")
