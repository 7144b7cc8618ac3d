"""How a scenario's movement acts on small disturbances of a uniform state."""

import numpy as np

from rdchain.analysis.equilibria.initial_state import NO_EQUILIBRIA
from rdchain.arrays import Floats
from rdchain.errors import InputError
from rdchain.expressions.tree import TIME, Formula, names_in
from rdchain.model.features import STARTS, SWITCHES, Support
from rdchain.model.scenario import Scenario
from rdchain.space.fields import diffusion_coefficients, in_cells

_REMEDY = "simulate the scenario, or analyse it well mixed"
# `diffusion_matrix` refuses a flow that is not zero, and a coefficient that varies in space or time.
_MOVEMENT = ("periodic", "radial", "habitat", "flow", "cross-diffusion", "changing diffusion")
_REFUSALS = NO_EQUILIBRIA | {"boundaries": f"the modes are those of no-flux or periodic sides; {_REMEDY}"}
_LOCAL = ("line", "grid", *_MOVEMENT, "white noise", *SWITCHES, *STARTS)
MODAL_ANALYSIS = Support("`stability`", *_LOCAL, "delays", "integrals", "kernels", refusals=_REFUSALS)
MODAL_MAP = Support("a map of `stability`", *_LOCAL, refusals=_REFUSALS)


def diffusion_matrix(scenario: Scenario, state: Floats) -> Floats:
    """D in u' = D Δu near this state. Raises InputError where disturbances do not split into modes."""
    names = scenario.equations.species
    matrix, uniform = np.zeros((len(names), len(names))), state[:, None]

    def value(place: str, formula: Formula) -> float:
        values = in_cells(scenario, formula, uniform)
        if TIME in names_in(formula) or not values.min() == values.max():
            raise InputError(
                f"{place}: varies in {'time' if TIME in names_in(formula) else 'space'}, so disturbances "
                f"do not split into modes with a growth rate each; give it one value, {_REMEDY}"
            )
        return float(values[0])

    for row, species in enumerate(scenario.species if scenario.domain.axes else ()):
        place = f"{scenario.source}, species.{species.name}"
        follows_density = not set(names).isdisjoint(names_in(*species.velocity))
        if any(value(f"{place}.velocity", part) for part in species.velocity) or follows_density:
            raise InputError(f"{place}.velocity: a flow mixes the domain's modes; {_REMEDY}")
        diffusion_coefficients(scenario, species, uniform)
        matrix[row, row] = value(f"{place}.diffusion", species.diffusion)
        for other, coefficient in species.cross_diffusion:
            matrix[row, names.index(other)] += value(f"{place}.cross_diffusion", coefficient)
    moving = matrix.any(axis=1)
    if moving.any() and not np.linalg.eigvals(matrix[np.ix_(moving, moving)]).real.min() > 0:
        raise InputError(
            f"{scenario.source}: with this cross-diffusion nothing damps ever shorter waves, so their "
            "growth has no limit to analyse; give the species that move more diffusion of their own"
        )
    return matrix
