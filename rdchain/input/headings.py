"""What the headings of a spreadsheet's columns mean."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any

from rdchain.input.spreadsheets import Row, is_datum, is_missing

_UNITS = {
    "second": "s sec secs seconds sekunden",
    "minute": "min mins minutes minuten",
    "hour": "h hr hrs hours stunden",
    "day": "d days tag tage",
    "week": "wk wks weeks wochen",
    "month": "mo months monate",
    "year": "a y yr yrs years jahre",
}
# Neither min, which may be a least temperature, nor hours, which may be of sunshine, is a part of a date.
_PARTS = {
    "year": "yr yy yyyy jahr",
    "month": "mo mon mm monat",
    "day": "dd dy tag",
    "doy": "dayofyear julianday yday yearday",
    "hour": "hr hh hhmm stunde",
    "minute": "",
}
# A heading with any other word, such as "time of the highest gust", is of something that was measured.
_CLOCK_WORDS = "time zeit uhrzeit heure hora tid hour hr of day local standard utc gmt lst h hh mm ss hhmm"
UNITS_IN_A_HEADING = re.compile(r"[(\[,]\s*([^)\]]+).*")
_TIME_WORDS = frozenset(
    ("time", "times", "zeit", "date", "dates", "datetime", "timestamp", "datum", "fecha", "yyyymmdd")
)


def _key(heading: Any) -> str:
    return re.sub(r"[\W_]+", "", str(heading))


def _bare(heading: Any) -> str:
    """Return its key without the units that follow a bracket or a comma."""
    return _key(re.sub(r"[(\[,].*", "", str(heading)))


def _words(heading: Any) -> list[str]:
    return re.findall(r"[^\W\d_]+", str(heading).casefold())


def _meaning(word: str, table: dict[str, str]) -> str | None:
    return next((name for name, others in table.items() if word == name or word in others.split()), None)


def matches(headings: Sequence[Any], name: str, *, in_any_case: bool = True) -> list[int]:
    """Return the columns of that name, as closely spelt as any is."""
    cases: list[Callable[[str], str]] = [str, str.casefold] if in_any_case else [str]
    for case in cases:
        for form in str, _key, _bare:
            wanted = case(_key(name) if form is _bare else form(name))
            if wanted and (found := [at for at, one in enumerate(headings) if case(form(one)) == wanted]):
                return found
    return []


def stated_units(headings: Sequence[str], at: int, rows_below: Sequence[Row]) -> str:
    """Return those in the heading's brackets or after its comma, or else those in the row below it."""
    if found := UNITS_IN_A_HEADING.search(headings[at]):
        return found[1].strip()
    cells = rows_below[0].cells if rows_below else ()
    is_of_units = at < len(cells) and not any(map(is_datum, cells)) and not is_missing(cells[at])
    return str(cells[at]).strip("()[] ") if is_of_units else ""


def part_of_a_date(heading: Any) -> str | None:
    return None if "%" in str(heading) else _meaning(_bare(heading).casefold(), _PARTS)


def is_clock(heading: Any) -> bool:
    return set(_words(re.sub(r"[(\[,].*", "", str(heading)))) <= set(_CLOCK_WORDS.split())


def is_time(heading: Any) -> bool:
    bare, words = _bare(heading).casefold(), _words(heading)
    # A capital T is far more often a temperature.
    is_t = (
        words[:1] == ["t"] and str(heading).startswith("t") and (bare == "t" or time_units(heading) in _UNITS)
    )
    is_unit = bare.removesuffix("s") in _UNITS or part_of_a_date(heading) in ("doy", "day")
    return is_t or is_unit or not _TIME_WORDS.isdisjoint(words)


def time_units(heading: Any, below: Any = "") -> str | None:
    """Return the units that a heading of times states, or the cell below it. Unknown ones come as written."""
    words = _words(heading)
    if part_of_a_date(heading) == "doy":
        return "day"
    named = [
        _meaning(word, _UNITS) for at, word in enumerate(words + _words(below)[:1]) if at or len(word) > 1
    ]
    in_brackets = re.search(r"[(\[]\s*([^)\]]+)", str(heading))
    return next(filter(None, named), in_brackets[1] if in_brackets else None)
