"""rdchain plot"""

import argparse
from pathlib import Path
from typing import Any

from rdchain.cli.common import print_json
from rdchain.cli.outputs import FIGURE_OPTIONS
from rdchain.errors import InputError
from rdchain.input.text_files import toml_tables
from rdchain.plots.figures import save_as
from rdchain.plots.look import Look


def execute(options: argparse.Namespace) -> None:
    files = list(map(Path, options.files))
    parts = [files[0].stem, "compared" if len(files) > 1 else None, options.kind]
    outputs = options.output or [str(files[0].parent / f"{'-'.join(filter(None, parts))}.png")]
    names = ("kind", "species", "times", "after", "log", "energy", "labels")
    look = Look.of(**{name: getattr(options, name) for name in FIGURE_OPTIONS})
    save_as(files, outputs, {name: getattr(options, name) for name in names} | {"data": _data(options)}, look)
    if options.json:
        print_json({"output": outputs[-1]})
    else:
        print(*(f"Wrote {output}" for output in outputs), sep="\n")


def _data(options: argparse.Namespace) -> dict[str, Any] | None:
    if options.data is None:
        if options.data_key:
            raise InputError("--data-key says how to read the measurements; name their table with --data")
        return None
    entry: dict[str, Any] = {"file": options.data, "columns": {}}
    for setting in options.data_key:
        key, _, text = (part.strip() for part in setting.partition("="))
        if not text:
            raise InputError(f"--data-key {setting}: write it as KEY=VALUE, as in --data-key start=1900")
        if key.startswith("columns."):
            entry["columns"][key.removeprefix("columns.")] = text.strip('"')
            continue
        try:
            entry[key] = toml_tables(f"value = {text}")["value"]
        except ValueError:
            entry[key] = text
    return entry
