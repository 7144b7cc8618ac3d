"""Where a run's frames go: to memory, or to a NetCDF file as they come."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from rdchain.arrays import Floats
from rdchain.files import draft_of
from rdchain.files.netcdf import new_file
from rdchain.results.files import COMPRESSION, put_in_place
from rdchain.results.format import Attributes, Layout
from rdchain.results.journal import Journal
from rdchain.results.units import for_file

if TYPE_CHECKING:
    import xarray

_BUFFER_VALUES, _BUFFER_FRAMES = 2**18, 2**12
_CHUNK_VALUES = 2**15


class Store(Protocol):
    count: int

    def room(self) -> Floats:
        """Space for the next frames, as [component, frame, cell]."""

    def keep(self, count: int, series: dict[str, Floats]) -> None:
        """So many frames were put there, with these times and energies."""


def frame_buffer(shape: tuple[int, int, int]) -> Floats:
    """Room for a few of a run's [component, frame, cell]."""
    species, frames, cells = shape
    return np.empty(
        (species, min(frames, _BUFFER_FRAMES, max(1, _BUFFER_VALUES // (species * cells))), cells)
    )


class MemoryStore:
    def __init__(self, layout: Layout, shape: tuple[int, int, int]) -> None:
        self.layout, self.count = layout, 0
        self._frames = np.empty(shape)
        self._series: dict[str, list[Floats]] = {}

    def room(self) -> Floats:
        return self._frames[:, self.count :]

    def keep(self, count: int, series: dict[str, Floats]) -> None:
        self.count += count
        for name, values in series.items():
            self._series.setdefault(name, []).append(values)

    def values(self, components: tuple[str, ...]) -> dict[str, Floats]:
        """Return each variable that changes in time, as [frame, ...]."""
        shape = (self.count, *map(len, self.layout.centres.values()))
        values = {name: np.concatenate(parts) for name, parts in self._series.items()}
        frames = self._frames[:, : self.count]
        return values | {name: frames[at].reshape(shape) for at, name in enumerate(components)}

    def dataset(self, components: tuple[str, ...], attributes: Attributes) -> xarray.Dataset:
        return dataset_of(self.layout, self.values(components), attributes)


def dataset_of(layout: Layout, values: Mapping[str, Floats], attributes: Attributes) -> xarray.Dataset:
    variables, axes = layout.variables, {"time": values["time"], **layout.centres}
    dataset = _empty_dataset(
        tuple((name, along.tobytes()) for name, along in axes.items()),
        tuple((name, variables[name][0]) for name in variables if name not in axes),
    ).copy(data={name: one for name, one in values.items() if name != "time"})
    dataset.attrs = layout.attributes | attributes
    for name, variable in dataset.variables.items():
        variable.attrs = variables[str(name)][1]
    return dataset


@lru_cache(maxsize=1)
def _empty_dataset(axes: Any, variables: Any) -> xarray.Dataset:
    """A copy of this is quicker to make than a dataset. Copies share its read-only coordinates."""
    import xarray

    along = {name: np.frombuffer(values) for name, values in axes}
    shapes = {dims: [len(along[axis]) for axis in dims] for _, dims in variables}
    empty = {name: (dims, np.broadcast_to(0.0, shapes[dims])) for name, dims in variables}
    return xarray.Dataset(along | empty)


class FileStore:
    """Frames go to a journal, which `convert` turns into NetCDF-4."""

    def __init__(
        self, layout: Layout, shape: tuple[int, int, int], path: Path, components: tuple[str, ...]
    ) -> None:
        self.journal, self.count = Journal(path, layout), 0
        self._layout, self._components, self._buffer = layout, components, frame_buffer(shape)
        self.first: dict[str, float] = {}
        self.last: dict[str, float] = {}

    def room(self) -> Floats:
        return self._buffer

    def keep(self, count: int, series: dict[str, Floats]) -> None:
        if count:
            variables = dict(zip(self._components, self._buffer[:, :count], strict=True)) | series
            self.journal.append(count, variables)
            self.count += count
            self.last = {name: _mean(values[-1], self._layout.weights) for name, values in variables.items()}
            self.first = self.first or {
                name: _mean(values[0], self._layout.weights) for name, values in variables.items()
            }

    def convert(self, attributes: Attributes, target: Path, path: Path, *, compress: bool) -> Path:
        """Write the result for `target` to `path`, whole or not at all. Gives where it is."""
        layout, count = self._layout, self.journal.count
        with draft_of(target) as draft:
            with new_file(draft) as file:
                file.setncatts(layout.attributes | attributes)
                file.createDimension("time", None)
                for axis, centres in layout.centres.items():
                    file.createDimension(axis, len(centres))
                for name, (dimensions, described) in layout.variables.items():
                    chunks = _chunks(layout.shape_of(name), count if "time" in dimensions else None)
                    options: dict[str, Any] = {} if (name,) == dimensions else {"fill_value": np.nan}
                    options |= COMPRESSION if compress else {}
                    variable = file.createVariable(name, "f8", dimensions, chunksizes=chunks, **options)
                    variable.set_var_chunk_cache(size=16 * _CHUNK_VALUES)
                    variable.setncatts(for_file(described))
                    if name in layout.centres:
                        variable[:] = layout.centres[name]
                step = self._buffer.shape[1]
                for first in range(0, count, step):
                    for name, values in self.journal.read(first, min(step, count - first)).items():
                        shaped = values.astype(float).reshape(len(values), *layout.shape_of(name))
                        file.variables[name][first : first + len(values)] = shaped
            return put_in_place(draft, path)


def _mean(frame: Floats, weights: Floats | None) -> float:
    """Return the mean over the habitat."""
    with np.errstate(all="ignore"):
        if not frame.ndim or np.isnan(frame).all():
            return float(frame.flat[0])
        return float(np.nanmean(frame if weights is None else frame * weights))


def _chunks(frame: list[int], frames: int | None) -> list[int]:
    while math.prod(frame) > 16 * _CHUNK_VALUES:
        frame[frame.index(max(frame))] = (max(frame) + 1) // 2
    if frames is None:
        return frame
    return [max(1, min(frames, _BUFFER_FRAMES, _CHUNK_VALUES // math.prod(frame))), *frame]
