"""The times and one variable of a spreadsheet, found below any titles and by headings in any case."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import Any

import numpy as np

from rdchain.arrays import Floats
from rdchain.errors import InputError, suggestion
from rdchain.input import dates
from rdchain.input.headings import is_clock, is_time, matches, part_of_a_date, time_units
from rdchain.input.readings import Choices, Readings
from rdchain.input.spreadsheets import (
    Row,
    decimal_mark,
    is_datum,
    is_missing,
    is_number,
    numbers_in,
    sheets_in,
)

MOST_TITLE_ROWS, _SHORT_DATE = 300, re.compile(r"\d{6}")
# A spreadsheet's errors begin with # too, and their rows are data.
_COMMENT = re.compile(r"#(?!N/A|NAME\?|[A-ZÄÖÜ¡/0]+!)")
# The seconds in each part of a time of day, and its greatest value.
_OF_A_DAY = {"clock": (1, 2 * dates.DAY), "hour": (3600, 24), "minute": (60, 60)}


def _header(rows: list[Row], choices: Choices) -> int | None:
    """Return the row of headings. Of those above the numbers, it is the one that names the most."""
    best, best_score = None, 0
    counts = [sum(map(is_datum, cells)) for _, cells in rows[:MOST_TITLE_ROWS]]
    last = max((at for at, count in enumerate(counts) if count > 1), default=len(counts))
    for at, ((_, cells), data) in enumerate(zip(rows, counts[:last], strict=False)):
        words = [cell for cell in cells if cell != "" and not is_datum(cell)]
        named = [name for name in (choices.variable or choices.usual, choices.time) if name]
        hits = sum(bool(matches(words, name)) for name in named) + any(map(is_time, words))
        if len(cells) > 1 and (len(words) > 1 or (words and hits)) and (data < 2 or hits):
            score = 1 + 2 * hits + (not data)
            if score > best_score or (score == best_score and not hits):
                best, best_score = at, score
    return best


def read_columns(file: str, choices: Choices) -> Readings:
    return readings_in(*sheets_in(file, choices.sheet), choices)


def readings_in(found: dict[str, list[Row]], separator: str, choices: Choices) -> Readings:
    sheets = {name: rows for name, rows in found.items() if rows}
    headed = {name: at for name, rows in sheets.items() if (at := _header(rows, choices)) is not None}
    wanted = choices.variable or choices.usual
    having = [name for name, at in headed.items() if matches(sheets[name][at].cells, wanted)] or [*headed]
    if len(having) > 1:
        raise InputError(f'several sheets could be meant; name one, as in sheet = "{having[0]}"')
    if not having:
        raise InputError(
            "no row of headings was found above a column of times and one of values; add one, such as "
            f"time,{wanted}"
        )
    rows = sheets[having[0]]
    return _Sheet(rows[headed[having[0]]], rows[headed[having[0]] + 1 :], separator, choices).readings()


def lined_up(header: Row, rows: list[Row], separator: str) -> tuple[list[str], list[Row]]:
    """Return a heading for each column, and the rows without comments and repeated headings."""
    headings = [str(cell).lstrip("# ") for cell in header.cells]
    rows = [row for row in rows if row.cells != header.cells and not _COMMENT.match(str(row.cells[0]))]
    count = len(headings)
    if separator == " ":
        rows = [_with_clock_joined(row) if len(row.cells) > count else row for row in rows]
    # R writes the rows' numbers with no heading above them.
    numbered = (row.cells[0] == str(at) and len(row.cells) > count for at, row in enumerate(rows, 1))
    if separator != "," and rows and all(numbered):
        headings.insert(0, "")
    return headings, rows


def check_width(row: Row, count: int, separator: str) -> None:
    if separator == " " and len(row.cells) != count:
        raise InputError(
            f"line {row.line}: it has {len(row.cells)} cells under {count} headings, and spaces do not "
            "show which is which; put commas or tabs between the columns"
        )
    if len(row.cells) > count and (is_datum(row.cells[count]) or is_missing(row.cells[count] or "a blank")):
        of_commas = ", and if a comma is the decimal mark, put semicolons between the columns"
        raise InputError(
            f"line {row.line}: it has more cells than there are headings; give each column one, all in one "
            f"row{of_commas if separator == ',' else ''}"
        )


class _Sheet:
    def __init__(self, header: Row, rows: list[Row], separator: str, choices: Choices) -> None:
        self.headings, self.rows = lined_up(header, rows, separator)
        self.choices, self.separator = choices, separator

    def column(self, at: int) -> list[Any]:
        return [cells[at] if at < len(cells) else "" for _, cells in self.rows]

    def named(self, name: str, taken: Collection[int] = ()) -> int:
        free = ["" if at in taken else heading for at, heading in enumerate(self.headings)]
        found = matches(free, name)
        if not found:
            raise InputError(f"it has no column {name!r}; {suggestion(name, filter(None, free))}")
        if len(found) > 1:
            raise InputError(f"{len(found)} of its columns are called {name!r}; rename all but one")
        return found[0]

    def sample(self, at: int) -> Any:
        cells = (cells[at] for _, cells in self.rows[:MOST_TITLE_ROWS] if at < len(cells))
        return next(
            (cell for cell in cells if _is_reading(cell) or dates.clock_seconds(cell) is not None), ""
        )

    def time_columns(self) -> dict[str, int]:
        """Return the column of times, as "time", or those of year, month and so on; and any time of day's."""
        choices, headings = self.choices, self.headings
        name = choices.variable or choices.usual
        timely = [at for at, heading in enumerate(headings) if is_time(heading)]
        # A lone column t holds the times, and not the values of a parameter T.
        values = matches(headings, name, in_any_case=not set(matches(headings, name)) >= set(timely) > set())
        others = [at for at in range(len(headings)) if at not in values]
        clocks = [
            at for at in others if self.sample(at) != "" and dates.clock_seconds(self.sample(at)) is not None
        ]
        dated, parts = [at for at in others if dates.is_date(self.sample(at))], dict[str, int]()
        for at in others:
            part = part_of_a_date(headings[at])
            if at in clocks:
                part = "clock" if is_clock(headings[at]) else None
            elif part == "month" and "hour" in parts:
                part = "minute"
            elif dated and headings[at] == "HR":
                # Beside a whole date, that is the humidity in French and Spanish.
                part = None
            parts = {part: at} | parts if part else parts
        if choices.time is None and not dated and "year" in parts and parts.keys() & {"month", "doy"}:
            return parts
        found = [self.named(choices.time)] if choices.time else dated
        found = (
            found or [at for at in timely if at in others and at not in clocks] or [0] * (len(headings) == 2)
        )
        if len(found) != 1:
            if {*found} == {parts.get("month"), parts.get("day")}:
                raise InputError("it has months and days but no years; add a column headed year")
            if found and len({headings[at] for at in found}) == 1:
                raise InputError(f"{len(found)} of its columns are called {headings[found[0]]!r}; keep one")
            listed = ", ".join(repr(headings[at]) for at in found or others)
            raise InputError(
                f'it is unclear which column holds the times; add time = "NAME", with one of {listed}'
            )
        within = {part: at for part, at in parts.items() if part in _OF_A_DAY and at != found[0]}
        return {"time": found[0], **within}

    def value_column(self, timing: Collection[int]) -> int:
        choices = self.choices
        others = [at for at, heading in enumerate(self.headings) if heading and at not in timing]
        if choices.variable is None and len(others) == 1:
            return others[0]
        if choices.variable is None and not matches([self.headings[at] for at in others], choices.usual):
            listed = ", ".join(self.headings[at] for at in others)
            raise InputError(f'say which column to take, with variable = "NAME"; choose from {listed}')
        return self.named(choices.variable or choices.usual, timing)

    def drop_remarks(self, at: int, value: int) -> None:
        """A row of units may stand above the data, and totals or notes below them."""
        rows, times, readings = self.rows, self.column(at), self.column(value)
        numbers = range(len(rows))
        first = next((k for k in numbers if _is_reading(times[k]) or is_number(readings[k])), 0)
        ends = (
            k
            for k in numbers[::-1]
            if _is_reading(times[k]) or (is_datum(times[k]) and is_number(readings[k]))
        )
        if (last := next(ends, None)) is None:
            raise InputError(
                f"its column {self.headings[at]!r} holds no times; give them as numbers or dates, or name "
                "another with time = ..."
            )
        self.rows = []
        for k in range(first, last + 1):
            if not is_missing(times[k]):
                check_width(rows[k], len(self.headings), self.separator)
                self.rows.append(rows[k])
            elif not is_missing(readings[k]):
                raise InputError(
                    f"line {rows[k].line}: the value {readings[k]} has no time; give one, or remove the row"
                )

    def readings(self) -> Readings:
        timing = self.time_columns()
        main, at = timing.get("time", timing.get("year", 0)), self.value_column(timing.values())
        below = "".join(str(cell) for cell in self.column(main)[:1] if not is_datum(cell))
        self.drop_remarks(main, at)
        lines, units = [row.line for row in self.rows], time_units(self.headings[main], below)
        numeric = (one for one in (at, *range(len(self.headings))) if not dates.is_date(self.sample(one)))
        mark = self.choices.decimal or decimal_mark(map(self.column, numeric))
        values = numbers_in(self.column(at), lines, mark, self.separator)
        cells = self.column(main) if units else dates.with_dashes(self.column(main))
        if "time" not in timing:
            times = self.from_parts(timing, lines)
        elif dates.is_date(cells[0]):
            times = dates.seconds_of(cells, lines, self.choices.date_order)
        elif "dat" in self.headings[main].casefold() and all(
            _SHORT_DATE.fullmatch(str(one)) for one in cells
        ):
            raise InputError(f"line {lines[0]}: the date {cells[0]} is in doubt; write it as in 2020-01-31")
        else:
            times = numbers_in(cells, lines, mark, self.separator)
            return Readings(times, values, units=units, lines=lines, time_headings=(self.headings[main],))
        has_clock = "time" in timing and (times % dates.DAY).any()
        times = times + (0 if has_clock else self.time_of_day(timing, lines))
        titles = tuple(self.headings[one] for one in timing.values())
        return Readings(times, values, True, lines=lines, time_headings=titles)

    def from_parts(self, timing: dict[str, int], lines: list[int]) -> Floats:
        """Return the days that columns of year, month and day give, or those of year and day of the year."""
        by_count = "doy" in timing and not {"month", "day"} <= timing.keys()
        parts = [
            self.column(timing[name])
            if name in timing and (name == "year" or not by_count)
            else [1] * len(lines)
            for name in ("year", "month", "day")
        ]
        days = dates.seconds_of(["-".join(map(str, one)) for one in zip(*parts, strict=True)], lines, "ymd")
        return (
            days + dates.DAY * (numbers_in(self.column(timing["doy"]), lines, ".") - 1) if by_count else days
        )

    def time_of_day(self, timing: dict[str, int], lines: list[int]) -> Floats:
        seconds = np.zeros(len(lines))
        for part in ["clock"] if "clock" in timing else timing.keys() & _OF_A_DAY.keys():
            cells, (unit, most) = self.column(timing[part]), _OF_A_DAY[part]
            is_hhmm = self.headings[timing[part]].casefold() == "hhmm" or any(
                len(str(one)) > 3 for one in cells
            )
            if part == "hour" and is_hhmm and all(str(one).isdecimal() for one in cells):
                cells, (unit, most) = (
                    [f"{int(one) // 100}:{int(one) % 100:02}" for one in cells],
                    _OF_A_DAY["clock"],
                )
            for at in range(len(self.headings)) if unit == 1 else ():
                if all(re.fullmatch(r"(?i)[ap]\.?m\.?", str(half)) for half in self.column(at)):
                    cells = [f"{one} {half}" for one, half in zip(cells, self.column(at), strict=True)]
            found = (
                np.array(list(map(dates.clock_seconds, cells)), float)
                if unit == 1
                else numbers_in(cells, lines, ".")
            )
            if (wrong := ~(np.abs(found) <= most)).any():
                at = int(wrong.argmax())
                raise InputError(
                    f"line {lines[at]}: {cells[at]!r} is not a time of day; write it as in 13:30"
                )
            seconds += unit * found
        return seconds


def _is_reading(cell: Any) -> bool:
    return is_number(cell) or dates.is_date(cell)


def _with_clock_joined(row: Row) -> Row:
    return Row(row.line, re.sub(r"(?<=\d)\n(?=\d\d?:\d\d)", " ", "\n".join(row.cells)).split("\n"))
