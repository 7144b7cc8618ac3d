"""Conditions on diffusion under which small departures from uniformity can only shrink.

For a disturbance p with zero mean, Poincaré's inequality ∫|∇p|² ≥ q ∫p² gives
d/dt ½∫|p|² ≤ ∫ pᵀ((J + Jᵀ)/2 - q D) p.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rdchain.arrays import Floats


@dataclass(frozen=True)
class Sharp:
    holds: bool
    margin: float
    """Minus the largest eigenvalue of (J + Jᵀ)/2 - q D. `energy_spatial` decays at least at twice this."""


@dataclass(frozen=True)
class Classical:
    """D1 q > A²/c and D1 D2 q² > B², from Chauhan, Agrawal and Gupta."""

    holds: bool
    min_D1: float
    min_D1_D2: float
    D1: float
    D2: float
    species: tuple[str, ...]
    """The prey, the predator that moves with D1, and the top predator that moves with D2."""


def sharp_margin(jacobian: Floats, errors: Floats, diffusion: Floats, constant: float) -> Floats:
    """Return the margin for each diffusion matrix. It is zero where round-off could account for it.

    It is minus infinity where cross-diffusion can itself raise the energy, the more the shorter the wave.
    """
    damping = (diffusion + np.swapaxes(diffusion, -1, -2)) / 2
    form, spread = (jacobian + jacobian.T) / 2 - constant * damping, np.linalg.eigvalsh(damping)
    values, vectors = np.linalg.eigh(form)
    worst = np.abs(vectors[..., -1])
    doubt = np.einsum("...i,ij,...j", worst, errors, worst) + 1e-15 * np.abs(values).max(axis=-1)
    margin = np.where(np.abs(values[..., -1]) <= doubt, 0.0, -values[..., -1])
    return np.where(spread[..., 0] < -1e-14 * spread[..., -1], -np.inf, margin)


def has_cross_terms(diffusion: Floats) -> bool:
    return bool((diffusion * (1 - np.eye(diffusion.shape[-1]))).any())


def chain_order(jacobian: Floats) -> tuple[int, ...] | None:
    """Prey, predator and top predator, if J is that of a chain with a damped prey and no self-promotion."""
    if len(jacobian) != 3:
        return None
    for order in itertools.permutations(range(3)):
        (own, eaten, skips), (fed, middle, hunted), (skipped, served, top) = jacobian[np.ix_(order, order)]
        if (
            own < 0
            and max(middle, top) <= 0
            and skips == skipped == 0
            and eaten < 0 < fed
            and hunted < 0 < served
        ):
            return order
    return None


def classical_least(jacobian: Floats, order: Sequence[int], constant: float) -> tuple[float, float]:
    """Return the least D1 and D1·D2."""
    if constant == 0:
        return np.inf, np.inf
    form = (jacobian + jacobian.T)[np.ix_(order, order)]
    return float(form[0, 1] ** 2 / (-form[0, 0] / 2) / constant), float((form[1, 2] / constant) ** 2)


def classical(jacobian: Floats, diffusion: Floats, constant: float, names: Sequence[str]) -> Classical | None:
    if (order := chain_order(jacobian)) is None or has_cross_terms(diffusion):
        return None
    first, product = classical_least(jacobian, order, constant)
    d1, d2 = np.diagonal(diffusion)[list(order[1:])].tolist()
    holds = d1 > first * (1 + 1e-13) and d1 * d2 > product * (1 + 1e-13)
    return Classical(holds, first, product, d1, d2, tuple(names[index] for index in order))
