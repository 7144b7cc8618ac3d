"""rdchain stability"""

import argparse
import math
from typing import Any

from rdchain.analysis.stability.linear import Stability, stability
from rdchain.cli import common
from rdchain.cli.common import print_json, print_paragraphs, print_table
from rdchain.errors import InputError
from rdchain.model.scenario import Scenario

_MAP_POINTS = 61
_MODES_SHOWN = 8


def execute(options: argparse.Namespace) -> None:
    scenario = common.scenario_of(options)
    if options.vary and options.output is None and not options.json:
        raise InputError("--vary makes a map; add -o FIG.png to draw it, or --json for its numbers")
    common.check_figure(options.output)
    result = stability(scenario, at=options.at)
    plane = _map(scenario, options) if options.vary else None
    common.draw(result if plane is None else plane, options.output)
    if options.json:
        extras = (
            {} if plane is None else {"map": {name: plane[name].values.tolist() for name in plane.variables}}
        )
        print_json(result.to_dict() | extras)
        return
    print(scenario.title)
    print_paragraphs(result.findings)
    if result.other_equilibria:
        print(
            f"Other feasible equilibria: {result.other_equilibria}. `rdchain equilibria` lists them, and "
            "--at picks one."
        )
    _print_tables(result)
    if options.output is not None:
        print(f"\nWrote {options.output}")


def _map(scenario: Scenario, options: argparse.Namespace) -> Any:
    from rdchain.analysis.stability.parameter_map import stability_map

    vary = common.ranges_of(scenario, options, _MAP_POINTS, log=True)
    with common.progress_bar("map") as progress:
        return stability_map(scenario, vary, at=options.at, progress=progress)


def _print_tables(result: Stability) -> None:
    rows = [["species", "equilibrium", "diffusion", *(["Volterra weight"] if result.weights else [])]]
    for name, value in result.equilibrium.state.items():
        weight = [f"{result.weights[name]:.8g}"] if result.weights else []
        rows.append([name, f"{value:.8g}", f"{result.diffusion[name]:.8g}", *weight])
    print()
    print_table(rows)
    has_roots = bool(result.modes[0].eigenvalues)
    rows = [["mode", "k²", "growth rate", *["frequency"] * has_roots]]
    for number, mode in enumerate(result.modes):
        if number < _MODES_SHOWN or mode == result.leading_mode:
            frequency = [f"{abs(imaginary):.8g}" for _, imaginary in mode.eigenvalues[:1]]
            rows.append(
                [str(number), f"{mode.wavenumber_squared:.8g}", f"{mode.growth_rate:.8g}", *frequency]
            )
    if (limit := result.short_wave_limit) is not None:
        rows.append(["short waves", "∞", "-∞" if limit == -math.inf else f"{limit:.8g}", *[""] * has_roots])
    print()
    print_table(rows)
