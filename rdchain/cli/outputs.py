"""The files that -o names on an analysis: a table, and a figure or a NetCDF result."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from rdchain.errors import InputError, counted
from rdchain.exports import spreadsheets

if TYPE_CHECKING:
    from rdchain.exports.export import Written

FIGURE_OPTIONS = ("size", "dpi", "font_size", "title", "cmap", "xlim", "ylim")


class Outputs:
    """Make it before the work, so that a wrong name or flag loses nothing.

    `other` says what the command writes besides a table, and `default` is its file without -o.
    """

    def __init__(
        self, options: argparse.Namespace, other: Literal["figure", "result"] | None, default: str = ""
    ) -> None:
        names = options.output or ([str(Path("outputs") / default)] if default else [])
        tables = [name for name in names if Path(name).suffix.lower() in spreadsheets.FORMATS]
        others = [name for name in names if name not in tables]
        if others and other is None:
            raise InputError(f"{others[0]}: this command writes a table, so end the name in .csv or .xlsx")
        if (
            other == "result"
            and len(others) > 1
            and (rest := [one for one in others if not one.endswith(".nc")])
        ):
            raise InputError(
                f"{rest[0]}: this command writes only its result and tables; leave it out, and draw the "
                "result with `rdchain plot`"
            )
        self.tables, self.figures = tables, others if other == "figure" else []
        self.result: str | None = others[-1] if others and other == "result" else None
        self._which: str | None = options.table
        self._written: list[str] = []
        self._check({name: getattr(options, name, None) for name in FIGURE_OPTIONS})

    def _check(self, look: dict[str, Any]) -> None:
        for name in self.tables:
            spreadsheets.check_path(name)
        if self._which is not None and not self.tables:
            raise InputError("--table chooses what goes into a table; add -o FILE.csv, or leave it out")
        if self.figures:
            from rdchain.plots import style
            from rdchain.plots.look import Look

            for name in self.figures:
                style.check_path(name)
            self._look = Look.of(**look)
        elif given := [name for name, value in look.items() if value is not None]:
            raise InputError(
                f"--{given[0].replace('_', '-')} is for a figure; add -o FIG.png, or leave it out"
            )

    @property
    def main(self) -> str | None:
        """The file that the JSON names."""
        return self.result or next(iter(self.tables), None)

    def write(self, result: Any, **drawing: Any) -> None:
        if self.figures:
            from rdchain.plots.figures import save_as

            save_as(result, self.figures, drawing, self._look)
            self._written += [f"Wrote {name}" for name in self.figures]
        for name in self.tables:
            from rdchain.exports.export import write_tables

            self._written.append(tables_text(name, write_tables(result, name, self._which)))

    def announce(self) -> None:
        if self.result is not None:
            self._written.append(f"Wrote {self.result}; `rdchain plot` draws it.")
        if self._written:
            print("", *self._written, sep="\n")


def tables_text(output: str, written: Written) -> str:
    """Say what a file of tables holds, and which others there are."""
    parts = [f"{name} ({counted(count, 'row')})" for name, count in written.rows.items()]
    others = f" --table gives the others: {', '.join(written.others)}." if written.others else ""
    return " ".join([f"Wrote {output}: {', '.join(parts)}.{others}", *written.remarks])
