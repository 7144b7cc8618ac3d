"""A series as its file gives it, and the values that are missing in it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rdchain.arrays import Floats, Mask
from rdchain.errors import InputError

# Loggers write these where a reading is missing.
_NINES = (99.99, 999, 999.9, 9999, 9999.9, 99999)
_USUAL_MARKS = [-99, -99.9, *_NINES, *(-one for one in _NINES)]


@dataclass(frozen=True)
class Choices:
    """What a scenario says about its table. `usual` is the parameter's own name."""

    usual: str
    variable: str | None = None
    time: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    date_order: str | None = None


@dataclass(frozen=True, eq=False)
class Readings:
    """A file's rows in its own order, with NaN for a missing value."""

    times: Floats
    values: Floats
    are_dates: bool = False
    """The times are then seconds since 1970."""
    units: str | None = None
    lines: list[int] | None = None
    calendar: str = "standard"
    time_headings: tuple[str, ...] = ()


def _among(values: Floats, marks: Sequence[float]) -> Mask:
    """They may have been stored in single precision."""
    with np.errstate(over="ignore"):
        return np.isin(values.astype(np.float32), np.array(marks, np.float32))


def without_marks(
    values: Floats, marks: Sequence[float] | None, lines: Sequence[int] | None = None
) -> Floats:
    """Put NaN for these marks, and refuse any other that stands out. An empty list says there are none."""
    if marks is not None and not marks:
        return values
    values = np.where(_among(values, marks or ()), np.nan, values)
    suspect = _among(values, _USUAL_MARKS)
    others = values[~suspect & ~np.isnan(values)]
    if suspect.any() and others.any():
        suspect &= (np.abs(values) > 3 * np.abs(others).max()) | ((values < 0) & (others.min() >= 0))
        if suspect.any():
            found = [f"{one:g}" for one in (*(marks or ()), *np.unique(values[suspect]))]
            place = "" if lines is None else f"line {lines[int(suspect.argmax())]}: "
            raise InputError(
                f"{place}{values[suspect][0]:g} looks like a mark for a missing value; add missing = "
                f"{found[0] if len(found) == 1 else '[' + ', '.join(found) + ']'} to leave such values out, "
                "or missing = [] if it is a reading"
            )
    return values


def filled_in_time(times: Floats, maps: Floats) -> Floats:
    """Where maps[time, ...] lack a place at some times, as under a cloud, it is interpolated in time."""
    places, order = maps.reshape(len(maps), -1).copy(), np.argsort(times)
    gaps = np.isnan(places)
    order = order[~gaps[order].all(axis=1)]
    for place in np.flatnonzero(gaps[order].any(axis=0) & ~gaps.all(axis=0)):
        known = order[~gaps[order, place]]
        lacking = order[gaps[order, place]]
        places[lacking, place] = np.interp(times[lacking], times[known], places[known, place])
    return places.reshape(maps.shape)
