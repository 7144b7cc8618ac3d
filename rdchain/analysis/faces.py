"""Rest points found numerically, face by face. A face is a choice of the species that are present."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from rdchain.arrays import Floats, Mask
from rdchain.kernels.reaction import Reaction
from rdchain.solvers.roots import FIXED, POSITIVE, find_roots


@dataclass(frozen=True)
class Attempts:
    """Where Newton's method ended, one row for each start."""

    faces: Mask
    states: Floats
    at_rest: Mask
    singular: Mask


def all_faces(optional: Mask, always: Mask) -> Mask:
    """Every face that has the `always` species, any of the `optional` ones, and no other."""
    count = int(optional.sum())
    faces = np.tile(always, (2**count, 1))
    faces[:, optional] = np.arange(2**count)[:, None] >> np.arange(count) & 1
    return faces


@cache
def _spread(starts: int, count: int) -> Floats:
    """Factors for the typical state: 1, then fixed random ones that range more and more widely."""
    reach = np.linspace(0, 3, starts)[:, None]
    return 10 ** (reach * np.random.default_rng(0).uniform(-1, 1, (starts, count)))


def search_faces(reaction: Reaction, faces: Mask, typical: Floats, starts: int) -> Attempts:
    """Look for rest points of a per-capita reaction on each face, around a typical state.

    Densities stay positive, except in a linear model, whose one root on a face is found wherever it is.
    """
    signed = np.array(reaction.equations.signed)
    if reaction.linear:
        present, guesses = faces, np.where(faces, typical, 0.0)
        scales = np.where(faces, 1e-3 * np.abs(typical), FIXED)
    else:
        factors = _spread(starts, reaction.count)
        if signed.any():
            factors = np.where(signed & (factors[::-1] * 1e6 % 2 > 1) & (factors != 1), -factors, factors)
        present = np.repeat(faces, starts, axis=0)
        guesses = np.where(present, np.tile(factors * typical, (len(faces), 1)), 0.0)
        scales = np.where(present, np.where(signed, 1e-3 * np.abs(typical), POSITIVE), FIXED)
    states, at_rest, singular = find_roots(reaction, guesses, scales)
    if not reaction.divided.all():
        supplied = ~present & ~reaction.divided & (reaction.rates(states) != 0)
        at_rest &= ~supplied.any(axis=1)
    return Attempts(present, states, at_rest, singular)


def full_jacobians(reaction: Reaction, states: Floats) -> Floats:
    """The Jacobians of the rates themselves, from a reaction that gives some of them per capita."""
    with np.errstate(invalid="ignore", over="ignore"):
        jacobians = reaction.jacobian(states) * np.where(reaction.divided, states, 1.0)[..., None]
    diagonal = np.arange(reaction.count)
    jacobians[..., diagonal, diagonal] += np.where(reaction.divided, reaction.rates(states), 0.0)
    return jacobians
