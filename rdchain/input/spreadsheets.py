"""The cells of a CSV, TSV or .xlsx file, however it was saved, and the numbers in them."""

from __future__ import annotations

import csv
import datetime
import io
import itertools
import math
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rdchain.arrays import Floats
from rdchain.errors import InputError, suggestion
from rdchain.input.text_files import decoded
from rdchain.model.table import MAX_ROWS

MAX_TABLE_BYTES = 200 * 2**20
_SEPARATORS, _SAMPLED_LINES = "\t;|, ", 300
_MISSING = frozenset(re.split(",", ",na,n/a,nan,null,none,nd,n.d.,n.a.,missing,-,--,–,—,.,?,#n/a"))
_PLAIN_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,' ]*(?:[eE][-+−]?\d+)?")
_DATUM = re.compile(r"[-+−]?[.,]?\d[^;|\t]*|[^\W\d]{3,9}\.?[ -]\d[\d ,:/-]*")
_GROUPED = r"[-+]?[1-9][0-9]{0,2}(?:%s[0-9]{3})+"


class Row(NamedTuple):
    line: int
    cells: Sequence[Any]
    """Text, or for a workbook also numbers and dates."""


def is_missing(cell: Any) -> bool:
    return isinstance(cell, str) and cell.casefold() in _MISSING


def is_datum(cell: Any) -> bool:
    """Tell whether it looks like a number or a date, and not like a heading."""
    return not isinstance(cell, str) or _DATUM.fullmatch(cell) is not None


def is_number(cell: Any) -> bool:
    return bool(_NUMBER.fullmatch(cell)) if isinstance(cell, str) else isinstance(cell, int | float)


def _plain_text(text: str) -> str:
    """A raised digit is a power or a footnote's mark, and must not join the number before it."""
    return unicodedata.normalize("NFKC", re.sub("[⁰¹²³⁴-⁹]+", r"^\g<0>", text))


def sheets_in(file: str, sheet: str | None) -> tuple[dict[str, list[Row]], str]:
    """Return the rows that hold anything, by the sheet's name, and a text file's separator."""
    path = Path(file)
    if path.stat().st_size > MAX_TABLE_BYTES:
        raise InputError(f"a table may have at most {MAX_TABLE_BYTES >> 20} MB; keep only the columns needed")
    content = path.read_bytes()
    if content.startswith(b"PK\x03\x04"):
        return _workbook(content, sheet), ""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old Excel file, or one with a password; save it as .xlsx or CSV")
    if sheet is not None:
        raise InputError("a text file has no sheets; remove the key sheet")
    rows, separator = _text_rows(decoded(content, path.name))
    return {"": rows}, separator


def _kept(rows: Iterable[tuple[int, Iterable[Any]]]) -> list[Row]:
    kept = []
    for line, row in rows:
        cells = [cell.strip() if isinstance(cell, str) else cell for cell in row]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            kept.append(Row(line, cells))
        if line > MAX_ROWS + _SAMPLED_LINES:
            raise _too_long()
    return kept


def _too_long() -> InputError:
    return InputError(f"a table may have at most {MAX_ROWS:,} rows; average it over longer periods")


def _text_rows(text: str) -> tuple[list[Row], str]:
    text = _plain_text(re.sub(r"\r\n?", "\n", text))
    text = re.sub("[\u200b\u2060\ufeff\x1a\0]", "", text)
    if text.count("\n") > MAX_ROWS + _SAMPLED_LINES:
        raise _too_long()
    try:
        if stated := re.match(r'"?sep=(.)"?\n', text):
            return _kept(_split("\n" + text[stated.end() :], stated[1])), stated[1]
        sample = "\n".join(text.split("\n", _SAMPLED_LINES)[:_SAMPLED_LINES])
        scores = [
            sum(sum(map(is_datum, row.cells)) > 1 for row in _kept(_split(sample, one)))
            for one in _SEPARATORS
        ]
        scores = scores if any(scores) else list(map(sample.count, _SEPARATORS))
        # A comma or a space may be part of a number or a date, so any other separator comes first.
        separator = next(
            one for one, score in zip(_SEPARATORS, scores, strict=True) if 2 * score >= max(scores)
        )
        return _kept(_split(text, separator)), separator
    except csv.Error as error:
        raise InputError(f"it cannot be read as a table ({error}); check its quotes") from None


def _split(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        text = re.sub(r"(?m)^ *(#?) *", r"\1", text.replace("\t", " "))
        # Units in brackets belong to the heading before them.
        text = re.sub(r" +([(\[][^)\]\n]*[)\]])", lambda found: found[1].replace(" ", "_"), text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    return ((reader.line_num, row) for row in reader)


def _workbook(content: bytes, sheet: str | None) -> dict[str, list[Row]]:
    import openpyxl

    def plain(value: Any) -> Any:
        is_value = isinstance(value, int | float | datetime.date | datetime.time) and not isinstance(
            value, bool
        )
        return value if is_value else _plain_text("" if value is None else str(value))

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > MAX_TABLE_BYTES:
            raise InputError(f"a table may have at most {MAX_TABLE_BYTES >> 20} MB, unpacked; save it as CSV")
        # openpyxl warns of styles and extensions that it leaves out, which do not touch the values.
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            pages = {page.title: page for page in book.worksheets}
            if sheet is not None and sheet not in pages:
                raise InputError(f"it has no sheet {sheet!r}; {suggestion(sheet, pages)}")
            found = {}
            for name in pages if sheet is None else [sheet]:
                # Some programs state a wrong size for a sheet.
                pages[name].reset_dimensions()
                found[name] = _kept(zip(itertools.count(1), (map(plain, row) for row in pages[name].values)))
            return found
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on the errors of its zip and XML readers.
        raise InputError(f"it cannot be read as .xlsx ({error}); save it again, or as CSV") from None


def decimal_mark(columns: Iterable[Sequence[Any]]) -> str | None:
    """Return the mark that some number shows to be the decimal one, if any does."""
    for cell in itertools.chain.from_iterable(columns):
        if isinstance(cell, str) and (found := re.fullmatch(r"[-+−]?[\d.,' ]*([.,])\d+(?:[eE].*)?", cell)):
            mark = found[1]
            if cell.count(mark) == 1 and not re.fullmatch(_GROUPED % re.escape(mark), cell.replace("−", "-")):
                return mark
    return None


def _in_doubt(cell: str, line: int, mark: str) -> InputError:
    return InputError(
        f"line {line}: {cell} could have a decimal {mark} or a thousands separator; say which is the decimal "
        'mark, with decimal = "," or decimal = "."'
    )


def numbers_in(cells: Sequence[Any], lines: Sequence[int], mark: str | None, separator: str = "") -> Floats:
    """Return a column's numbers, with NaN for the missing ones. `mark` is the decimal mark, if known."""
    # Beside semicolons or a 950, 1.200 may well be 1200.
    is_open = mark is None and (separator == ";" or any(re.fullmatch(r"\d{3}", str(cell)) for cell in cells))

    def number(cell: Any, line: int) -> float:
        if isinstance(cell, int | float):
            return float(cell)
        if is_missing(cell):
            return math.nan
        text = str(cell).replace("−", "-")
        if is_open and re.fullmatch(_GROUPED % r"\.", text):
            raise _in_doubt(cell, line, "point")
        if mark == "," or not _PLAIN_NUMBER.fullmatch(text):
            if mark is None and re.fullmatch(_GROUPED % ",", text):
                raise _in_doubt(cell, line, "comma")
            thousands = "[.' ]" if mark == "," else "[,' ]"
            if grouped := re.match(_GROUPED % thousands + r"(?![0-9])", text):
                text = re.sub(thousands, "", grouped[0]) + text[grouped.end() :]
            elif mark == "," and re.fullmatch(r"[-+]?[0-9]*\.[0-9]+", text):
                raise InputError(
                    f"line {line}: {cell} has a decimal point, and others a comma; make them alike"
                )
            text = text.replace(",", ".") if mark == "," else text
        if not _PLAIN_NUMBER.fullmatch(text) or not math.isfinite(float(text)):
            raise InputError(
                f"line {line}: {str(cell)[:60]!r} is not a number; correct it, or leave it empty"
            )
        return float(text)

    return np.array(list(map(number, cells, lines)), dtype=float)
