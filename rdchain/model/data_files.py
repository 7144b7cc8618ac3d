"""Values on the domain's cells from a NetCDF variable or a picture."""

from __future__ import annotations

from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from rdchain.arrays import Floats, Mask
from rdchain.errors import InputError, suggestion
from rdchain.machine import require_memory
from rdchain.model.scenario import Domain

_ALIASES = (
    ("x", "s1", "lon", "longitude", "easting"),
    ("y", "s2", "lat", "latitude", "northing"),
    ("z", "s3", "depth", "height"),
)


def _stamp(file: str) -> tuple[int, int]:
    """Changes when the file does."""
    try:
        if not Path(file).is_file():
            raise InputError(f"there is no file {file}; a path is relative to the scenario file")
        status = Path(file).stat()
    except (OSError, ValueError) as error:
        raise InputError(f"{file!r} cannot be read: {error}") from None
    return status.st_mtime_ns, status.st_size


def read_variable(file: str, name: str | None, usual: str, domain: Domain, *, mask: bool = False) -> Floats:
    """Its latest frame, interpolated linearly, and NaN where no value is near.

    With no `name`, it is the variable called `usual`, or else the file's only one. A `mask` is first made 1
    where it is neither zero nor missing, and 0 elsewhere.
    """
    box = Domain(domain.axes, domain.size, domain.cells)
    return _read_variable(file, _stamp(file), name, usual, box, mask)


@lru_cache(maxsize=16)
def _read_variable(
    file: str, _: tuple[int, int], name: str | None, usual: str, domain: Domain, mask: bool
) -> Floats:
    import xarray

    try:
        with xarray.open_dataset(
            Path(file), engine="netcdf4", decode_times=False, decode_timedelta=False
        ) as data:
            names = [str(one) for one in data.data_vars]
            name = name or (names[0] if len(names) == 1 else usual)
            if name not in names:
                raise InputError(f"{file} has no variable {name!r}; {suggestion(name, names)}")
            variable = data[name]
            if "time" in variable.dims:
                variable = variable.isel(time=int(np.argmax(variable["time"].values)))
            require_memory(64 * variable.size, "coarsen it first", f"{name} in {file}")
            variable = _without_default_fill(variable.load())
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError, IndexError, TypeError) as error:
        raise InputError(f"{file} cannot be read as NetCDF with numbers in it ({error})") from None
    return _on_cells(1.0 * (abs(variable) > 0) if mask else variable, domain, f"{name} in {file}")


def _without_default_fill(variable: Any) -> Any:
    """Where a file declares no fill value, NetCDF has its own for each type. xarray reads that as data."""
    from netCDF4 import default_fillvals

    encoding, values = variable.encoding, variable.astype(float)
    stored = np.dtype(encoding.get("dtype", variable.dtype))
    if "_FillValue" in encoding or stored.itemsize == 1:
        return values
    fill = default_fillvals[stored.str[1:]] * encoding.get("scale_factor", 1) + encoding.get("add_offset", 0)
    return values.where(abs(values - fill) > 1e-6 * abs(fill))


def _coordinate(variable: Any, dimension: Any, aliases: tuple[str, ...]) -> Any:
    """The dimension's own, or else one along it such as lat(y), or None."""
    along = [name for name, one in variable.coords.items() if one.dims == (dimension,)]
    named = [name for name in along if name == dimension] or [
        name for name in along if str(name).lower() in aliases
    ]
    return variable[named[0]].values if named else None


def _on_cells(variable: Any, domain: Domain, place: str) -> Floats:
    dimensions = []
    for axis, aliases in zip(domain.axes, _ALIASES, strict=False):
        named = [one for one in variable.dims if one == axis] or [
            one for one in variable.dims if str(one).lower() in aliases and one not in domain.axes
        ]
        dimensions.append(
            named[0] if named else variable.dims[0] if variable.ndim == 1 == len(domain.axes) else None
        )
    variable = variable.squeeze(
        [one for one in variable.dims if one not in dimensions and variable.sizes[one] == 1]
    )
    if set(dimensions) != set(variable.dims) and variable.ndim:
        raise InputError(
            f"{place} has the dimensions ({', '.join(map(str, variable.dims))}), and the domain has "
            f"({', '.join(domain.axes)}); give it just those"
        )
    if not variable.ndim:
        return np.full(domain.cells, float(variable))
    values = variable.transpose(*dimensions).values
    known = np.isfinite(values)
    # Missing values get no weight, so that they do not spread.
    sums = np.array([np.where(known, values, 0.0), known])
    for at, (dimension, length, centres) in enumerate(
        zip(dimensions, domain.size, domain.centres().values(), strict=True), 1
    ):
        count = variable.sizes[dimension]
        if (given := _coordinate(variable, dimension, _ALIASES[at - 1])) is None:
            given = (np.arange(count) + 0.5) * length / count
        order = np.argsort(given)
        given = np.asarray(given[order], dtype=float)
        gaps = np.diff(given) if count > 1 else np.array([length])
        if not (gaps > 0).all() or given[0] > 1.001 * gaps[0] or given[-1] < length - 1.001 * gaps[-1]:
            raise InputError(
                f"{place} has {dimension} from {given[0]:g} to {given[-1]:g}, which does not cover the "
                "domain's "
                f"0 to {length:g}; give it coordinates in the domain's units, each once"
            )
        place_in_file = np.interp(centres, given, np.arange(count))
        nearest = np.round(place_in_file)
        place_in_file = np.where(np.abs(place_in_file - nearest) < 1e-9, nearest, place_in_file)
        below = place_in_file.astype(int)
        share = (place_in_file - below).reshape(-1, *[1] * (sums.ndim - at - 1))
        sums = (
            sums.take(order[below], at) * (1 - share)
            + sums.take(order[np.minimum(below + 1, count - 1)], at) * share
        )
    with np.errstate(invalid="ignore"):
        return np.asarray(sums[0] / sums[1])


def read_picture(file: str, domain: Domain) -> Mask:
    """Where it is light and opaque, stretched over the plane with its top at the greatest y.

    A picture of one shade on a transparent ground counts where it is opaque.
    """
    if len(domain.axes) != 2:
        raise InputError("a picture needs a plane; give domain.size two lengths")
    return _read_picture(file, _stamp(file), domain.cells)


@lru_cache(maxsize=16)
def _read_picture(file: str, _: tuple[int, int], cells: tuple[int, int]) -> Mask:
    from PIL import Image, ImageOps

    try:
        with Image.open(file, formats=["PNG"]) as stored:
            require_memory(48 * stored.width * stored.height, "make it smaller", file)
            picture = ImageOps.exif_transpose(stored)
            if picture.mode.startswith("I"):
                shade = np.asarray(picture) / 257
                opaque = np.asarray(picture) != stored.info.get("transparency", -1)
            else:
                shade, alpha = np.moveaxis(
                    np.asarray(picture.convert("RGBA").convert("LA"), dtype=float), -1, 0
                )
                opaque = alpha >= 128
    except InputError:
        raise
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(f"{file} cannot be read as a PNG picture ({error})") from None
    shades = shade[opaque]
    if len(shades) and (np.ptp(shades) > 0 if opaque.all() else np.ptp(shades) > 32):
        opaque = opaque & (shade > (shades.min() + shades.max()) / 2)
    elif opaque.all() and shades[0] < 128:
        opaque = ~opaque
    share = Image.fromarray(opaque.astype(np.float32)).resize(cells, Image.Resampling.BOX)
    return np.asarray(share)[::-1].T >= 0.5
