"""rdchain sweep"""

import argparse
from typing import Any

import numpy as np

from rdchain.cli.common import print_json, print_table, progress_bar, ranges_of, scenario_of
from rdchain.cli.outputs import Outputs
from rdchain.errors import ComputationError, counted, listed
from rdchain.sweeps.sweep import sweep

_VALUES = 11


def execute(options: argparse.Namespace) -> None:
    scenario = scenario_of(options, as_written=True)
    vary = ranges_of(scenario, options, _VALUES)
    outputs = Outputs(options, "result", default=f"{scenario.name}-sweep.nc")
    settings = ("after", "fields", "threshold", "resume", "workers", "scheduler", "well_mixed", "compress")
    chosen = {key: getattr(options, key) for key in settings}
    with progress_bar("sweep") as progress:
        result = sweep(scenario, vary, output=outputs.result, progress=progress, **chosen)
    outputs.write(result)
    runs, failed = result["status"].size, int(np.count_nonzero(result["status"]))
    if options.json:
        print_json({"output": outputs.main, "runs": runs, "failed": failed, **result.attrs})
    else:
        print(f"{scenario.title}\n{counted(runs, 'run')} over {listed(vary)}; {failed:,} failed.\n")
        if failed < runs:
            rows = [_row(result, species.name) for species in scenario.species]
            print_table([["species", "survived in", "least mean", "greatest mean"], *rows])
        if failed < runs and "quantile" in result.coords and len(vary) == 1:
            print("\nOver the seeds, at the end")
            rows = [_ensemble_row(result, species.name) for species in scenario.species]
            print_table([["species", "mean", "5%", "median", "95%", "chance of extinction"], *rows])
        outputs.announce()
    if failed == runs:
        raise ComputationError("Every run failed.")


def _row(result: Any, name: str) -> list[str]:
    means = result[f"{name}_mean"]
    return [name, f"{int(result[f'{name}_survived'].sum()):,}", f"{means.min():.6g}", f"{means.max():.6g}"]


def _ensemble_row(result: Any, name: str) -> list[str]:
    values = [
        result[f"{name}_final_mean"],
        *result[f"{name}_final_quantiles"].sel(quantile=[0.05, 0.5, 0.95]),
    ]
    chance = f"{float(result[f'{name}_extinction']):.3g} ± {float(result[f'{name}_extinction_error']):.1g}"
    return [name, *(f"{float(value):.4g}" for value in values), chance]
