"""How a disturbance of a single point grows, where some species do not move.

Those that move smooth it away at once, so the others' own rates decide. Ever shorter waves have growth rates
that tend to these. If one is positive, infinitely many waves grow, and a grid has a branch point for each of
its cells (Marciniak-Czochra, Karch and Suzuki, "Instability of Turing patterns in reaction-diffusion-ODE
systems").
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rdchain.analysis.equilibria.eigenvalues import Complex
from rdchain.analysis.spatial.equations import SteadyEquations
from rdchain.arrays import Floats, Mask
from rdchain.model.scenario import Scenario
from rdchain.space.local_form import vanishes

_NOISE = 1e-7


@dataclass(frozen=True)
class PointwiseGrowth:
    values: Complex
    """The eigenvalues as [cell, species that does not move]."""
    noise: float

    @property
    def leading(self) -> complex | None:
        """It is None if the sign of its real part is in doubt, or all species move."""
        if not self.values.size:
            return None
        value = complex(self.values.flat[self.values.real.argmax()])
        return value if abs(value.real) > self.noise else None

    @property
    def grows(self) -> bool:
        return self.leading is not None and self.leading.real > 0

    @property
    def is_mixed(self) -> bool:
        """Tell whether some cells are past a fold of their own rates, and others are not."""
        is_saddle = (self.values.real > self.noise).sum(axis=1) % 2
        is_clear = (np.abs(self.values.real) > self.noise).all(axis=1)
        return len(np.unique(is_saddle[is_clear])) > 1


def immobile_species(scenario: Scenario) -> Mask:
    return np.array([all(vanishes(scenario, part) for part in one.movement) for one in scenario.species])


def pointwise_growth(equations: SteadyEquations, z: Floats) -> PointwiseGrowth:
    still = immobile_species(equations.problem.scenario)[equations.present]
    none = PointwiseGrowth(np.zeros((0, 0), complex), 0.0)
    if not still.any():
        return none
    operator = equations.among(equations.jacobian(z, with_integrals=False), equations.present)
    if not np.isfinite(operator.matrix.data).all():
        return none
    rates, movement = operator.local[:, still], (operator.own_cell - operator.local)[:, ~still]
    # A species that moves up the gradient of one that does not follows its disturbance, however narrow.
    following = -np.linalg.pinv(movement[:, :, ~still]) @ movement[:, :, still]
    values = np.linalg.eigvals(rates[:, :, still] + rates[:, :, ~still] @ following)
    return PointwiseGrowth(values.astype(complex), _NOISE * operator.pace)
