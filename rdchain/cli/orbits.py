"""rdchain orbits"""

import argparse
from pathlib import Path

from rdchain.cli.common import print_json, print_paragraphs, progress_bar, scenario_of
from rdchain.dynamics.orbits import orbit_diagram
from rdchain.errors import ComputationError, InputError
from rdchain.input.arguments import read_range

_VALUES = 256


def execute(options: argparse.Namespace) -> None:
    # An orbit diagram is always well mixed, and takes each value's start from the whole scenario.
    scenario = scenario_of(options, as_written=True)
    if len(options.vary) > 1:
        raise InputError("an orbit diagram has one parameter; give --vary once")
    name, values = read_range(scenario, options.vary[0], _VALUES)
    output = options.output or str(Path("outputs") / f"{scenario.name}-orbits.nc")
    settings = {key: getattr(options, key) for key in ("of", "after", "exponent")}
    with progress_bar("orbits") as progress:
        result = orbit_diagram(scenario, name, values, output=output, progress=progress, **settings)
    count, failed = int(result["maxima"].count()), int(result["status"].sum())
    if options.json:
        print_json(
            {"output": output, "values": len(values), "maxima": count, "failed": failed, **result.attrs}
        )
    else:
        print(scenario.title)
        found = (
            f"Maxima of {result.of} after t = {result.after:g}, over {len(values)} values of {name}: {count}."
        )
        print_paragraphs([*filter(None, [result.notes]), found])
        print(f"\nWrote {output}; `rdchain plot` draws it.")
    if failed == len(values):
        raise ComputationError("Every run failed.")
