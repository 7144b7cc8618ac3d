"""Diffusion that depends on density, integrated by brute force as a check on a run's frames."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rdchain.arrays import Floats
from rdchain.expressions.tree import Formula, evaluate, names_in
from rdchain.model.scenario import Scenario, Species
from rdchain.space.face_means import FaceMeans
from rdchain.space.fluxes import near, total

_POINTS, _FACES = 2048, 8
# The share of the greatest flux in a frame that the scheme's own rule may miss.
_MOST_MISSED = 0.2


def _self_terms(species: Species) -> list[Formula]:
    return [species.diffusion, *(one for other, one in species.cross_diffusion if other == species.name)]


def is_nonlinear(scenario: Scenario, species: Species) -> bool:
    means = FaceMeans(scenario)
    return any(
        species.name in names_in(one) and means.is_needed(one, species.name) for one in _self_terms(species)
    )


def kirchhoff_potential(species: Species, known: Mapping[str, Any]) -> Floats:
    """Return the integral of D up to each of the species' values, with all else at its mean.

    Where D vanishes the density has true jumps, which no grid resolves, but this has none.
    """
    values = known[species.name]
    levels = np.linspace(np.nanmin(values), np.nanmax(values), 4 * _POINTS)
    typical = {name: np.nanmean(one) for name, one in known.items()} | {species.name: levels}
    coefficient = np.nan_to_num(sum(evaluate(one, typical) for one in _self_terms(species)) + 0 * levels)
    return np.interp(values, levels, np.cumsum(coefficient))


def missed_flux(scenario: Scenario, species: Species, known: Mapping[str, Any]) -> str | None:
    """Return a warning, if the scheme's flux is far from the integral of D on a frame's steepest faces.

    `known` has values that broadcast to [frame, line, cell].
    """
    names, values = scenario.equations.species, known[species.name]
    if values.shape[-1] < 2 or len(values) < 2:
        return None
    drops = np.nan_to_num(np.abs(np.diff(values))).reshape(len(values), -1)
    steepest = np.argsort(-drops, axis=1)[:, :_FACES]
    first, second = (
        {
            name: np.take_along_axis(
                np.broadcast_to(one, values.shape)[..., part].reshape(drops.shape), steepest, 1
            )
            for name, one in known.items()
            if np.ndim(one)
        }
        for part in (slice(-1), slice(1, None))
    )
    drops, parts = np.take_along_axis(drops, steepest, 1), (np.arange(_POINTS)[:, None, None] + 0.5) / _POINTS
    on_faces = {**known, **first, **{f"{name}@0,1": second[name] for name in names}}
    between = on_faces | {name: first[name] + parts * (second[name] - first[name]) for name in names}
    states = [{name: near(name, 0, shift) for name in names} for shift in (0, 1)]
    coefficient = total(_self_terms(species))
    used = drops * evaluate(FaceMeans(scenario).between(coefficient, species.name, *states), on_faces)
    sampled = drops * evaluate(coefficient, between) + 0 * parts
    exact, peak = sampled.mean(axis=0), np.abs(sampled).max(axis=0)
    # The points measure a window of density only to their own spacing, and may all miss it.
    allowed = _MOST_MISSED * np.fmax.reduce(np.abs(exact), axis=1, keepdims=True) + 4 * peak / _POINTS
    if not (missed := ((np.abs(exact - used) > allowed) & (peak > 0))[1:]).any():
        return None
    low, high = sorted(side[species.name][1:][missed][0] for side in (first, second))
    return (
        f"species.{species.name}.diffusion changes too sharply between the densities {low:.3g} and "
        f"{high:.3g} of two neighbouring cells, so {species.name} spreads at the wrong pace there. Write its "
        f"thresholds as plain comparisons, such as {species.name} > 0.5, or use more cells."
    )
