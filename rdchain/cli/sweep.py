"""rdchain sweep"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from rdchain.cli.common import print_json, print_table, progress_bar, ranges_of, scenario_of
from rdchain.errors import ComputationError
from rdchain.sweeps.sweep import sweep

_VALUES = 11


def execute(options: argparse.Namespace) -> None:
    scenario = scenario_of(options, as_written=True)
    vary = ranges_of(scenario, options, _VALUES)
    output = options.output or str(Path("outputs") / f"{scenario.name}-sweep.nc")
    settings = ("after", "fields", "threshold", "resume", "workers", "scheduler", "well_mixed")
    chosen = {key: getattr(options, key) for key in settings}
    with progress_bar("sweep") as progress:
        result = sweep(scenario, vary, output=output, progress=progress, **chosen)
    runs, failed = result["status"].size, int(np.count_nonzero(result["status"]))
    if options.json:
        print_json({"output": output, "runs": runs, "failed": failed, **result.attrs})
    else:
        print(f"{scenario.title}\n{runs:,} runs over {', '.join(vary)}; {failed:,} failed.\n")
        if failed < runs:
            rows = [_row(result, species.name) for species in scenario.species]
            print_table([["species", "survived in", "least mean", "greatest mean"], *rows])
        print(f"\nWrote {output}; `rdchain plot` draws it.")
    if failed == runs:
        raise ComputationError("Every run failed.")


def _row(result: Any, name: str) -> list[str]:
    means = result[f"{name}_mean"]
    return [name, f"{int(result[f'{name}_survived'].sum()):,}", f"{means.min():.6g}", f"{means.max():.6g}"]
