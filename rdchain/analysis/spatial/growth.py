"""How small disturbances of a steady state grow: those of the species that are there, and the invasions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rdchain.analysis.equilibria.eigenvalues import Complex, Kind, kind_of
from rdchain.analysis.spatial.blocks import Block, BlockSearch
from rdchain.analysis.spatial.equations import SteadyEquations
from rdchain.analysis.spatial.invaders import Invaders
from rdchain.arrays import Floats
from rdchain.model.features import uses

MOST_EIGENVALUES = 40


@dataclass(frozen=True)
class SpatialGrowth:
    within: Block | None
    invasions: list[Block]
    """One for each group of absent species. Groups that do best together have the same one."""

    @property
    def blocks(self) -> list[Block]:
        return list(dict.fromkeys([self.within, *self.invasions] if self.within else self.invasions))

    @property
    def all_values(self) -> Complex:
        return np.concatenate([one.values for one in self.blocks])

    @property
    def stability(self) -> Kind:
        return kind_of(np.concatenate([one.rates for one in self.blocks]))


def growth_of(
    equations: SteadyEquations,
    z: Floats,
    sliding: list[int],
    counts: tuple[int, int],
    rtol: float,
    earlier: SpatialGrowth | None = None,
    *,
    is_near: bool = False,
    only_invasions: bool = False,
) -> SpatialGrowth:
    """`counts` are the least and the most eigenvalues to find. Raises LinAlgError if there are none."""
    jacobian, present = equations.jacobian(z), equations.present
    can_drift = uses(equations.problem.scenario, "flow", "cross-diffusion")
    search, within = BlockSearch(earlier.blocks if earlier else [], is_near, can_drift), None
    if len(z) and not only_invasions:
        neutral = np.vstack([equations.totals, equations.shifts(z, sliding)])
        within = search.find(equations.among(jacobian, present), present, counts, rtol, neutral)
    invaders = Invaders(equations, z, search, counts[0] if counts[0] == counts[1] else 1, rtol)
    return SpatialGrowth(within, invaders.blocks(jacobian))
