"""How small disturbances of a steady state grow: those of the species that are there, and the invasions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rdchain.analysis.equilibria.eigenvalues import Complex, Kind, kind_of
from rdchain.analysis.spatial.balancing import balancing, has_drift, rescaled
from rdchain.analysis.spatial.conditioning import well_conditioned
from rdchain.analysis.spatial.eigenvalues import Spectrum, leading
from rdchain.analysis.spatial.equations import SteadyEquations
from rdchain.analysis.spatial.invaders import invaders_of, with_shares
from rdchain.analysis.spatial.shifted import Operator
from rdchain.arrays import Floats, Mask
from rdchain.model.features import uses

MOST_EIGENVALUES = 40
_MOST_ROUNDS = 30
_LEAST_SHARE, _COLLAPSE = 1e-30, 1e-3


@dataclass(frozen=True, eq=False)
class Block:
    """The eigenvalues of some species that affect each other."""

    species: Mask
    spectrum: Spectrum
    logs: Floats
    """Those of the factors that turn the spectrum's vectors into disturbances."""
    tilt: Floats
    """The part of `logs` that had to be searched for, and that a nearby state can start from."""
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
        """The real parts, or zero where their signs are in doubt. None can grow below one that decays."""
        reals = self.values.real
        is_in_doubt = (np.abs(reals) <= self.noise) & ~np.logical_or.accumulate(reals < -self.noise)
        return np.where(is_in_doubt, 0.0, reals)

    @property
    def is_rough(self) -> Mask:
        """Tell which of the spectrum's values have fewer than two digits."""
        return np.asarray(self.spectrum.errors > 0.01 * np.abs(self.spectrum.values) + 1e-6 * self.pace)

    @property
    def shares(self) -> Floats:
        """The proportions [species, cell] in the leading disturbance."""
        sizes = np.abs(self.spectrum.vectors[:, 0]).reshape(-1, self.species.sum()).T + 1e-30
        return np.asarray(np.maximum(sizes / sizes.sum(axis=0), 1e-12))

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
    jacobian, present, scenario = equations.jacobian(z), equations.present, equations.problem.scenario
    before = {one.species.tobytes(): one for one in earlier.blocks} if earlier else {}

    def block(
        operator: Operator, species: Mask, wanted: int, rtol: float, neutral: Floats | None = None
    ) -> Block:
        if not np.isfinite(operator.matrix.data).all():
            raise np.linalg.LinAlgError("the rates have no derivative")
        zeros, old = 0 if neutral is None else len(neutral), before.get(species.tobytes())
        most = (counts[1] if species is present else wanted) + zeros

        def search(scaled: Operator, is_as_before: bool = True) -> Spectrum:
            start = old.spectrum.basis if old and is_as_before else None
            return leading(scaled, wanted + zeros, most, rtol, start, is_near=is_near)

        scaled, logs, tilt = operator, np.zeros(operator.size), np.zeros(operator.size)
        if can_drift := uses(scenario, "flow", "cross-diffusion"):
            scaled = rescaled(operator, logs := balancing(operator))
        if can_drift and has_drift(scaled):
            found, tilt = well_conditioned(scaled, search, old.tilt if old else tilt)
        else:
            found = search(scaled)
        logs, is_free = logs + tilt, np.ones(len(found.values), bool)
        if neutral is not None and zeros:
            vectors = found.vectors * np.exp(logs - logs.max())[:, None]
            shares = np.linalg.norm(neutral @ vectors, axis=0) / np.linalg.norm(vectors, axis=0)
            is_free[np.argsort(-shares / (np.abs(found.values) + 1e-6 * operator.pace))[:zeros]] = False
        return Block(species, found, logs, tilt, is_free, operator.pace)

    def invasion(operator: Operator, species: Mask, rtol: float = rtol) -> Block:
        return block(operator, species, counts[0] if counts[0] == counts[1] else 1, rtol)

    def mixture(species: Mask) -> tuple[Block, Mask]:
        return _mixture(partial(with_shares, equations, z, species), partial(invasion, species=species), rtol)

    within = None
    if len(z) and not only_invasions:
        neutral = np.vstack([equations.totals, equations.shifts(z, sliding)])
        within = block(equations.among(jacobian, present), present, counts[0], rtol, neutral)
    invaders, partners = invaders_of(equations, z, jacobian)
    groups = [
        mixture(one.species)[0] if one.depends_on_ratios else invasion(one.operator, one.species)
        for one in invaders
    ]
    # Partners may do better without one of them, as two sexes do without their infected.
    waiting = [*partners, *(whole & ~one.species for whole in partners for one in invaders)]
    tried: set[bytes] = set()
    while waiting:
        species = waiting.pop()
        if species.tobytes() not in tried and sum((species & one.species).any() for one in invaders) > 1:
            tried.add(species.tobytes())
            joint, remaining = mixture(species)
            if (remaining == species).all():
                groups = [_faster(one, joint) for one in groups]
            waiting.append(remaining)
    return SpatialGrowth(within, groups)


def _faster(group: Block, joint: Block) -> Block:
    gains = (group.species & joint.species).any() and joint.values[0].real > group.values[0].real
    return joint if gains else group


def _mixture(
    operator_at: Callable[[Floats], Operator], search: Callable[..., Block], rtol: float
) -> tuple[Block, Mask]:
    """Return the growth of rare species in the proportions that they come to, and those that stay in it.

    The proportions of the leading disturbance are put in until its rate settles. Each species is measured
    by its own share, so that units do not matter. One whose share still collapses is dropping out.
    """
    found, levels = search(operator_at(np.ones((1, 1)))), np.ones((1, 1))
    for _ in range(_MOST_ROUNDS):
        shares = levels * found.shares
        shares = np.maximum(shares / shares.sum(axis=0), _LEAST_SHARE)
        levels = shares.max(axis=1, keepdims=True)
        logs = np.tile(np.log(levels[:, 0]), shares.shape[1])
        last, found = found, search(rescaled(operator_at(shares), logs), rtol=min(rtol, 1e-8))
        if (change := abs(found.values[0] - last.values[0])) <= found.noise[0]:
            break
    remaining = found.species.copy()
    remaining[found.species] = (found.shares.max(axis=1) > _COLLAPSE) & (levels[:, 0] > _LEAST_SHARE)
    spectrum = replace(found.spectrum, errors=np.maximum(found.spectrum.errors, change / 3))
    return replace(found, spectrum=spectrum, logs=found.logs + logs), remaining
