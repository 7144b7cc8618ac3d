"""Eigenvalues by formula for two or three species, which on a map's many matrices beats LAPACK."""

from typing import Any

import numpy as np

from rdchain.analysis.equilibria.eigenvalues import Complex
from rdchain.arrays import Floats

_LEAST_CUBICS = 100


def rough_eigenvalues(matrices: Any) -> Complex:
    """Return them in no order, and with no bound on round-off."""
    entries = np.moveaxis(matrices, (-2, -1), (0, 1))
    if len(entries) == 2:
        (a, b), (c, d) = entries
        return np.stack(_quadratic((a + d) / 2, ((a - d) / 2) ** 2 + b * c, a * d - b * c), axis=-1)
    if len(entries) == 3 and not np.iscomplexobj(matrices) and entries[0, 0].size >= _LEAST_CUBICS:
        with np.errstate(all="ignore"):
            if np.isfinite(values := _cubic(np.ascontiguousarray(entries))).all():
                return values
    return np.linalg.eigvals(matrices).astype(complex)


def _quadratic(mean: Any, discriminant: Any, product: Any) -> tuple[Complex, Complex]:
    """The smaller root comes from the product, so that it keeps its digits beside a fast decay."""
    half = np.sqrt(discriminant + 0j)
    larger = mean + np.where((np.conj(mean) * half).real < 0, -half, half)
    smaller = product / np.where(larger != 0, larger, 1.0)
    return larger, smaller if np.iscomplexobj(mean) else np.where(discriminant < 0, larger.conj(), smaller)


def _cubic(entries: Floats) -> Complex:
    """Find the largest real root by Cardano's or Viète's formula, polish it, and divide it out."""
    (a, b, c), (d, e, f), (g, h, i) = entries
    trace, minors = a + e + i, a * e - b * d + a * i - c * g + e * i - f * h
    determinant = a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
    mean = trace / 3
    p, q = mean * mean - minors / 3, mean * (mean * mean - minors / 2) + determinant / 2
    excess, sign = q * q - p * p * p, np.where(mean < 0, -1.0, 1.0)
    cube = np.cbrt(q + np.copysign(np.sqrt(np.abs(excess)), q))
    of_three = 2 * sign * np.sqrt(np.abs(p)) * np.cos(np.arctan2(np.sqrt(np.abs(excess)), sign * q) / 3)
    root = mean + np.where(excess > 0, cube + p / cube, of_three)
    for _ in range(2):
        step = (((root - trace) * root + minors) * root - determinant) / (
            (3 * root - 2 * trace) * root + minors
        )
        root = root - np.where(np.abs(step) < 1e-6 * (np.abs(mean) + np.sqrt(np.abs(p))), step, 0.0)
    product = minors - root * (trace - root)
    is_largest = root * root > np.abs(product)
    product = np.where(is_largest, determinant / root, product)
    half = np.where(is_largest, (minors - product) / root, trace - root) / 2
    return np.stack([root, *_quadratic(half, half * half - product, product)], axis=-1)
