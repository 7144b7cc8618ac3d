"""What a result holds, whether it is in memory or in a file. docs/results.md describes it."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rdchain.analysis.equilibria.energy import Energies
from rdchain.arrays import Floats
from rdchain.errors import InputError
from rdchain.expressions.tree import names_in
from rdchain.files.netcdf import open_dataset
from rdchain.input.document import file_tables
from rdchain.input.loading import load
from rdchain.input.text_files import toml_tables
from rdchain.machine import require_memory
from rdchain.model.scenario import DEPTH, GEOMETRIES, SIDES, Domain, Scenario
from rdchain.results.units import is_length, singular
from rdchain.space.fields import on_grid
from rdchain.version import __version__

if TYPE_CHECKING:
    import xarray

FORMAT_VERSION = 1
_VALUES_AT_ONCE = 2**19
Attributes = dict[str, Any]
STEERED = "steered"
"""The attribute of a run that was changed by hand as it went, so that its scenario does not repeat it."""

# By kind: the attributes and variables that readers rely on.
_NEEDED = {
    "run": ((), ("time",)),
    "steady": (("stability",), ()),
    "orbits": (("of", "parameter"), ("parameter", "maxima", "final", "status")),
    "sweep": (("varied",), ("status", "decay_rate", "spatial_decay_rate")),
}
_ENERGY_NAMES = {
    "energy": "half the integral of the squared distance from the reference state",
    "energy_spatial": "half the integral of the squared distance from the spatial mean",
    "energy_volterra": "weighted Volterra functional",
    "energy_lyapunov": "Lyapunov functional that proves global stability",
}


@dataclass(frozen=True)
class Layout:
    centres: dict[str, Floats]
    variables: dict[str, tuple[tuple[str, ...], Attributes]]
    """The dimensions and attributes of every variable, coordinates first."""
    attributes: Attributes
    weights: Floats | None = None
    """Each cell's volume over their mean, if they differ."""

    def shape_of(self, name: str) -> list[int]:
        """Return the shape of one frame of a variable."""
        return [len(self.centres[axis]) for axis in self.variables[name][0] if axis != "time"]


def layout_of(scenario: Scenario, energies: Energies) -> Layout:
    domain = scenario.domain
    variables = {"time": (("time",), named("time", scenario.time_units)), **axes_of(scenario)}
    for index, species in enumerate(scenario.species):
        attributes = named(species.label, species.units)
        if energies.reference is not None:
            attributes["reference"] = float(energies.reference[index])
        if energies.weights is not None:
            attributes["volterra_weight"] = float(energies.weights[index])
        variables[species.name] = (("time", *domain.axes), attributes)
    for output in scenario.outputs:
        axes = domain.axes if any(map(scenario.varies_in_space, names_in(output.formula))) else ()
        variables[output.name] = (("time", *axes), named(output.label, output.units))
    for name in energies.names:
        variables[name] = (("time",), named(_ENERGY_NAMES[name], _energy_units(scenario, name)))
    chosen = {"time_frames": "auto"} if scenario.auto_frames else {}
    weights = None if domain.weights is None else np.nan_to_num(on_grid(domain, domain.weights))
    return Layout(domain.centres(), variables, common_attributes(scenario, "run") | chosen, weights)


def common_attributes(scenario: Scenario, kind: str) -> Attributes:
    attributes = {
        # A result follows both, and the checker from NCAS knows no version after 1.8.
        "Conventions": "CF-1.11 CF-1.8",
        "title": scenario.title,
        "history": f"Made by `rdchain {kind}`, version {__version__}",
        "format_version": FORMAT_VERSION,
        "rdchain_version": __version__,
        "kind": kind,
        "species": " ".join(scenario.equations.species),
        "scenario": scenario.to_toml(),
        "status": "running",
    }
    if scenario.outputs:
        attributes["outputs"] = " ".join(one.name for one in scenario.outputs)
    if scenario.domain.is_radial:
        attributes["geometry"] = scenario.domain.geometry
    return attributes | ({"data_checksum": data_checksum(scenario)} if file_tables(scenario.document) else {})


def data_checksum(scenario: Scenario) -> str:
    """Hash the values that may have come from data files, which the stored scenario only names."""
    digest = hashlib.sha256(scenario.domain.habitat or b"")
    for values in (*scenario.maps.values(), *(species.initial for species in scenario.species)):
        if isinstance(values, np.ndarray):
            digest.update(np.ascontiguousarray(values).data)
    for table in scenario.tables.values():
        digest.update(table.times.tobytes() + table.values.tobytes())
    return digest.hexdigest()[:16]


def axes_of(scenario: Scenario) -> dict[str, tuple[tuple[str, ...], Attributes]]:
    domain = scenario.domain
    described = {
        axis: named(f"{'radius' if domain.is_radial else 'position'} {axis}", domain.units)
        for axis in domain.axes
    }
    if DEPTH in described:
        described[DEPTH] = named(DEPTH, domain.units) | {"positive": "down"}
        if is_length(domain.units):
            described[DEPTH]["standard_name"] = "depth"
    return {axis: ((axis,), attributes) for axis, attributes in described.items()}


def cell_weights(variable: xarray.DataArray, geometry: object) -> Floats | None:
    """Return numbers in proportion to the volumes of a result's cells, or None if those are all alike."""
    if geometry not in GEOMETRIES[1:] or variable.ndim != 2 or variable.shape[1] < 2:
        return None
    radii = variable[variable.dims[1]].values
    return np.asarray(radii if geometry == "polar" else radii**2 + (radii[1] - radii[0]) ** 2 / 12)


def named(long_name: str, units: str = "1") -> Attributes:
    return {"long_name": long_name, "units": singular(units)}


def _energy_units(scenario: Scenario, name: str) -> str:
    """A sum over species with different units has none, except that the weights give V the first's."""
    first, is_weighted = scenario.species[0].units, name in ("energy_volterra", "energy_lyapunov")
    if not is_weighted and any(species.units != first for species in scenario.species):
        return "1"
    powers = [
        (first, 1 if is_weighted else 2),
        (scenario.domain.units, len(scenario.domain.axes) + GEOMETRIES.index(scenario.domain.geometry)),
    ]
    parts = [
        f"({units})^{power}" if power > 1 else f"({units})"
        for units, power in powers
        if units != "1" and power
    ]
    return " ".join(parts) or "1"


def open_result(path: str | os.PathLike[str]) -> xarray.Dataset:
    """Return a result file, opened lazily. Raises InputError if it is not one that this version can read."""
    if not Path(path).is_file():
        raise InputError(f"{path}: no such file; `rdchain run` makes one")
    try:
        dataset = open_dataset(Path(path), decode_times=False, decode_timedelta=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise _unreadable(path, error) from None
    try:
        if dataset.attrs.get("status") == "running" and "time" in dataset.dims:
            dataset = _whole_frames(dataset)
        check_result(dataset, str(path))
    except InputError:
        dataset.close()
        raise
    except (OSError, RuntimeError) as error:
        dataset.close()
        raise _unreadable(path, error) from None
    return dataset


def _unreadable(path: object, error: Exception) -> InputError:
    reason = getattr(error, "strerror", None) or error
    return InputError(f"{path}: cannot be read as NetCDF ({reason}); give a file from `rdchain run`")


def _whole_frames(journal: xarray.Dataset) -> xarray.Dataset:
    """After a power cut, it may count records that never reached the disk."""
    rising = np.diff(journal["time"].values, prepend=-np.inf) > 0
    whole = journal if rising.all() else journal.isel(time=slice(int(rising.argmin())))
    if whole is not journal:
        whole.set_close(journal.close)
    return whole


def check_result(dataset: xarray.Dataset, place: str) -> None:
    version = str(dataset.attrs.get("format_version"))
    if "rdchain_version" not in dataset.attrs or not version.isdecimal():
        raise InputError(f"{place}: not a result of rdchain; give one from `rdchain run`")
    if int(version) > FORMAT_VERSION:
        raise InputError(f"{place}: has result format {version}, which needs a newer rdchain; upgrade it")
    if (damage := _damage(dataset)) is not None:
        raise InputError(f"{place}: this result has been changed, and {damage}; make it again")


def _damage(dataset: xarray.Dataset) -> str | None:
    kind = dataset.attrs.get("kind")
    texts, variables = _NEEDED.get(str(kind), ((), ()))
    for name in ("kind", "title", "species", "status", *texts):
        if not isinstance(dataset.attrs.get(name), str):
            return f"its attribute {name!r} is not text"
    species = [name for name in dataset.attrs["species"].split() if name in dataset]
    axes = [axis for one in species for axis in dataset[one].dims]
    # A sweep that changes the domain or the times has fields without those coordinates.
    for name in (*variables, *species, *(axis for axis in axes if kind != "sweep" or axis in dataset.coords)):
        if name not in dataset.variables or dataset[name].dtype.kind not in "fiu":
            return f"it has no numbers in {name!r}"
    for label, variable in dataset.variables.items():
        if not all(isinstance(variable.attrs.get(key, ""), str) for key in ("units", "long_name")):
            return f"the units or the long name of {label!r} is not text"
    if kind == "run":
        shapes = {frozenset(dataset[name].dims) for name in species}
        if len(shapes) > 1 or any(
            ("time" in dataset.dims) != ("time" in one) or len(one) > 4 for one in shapes
        ):
            return "its species do not share its time and axes"
        if not np.isfinite(times := np.ravel(dataset["time"])).all() or (np.diff(times) <= 0).any():
            return "its times do not increase"
    return None


def scenario_in(result: xarray.Dataset) -> Scenario:
    try:
        document = toml_tables(str(result.attrs.get("scenario", "")))
        if DEPTH in result.variables and "positive" not in result[DEPTH].attrs:
            _without_depth_rule(document)
        return load(document)
    except ValueError as error:
        raise InputError(
            f"the scenario in this result is damaged, or its data files have moved: {error}"
        ) from None


def _without_depth_rule(document: dict[str, Any]) -> None:
    """Version 0.1.0 named the sides and laid a picture by the order of the axes alone."""
    axes = document.get("domain", {}).get("axes")
    if isinstance(axes, list) and len(axes) > 1:
        habitat = document["domain"].get("habitat")
        if isinstance(habitat, dict) and habitat["file"].lower().endswith(".png"):
            habitat["upward"] = True
        names = dict(zip(SIDES, Domain(tuple(axes)).side_names, strict=False))
        for table in document.get("species", {}).values():
            if isinstance(table.get("boundary"), dict):
                table["boundary"] = {names.get(side, side): one for side, one in table["boundary"].items()}


def frame_chunks(variable: xarray.DataArray) -> Iterator[tuple[Floats, Floats]]:
    """Times and values, a few frames at a time, so that a large file is never read whole."""
    times = variable["time"].values
    require_memory(32 * variable.size / len(times), "select a part of it", f"one frame of {variable.name}")
    step = max(1, _VALUES_AT_ONCE * len(times) // variable.size)
    for first in range(0, len(times), step):
        yield times[first : first + step], variable[first : first + step].values
