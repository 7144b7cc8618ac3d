"""The job of the theory beside the run: what `stability` finds, as the page shows it."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from rdchain.analysis.stability import poincare
from rdchain.analysis.stability.findings import INSTABILITY_NAMES
from rdchain.analysis.stability.linear import stability
from rdchain.analysis.stability.results import Stability
from rdchain.arrays import Floats
from rdchain.model.scenario import Scenario
from rdchain.plots.colours import COLOURS
from rdchain.plots.dispersion import leading_roots, waves_and_modes
from rdchain.results.units import singular

_POINTS = 200


class Theory:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario

    def advance(self) -> tuple[dict[str, Any], bool]:
        result = stability(self._scenario)
        content = {
            "verdict": result.verdict,
            "headline": INSTABILITY_NAMES.get(str(result.instability), result.verdict),
            "findings": result.findings,
            "species": [
                {
                    "name": one.name,
                    "units": "" if one.units == "1" else one.units,
                    "value": result.equilibrium.state[one.name],
                    "diffusion": result.diffusion[one.name],
                }
                for one in self._scenario.species
            ],
            "equilibria": [
                {"state": list(one.state.values()), "stable": one.stability == "stable"}
                for one in result._feasible
                if not one.dimension
            ],
            "others": result.other_equilibria,
        }
        if result.leading_mode is not None:
            content |= {"dispersion": _dispersion(result, self._scenario), "bounds": list(bounds(result))}
        return content, True


def _dispersion(result: Stability, scenario: Scenario) -> dict[str, Any]:
    waves, modes = waves_and_modes(result, _POINTS)
    roots, bound, units = leading_roots(result._waves, waves), result.poincare.weighted, scenario.domain.units
    return {
        "waves": waves,
        "growth": np.ascontiguousarray(roots.real),
        "swings": (roots.imag != 0).astype(np.uint8),
        "modes": modes.tolist(),
        "has_all_modes": len(modes) < len(result.modes),
        "bound": -bound.margin if bound and bound.holds else None,
        "x_label": "wavenumber k" + ("" if units == "1" else f" (per {singular(units)})"),
        "y_label": "growth rate"
        + ("" if scenario.time_units == "1" else f" (per {singular(scenario.time_units)})"),
        "colours": {"bound": COLOURS[0], "curve": COLOURS[1], "growth": COLOURS[2]},
    }


def bounds(result: Stability) -> Iterator[dict[str, Any]]:
    """Yield each Poincaré bound, with the least `factor` on all the diffusion at which it holds."""
    found, waves, diffusion = result.poincare, result._waves, np.array(result.diffusion_matrix)
    if found.weighted is None or found.sharp is None or found.constant is None:
        return
    constant = found.constant

    def weighted(cases: Floats) -> Floats:
        return poincare.weighted_margin(waves.jacobian, waves.errors, cases, constant)[0]

    def sharp(cases: Floats) -> Floats:
        return poincare.sharp_margin(waves.jacobian, waves.errors, cases, constant)

    for name, bound, margins in ("weighted", found.weighted, weighted), ("sharp", found.sharp, sharp):
        yield _bound(name, bound.holds, poincare.least_factor(margins, diffusion))
    if (one := found.classical) is not None:
        is_possible = one.D1 > 0 and one.D2 > 0
        factor = (
            max(one.min_D1 / one.D1, math.sqrt(one.min_D1_D2 / one.D1 / one.D2)) if is_possible else math.inf
        )
        yield _bound("classical", one.holds, factor)


def _bound(name: str, holds: bool, factor: float) -> dict[str, Any]:
    # Rounded up, the factor is still one at which the bound holds.
    unit = 10.0 ** (math.floor(math.log10(factor)) - 2) if 0 < factor < math.inf else 1.0
    shown = f"{np.ceil(factor / unit) * unit:,.6g}"
    if factor == 0:
        text = "holds with a millionth of the diffusion"
    elif factor == math.inf:
        text = "fails with a million times the diffusion"
    else:
        text = (
            f"holds down to {shown}× the diffusion" if holds else f"fails, and needs {shown}× the diffusion"
        )
    return {"name": name, "holds": holds, "factor": factor, "text": text}


begin = Theory
