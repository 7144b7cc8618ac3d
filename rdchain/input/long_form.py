"""Tables with a column that names the species, as R's and pandas' tidy ones have."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from rdchain.errors import InputError, listed, suggestion
from rdchain.input.columns import check_width, lined_up
from rdchain.input.headings import is_time, matches, part_of_a_date, stated_units
from rdchain.input.spreadsheets import Row, is_datum, is_missing, is_number

ERRORS = ("error", "sd", "se", "sem")
_OF_SPECIES, _OF_UNITS = ("species", "taxon", "taxa"), ("units", "unit")
_OF_VALUES = ("value", "density", "abundance", "count", "biomass", "mean")
_MOST_TITLE_ROWS = 300


class Widened(NamedTuple):
    rows: list[Row]
    """The table with a column for each species. Each row is still that of one measurement."""
    names: list[str]
    samples: dict[int, int]
    """For a line, the first that differs from it only in the species and its values."""


def widened(
    rows: list[Row],
    separator: str,
    is_species: Callable[[str], bool],
    is_place: Callable[[str], bool],
    variable: str | None,
) -> Widened | None:
    """Return None if no column names species. `variable` is the column of values, if the user has said."""
    if (top := _header(rows, is_place)) is None:
        return None
    headings, body = lined_up(rows[top], rows[top + 1 :], separator)
    columns = [[row.cells[at] if at < len(row.cells) else "" for row in body] for at in range(len(headings))]
    if (naming := _names_column(headings, columns, is_species)) is None:
        return None
    units = _headed(headings, _OF_UNITS)[:1]
    errors = [at for at, heading in enumerate(headings) if _is_error(heading)]
    taken = {naming, *units, *errors, *(at for at, heading in enumerate(headings) if is_place(heading))}
    value = _value_column(headings, columns, taken, variable)
    titles = [title for end in ERRORS for title in (f"{_stem(headings[value])}_{end}", end)]
    measures = [value, *(at for title in titles for at in errors if _stem(headings[at]) == title)][:2]
    kept = [at for at in range(len(headings)) if at not in {naming, *units, *measures} and headings[at]]

    # Only the values of species that are sought need to be numbers, and a table may name thousands.
    names = [name for name in dict.fromkeys(map(str, columns[naming])) if not is_missing(name)]
    sought = list(filter(is_species, names))
    new_headings = ["other" if is_species(headings[at]) else headings[at] for at in kept]
    for name in sought:
        stated = {str(one) for at in units for one in _cells_of(name, columns[naming], columns[at])} - {""}
        if len(stated) > 1:
            raise InputError(f"it has {name} in {listed(sorted(stated))}; give each species in one unit")
        for at, stem in zip(measures, (name, f"{name}_error"), strict=False):
            own = next(iter(stated), None) or stated_units(headings, at, body)
            new_headings.append(f"{stem} ({own})" if own else stem)

    wide, keys = [Row(rows[top].line, new_headings)], {}
    for row, cells in zip(body, zip(*columns, strict=True), strict=True):
        name, others = str(cells[naming]), [cells[at] for at in kept]
        if any(map(is_datum, cells)) and not all(is_missing(one) for one in (name, cells[value])):
            check_width(row, len(headings), separator)
        if is_missing(name) and is_number(cells[value]):
            raise InputError(f"line {row.line}: the value {cells[value]} has no species; give one")
        if name in sought or not any(map(is_datum, cells)):
            values = [cells[at] if name == one else "" for one in sought for at in measures]
            wide.append(Row(row.line, [*others, *values]))
            keys[row.line] = (name, *others)
    return Widened(wide, names, _samples(keys))


def _header(rows: list[Row], is_place: Callable[[str], bool]) -> int | None:
    for at, (_, cells) in enumerate(rows[:_MOST_TITLE_ROWS]):
        if len(cells) > 2 and not any(map(is_datum, cells)) and any(is_place(str(one)) for one in cells):
            return at
    return None


def is_timing(heading: str) -> bool:
    return is_time(heading) or part_of_a_date(heading) is not None


def _headed(headings: Sequence[str], words: Sequence[str]) -> list[int]:
    return [at for word in words for at in matches(headings, word)]


def _names_column(
    headings: list[str], columns: list[list[Any]], is_species: Callable[[str], bool]
) -> int | None:
    if stated := [at for at in _headed(headings, _OF_SPECIES) if not is_species(headings[at])]:
        texts = {str(cell) for cell in columns[stated[0]]}
        # A wide table may say in each row which one species it is of.
        if len(texts) > 1 or not any(map(is_species, headings)):
            return stated[0]
    # Beside a column for each species, cells such as N and P are the names of treatments.
    if any(map(is_species, headings)):
        return None
    counts = [sum(is_species(one) for one in {*cells} if not is_datum(one)) for cells in columns]
    return counts.index(max(counts)) if max(counts) else None


def _is_error(heading: str) -> bool:
    return any(_stem(heading) == end or _stem(heading).endswith(f"_{end}") for end in ERRORS)


def _stem(heading: str) -> str:
    return "_".join(heading.partition("(")[0].partition("[")[0].casefold().replace(".", " ").split())


def _value_column(
    headings: list[str], columns: list[list[Any]], taken: set[int], variable: str | None
) -> int:
    free = [
        "" if at in taken or not any(map(is_number, columns[at])) else one for at, one in enumerate(headings)
    ]
    if variable is not None:
        if len(found := matches(free, variable)) != 1:
            raise InputError(f"it has no column {variable!r}; {suggestion(variable, filter(None, free))}")
        return found[0]
    numeric = [at for at, heading in enumerate(free) if heading]
    if len(found := numeric if len(numeric) == 1 else _headed(free, _OF_VALUES)) != 1:
        choice = f", with one of {listed(map(repr, filter(None, free)), last='or')}" if numeric else ""
        raise InputError(f'it is unclear which column holds the densities; add variable = "NAME"{choice}')
    return found[0]


def _cells_of(name: str, names: list[Any], cells: list[Any]) -> list[Any]:
    return [cell for own, cell in zip(names, cells, strict=True) if str(own) == name]


def _samples(keys: dict[int, tuple[Any, ...]]) -> dict[int, int]:
    """Replicates that nothing tells apart are paired with no others."""
    counts, first = Counter(keys.values()), dict[tuple[Any, ...], int]()
    return {line: first.setdefault(key[1:], line) for line, key in keys.items() if counts[key] == 1}
