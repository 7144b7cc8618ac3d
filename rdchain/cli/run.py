"""rdchain run"""

import argparse
import sys
from pathlib import Path

from rdchain.cli.common import print_json, print_table, progress_bar, scenario_of
from rdchain.errors import ComputationError
from rdchain.model.scenario import Scenario
from rdchain.simulation.recording import Summary, record


def execute(options: argparse.Namespace) -> None:
    scenario = scenario_of(options)
    output = options.output or Path("outputs") / f"{scenario.name}.nc"
    with progress_bar(scenario.name) as progress:
        summary = record(scenario, output, resume=options.resume, progress=progress)
    for caution in summary.attributes.get("warnings", "").splitlines():
        print(f"Warning: {caution}", file=sys.stderr)
    if options.json:
        print_json({"output": str(summary.path), "frames": summary.frames, **summary.attributes})
    elif not summary.failure:
        _print_summary(scenario, summary)
    if summary.failure:
        raise ComputationError(summary.failure)


def _print_summary(scenario: Scenario, summary: Summary) -> None:
    spatial, times = bool(scenario.domain.axes), summary.ends["time"]
    space = f"{scenario.domain.inside_count} cells" if spatial else "Well mixed"
    print(scenario.title)
    steps, method = summary.attributes["steps"], summary.attributes["method"]
    print(f"{space}, to t = {times[-1]:g} in {steps} steps of {method}.\n")
    rows = [["spatial mean" if spatial else "", f"t = {times[0]:g}", f"t = {times[-1]:g}", "reference"]]
    species = scenario.equations.species
    references = {} if summary.reference is None else dict(zip(species, summary.reference, strict=True))
    for name in [*species, *(name for name in summary.ends if name not in ("time", *species))]:
        if spatial or name != "energy_spatial":
            reference = f"{references[name]:.6g}" if name in references else ""
            rows.append([name, *(f"{mean:.6g}" for mean in summary.ends[name]), reference])
    if summary.reference is None:
        print_table([row[:-1] for row in rows])
        print("\nNo isolated, feasible equilibrium was found; for `energy`, name a state in energy.about.")
    else:
        print_table(rows)
        print("\nThe energies measure the distance from the reference equilibrium, and from a uniform state.")
    print(f"\nWrote {summary.frames} frames to {summary.path}")
