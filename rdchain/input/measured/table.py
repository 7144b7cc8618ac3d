"""The values, error bars, times and positions in a table of measurements, in the run's units."""

from __future__ import annotations

import datetime
import logging
import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdchain.arrays import Floats, Mask
from rdchain.errors import InputError, counted, listed, suggestion
from rdchain.input import dates, landscape
from rdchain.input.columns import MOST_TITLE_ROWS, lined_up, readings_in
from rdchain.input.headings import is_time, matches, part_of_a_date, stated_units
from rdchain.input.measured import leftovers
from rdchain.input.measured.long_form import widened
from rdchain.input.measured.names import OF_UNITS, Names, Sought, error_column, headed, without_units
from rdchain.input.readings import Choices, Readings, without_marks
from rdchain.input.series import Calendar, read_date
from rdchain.input.spreadsheets import Row, is_datum, is_missing, sheets_in

_TEXT_KEYS = {"time": (), "variable": (), "sheet": (), "decimal": (".", ","), "date_order": dates.ORDERS}
_KEYS = ("file", "columns", *_TEXT_KEYS, "start", "missing")


@dataclass(frozen=True, eq=False)
class Measured:
    lines: Floats
    """Where each value's sample starts in the table, which pairs it with another species'."""
    values: Floats
    errors: Floats | None
    places: dict[str, Floats]
    """The time and the positions, as far as the table gives them."""

    def where(self, kept: Mask | NDArray[np.intp]) -> Measured:
        places = {axis: values[kept] for axis, values in self.places.items()}
        return Measured(
            self.lines[kept], self.values[kept], None if self.errors is None else self.errors[kept], places
        )


def read_measurements(data: Any, names: Names, document: Mapping[str, Any]) -> dict[str, Measured]:
    """`data` is a file, a data frame, or a dict of `file` and how to read it. `document` is the scenario."""
    entry = dict(data) if isinstance(data, Mapping) else {"file": data}
    name = entry["file"] if isinstance(entry.get("file"), str | os.PathLike) else "data"
    try:
        landscape.check_keys(entry, _KEYS)
        if hasattr(entry.get("file"), "to_csv"):
            with tempfile.TemporaryDirectory() as folder:
                _write_frame(entry["file"], path := Path(folder, "data.csv"))
                return _Table(entry | {"file": path, "decimal": "."}, names, document).measured()
        if not isinstance(entry.get("file"), str | os.PathLike):
            raise InputError("give the file of a table, or a pandas data frame")
        return _Table(entry, names, document).measured()
    except InputError as error:
        remark = " With the command, such keys go in --data-key KEY=VALUE." if " = " in str(error) else ""
        raise InputError(
            f"{name}{', ' if str(error).startswith('line') else ': '}{error}{'.' if remark else ''}{remark}"
        ) from None
    except OSError as error:
        raise InputError(f"{name} cannot be read: {error.strerror}") from None


def _write_frame(frame: Any, path: Path) -> None:
    if hasattr(frame.index, "year") and frame.index.name is None:
        frame = frame.rename_axis("date")
    if hasattr(frame, "columns") and frame.columns.nlevels > 1:
        frame = frame.set_axis(["_".join(map(str, filter(None, parts))) for parts in frame.columns], axis=1)
    frame.to_csv(path, index=any(frame.index.names))


class _Table:
    def __init__(self, entry: dict[str, Any], names: Names, document: Mapping[str, Any]) -> None:
        self.entry, self.document, renamed = entry, document, dict(entry.get("columns", {}))
        texts = {key: str(entry[key]) for key in _TEXT_KEYS if key in entry}
        for key, text in texts.items():
            if _TEXT_KEYS[key] and text not in _TEXT_KEYS[key]:
                raise InputError(f"{key} is {text!r}; {suggestion(text, _TEXT_KEYS[key])}")
        known = [one.name for one in (*names.species, *names.axes, *names.hidden)]
        for name in renamed:
            if name not in known:
                raise InputError(
                    f"columns names {name!r}, which is not in the run; {suggestion(name, known)}"
                )
        self.choices = Choices("", **texts)
        self.names = self.given_names = replace(names, renamed=renamed, time=self.choices.time)
        self._choose_sheet()
        if self.choices.variable is not None and not self.long:
            raise InputError(
                "variable is for a table with a column that names the species; to name a species' own "
                f'column, write columns.{names.species[0].name} = "{self.choices.variable}"'
            )
        for name, text in renamed.items():
            is_cell = self.long is not None and name not in self.names.renamed
            there = self.long.spellings if self.long and is_cell else self.headings
            if not matches(there, text):
                kind = "species" if is_cell else "column"
                raise InputError(f"it has no {kind} {text!r} for {name}; {suggestion(text, there)}")

    def _choose_sheet(self) -> None:
        """Settle on the one sheet that has the species, on its row of headings, and on the rows below."""
        sheets, self.separator = sheets_in(os.fspath(self.entry["file"]), self.choices.sheet)
        names, found, spellings = self.names, {}, list[str]()
        of_axes = {one.name: names.renamed[one.name] for one in names.axes if one.name in names.renamed}
        for sheet, rows in sheets.items():
            long = widened(rows, self.separator, names, self.choices.variable)
            own = replace(names, renamed=of_axes) if long else names
            spellings += long.spellings if long else []
            if (top := _header(long.rows if long else rows, own)) is not None:
                found[sheet] = long, own, (long.rows if long else rows)[top:]
        if len(found) > 1:
            raise InputError(f'several sheets could be meant; name one, as in sheet = "{next(iter(found))}"')
        if not found:
            raise _no_species(names, spellings)
        ((self.long, self.names, self.rows),) = found.values()
        self.headings, self.rows_below = lined_up(self.rows[0], self.rows[1:], self.separator)

    def measured(self) -> dict[str, Measured]:
        names, headings = self.names, self.headings
        positions = {one: heading for one in names.axes if (heading := names.heading_of(headings, one))}
        has_dates = any(dates.is_date(cell) for row in self.rows_below[:3] for cell in row.cells)
        has_time = self.choices.time is not None or has_dates or any(map(is_time, headings))
        if not has_time and not positions:
            needed = listed(["time", *(one.name for one in names.axes)], last="or")
            raise InputError(
                f"no column is headed {needed}, so the values have no place; add one, or name it, as in "
                'time = "NAME". All the headings must stand in one row'
            )
        if not has_time:
            # The reader takes its rows from a column of times, for which a position will do.
            self.choices = replace(self.choices, time=next(iter(positions.values())))
        columns = {one: heading for one in names.species if (heading := names.heading_of(headings, one))}
        is_alone = sum(map(names.is_of_the_run, headings)) == 1
        found, used = {}, {*columns.values(), *positions.values()}
        for one, heading in columns.items():
            main = self._column(heading)
            places = {"time": self._model_time(main)} if has_time else {}
            for axis, title in positions.items():
                along = main.times if title == self.choices.time else self._beside(main, title)
                places[axis.name] = along * self._factor(title, self._units(title), axis)
            factor, errors = self._factor(heading, self._units(heading) or self._common_units(), one), None
            stems = [one.name, one.label, without_units(heading)]
            at = error_column(headings, stems, is_alone=is_alone)
            if at is not None and headings[at] != heading:
                used.add(title := headings[at])
                own = self._factor(title, self._units(title), one) if self._units(title) else factor
                errors = own * np.abs(self._beside(main, title))
            used.update(main.time_headings)
            found[one.name] = self._known(
                Measured(np.array(main.lines, float), factor * main.values, errors, places)
            )
        self._tell_what_is_left(found, used, main if has_time else None)
        return found

    def _known(self, points: Measured) -> Measured:
        points = points.where(~np.isnan(points.values))
        for along_what, values in points.places.items():
            if (lost := np.isnan(values)).any():
                raise InputError(
                    f"line {points.lines[lost][0]:g}: it has no {along_what}; give one, or remove the row"
                )
        samples = self.long.samples if self.long else {}
        return replace(points, lines=np.array([samples.get(int(one), one) for one in points.lines], float))

    def _tell_what_is_left(self, found: dict[str, Measured], used: set[str], timed: Readings | None) -> None:
        names = self.names
        used = used | {"", *(self.headings[at] for at in headed(self.headings, OF_UNITS))}
        unused = [one for one in self.headings if one not in used and not names.is_of_the_run(one)]
        leftovers.check_repeats(unused, used)
        if timed is not None and not timed.are_dates:
            leftovers.warn_of_times(unused, timed.time_headings[0])
        leftovers.warn_of_errors(unused, [name for name, one in found.items() if one.errors is None], names)
        if self.long:
            leftovers.warn_of_other_species(self.long.spellings, self.given_names)
        for one in () if self.long else names.species:
            if one.name not in found:
                leftovers.warn_of_near_miss(unused, one)
        read = listed(f"{counted(len(one.values), 'measurement')} of {name}" for name, one in found.items())
        left = f" Its other columns are {listed(map(repr, unused))}." if unused else ""
        logging.getLogger("rdchain").info(f"The table has {read}.{left}")

    def _column(self, heading: str) -> Readings:
        choices = replace(self.choices, usual=heading, variable=heading)
        readings = readings_in({"": self.rows}, self.separator, choices)
        marks = tuple(np.ravel(self._numbers("missing"))) if "missing" in self.entry else None
        return replace(readings, values=without_marks(readings.values, marks, readings.lines))

    def _beside(self, main: Readings, heading: str) -> Floats:
        other = self._column(heading)
        by_line = dict(zip(other.lines or (), other.values, strict=True))
        return np.array([by_line.get(line, np.nan) for line in main.lines or ()])

    def _numbers(self, key: str) -> Floats:
        try:
            return np.array(self.entry.get(key, 0.0), float)
        except (TypeError, ValueError):
            raise InputError(f"{key} must be a number, not {self.entry[key]!r}") from None

    def _model_time(self, readings: Readings) -> Floats:
        time = self.document.get("time", {})
        calendar = Calendar(str(time.get("units", "1")))
        if not readings.are_dates:
            if (
                "start_date" in time
                and "start" not in self.entry
                and "doy" in map(part_of_a_date, self.headings)
            ):
                day = datetime.date.fromisoformat(dates.date_text(read_date(time["start_date"]))[:10])
                raise InputError(
                    "it counts the days of the year; say which of them is t = 0, as in start = "
                    f"{day.timetuple().tm_yday}"
                )
            factor = calendar.factor(readings.units) if readings.units and calendar.units != "1" else None
            return np.asarray((readings.times - self._numbers("start")) * (factor or 1.0))
        start = self.entry.get("start", time.get("start_date"))
        if start is None:
            raise InputError(
                "it has dates, and the run has no time.start_date; give the date of t = 0, as in start = "
                f'"{dates.date_text(readings.times.min())}"'
            )
        try:
            calendar.start = read_date(start)
        except InputError as error:
            raise InputError(f"it has dates, so start {error}") from None
        return calendar.model_time("", readings.times, "standard")

    def _units(self, heading: str) -> str:
        return stated_units(self.headings, self.headings.index(heading), self.rows_below)

    def _common_units(self) -> str:
        """Return what a column of units says of all the species."""
        columns = headed(self.headings, OF_UNITS)[:1]
        cells = {str(row.cells[at]) for at in columns for row in self.rows_below if at < len(row.cells)}
        if len(stated := sorted(cell for cell in cells if not is_missing(cell))) > 1:
            raise InputError(f"its rows are in {listed(stated)}; give each species in one unit")
        return stated[0] if stated else ""

    def _factor(self, heading: str, units: str, sought: Sought) -> float:
        """Return what turns a column's units into the run's."""
        if sought.units == "1":
            return 1.0
        if units and (factor := sought.factor(units, sought.units)) is not None:
            return factor
        # R makes algae..ug.L. of a heading with brackets.
        is_foreign = sought.name in self.names.renamed
        if self.long and not units and sought in self.names.species:
            heading, is_foreign = self.long.heading, True
        may_state_them = is_foreign and not heading.replace(" ", "").isalnum()
        if units or may_state_them:
            leftovers.warn(
                f"The column {heading!r} {f'is in {units}' if units else 'has no units in brackets'} and is "
                f"drawn as it is, although the run has {sought.name} in {sought.units}. Check that these are "
                "the same units."
            )
        return 1.0


def _header(rows: Sequence[Row], names: Names) -> int | None:
    """Return the row that names the most species."""
    best, best_score = None, 0
    for at, (_, cells) in enumerate(rows[:MOST_TITLE_ROWS]):
        if len(cells) > 1 and not any(map(is_datum, cells)):
            words = [str(cell).lstrip("# ") for cell in cells]
            hits = sum(bool(names.columns_of(words, one)) for one in names.species)
            if hits and (score := 2 * hits + any(map(is_time, words))) > best_score:
                best, best_score = at, score
    return best


def _no_species(names: Names, spellings: Sequence[str]) -> InputError:
    sought = listed([names.renamed.get(one.name, one.name) for one in names.species], last="or")
    key = f"columns.{names.species[0].name}"
    if spellings:
        return InputError(
            f"its species are {listed(spellings[:8])}, and none is {sought}; say which is which, as in "
            f'{key} = "{spellings[0]}"'
        )
    return InputError(
        f"no column is headed {sought}; give each species a column with its name or label, or say which it "
        f'is, as in {key} = "Count"'
    )
