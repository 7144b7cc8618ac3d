"""Which absent species invade together, and how fast each such group grows while it is rare.

With a ratio such as uv/(u + v), the Jacobian depends on which of the absent species is the rarest. A group
then invades alone, and the others stay far rarer.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rdchain.analysis.equilibria.eigenvalues import coupled_groups
from rdchain.analysis.spatial.balancing import rescaled
from rdchain.analysis.spatial.blocks import Block, BlockSearch
from rdchain.analysis.spatial.equations import RARE, SteadyEquations
from rdchain.analysis.spatial.shifted import Operator
from rdchain.arrays import Floats, Mask

_MOST_ROUNDS = 30
_LEAST_SHARE, _COLLAPSE = 1e-30, 1e-3


@dataclass(frozen=True)
class Invaders:
    """The species that are absent from the state z. Each of their blocks has `count` eigenvalues."""

    equations: SteadyEquations
    z: Floats
    search: BlockSearch
    count: int
    rtol: float

    def blocks(self, jacobian: Any) -> list[Block]:
        """Return one for each group that gives rise to itself, such as larvae and adults."""
        equations, absent = self.equations, ~self.equations.present
        if not absent.any():
            return []
        together = equations.among(jacobian, absent)
        if not (uneven := self._uneven(absent)):
            groups = _groups(absent, np.nan_to_num(together.local, nan=1.0).max(axis=0) > 1e-30)
            return [self._find(equations.among(jacobian, one), one, self.rtol) for one in groups]
        groups, partners = self._groups_and_partners(together, uneven)
        found = [self._mixture(one)[0] if self._uneven(one) else self._in_equal_shares(one) for one in groups]
        # Partners may do better without one of them, as two sexes do without their infected.
        waiting = [*partners, *(whole & ~one for whole in partners for one in groups)]
        tried: set[bytes] = set()
        while waiting:
            species = waiting.pop()
            if species.tobytes() not in tried and sum((species & one).any() for one in groups) > 1:
                tried.add(species.tobytes())
                joint, remaining = self._mixture(species)
                if (remaining == species).all():
                    found = [_faster(one, joint) for one in found]
                waiting.append(remaining)
        return found

    def _groups_and_partners(
        self, together: Operator, uneven: list[Operator]
    ) -> tuple[list[Mask], list[Mask]]:
        """Partners gain from each other only if both are there, as the two sexes do."""
        absent = ~self.equations.present

        def gains(operator: Operator) -> Mask:
            return np.asarray(np.nan_to_num(operator.local, nan=1.0).max(axis=0) > 1e-12 * together.pace)

        alone = np.where(np.eye(absent.sum()), 1.0, RARE)[:, :, None]
        # These are all [affected, by].
        offspring = np.column_stack(
            [gains(self._operator(absent, one))[:, at] for at, one in enumerate(alone)]
        )
        helps = np.any([gains(one) for one in (together, *uneven)], axis=0)
        harms = np.min([one.local.min(axis=0) for one in (together, *uneven)], axis=0) < -1e-9 * together.pace
        # A predator or a disease is no partner of a species that it only harms, or gives birth to.
        exploits = harms & (offspring | ~helps)
        return _groups(absent, offspring), _groups(absent, helps & ~exploits.T)

    def _mixture(self, species: Mask) -> tuple[Block, Mask]:
        """Return their growth in the proportions that they come to, and those that stay in the mixture.

        The proportions of the leading disturbance are put in until its rate settles. Each species is measured
        by its own share, so that units do not matter. One whose share still collapses is dropping out.
        """
        found, levels = self._in_equal_shares(species), np.ones((1, 1))
        for _ in range(_MOST_ROUNDS):
            shares = levels * found.shares
            shares = np.maximum(shares / shares.sum(axis=0), _LEAST_SHARE)
            levels = shares.max(axis=1, keepdims=True)
            logs = np.tile(np.log(levels[:, 0]), shares.shape[1])
            operator = rescaled(self._operator(species, shares), logs)
            last, found = found, self._find(operator, species, min(self.rtol, 1e-8))
            if (change := abs(found.values[0] - last.values[0])) <= found.noise[0]:
                break
        remaining = species.copy()
        remaining[species] = (found.shares.max(axis=1) > _COLLAPSE) & (levels[:, 0] > _LEAST_SHARE)
        spectrum = replace(found.spectrum, errors=np.maximum(found.spectrum.errors, change / 3))
        return replace(found, spectrum=spectrum, logs=found.logs + logs), remaining

    def _in_equal_shares(self, species: Mask) -> Block:
        return self._find(self._operator(species, np.ones((1, 1))), species, self.rtol)

    def _find(self, operator: Operator, species: Mask, rtol: float) -> Block:
        return self.search.find(operator, species, (self.count, self.count), rtol)

    def _operator(self, species: Mask, shares: Floats) -> Operator:
        """Return the Jacobian of these species, when they are rare in the proportions [species, cell]."""
        rarity = np.full((len(species), shares.shape[1]), RARE**2)
        rarity[species] = RARE * shares
        return self.equations.among(self.equations.jacobian(self.z, rarity=rarity), species)

    def _uneven(self, species: Mask) -> list[Operator]:
        """Return their Jacobians at two opposite proportions, or none if those are the same."""
        if species.sum() < 2:
            return []
        # They are extreme, since the species' units may differ.
        steps = np.geomspace(1e-30, 1, species.sum())[:, None]
        first, second = (self._operator(species, one) for one in (steps, steps[::-1]))
        noise = 1e-7 * first.pace + 1e-13 * np.abs(first.matrix.diagonal()).max()
        return [first, second] if abs(first.matrix - second.matrix).max() > noise else []


def _faster(group: Block, joint: Block) -> Block:
    gains = (group.species & joint.species).any() and joint.values[0].real > group.values[0].real
    return joint if gains else group


def _groups(absent: Mask, links: Mask) -> list[Mask]:
    places = np.flatnonzero(absent)
    return [np.isin(np.arange(len(absent)), places[group]) for group in coupled_groups(links.astype(float))]
