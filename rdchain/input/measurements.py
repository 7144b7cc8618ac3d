"""Measured densities from a table, to be drawn over a run."""

from __future__ import annotations

import datetime
import difflib
import os
import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rdchain.arrays import Floats, Mask
from rdchain.errors import InputError, RdchainWarning, listed, suggestion
from rdchain.input import dates, landscape, long_form
from rdchain.input.columns import readings_in
from rdchain.input.headings import UNITS_IN_A_HEADING, is_time, matches, part_of_a_date, stated_units
from rdchain.input.readings import Choices, Readings, without_marks
from rdchain.input.series import Calendar, read_date
from rdchain.input.spreadsheets import Row, is_datum, sheets_in

_TEXT_KEYS = {"time": (), "variable": (), "sheet": (), "decimal": (".", ","), "date_order": dates.ORDERS}
_KEYS = ("file", "columns", *_TEXT_KEYS, "start", "missing")


class Sought(NamedTuple):
    """A species or an axis that the table may have a column for."""

    name: str
    label: str
    units: str
    factor: Callable[[str, str], float | None]
    """Gives how many of the second units make one of the first, if that is known."""


@dataclass(frozen=True, eq=False)
class Measured:
    lines: Floats
    """Where each value's sample starts in the table, which pairs it with another species'."""
    values: Floats
    errors: Floats | None
    places: dict[str, Floats]
    """The time and the positions, as far as the table gives them."""

    def where(self, kept: Mask) -> Measured:
        places = {axis: values[kept] for axis, values in self.places.items()}
        return Measured(
            self.lines[kept], self.values[kept], None if self.errors is None else self.errors[kept], places
        )


def read_measurements(
    data: Any, species: Sequence[Sought], axes: Sequence[Sought], document: Mapping[str, Any]
) -> dict[str, Measured]:
    """`data` is a file, a data frame, or a dict of `file` and how to read it. `document` is the scenario."""
    entry = dict(data) if isinstance(data, Mapping) else {"file": data}
    name = entry["file"] if isinstance(entry.get("file"), str | os.PathLike) else "data"
    try:
        landscape.check_keys(entry, _KEYS)
        if hasattr(entry.get("file"), "to_csv"):
            with tempfile.TemporaryDirectory() as folder:
                entry["file"].to_csv(path := Path(folder, "data.csv"), index=any(entry["file"].index.names))
                return _Table(entry | {"file": path, "decimal": "."}, species, axes, document).measured()
        if not isinstance(entry.get("file"), str | os.PathLike):
            raise InputError("give the file of a table, or a pandas data frame")
        return _Table(entry, species, axes, document).measured()
    except InputError as error:
        remark = " With the command, such keys go in --data-key KEY=VALUE." if " = " in str(error) else ""
        raise InputError(
            f"{name}{', ' if str(error).startswith('line') else ': '}{error}{'.' if remark else ''}{remark}"
        ) from None
    except OSError as error:
        raise InputError(f"{name} cannot be read: {error.strerror}") from None


class _Table:
    def __init__(
        self,
        entry: dict[str, Any],
        species: Sequence[Sought],
        axes: Sequence[Sought],
        document: Mapping[str, Any],
    ) -> None:
        self.entry, self.species, self.axes, self.document = entry, species, axes, document
        self.file, self.renamed = os.fspath(entry["file"]), dict(entry.get("columns", {}))
        texts = {key: str(entry[key]) for key in _TEXT_KEYS if key in entry}
        for key, text in texts.items():
            if _TEXT_KEYS[key] and text not in _TEXT_KEYS[key]:
                raise InputError(f"{key} is {text!r}; {suggestion(text, _TEXT_KEYS[key])}")
        names = [one.name for one in (*species, *axes)]
        for name in self.renamed:
            if name not in names:
                raise InputError(
                    f"columns names {name!r}, which is not in this figure; {suggestion(name, names)}"
                )
        self.choices = Choices("", **texts)
        self.sheets, self.separator = sheets_in(self.file, self.choices.sheet)
        self.long: dict[str, long_form.Widened] = {}
        for sheet, rows in self.sheets.items():
            if wide := long_form.widened(
                rows, self.separator, self._is_species, self._is_place, self.choices.variable
            ):
                self.sheets[sheet], self.long[sheet] = wide.rows, wide
        self.headings, self.rows_below = self._find_headings()
        if self.choices.variable is not None and not self.long:
            raise InputError(
                "variable is for a table with a column that names the species; to name a species' own "
                f'column, write columns.{species[0].name} = "{self.choices.variable}"'
            )

    def _is_species(self, text: str) -> bool:
        return any(self._columns_of([text], one) for one in self.species)

    def _is_place(self, heading: str) -> bool:
        if any(self._columns_of([heading], one) for one in self.axes):
            return True
        return long_form.is_timing(heading) or bool(matches([heading], self.choices.time or ""))

    def _find_headings(self) -> tuple[list[str], list[Row]]:
        """Return the row that names the most species and a few below it, and settle on its sheet."""
        best: dict[str, tuple[int, list[str], list[Row]]] = {}
        for sheet, rows in self.sheets.items():
            for at, (_, cells) in enumerate(rows[:300]):
                words = ["" if is_datum(cell) else str(cell).lstrip("# ") for cell in cells]
                hits = sum(bool(self._columns_of(words, one)) for one in self.species)
                score = 2 * hits + any(map(is_time, words))
                if (
                    hits
                    and len(cells) > 1
                    and not any(map(is_datum, cells))
                    and score > best.get(sheet, (0,))[0]
                ):
                    best[sheet] = score, words, rows[at + 1 : at + 4]
        if len(best) > 1:
            raise InputError(f'several sheets could be meant; name one, as in sheet = "{next(iter(best))}"')
        if not best:
            names = [self.renamed.get(one.name, one.name) for one in self.species]
            for found in (one.names for one in self.long.values() if one.names):
                raise InputError(
                    f"its species are {listed(found[:8])}, and none is {listed(names, last='or')}; say which "
                    f'is which, as in columns.{self.species[0].name} = "{found[0]}"'
                )
            raise InputError(
                f"no column is headed {listed(names, last='or')}; give each species a column of its own, "
                "with its name or label, "
                f'or say which it is, as in columns.{self.species[0].name} = "Count"'
            )
        ((sheet, (_, words, below)),) = best.items()
        self.sheets = {sheet: self.sheets[sheet]}
        self.long = {name: one for name, one in self.long.items() if name == sheet}
        for name, heading in self.renamed.items():
            if not matches(words, heading):
                kind, known = ("species", self.long[sheet].names) if self.long else ("column", words)
                raise InputError(f"it has no {kind} {heading!r} for {name}; {suggestion(heading, known)}")
        return words, below

    def _columns_of(self, words: Sequence[str], sought: Sought) -> list[int]:
        if sought.name in self.renamed:
            return matches(words, self.renamed[sought.name])
        # A heading that is spelt just as another species is belongs to that one.
        others = {one.name for one in (*self.species, *self.axes)} - {sought.name}
        free = ["" if UNITS_IN_A_HEADING.sub("", word).strip() in others else word for word in words]
        # N and n, or P and p, are seldom the same thing.
        found = (matches(free, name, in_any_case=len(name) > 1) for name in (sought.name, sought.label))
        return next(filter(None, found), [])

    def _heading(self, words: Sequence[str], sought: Sought) -> str | None:
        found = [words[at] for at in self._columns_of(words, sought)]
        if len(found) > 1:
            raise InputError(
                f"{listed(map(repr, found))} could each be {sought.name}; put replicates in rows of their "
                "own, "
                f'or choose one, as in columns.{sought.name} = "{found[0]}"'
            )
        return found[0] if found else None

    def measured(self) -> dict[str, Measured]:
        positions = {one: heading for one in self.axes if (heading := self._heading(self.headings, one))}
        has_dates = any(dates.is_date(cell) for row in self.rows_below for cell in row.cells)
        has_time = self.choices.time is not None or has_dates or any(map(is_time, self.headings))
        if not has_time and not positions:
            needed = listed(["time", *(one.name for one in self.axes)], last="or")
            raise InputError(
                f"no column is headed {needed}, so the values have no place; add one, or name it, as in "
                f'time = "{self.headings[0]}"'
            )
        if not has_time:
            # The reader takes its rows from a column of times, for which a position will do.
            self.choices = replace(self.choices, time=next(iter(positions.values())))
        found = {}
        for one in self.species:
            if (heading := self._heading(self.headings, one)) is None:
                self._warn_of_near_miss(one)
                continue
            main = self._column(heading)
            places = {"time": self._model_time(main)} if has_time else {}
            for axis, title in positions.items():
                along = main.times if title == self.choices.time else self._beside(main, title)
                places[axis.name] = along * self._factor(title, axis)
            stems = (one.name, one.label, UNITS_IN_A_HEADING.sub("", heading))
            titles = [
                at
                for stem in stems
                for end in long_form.ERRORS
                for at in matches(self.headings, f"{stem}_{end}")
            ]
            factor, errors = self._factor(heading, one), None
            if titles:
                title = self.headings[titles[0]]
                own = self._factor(title, one) if self._units(title) else factor
                errors = own * np.abs(self._beside(main, title))
            points = Measured(np.array(main.lines, float), factor * main.values, errors, places)
            known = ~np.isnan(points.values)
            for along_what, values in places.items():
                if (lost := known & np.isnan(values)).any():
                    raise InputError(
                        f"line {points.lines[lost][0]:g}: it has no {along_what}; give one, or remove the row"
                    )
            found[one.name] = self._by_sample(points.where(known))
        return found

    def _by_sample(self, points: Measured) -> Measured:
        samples = {line: first for one in self.long.values() for line, first in one.samples.items()}
        return replace(points, lines=np.array([samples.get(int(one), one) for one in points.lines], float))

    def _warn_of_near_miss(self, sought: Sought) -> None:
        taken = {self._heading(self.headings, one) for one in (*self.species, *self.axes)}
        known = [
            *self.headings,
            *(name for one in self.long.values() for name in one.names if not self._is_species(name)),
        ]
        free = {heading.casefold(): heading for heading in known if heading not in taken}
        for name in {sought.name.casefold(), sought.label.casefold()}:
            if near := difflib.get_close_matches(name, free, 1, 0.75):
                message = (
                    f"The table has no column for {sought.name}. If {free[near[0]]!r} is meant, say so with "
                    f"--data-key columns.{sought.name}={free[near[0]]}."
                )
                warnings.warn(message, RdchainWarning, stacklevel=2)
                return

    def _column(self, heading: str) -> Readings:
        choices = replace(self.choices, usual=heading, variable=heading)
        readings = readings_in(self.sheets, self.separator, choices)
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

    def _factor(self, heading: str, sought: Sought) -> float:
        """Return what turns a column's units into the run's."""
        if not (units := self._units(heading)) or sought.units == "1":
            return 1.0
        if (factor := sought.factor(units, sought.units)) is None:
            message = (
                f"The column {heading!r} is in {units} and is drawn as it is, although the run has "
                f"{sought.name} in {sought.units}. Check that these are the same units."
            )
            warnings.warn(message, RdchainWarning, stacklevel=2)
        return factor or 1.0
