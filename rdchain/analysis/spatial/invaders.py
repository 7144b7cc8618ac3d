"""Which absent species invade together, and the Jacobian that each such group meets while it is rare.

With a ratio such as uv/(u + v), that Jacobian depends on which of the absent species is the rarest. A group
then invades alone, and the others stay far rarer.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from rdchain.analysis.equilibria.eigenvalues import coupled_groups
from rdchain.analysis.spatial.equations import RARE, SteadyEquations
from rdchain.analysis.spatial.shifted import Operator
from rdchain.arrays import Floats, Mask


@dataclass(frozen=True)
class Invader:
    species: Mask
    operator: Operator
    depends_on_ratios: bool = False
    """Whether the operator changes with the proportions of these species."""


def invaders_of(equations: SteadyEquations, z: Floats, jacobian: Any) -> tuple[list[Invader], list[Mask]]:
    """Return the groups that give rise to each other, such as larvae and adults, and the sets of partners.

    Partners gain from each other only if both are there, as the two sexes do.
    """
    absent = ~equations.present
    if not absent.any():
        return [], []
    together = equations.among(jacobian, absent)
    uneven = _uneven(equations, z, absent)
    if not uneven:
        groups = _groups(absent, np.nan_to_num(together.local, nan=1.0).max(axis=0) > 1e-30)
        return [Invader(one, equations.among(jacobian, one)) for one in groups], []

    def invader(species: Mask) -> Invader:
        operator = with_shares(equations, z, species, np.ones((1, 1)))
        return Invader(species, operator, bool(_uneven(equations, z, species)))

    def gains(operator: Operator) -> Mask:
        return np.asarray(np.nan_to_num(operator.local, nan=1.0).max(axis=0) > 1e-12 * together.pace)

    alone = np.where(np.eye(absent.sum()), 1.0, RARE)[:, :, None]
    # These are all [affected, by].
    offspring = np.column_stack(
        [gains(with_shares(equations, z, absent, one))[:, at] for at, one in enumerate(alone)]
    )
    helps = np.any([gains(one) for one in (together, *uneven)], axis=0)
    harms = np.min([one.local.min(axis=0) for one in (together, *uneven)], axis=0) < -1e-9 * together.pace
    # A predator or a disease gains from a species that it only harms, or gives birth to. That is no partner.
    exploits = harms & (offspring | ~helps)
    groups, helpers = _groups(absent, offspring), _groups(absent, helps & ~exploits.T)
    return list(map(invader, groups)), helpers


def with_shares(equations: SteadyEquations, z: Floats, species: Mask, shares: Floats) -> Operator:
    """Return the Jacobian of these absent species, when they are rare in the proportions [species, cell]."""
    rarity = np.full((len(species), shares.shape[1]), RARE**2)
    rarity[species] = RARE * shares
    return equations.among(equations.jacobian(z, rarity=rarity), species)


def _uneven(equations: SteadyEquations, z: Floats, species: Mask) -> list[Operator]:
    """Return their Jacobians at two opposite proportions, or none if those are the same."""
    if species.sum() < 2:
        return []
    # They are extreme, since the species' units may differ.
    steps = np.geomspace(1e-30, 1, species.sum())[:, None]
    first, second = (with_shares(equations, z, species, one) for one in (steps, steps[::-1]))
    noise = 1e-7 * first.pace + 1e-13 * np.abs(first.matrix.diagonal()).max()
    return [first, second] if abs(first.matrix - second.matrix).max() > noise else []


def _groups(absent: Mask, links: Mask) -> list[Mask]:
    places = np.flatnonzero(absent)
    return [np.isin(np.arange(len(absent)), places[group]) for group in coupled_groups(links.astype(float))]
