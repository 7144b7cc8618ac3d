"""`export`: a result as a tidy table."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rdchain.errors import InputError, suggestion
from rdchain.exports import spreadsheets
from rdchain.machine import require_memory
from rdchain.results.format import check_result
from rdchain.results.opening import opened, warn_of_remarks
from rdchain.tidy.analysis import Analysis
from rdchain.tidy.table import TidyTable, from_rows

if TYPE_CHECKING:
    import pandas


def export(
    result: Any,
    output: str | os.PathLike[str] | None = None,
    *,
    table: str | None = None,
    species: str | Sequence[str] | None = None,
    times: float | Sequence[float] | None = None,
    after: float | None = None,
) -> pandas.DataFrame | None:
    """Give a result as a tidy table, with a column for each variable and a row for each point.

    Parameters
    ----------
    result : xarray.Dataset, path or analysis
        A run, a sweep or an orbit diagram, the file of one, or what an analysis has returned.
    output : path, optional
        A ``.csv`` or ``.xlsx`` file to write. A workbook has a sheet for each of the result's tables.
    table : str, optional
        Which table, where there are several. A run has ``"points"`` and its spatial ``"means"``, and a
        bifurcation diagram ``"points"``, ``"branches"`` and ``"cycles"``. The default is the first.
    species : str or list of str, optional
        Of a run, only these species and outputs.
    times : float or list of float, optional
        Of a run, only the frames nearest these times.
    after : float, optional
        Of a run, only the frames from this time on.

    Returns
    -------
    pandas.DataFrame or None
        The table, unless it was written to `output`.

    Examples
    --------
    >>> import rdchain
    >>> run = rdchain.simulate("diffusive-chain")
    >>> rdchain.export(run, "chain.csv", times=[0, 500])
    >>> rdchain.export(rdchain.equilibria("logistic"))[["P", "stability"]]
          P stability
    0   0.0  unstable
    1  20.0    stable
    """
    part = {"species": species, "times": times, "after": after}
    if output is not None:
        write_tables(result, output, table, **part)
        return None
    with opened(result) as subject:
        tables = _tables_of(subject, part)[0]
        return _data_frame(tables[_chosen(tables, table)])


class Written(NamedTuple):
    rows: dict[str, int]
    """The length of each table that was written."""
    others: list[str]
    remarks: list[str]


def write_tables(result: Any, output: str | os.PathLike[str], table: str | None, **part: Any) -> Written:
    spreadsheets.check_path(output)
    with opened(result) as subject:
        tables, about = _tables_of(subject, part)
        first, is_csv = _chosen(tables, table), Path(output).suffix.lower() == ".csv"
        tables = {name: one for name, one in tables.items() if name == first or one is not tables[first]}
        chosen = {first: tables[first]} if is_csv or table else tables
        if is_csv:
            spreadsheets.write_csv(tables[first], output)
        else:
            spreadsheets.write_workbook(chosen | {"about": about}, output)
    remarks = []
    if tables[first].length > spreadsheets.ROWS_IN_A_SHEET:
        remarks.append("Excel would cut off so many rows; for it, choose fewer with --times or --table.")
    others = [name for name, one in tables.items() if name not in chosen and one.length]
    return Written({name: one.length for name, one in chosen.items()}, others, remarks)


def _chosen(tables: dict[str, TidyTable], table: str | None) -> str:
    if table is not None and table not in tables:
        raise InputError(f"this result has no table {table!r}; {suggestion(table, tables)}")
    return table or next(iter(tables))


def _tables_of(result: Any, part: dict[str, Any]) -> tuple[dict[str, TidyTable], TidyTable]:
    """Return the result's tables, and one that describes them."""
    if isinstance(result, Analysis):
        if given := [name for name, value in part.items() if value is not None]:
            raise InputError(f"{given[0]} chooses a part of a run, and this is an analysis; leave it out")
        return result._tables(), from_rows(["findings"], [[line] for line in result._summary()])
    import xarray

    from rdchain.exports import datasets

    if not isinstance(result, xarray.Dataset):
        raise InputError(
            f"cannot make a table of {type(result).__name__}; give a run, a sweep, or the result of an "
            "analysis such as `equilibria`"
        )
    if result.attrs.get("kind") != "stability_map":
        check_result(result, "the dataset")
    warn_of_remarks(result, "table")
    part = dict.fromkeys(("species", "times", "after")) | part
    return datasets.tables_of(result, **part), datasets.about(result)


def _data_frame(table: TidyTable) -> pandas.DataFrame:
    import pandas

    require_memory(24 * table.length * len(table.headings), "give a .csv file to write", "this table")
    blocks = [[one.ravel() for one in np.broadcast_arrays(*block)] for block in table.blocks()]
    columns = list(map(np.concatenate, zip(*blocks, strict=True)))
    return pandas.DataFrame(dict(zip(table.headings, columns, strict=False)), columns=table.headings)
