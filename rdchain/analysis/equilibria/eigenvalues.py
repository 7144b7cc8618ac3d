"""Eigenvalues whose real parts are zero unless round-off cannot account for them."""

import itertools
from functools import lru_cache
from typing import Literal

import flint
import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from rdchain.arrays import Floats

Complex = NDArray[np.complex128]
Kind = Literal["stable", "unstable", "neutral"]

_TRIALS, _SAFETY = 4, 8.0


def coupled_groups(matrix: Floats) -> list[NDArray[np.intp]]:
    """Return the sets of species that affect each other both ways. Each has eigenvalues of its own."""
    count, labels = _components((matrix != 0).tobytes(), len(matrix))
    return [np.flatnonzero(labels == label) for label in range(count)]


@lru_cache(maxsize=256)
def _components(links: bytes, size: int) -> tuple[int, NDArray[np.int32]]:
    """SciPy's checks of a small graph cost more than its eigenvalues, and a web has few patterns."""
    return tuple(connected_components(np.frombuffer(links, bool).reshape(size, size), connection="strong"))


def eigenvalues(matrices: Floats | Complex, errors: Floats) -> Complex:
    """Return the eigenvalues of matrices[..., i, j], largest real part first, or NaN where undefined.

    How far round-off can move each one is measured, by shaking the entries within their errors.
    """
    values = np.full(matrices.shape[:-1], np.nan, dtype=complex)
    if not errors.size:
        return values
    pattern = (matrices != 0).reshape(-1, *errors.shape).any(axis=0)
    random = np.random.default_rng(0)
    for group in coupled_groups(pattern):
        block = matrices[..., group[:, None], group]
        if not np.isfinite(block).all():
            continue
        found = np.linalg.eigvals(block).astype(complex)
        shake = errors[group[:, None], group] + 2.0**-50 * np.abs(block)
        doubt = 1e-15 * np.abs(found)
        for _ in range(_TRIALS if len(group) > 1 else 0):
            moved = np.linalg.eigvals(block + shake * random.uniform(-1, 1, shake.shape[-2:]))
            doubt = np.maximum(doubt, np.abs(found[..., :, None] - moved[..., None, :]).min(axis=-1))
        doubt = _SAFETY * doubt if len(group) > 1 else shake[..., 0]
        values[..., group] = np.where(np.abs(found.real) <= doubt, 0, found.real) + 1j * found.imag
    return np.take_along_axis(values, np.lexsort([-values.imag, -values.real]), axis=-1)


def kind_of(growth_rates: Floats) -> Kind:
    return "unstable" if (growth_rates > 0).any() else "stable" if (growth_rates < 0).all() else "neutral"


def routh_hurwitz(values: Complex) -> tuple[list[float], dict[str, float]]:
    """Return (1, a1, ...) of the characteristic polynomial λⁿ + a1 λⁿ⁻¹ + ..., and what must be positive.

    Those are the Hurwitz determinants and the last coefficient. They are worked out exactly from the
    eigenvalues, so they are zero for a centre and never contradict them.
    """
    polynomial = flint.fmpq_poly([1])
    for value in values[values.imag >= 0]:
        real, imaginary = (flint.fmpq(*float(part).as_integer_ratio()) for part in (value.real, value.imag))
        polynomial *= flint.fmpq_poly([real**2 + imaginary**2, -2 * real, 1] if value.imag else [-real, 1])
    a, count = polynomial.coeffs()[::-1], len(values)
    names = {1: "a1", 2: "a1*a2 - a3"} | ({3: "a1*a2*a3 - a3^2 - a1^2*a4"} if count == 4 else {})
    conditions = {}
    for size in range(1, count):
        places = (2 * j - i + 1 for i, j in itertools.product(range(size), repeat=2))
        minor = flint.fmpq_mat(size, size, [a[place] if 0 <= place <= count else 0 for place in places])
        conditions[names.get(size, f"H{size}")] = minor.det()
    if count:
        conditions[f"a{count}"] = a[count]
    return [float(flint.arb(c)) for c in a], {name: float(flint.arb(c)) for name, c in conditions.items()}
