"""The times and one variable of a spreadsheet, found below any titles and by headings in any case."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from rdchain.arrays import Floats
from rdchain.errors import InputError, suggestion
from rdchain.input import dates
from rdchain.input.spreadsheets import Row, decimal_mark, is_datum, is_missing, numbers_in, sheets_in

_TIME_UNITS = ("second", "minute", "hour", "day", "week", "month", "year")
_DATE_NAMES = ("date", "dates", "datetime", "timestamp", "datum", "fecha")
_TIME_NAMES = ("t", "time", "times", "doy", "dayofyear", "julianday", *_DATE_NAMES)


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


def _key(heading: Any) -> str:
    return re.sub(r"[\W_]+", "", str(heading).casefold())


def _bare(heading: Any) -> str:
    """Return its key without units in brackets."""
    return _key(re.sub(r"[(\[].*", "", str(heading)))


def _matches(headings: Any, name: str) -> list[int]:
    """Return the columns of that name, as closely spelt as any is."""
    for form in str, lambda text: str(text).casefold(), _key, _bare:
        wanted = _key(name) if form is _bare else form(name)
        if wanted and (found := [at for at, heading in enumerate(headings) if form(heading) == wanted]):
            return found
    return []


def _is_time(heading: Any) -> bool:
    return _bare(heading) in _TIME_NAMES or _bare(heading).removesuffix("s") in _TIME_UNITS


def _header(rows: list[Row], choices: Choices) -> int | None:
    """Return the row of headings. Of those above the numbers, it is the one that names the most."""
    best, best_score = None, 0
    for at, (_, cells) in enumerate(rows[:300]):
        data = sum(map(is_datum, cells))
        if data > 1 and best is not None and best_score > 1:
            break
        words = [cell for cell in cells if cell != "" and not is_datum(cell)]
        named = [name for name in (choices.variable or choices.usual, choices.time) if name]
        hits = sum(bool(_matches(cells, name)) for name in named) + any(map(_is_time, words))
        if len(cells) > 1 and (len(words) > 1 or (words and hits)) and (data < 2 or hits):
            score = 1 + hits + (not data)
            best, best_score = (
                (at, score)
                if score > best_score or (score == best_score and not hits)
                else (best, best_score)
            )
    return best


def read_columns(file: str, choices: Choices) -> Readings:
    sheets = {name: rows for name, rows in sheets_in(file, choices.sheet).items() if rows}
    headed = {name: at for name, rows in sheets.items() if (at := _header(rows, choices)) is not None}
    wanted = choices.variable or choices.usual
    having = [name for name, at in headed.items() if _matches(sheets[name][at].cells, wanted)] or [*headed]
    if len(having) > 1:
        raise InputError(f'several sheets could be meant; name one, as in sheet = "{having[0]}"')
    if not having:
        raise InputError(
            "no row of headings was found above a column of times and one of values; add one, such as "
            f"time,{wanted}"
        )
    rows = sheets[having[0]]
    return _Sheet(rows[headed[having[0]]], rows[headed[having[0]] + 1 :], choices).readings()


class _Sheet:
    def __init__(self, header: Row, rows: list[Row], choices: Choices) -> None:
        self.headings, self.choices = [str(cell).lstrip("# ") for cell in header.cells], choices
        self.rows = [
            row for row in rows if row.cells != header.cells and not re.match("#(?!N/A)", str(row.cells[0]))
        ]

    def column(self, at: int) -> list[Any]:
        return [cells[at] if at < len(cells) else "" for _, cells in self.rows]

    def named(self, name: str) -> int:
        found = _matches(self.headings, name)
        if not found:
            raise InputError(f"it has no column {name!r}; {suggestion(name, filter(None, self.headings))}")
        if len(found) > 1:
            raise InputError(f"{len(found)} of its columns are called {name!r}; rename all but one")
        return found[0]

    def sample(self, at: int) -> Any:
        return next((cells[at] for _, cells in self.rows if at < len(cells) and is_datum(cells[at])), "")

    def time_columns(self) -> list[int]:
        """Return the column of times, or a date's and a clock's, or those of year, month and day."""
        choices, every = self.choices, range(len(self.headings))
        others = [at for at in every if at not in _matches(self.headings, choices.variable or choices.usual)]
        clocks = [
            at for at in others if self.sample(at) != "" and dates.clock_seconds(self.sample(at)) is not None
        ]
        dated = [at for at in others if dates.is_date(self.sample(at))]
        if choices.time is not None:
            return [at := self.named(choices.time), *(clocks[:1] if at in dated else ())]
        named = [at for at in others if _is_time(self.headings[at]) and at not in clocks]
        parts = {_bare(self.headings[at]): at for at in named}
        if not dated and {"year", "month"} <= parts.keys():
            return [parts[name] for name in ("year", "month", "day", "hour", "minute") if name in parts]
        found = dated or named or ([0] if len(self.headings) == 2 else [])
        if len(found) != 1:
            listed = ", ".join(self.headings[at] for at in found or others)
            raise InputError(
                f'it is unclear which column holds the times; add time = "NAME", with one of {listed}'
            )
        return [*found, *(clocks[:1] if dated else ())]

    def value_column(self, timing: list[int]) -> int:
        choices = self.choices
        others = [at for at, heading in enumerate(self.headings) if heading and at not in timing]
        if choices.variable is None and len(others) == 1:
            return others[0]
        if choices.variable is None and not _matches(self.headings, choices.usual):
            listed = ", ".join(self.headings[at] for at in others)
            raise InputError(f'say which column to take, with variable = "NAME"; choose from {listed}')
        return self.named(choices.variable or choices.usual)

    def drop_remarks(self, at: int, value: int) -> None:
        """A row of units may stand above the data, and totals or notes below them."""
        timed = [
            number for number, cell in enumerate(self.column(at)) if is_datum(cell) or dates.is_date(cell)
        ]
        if not timed:
            raise InputError(f"its column {self.headings[at]!r} holds no times; name another with time = ...")
        inner = zip(self.rows, self.column(at), self.column(value), strict=True)
        self.rows = []
        for number, (row, time, reading) in enumerate(inner):
            if timed[0] <= number <= timed[-1] and not (is_missing(time) and is_missing(reading)):
                if is_missing(time):
                    raise InputError(
                        f"line {row.line}: the value {reading} has no time; give one, or remove the row"
                    )
                if len(row.cells) > len(self.headings) and is_datum(row.cells[len(self.headings)]):
                    raise InputError(
                        f"line {row.line}: it has more cells than there are headings; if a comma is the "
                        "decimal mark, save the table with semicolons between its columns"
                    )
                self.rows.append(row)

    def readings(self) -> Readings:
        timing = self.time_columns()
        self.drop_remarks(timing[0], at := self.value_column(timing))
        lines, first = [row.line for row in self.rows], self.column(timing[0])
        heading = self.headings[timing[0]]
        if _bare(heading) in _DATE_NAMES and all(re.fullmatch(r"[12]\d{7}", str(cell)) for cell in first):
            first = [re.sub(r"(....)(..)(..)", r"\1-\2-\3", str(cell)) for cell in first]
        are_dates = dates.is_date(first[0])
        every = (
            self.column(one)
            for one in (at, *range(len(self.headings)))
            if not dates.is_date(self.sample(one))
        )
        mark = self.choices.decimal or decimal_mark(every)
        values = numbers_in(self.column(at), lines, mark)
        if are_dates:
            times = dates.seconds_of(first, lines, self.choices.date_order)
            for line, clock in zip(lines, self.column(timing[1]), strict=True) if timing[1:] else ():
                if dates.clock_seconds(clock) is None:
                    raise InputError(f"line {line}: {clock!r} is not a time of day; write it as in 13:30")
            clocks = [dates.clock_seconds(clock) for clock in self.column(timing[1])] if timing[1:] else 0.0
            return Readings(times + np.array(clocks), values, True, lines=lines)
        if timing[1:]:
            return Readings(self.from_parts(timing, lines), values, True, lines=lines)
        stated = re.search(r"[(\[]\s*(\w+)\s*[)\]]", heading)
        word = _bare(heading).removesuffix("s")
        units = stated[1] if stated else word if word in _TIME_UNITS else None
        return Readings(numbers_in(first, lines, mark), values, units=units, lines=lines)

    def from_parts(self, timing: list[int], lines: list[int]) -> Floats:
        """Return the dates that columns of year, month, day, hour and minute give."""
        parts = {_bare(self.headings[at]): self.column(at) for at in timing}
        fields = zip(parts["year"], parts["month"], parts.get("day", [1] * len(lines)), strict=True)
        times = dates.seconds_of(["-".join(map(str, one)) for one in fields], lines, "ymd")
        for name, seconds in ("hour", 3600), ("minute", 60):
            times += seconds * numbers_in(parts[name], lines, ".") if name in parts else 0
        return times
