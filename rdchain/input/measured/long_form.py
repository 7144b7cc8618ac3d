"""Tables with a column that names the species, as R's and pandas' tidy ones have."""

from __future__ import annotations

from collections import Counter
from typing import Any, NamedTuple

from rdchain.errors import InputError, listed, suggestion
from rdchain.input.columns import MOST_TITLE_ROWS, check_width, lined_up
from rdchain.input.headings import matches, stated_units
from rdchain.input.measured.names import (
    OF_UNITS,
    Names,
    ambiguous,
    as_error,
    error_column,
    headed,
    without_units,
)
from rdchain.input.spreadsheets import Row, is_datum, is_missing, is_number

_OF_SPECIES = ("species", "taxon", "taxa")
_OF_VALUES = ("density", "abundance", "count", "biomass", "mean")
_OF_KINDS = ("variable", "measure", "measurement", "metric", "parameter", "quantity", "stat", "statistic")
# These may differ between the rows of one sample.
_OF_ROWS = ("n", "id", "X", "row", "index", "Unnamed: 0", "note", "notes", "comment", "comments", "remarks")
_OF_SAMPLES = (
    "rep",
    "replicate",
    "site",
    "station",
    "plot",
    "block",
    "tank",
    "mesocosm",
    "sample",
    "treatment",
)


class Widened(NamedTuple):
    rows: list[Row]
    """The table with a column for each species, under its name in the run. A row still has one value."""
    spellings: list[str]
    """All that the column of species holds."""
    samples: dict[int, int]
    """For a line, the first that differs from it only in the species and its values."""
    heading: str
    """That of the column of values."""


def widened(rows: list[Row], separator: str, names: Names, variable: str | None) -> Widened | None:
    """Return None if no column names species. `variable` is the column of values, if the user has said."""
    for top, (_, cells) in enumerate(rows[:MOST_TITLE_ROWS]):
        if len(cells) > 2 and not any(map(is_datum, cells)) and any(map(names.is_place, cells)):
            table = _Long(rows[top], rows[top + 1 :], separator, names)
            return None if (naming := table.species_column()) is None else table.widened(naming, variable)
    return None


class _Long:
    def __init__(self, header: Row, rows: list[Row], separator: str, names: Names) -> None:
        self.headings, self.rows = lined_up(header, rows, separator)
        self.line, self.separator, self.names = header.line, separator, names

    def column(self, at: int) -> list[Any]:
        return [cells[at] if at < len(cells) else "" for _, cells in self.rows]

    def texts(self, at: int) -> list[str]:
        """Return the distinct entries of the rows of data."""
        cells = (
            cell
            for cell, row in zip(self.column(at), self.rows, strict=True)
            if any(map(is_datum, row.cells))
        )
        return [text for text in dict.fromkeys(map(str, cells)) if not is_missing(text)]

    def species_column(self) -> int | None:
        is_wide = any(map(self.names.species_in, self.headings))
        for at in headed(self.headings, _OF_SPECIES)[:1]:
            # A wide table may say in each row which one species it is of.
            if not self.names.species_in(self.headings[at]) and (len(self.texts(at)) > 1 or not is_wide):
                return at
        # Beside a column for each species, cells such as N and P are the names of treatments.
        if is_wide:
            return None
        counts = [
            sum(bool(self.names.species_in(text)) for text in self.texts(at) if not is_datum(text))
            for at in range(len(self.headings))
        ]
        return counts.index(max(counts)) if max(counts) else None

    def widened(self, naming: int, variable: str | None) -> Widened:
        headings, units = self.headings, headed(self.headings, OF_UNITS)[:1]
        errors = [at for at, heading in enumerate(headings) if as_error(heading)]
        places = [at for at, heading in enumerate(headings) if self.names.is_place(heading)]
        value = self.value_column({naming, *units, *errors, *places}, variable)
        own_name = without_units(headings[value])
        error = error_column(headings, [own_name, own_name.casefold().replace("mean", "")], is_alone=True)
        measures = [value] if error is None else [value, error]
        kept = [
            at for at, heading in enumerate(headings) if heading and at not in {naming, *units, *measures}
        ]
        keyed = sorted({*kept} - {*errors, *headed(headings, _OF_ROWS)} | {*places})
        for at in {*headed(headings, _OF_KINDS)} - {naming, value}:
            if len(kinds := self.texts(at)) > 1:
                raise InputError(
                    f"its column {headings[at]!r} has {listed(kinds[:4])}, which cannot all be densities; "
                    "keep the rows of one, or give each a column"
                )

        spellings = self.texts(naming)
        owners = {text: one.name for text in spellings if (one := self.names.species_in(text))}
        present = list(dict.fromkeys(owners.values()))
        titles = ["other" if self.names.is_of_the_run(headings[at]) else headings[at] for at in kept]
        for name in present:
            stated = self.units_of(name, [text for text in owners if owners[text] == name], naming, units)
            for at, stem in zip(measures, (name, f"{name}_error"), strict=False):
                own = stated or stated_units(headings, at, self.rows)
                titles.append(f"{stem} ({own})" if own else stem)

        wide, keys = [Row(self.line, titles)], {}
        for row, *cells in zip(self.rows, *map(self.column, range(len(headings))), strict=True):
            owner, is_data = owners.get(str(cells[naming])), any(map(is_datum, cells))
            if is_data and not (is_missing(cells[naming]) and is_missing(cells[value])):
                check_width(row, len(headings), self.separator)
            if is_missing(cells[naming]) and is_number(cells[value]):
                raise InputError(f"line {row.line}: the value {cells[value]} has no species; give one")
            if owner or not is_data:
                values = [cells[at] if name == owner else "" for name in present for at in measures]
                wide.append(Row(row.line, [*(cells[at] for at in kept), *values]))
                keys[row.line] = (owner, *(cells[at] for at in keyed))
        return Widened(wide, spellings, _samples(keys), headings[value])

    def value_column(self, taken: set[int], variable: str | None) -> int:
        free = [
            "" if at in taken or not any(map(is_number, self.column(at))) else heading
            for at, heading in enumerate(self.headings)
        ]
        if variable is not None:
            if len(found := matches(free, variable)) != 1:
                raise InputError(f"it has no column {variable!r}; {suggestion(variable, filter(None, free))}")
            return found[0]
        numeric = [at for at, heading in enumerate(free) if heading]
        others = sorted({*numeric} - {*headed(free, (*_OF_ROWS, *_OF_SAMPLES))})
        # A count beside other numbers may be that of the replicates, as n may.
        found = matches(free, "value") or (others if others == headed(free, _OF_VALUES) else numeric)
        if len(found := found or numeric) != 1:
            choice = f", with one of {listed(map(repr, filter(None, free)), last='or')}" if numeric else ""
            raise InputError(f'it is unclear which column holds the densities; add variable = "NAME"{choice}')
        return found[0]

    def units_of(self, name: str, spellings: list[str], naming: int, units: list[int]) -> str:
        """Return those that its rows state, in a column or in brackets after the species."""
        in_brackets = {stated_units([text], 0, ()) for text in spellings}
        if len(in_brackets) > 1:
            raise ambiguous(name, spellings)
        rows = (pair for at in units for pair in zip(self.column(naming), self.column(at), strict=True))
        stated = {str(cell) for text, cell in rows if str(text) in spellings and not is_missing(cell)}
        if len(stated) > 1:
            raise InputError(f"it has {name} in {listed(sorted(stated))}; give each species in one unit")
        return (stated or in_brackets).pop()


def _samples(keys: dict[int, tuple[Any, ...]]) -> dict[int, int]:
    """Replicates that nothing tells apart are paired with no others."""
    counts, first = Counter(keys.values()), dict[tuple[Any, ...], int]()
    return {line: first.setdefault(key[1:], line) for line, key in keys.items() if counts[key] == 1}
