"""The weights W that make Σ wᵢ pᵢ² fall fastest along p' = A p.

They give the largest m with sym(W A) + m W ≤ 0, which is convex in W for each m. In the variables S p, with
S² = W, m is minus the largest eigenvalue of sym(S A S⁻¹). The search is the barrier method of Boyd and
El Ghaoui, "Method of centers for minimizing generalized eigenvalues". Matrices are [case, species, species].
"""

from typing import Any

import numpy as np

from rdchain.arrays import Floats

_PRECISION, _MOST_STEPS = 1e-9, 120
# A link that goes one way has no balance. It is only brought to the size of the other rates.
_ONE_WAY = 1e-6


def symmetric(matrices: Floats) -> Floats:
    return (matrices + matrices.swapaxes(-1, -2)) / 2


def rescaled(matrices: Floats, weights: Floats) -> Floats:
    """Return S A S⁻¹."""
    scales = np.sqrt(weights)
    return matrices * (scales[..., :, None] / scales[..., None, :])


def balanced_weights(matrices: Floats) -> Floats:
    """Return weights with wᵢ |Aᵢⱼ| = wⱼ |Aⱼᵢ|. Around a loop of links that holds only in least squares."""
    count = matrices.shape[-1]
    sizes, linked = np.abs(matrices), (matrices != 0) & ~np.eye(count, dtype=bool)
    rate = np.sqrt(sizes * sizes.swapaxes(1, 2)).max(axis=(1, 2), keepdims=True)
    logs = np.log(np.where(linked, sizes / np.where(rate > 0, rate, 1.0), 1.0))
    both, either = linked & linked.swapaxes(1, 2), linked | linked.swapaxes(1, 2)
    strengths = np.where(both, 1.0, _ONE_WAY * either)
    gaps = (logs.swapaxes(1, 2) - logs) * np.where(both, 1, 2)
    laplacian = strengths.sum(axis=2)[..., None] * np.eye(count) - strengths
    inverse = np.linalg.pinv(laplacian, rtol=1e-12, hermitian=True)
    return np.asarray(np.exp((inverse @ (strengths * gaps).sum(axis=2)[..., None])[..., 0]))


def is_tree(matrices: Floats) -> bool:
    """Tell whether all links go both ways and form no loop, as in a chain. Balanced weights are then best."""
    linked = (matrices != 0) & ~np.eye(matrices.shape[-1], dtype=bool)
    if (linked != linked[0].T).any():
        return False
    left = linked[0].copy()
    while (leaves := left.sum(axis=1) == 1).any():
        left[leaves], left[:, leaves] = False, False
    return not left.any()


def best_weights(matrices: Floats, damping: Floats | None = None) -> Floats:
    """Return them as [case, species]. They keep sym(W damping) ≥ 0, in the cases where any weights can."""
    weights = balanced_weights(matrices)
    if damping is None:
        return weights if is_tree(matrices) else _descend(matrices, weights, None)
    moving = np.flatnonzero(damping.any(axis=(0, 2)))
    block = damping[:, moving[:, None], moving]
    own = weights[:, moving] = _descend(-block, weights[:, moving], None, enough=0.0)
    spread = np.linalg.eigvalsh(symmetric(rescaled(block, own)))
    if (inside := spread[:, 0] > 1e-12 * spread[:, -1]).any():
        # Species that do not move have nothing to damp, and must not make the barrier infinite.
        padded = damping + np.diag(~damping.any(axis=(0, 2)))
        padded *= np.isin(np.arange(len(weights.T)), moving) | np.eye(len(weights.T), dtype=bool)
        weights[inside] = _descend(matrices[inside], weights[inside], padded[inside])
    return weights


def _descend(matrices: Floats, weights: Floats, damping: Floats | None, enough: float = -np.inf) -> Floats:
    """Minimise λ/μ - ln det(λ - sym A) - ln det(sym damping) by damped Newton steps, as μ falls.

    It stops early once the largest eigenvalue is well below `enough`.
    """
    cases, count = weights.shape
    weights, best, least = weights.copy(), weights.copy(), np.full(cases, np.inf)
    sizes = np.abs(rescaled(matrices, weights) * ~np.eye(count, dtype=bool)).max(axis=(1, 2)) + 1e-150
    barrier, level, going = sizes / count, np.full(cases, -np.inf), np.arange(cases)
    for _ in range(_MOST_STEPS):
        scaled = rescaled(matrices[going], weights[going])
        values, vectors = np.linalg.eigh(symmetric(scaled))
        better = going[values[:, -1] < least[going]]
        least[going] = np.minimum(values[:, -1], least[going])
        best[better] = weights[better]
        level[going] = np.maximum(
            level[going], values[:, -1] + barrier[going] + 1e-15 * np.abs(values[:, -1])
        )
        inverse = (vectors / (level[going, None] - values)[:, None, :]) @ vectors.swapaxes(1, 2)
        slack = level[going, None, None] * np.eye(count) - scaled
        gradient, hessian = np.zeros((len(going), count + 2)), np.zeros((len(going), count + 2, count + 2))
        gradient[:, :count], hessian[:, :count, :count] = _barrier(slack, inverse)
        if damping is not None:
            scaled = rescaled(damping[going], weights[going])
            more = _barrier(scaled, np.linalg.inv(symmetric(scaled)))
            gradient[:, :count] += more[0]
            hessian[:, :count, :count] += more[1]
        # The level's own unknown is its change over μ, and the last equation keeps the weights' sum.
        relative = inverse * barrier[going, None, None]
        gradient[:, count] = 1 - np.trace(relative, axis1=1, axis2=2)
        hessian[:, count, count] = np.square(relative).sum(axis=(1, 2))
        hessian[:, count, :count] = hessian[:, :count, count] = ((slack @ inverse) * relative).sum(axis=2)
        own = np.arange(count)
        hessian[:, own, own] = 1 + (1 + 1e-13) * hessian[:, own, own]
        hessian[:, -1, :count] = hessian[:, :count, -1] = 1.0
        step = -np.linalg.solve(hessian, gradient[..., None])[..., 0]
        decrement = np.sqrt(np.abs((step * gradient).sum(axis=1)))
        step /= 1 + decrement[:, None]
        weights[going] *= 1 + step[:, :count].clip(-0.99, 0.99)
        level[going] += barrier[going] * step[:, count]
        barrier[going] *= np.where(decrement < 0.6, 0.1, 1.0)
        sizes[going] = np.minimum(sizes[going], np.abs(values).max(axis=1))
        finest = 0.1 * _PRECISION * (np.abs(least[going]) + 1e-3 * sizes[going])
        going = going[(barrier[going] > finest) & (least[going] + barrier[going] > enough)]
        if not len(going):
            break
    return best


def _barrier(rows: Floats, inverse: Any) -> tuple[Floats, Floats]:
    """Return the gradient and Hessian of -ln det sym(W rows) at W = 1, given the inverse there."""
    product = rows @ inverse
    hessian = product * product.swapaxes(1, 2) + (product @ rows.swapaxes(1, 2)) * inverse
    return -np.diagonal(product, axis1=1, axis2=2), hessian / 2
