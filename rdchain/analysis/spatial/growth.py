"""How small disturbances of a steady state grow: those of the species that are there, and the invasions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rdchain.analysis.equilibria.eigenvalues import Complex, Kind, coupled_groups, kind_of
from rdchain.analysis.spatial.balancing import balanced
from rdchain.analysis.spatial.eigenvalues import Spectrum, leading
from rdchain.analysis.spatial.equations import SteadyEquations
from rdchain.analysis.spatial.shifted import Operator
from rdchain.arrays import Floats, Mask
from rdchain.model.features import uses

MOST_EIGENVALUES = 40


@dataclass(frozen=True)
class Block:
    """The eigenvalues of some species that affect each other."""

    species: Mask
    spectrum: Spectrum
    logs: Floats
    """Those of the factors that turn the spectrum's vectors into disturbances."""
    is_free: Mask
    """False for the zeros of kept totals, and of a pattern's sliding round a periodic axis."""
    pace: float

    @property
    def values(self) -> Complex:
        """Round-off can make a complex pair of a double eigenvalue, which is real again here."""
        values = self.spectrum.values[self.is_free]
        return np.where(np.abs(values.imag) <= self.noise + 1e-7 * self.pace, values.real, values)

    @property
    def noise(self) -> Floats:
        return np.asarray(3 * self.spectrum.errors[self.is_free] + 1e-9 * self.pace)

    @property
    def rates(self) -> Floats:
        """The real parts, or zero where their signs are in doubt."""
        return np.where(np.abs(self.values.real) <= self.noise, 0.0, self.values.real)

    def disturbances(self, which: Mask) -> Floats:
        """Return real vectors [unknown, column] of some of the `values`."""
        vectors = (
            self.spectrum.basis[:, self.is_free][:, which] * np.exp(self.logs - self.logs.max())[:, None]
        )
        return np.asarray(vectors / np.linalg.norm(vectors, axis=0))


@dataclass(frozen=True)
class SpatialGrowth:
    within: Block | None
    invasions: list[Block]

    @property
    def blocks(self) -> list[Block]:
        return [self.within, *self.invasions] if self.within else self.invasions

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
    starts = {one.species.tobytes(): one.spectrum.basis for one in earlier.blocks} if earlier else {}

    def block(species: Mask, wanted: int, neutral: Floats) -> Block:
        operator: Operator = equations.among(jacobian, species)
        if not np.isfinite(operator.matrix.data).all():
            raise np.linalg.LinAlgError("the rates have no derivative")
        pace, logs = operator.pace, np.zeros(operator.size)
        if uses(equations.problem.scenario, "flow"):
            operator, logs = balanced(operator)
        most = (counts[1] if species is present else wanted) + len(neutral)
        found = leading(
            operator, wanted + len(neutral), most, rtol, starts.get(species.tobytes()), is_near=is_near
        )
        is_free = np.ones(len(found.values), bool)
        if len(neutral):
            vectors = found.vectors * np.exp(logs - logs.max())[:, None]
            shares = np.linalg.norm(neutral @ vectors, axis=0) / np.linalg.norm(vectors, axis=0)
            is_free[np.argsort(-shares / (np.abs(found.values) + 1e-6 * pace))[: len(neutral)]] = False
        return Block(species, found, logs, is_free, pace)

    within = None
    if len(z) and not only_invasions:
        within = block(present, counts[0], np.vstack([equations.totals, equations.shifts(z, sliding)]))
    invasions = []
    if (absent := np.flatnonzero(~present)).size:
        links = abs(equations.among(jacobian, ~present).local).max(axis=0)
        # Stages of one population, such as larvae and adults, invade together.
        for group in coupled_groups(np.nan_to_num(links, nan=1.0) > 1e-30):
            stages = np.isin(np.arange(len(present)), absent[group])
            invasions.append(block(stages, counts[0] if counts[0] == counts[1] else 1, np.zeros((0, 0))))
    return SpatialGrowth(within, invasions)
