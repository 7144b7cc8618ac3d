"""Conditions on diffusion under which small departures from uniformity can only shrink.

For a disturbance p with zero mean, Poincaré's inequality ∫|∇p|² ≥ q ∫p² gives
d/dt ½∫pᵀWp ≤ ∫ pᵀ sym(W (J - q D)) p, for positive diagonal weights W with sym(W D) ≥ 0. A uniform flow along
periodic axes adds nothing to that.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rdchain.analysis.equilibria.diagonal_weights import balanced_weights, best_weights, rescaled, symmetric
from rdchain.arrays import Floats
from rdchain.errors import InputError
from rdchain.model.scenario import Domain

_WIDEST_FACTOR = 1e6
_VALUES_AT_ONCE = 2**19


@dataclass(frozen=True)
class Weighted:
    """The Poincaré bound with the best weight for each species. It does not depend on the densities' units.

    Attributes
    ----------
    holds : bool
        Whether diffusion is sure to even out every small pattern, by this test.
    margin : float
        It holds above 0. Near the equilibrium, the weighted patchiness ½ Σ w ∫ (u - ū)² then decays at least
        at twice this rate.
    weights : dict of str to float
        Each species' w.

    Examples
    --------
    >>> import rdchain
    >>> round(rdchain.stability("diffusive-chain").poincare.weighted.margin, 4)
    0.0123
    """

    holds: bool
    margin: float
    weights: dict[str, float]


@dataclass(frozen=True)
class Sharp:
    """The Poincaré bound with all species weighted alike.

    Attributes
    ----------
    holds : bool
        Whether diffusion is sure to even out every small pattern, by this test.
    margin : float
        Minus the largest eigenvalue of (J + Jᵀ)/2 - q D. It holds above 0. Near the equilibrium the
        patchiness, `energy_spatial`, then decays at least at twice this rate.

    Examples
    --------
    >>> import rdchain
    >>> sharp = rdchain.stability("diffusive-chain").poincare.sharp
    >>> sharp.holds, round(sharp.margin, 3)
    (False, -0.136)
    """

    holds: bool
    margin: float


@dataclass(frozen=True)
class Classical:
    """The conditions D1 q > A²/c and D1 D2 q² > B² for a chain, from Chauhan, Agrawal and Gupta.

    Attributes
    ----------
    holds : bool
        Whether both are met.
    min_D1 : float
        What D1 must exceed.
    min_D1_D2 : float
        What D1·D2 must exceed.
    D1 : float
        The predator's diffusion coefficient.
    D2 : float
        The top predator's.
    species : tuple of str
        The prey, the predator and the top predator.

    Examples
    --------
    >>> import rdchain
    >>> scenario = rdchain.load("diffusive-chain", {"L": "pi"})
    >>> round(rdchain.stability(scenario).poincare.classical.min_D1, 2)
    2.88
    """

    holds: bool
    min_D1: float
    min_D1_D2: float
    D1: float
    D2: float
    species: tuple[str, ...]


def sharp_margin(jacobian: Floats, errors: Floats, diffusion: Floats, constant: float) -> Floats:
    """Return the margin for each diffusion matrix. It is zero where round-off could account for it.

    It is minus infinity where cross-diffusion can itself raise the energy, the more the shorter the wave.
    """
    damping = symmetric(diffusion)
    form, spread = symmetric(jacobian) - constant * damping, np.linalg.eigvalsh(damping)
    values, vectors = np.linalg.eigh(form)
    worst = np.abs(vectors[..., -1])
    doubt = np.einsum("...i,...ij,...j", worst, errors, worst) + 1e-15 * np.abs(values).max(axis=-1)
    margin = np.where(np.abs(values[..., -1]) <= doubt, 0.0, -values[..., -1])
    return np.where(spread[..., 0] < -1e-14 * spread[..., -1], -np.inf, margin)


def weighted_margin(
    jacobian: Floats, errors: Floats, diffusion: Floats, constant: float
) -> tuple[Floats, Floats]:
    """Return the margin for each diffusion[case], and the weights [case, species], whose first is 1."""
    is_crossed = has_cross_terms(diffusion)
    choices = [best_weights(jacobian - constant * diffusion, diffusion if is_crossed else None)]
    if is_crossed:
        # It may allow only one ratio of the weights, which no search inside the constraints finds.
        choices.append(balanced_weights(diffusion))
    tried = np.array([*choices, np.ones(diffusion.shape[:2])])
    margins = sharp_margin(
        rescaled(jacobian, tried), rescaled(errors, tried), rescaled(diffusion, tried), constant
    )
    best = (margins >= margins.max(axis=0) - 1e-13 * np.abs(margins.max(axis=0))).argmax(axis=0)
    cases = np.arange(len(diffusion))
    return margins.max(axis=0), tried[best, cases] / tried[best, cases, :1]


def weighted(
    jacobian: Floats, errors: Floats, diffusion: Floats, constant: float, names: Sequence[str]
) -> Weighted:
    (margin,), (weights,) = weighted_margin(jacobian, errors, diffusion[None], constant)
    return Weighted(bool(margin > 0), float(margin), dict(zip(names, weights.tolist(), strict=True)))


def least_factor(margins: Callable[[Floats], Floats], diffusion: Floats) -> float:
    """Return the least multiple of the diffusion at which a bound holds, at most 0.02% too high.

    `margins` takes diffusion[case], and never falls as that grows. Beyond _WIDEST_FACTOR either way, the
    answer is 0 or infinity.
    """
    factors = np.geomspace(1 / _WIDEST_FACTOR, _WIDEST_FACTOR, 21)
    holds = margins(factors[:, None, None] * diffusion) > 0
    if holds[0] or not holds[-1]:
        return 0.0 if holds[0] else np.inf
    for _ in range(3):
        factors = np.geomspace(factors[holds.argmax() - 1], factors[holds.argmax()], 21)
        holds[1:-1] = margins(factors[1:-1, None, None] * diffusion) > 0
    return float(factors[holds.argmax()])


def weighted_energy(bound: Weighted, domain: Domain, run: Any) -> Floats:
    """Return it in each frame of a run's dataset."""
    if any(name not in run or run[name].shape[1:] != domain.cells for name in bound.weights):
        raise InputError(
            "the weighted patchiness (energy_weighted) needs every species in every cell; give a whole run "
            "of this scenario"
        )
    energy, step = np.zeros(run.sizes["time"]), max(1, _VALUES_AT_ONCE // domain.cell_count)
    for (name, weight), first in itertools.product(bound.weights.items(), range(0, len(energy), step)):
        values = run[name][first : first + step].values[:, domain.inside]
        spread = domain.mean(np.square(values - domain.mean(values)[:, None]))
        energy[first : first + step] += 0.5 * weight * domain.volume * spread
    return energy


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
