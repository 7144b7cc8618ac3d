"""Where a run's frames go: to memory, or to a NetCDF file as they come."""

from __future__ import annotations

import contextlib
import os
import shutil
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rdchain.arrays import Floats
from rdchain.errors import ComputationError, InputError
from rdchain.simulation.result_format import Attributes, Layout

if TYPE_CHECKING:
    import xarray

_BUFFER_VALUES = 2**19
_CHUNK_VALUES = 2**15
_SECONDS_BETWEEN_FLUSHES = 1.0


class MemoryStore:
    """`room` lends space for the next frames as [component, frame, cell]; `keep` says what was put there."""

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

    def dataset(self, components: list[str], attributes: Attributes) -> xarray.Dataset:
        import xarray

        shape = (self.count, *map(len, self.layout.centres.values()))
        values = {name: np.concatenate(parts) for name, parts in self._series.items()} | self.layout.centres
        values |= {name: self._frames[k, : self.count].reshape(shape) for k, name in enumerate(components)}
        variables = {
            name: (dims, values[name], attrs) for name, (dims, attrs) in self.layout.variables.items()
        }
        return xarray.Dataset(variables, attrs=self.layout.attributes | attributes)


class FileStore:
    """Writes to a draft beside the target, which takes the target's name when the run has ended."""

    def __init__(
        self, layout: Layout, shape: tuple[int, int, int], target: Path, components: list[str]
    ) -> None:
        import netCDF4

        species, frames, cells = shape
        self.target, self.count, self._components = target, 0, components
        self._buffer = np.empty((species, min(frames, max(1, _BUFFER_VALUES // (species * cells))), cells))
        self._draft = _draft_of(target)
        self._flushed = time.monotonic()
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            self._file: Any = netCDF4.Dataset(self._draft, "w", format="NETCDF4")
        except OSError as error:
            raise InputError(
                f"{target}: cannot be written ({error.strerror}); choose another place"
            ) from None
        with self._reporting_errors():
            self._define(layout, frames)

    def _define(self, layout: Layout, frames: int) -> None:
        self._file.setncatts(layout.attributes)
        self._file.createDimension("time", None)
        for axis, centres in layout.centres.items():
            self._file.createDimension(axis, len(centres))
        for name, (dimensions, attributes) in layout.variables.items():
            chunks = [len(layout.centres[axis]) for axis in dimensions if axis != "time"]
            while np.prod(chunks) > 16 * _CHUNK_VALUES:
                chunks[chunks.index(max(chunks))] = (max(chunks) + 1) // 2
            if "time" in dimensions:
                chunks.insert(0, min(frames, max(1, _CHUNK_VALUES // int(np.prod(chunks)))))
            fill = None if (name,) == dimensions else np.nan
            variable = self._file.createVariable(name, "f8", dimensions, chunksizes=chunks, fill_value=fill)
            variable.set_var_chunk_cache(size=16 * _CHUNK_VALUES)
            variable.setncatts(attributes)
            if name in layout.centres:
                variable[:] = layout.centres[name]

    def room(self) -> Floats:
        return self._buffer

    def keep(self, count: int, series: dict[str, Floats]) -> None:
        new = slice(self.count, self.count + count)
        with self._reporting_errors():
            for name, values in (
                dict(zip(self._components, self._buffer[:, :count], strict=True)) | series
            ).items():
                variable = self._file.variables[name]
                variable[new] = values.reshape(count, *variable.shape[1:])
            self.count += count
            if time.monotonic() - self._flushed > _SECONDS_BETWEEN_FLUSHES:
                self._file.sync()
                self._flushed = time.monotonic()

    def close(self, attributes: Attributes) -> Path:
        """Where the result now is. One that is not complete never replaces one that is."""
        with self._reporting_errors():
            self._file.setncatts(attributes)
            self._file.close()
            path = self.target
            if attributes["status"] != "complete" and _attributes_of(path).get("status") == "complete":
                path = path.with_name(f"{path.stem}.failed{path.suffix}")
                if _is_foreign(path):
                    return self._draft
            return self._draft.replace(path)

    @contextlib.contextmanager
    def _reporting_errors(self) -> Iterator[None]:
        try:
            yield
        except (OSError, RuntimeError) as error:
            raise ComputationError(
                f"Writing {self.target} failed after {self.count} frames ({error}). Check that its disk has "
                f"room and that no program holds it open. What was written is in {self._draft}."
            ) from None


def check_target(output: str | os.PathLike[str], size: int) -> Path:
    """Where a result of this many bytes will go. Raises InputError if it cannot."""
    target = Path(output)
    try:
        if target.is_symlink():
            target = target.resolve()
        if _is_foreign(target):
            raise InputError(f"{output}: exists and is not a result of rdchain; give another file name")
        free = shutil.disk_usage(next(folder for folder in target.absolute().parents if folder.exists())).free
    except OSError as error:
        raise InputError(f"{output}: cannot be written ({error.strerror}); choose another place") from None
    if size > free:
        raise InputError(
            f"{output}: the result needs {size / 1e9:.3g} GB and the disk has {free / 1e9:.3g} GB free; "
            "lower time.frames or domain.cells"
        )
    return target


def save_dataset(dataset: xarray.Dataset, target: Path) -> None:
    """To a target from `check_target`. An earlier file there stays until the new one is whole."""
    draft = _draft_of(target)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        dataset.to_netcdf(draft, engine="netcdf4")
        draft.replace(target)
    except (OSError, RuntimeError) as error:
        failure = ComputationError(f"Writing {target} failed ({error}). Check that its disk has room.")
        failure.result = dataset
        raise failure from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _draft_of(target: Path) -> Path:
    return target.with_name(f"{target.stem}.running-{uuid.uuid4().hex[:8]}{target.suffix}")


def _is_foreign(path: Path) -> bool:
    if not path.exists() or (path.is_file() and path.stat().st_size == 0):
        return False
    return "rdchain_version" not in _attributes_of(path)


def _attributes_of(path: Path) -> Attributes:
    import netCDF4

    try:
        if not path.is_file():
            return {}
        with netCDF4.Dataset(path) as file:
            return {name: file.getncattr(name) for name in file.ncattrs()}
    except (OSError, RuntimeError):
        return {}
