"""What a NetCDF variable's attributes say of its values and dimensions, by the CF conventions."""

import re
import unicodedata
import warnings
from functools import cache
from typing import Any

import numpy as np

from rdchain.arrays import Floats, Mask
from rdchain.errors import InputError

# The letters are those of CF's `axis` attribute. A name here may be a dimension's or a `standard_name`.
_NAMES = {
    "X": ("x", "s1", "lon", "longitude", "easting", "projection_x_coordinate", "grid_longitude"),
    "Y": ("y", "s2", "lat", "latitude", "northing", "projection_y_coordinate", "grid_latitude"),
    "Z": ("z", "s3", "depth", "height", "altitude"),
    "T": ("t", "time", "times", "date", "datetime", "hour", "day", "days", "week", "month", "year"),
}
_EPOCH = "seconds since 1970-01-01"
_DEGREES = re.compile(
    r"(?:decimal[ _])?(?:degrees?|deg|°)[ _]?(?:(e)(?:ast)?|(n)(?:orth)?|w(?:est)?|s(?:outh)?)?"
)


def unpacked(stored: Any) -> Any:
    """Return a dataset that was opened undecoded, with its scale factors and offsets applied."""
    import xarray

    # xarray warns of a variable with several fill values, and then treats them rightly.
    with warnings.catch_warnings(action="ignore", category=xarray.SerializationWarning):
        return xarray.decode_cf(stored.copy(), decode_times=False, decode_timedelta=False)


def without_missing(variable: Any, stored: Any) -> Any:
    """Return an unpacked variable as floats, with NaN wherever the stored one marks a value as missing."""
    values = variable.values.astype(float)
    return variable.copy(data=np.where(_missing(stored, values), np.nan, values))


def _missing(variable: Any, scaled: Any) -> Mask:
    """CF 2.5.1. xarray ignores the valid range, and the fill value that NetCDF has for each type."""
    from netCDF4 import default_fillvals

    attributes, raw = variable.attrs, np.asarray(variable.values)
    missing = np.zeros(raw.shape, bool)
    if "_FillValue" not in attributes and raw.itemsize > 1:
        missing |= raw == np.array(default_fillvals[raw.dtype.str[1:]], raw.dtype)
    unsigned = raw.dtype.kind == "i" and str(attributes.get("_Unsigned")).lower() == "true"
    packed = raw.dtype.kind in "iu" and not {"scale_factor", "add_offset"}.isdisjoint(attributes)

    def beside(key: str, count: int | None) -> tuple[Any, Any, float]:
        """Return the data in the attribute's own terms, its numbers, and the round-off between the two."""
        numbers = _numbers(attributes[key], key, count)
        if raw.dtype.kind == "f":
            with np.errstate(over="ignore"):
                return raw, numbers.astype(raw.dtype), 0.0
        # CF asks for packed integers here. Files that give floats, as NCEP's do, mean unpacked values.
        if packed and numbers.dtype.kind == "f":
            return scaled, numbers, 0.5 * abs(float(attributes.get("scale_factor", 1)))
        if unsigned:
            wrapped = [number + 2 ** (8 * raw.itemsize) * (number < 0) for number in numbers.tolist()]
            return raw.astype(f"u{raw.itemsize}"), np.array(wrapped), 0.0
        return raw, numbers, 0.0

    if "missing_value" in attributes:
        values, numbers, slack = beside("missing_value", None)
        for number in numbers:
            missing |= abs(values - number) < slack if slack else values == number
    for key, count in ("valid_range", 2), ("valid_min", 1), ("valid_max", 1):
        if key in attributes:
            values, numbers, slack = beside(key, count)
            if numbers[0] > numbers[-1]:
                raise InputError(
                    f"its valid_range runs from {numbers[0]:g} down to {numbers[1]:g}; correct it"
                )
            if key != "valid_max":
                missing |= values < numbers[0] - slack
            if key != "valid_min":
                missing |= values > numbers[-1] + slack
    return missing


def _numbers(value: Any, key: str, count: int | None) -> Any:
    try:
        numbers = (
            np.array(re.split(r"[\s,]+", value.strip("[] ")), float) if isinstance(value, str) else value
        )
    except ValueError:
        numbers = []
    numbers = np.atleast_1d(numbers)
    if numbers.dtype.kind not in "fiu" or not len(numbers) or len(numbers) != (count or len(numbers)):
        wanted = "two numbers" if count == 2 else "a number"
        raise InputError(f"its attribute {key} is {value!r}; make that {wanted}, or remove it")
    return numbers


def direction_named(name: Any) -> str | None:
    """X, Y, Z or T, if the name is a usual one for that direction."""
    return next((letter for letter, names in _NAMES.items() if str(name).lower() in names), None)


def direction_stated(coordinate: Any) -> str | None:
    """X, Y, Z or T, if the coordinate's attributes say so (CF, chapter 4)."""
    attributes, units = coordinate.attrs, units_of(coordinate).lower()
    if (letter := str(attributes.get("axis", "")).upper()) in _NAMES:
        return letter
    if "since" in units.split():
        return "T"
    if (degrees := _DEGREES.fullmatch(units)) and degrees.lastindex:
        return "X" if degrees[1] else "Y"
    return direction_named(attributes.get("standard_name")) or ("Z" if "positive" in attributes else None)


def units_of(coordinate: Any) -> str:
    """Its units, or "1" if it states none."""
    attributes = coordinate.attrs
    angular = attributes.get("standard_name") in ("longitude", "latitude")
    return str(attributes.get("units", attributes.get("Units", ""))).strip() or (
        "degrees" if angular else "1"
    )


def times_of(coordinate: Any) -> tuple[Floats, str | None, str | None]:
    """Return its values, and the calendar if they are seconds since 1970, or else any units (CF 4.4)."""
    import netCDF4

    units = units_of(coordinate)
    if coordinate.dtype.kind not in "fiu":
        raise InputError(f"its {coordinate.name} holds no numbers; give it times, with units")
    values = np.asarray(coordinate.values, dtype=float)
    if "since" not in units.split():
        return values, None, None if units == "1" else units
    calendar = str(coordinate.attrs.get("calendar", "standard")).lower()
    try:
        moments = netCDF4.num2date(values, units, calendar)
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"the dates of its {coordinate.name} cannot be read ({error}); use days since a date"
        ) from None
    return np.asarray(netCDF4.date2num(moments, _EPOCH, calendar), dtype=float), calendar, None


def in_calendar(seconds: float, calendar: str) -> float:
    """Return a date's seconds since 1970 as a model's calendar counts them, which may have no leap years."""
    import netCDF4

    try:
        moment = netCDF4.num2date([0], f"seconds since {np.datetime64(round(seconds), 's')}", calendar)
    except ValueError:
        raise InputError(
            f"its calendar, {calendar}, has no such day as time.start_date; choose another"
        ) from None
    return float(np.ravel(netCDF4.date2num(moment, _EPOCH, calendar))[0])


def is_angle(units: str) -> bool:
    return bool(_DEGREES.fullmatch(units.lower())) or units.lower() in ("rad", "radian", "radians")


@cache
def conversion(units: str, wanted: str) -> float | None:
    """Return how many `wanted` make one `units`, NaN if they differ in kind, or None if one is unknown."""
    if units == wanted:
        return 1.0
    given, target = _quantity(units), _quantity(wanted)
    if given is None or target is None:
        return None
    if is_angle(units) != is_angle(wanted) or not given.is_compatible_with(target):
        return np.nan
    return float((given / target).to("").magnitude)


def is_length(units: str) -> bool:
    return units != "1" and (conversion(units, "m") or 0.0) > 0


def _quantity(units: str) -> Any:
    """Read a name with an optional factor, as in "100 m". Pint would take other text as a formula."""
    units = unicodedata.normalize("NFKC", units).removesuffix(".")
    if _DEGREES.fullmatch(units.lower()):
        units = "degree"
    if not (parts := re.fullmatch(r"(\d+\.?\d*(?:e[-+]?\d{1,2})?)?[ *]*([^\W\d][\w ]{0,40})", units)):
        return None
    import pint

    name, factor = parts[2].replace(" ", "_"), float(parts[1] or 1)
    # "Meters" and "KM" are common, and only a length is taken in another case than it was written.
    for spelling, only_length in (name, True), (name.lower(), True), (name, False):
        try:
            quantity = _registry().Quantity(factor, spelling)
        except (pint.PintError, ValueError):
            continue
        if factor and (quantity.check("[length]") or not only_length):
            return quantity
    return None


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
