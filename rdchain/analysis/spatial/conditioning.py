"""Eigenvalues in a stream that no one balancing fits, as where species drift at different speeds.

If a left eigenvector lies upstream and the right one downstream, the eigenvalue is as sensitive as their
overlap is small, and false ones have tiny residuals (Trefethen and Embree, "Spectra and Pseudospectra").
So the unknowns are rescaled along each axis until the leading pair of vectors overlap.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rdchain.analysis.spatial.balancing import rescaled
from rdchain.analysis.spatial.eigenvalues import Spectrum
from rdchain.analysis.spatial.shifted import Operator
from rdchain.arrays import Floats

_GOOD_OVERLAP, _MOST_ROUNDS, _STRETCHES = 0.03, 40, 16


def well_conditioned(
    operator: Operator, search: Callable[[Operator, bool], Spectrum], logs: Floats
) -> tuple[Spectrum, Floats]:
    """Return the spectrum, with errors that allow for its sensitivity, and the logarithms of the rescaling.

    `logs` is the first one to try. `search` is told whether it has that one.
    """
    if operator.coarser is not None and (confirmed := _confirmed(rescaled(operator, logs), search)):
        return confirmed, logs
    operator = replace(operator, is_exact=True)
    for attempt in range(_MOST_ROUNDS):
        scaled = rescaled(operator, logs)
        found = search(scaled, attempt == 0)
        pair = _pair_at(scaled, complex(found.values[0]))
        if pair.overlap > _GOOD_OVERLAP or attempt == _MOST_ROUNDS - 1:
            break
        logs = logs + _half_ratio(operator, pair.right, pair.left)
    upper = [complex(one.real, abs(one.imag)) for one in found.values]
    pairs = {one: pair if one == upper[0] else _pair_at(scaled, one) for one in set(upper)}
    errors = [pairs[one].residual / max(pairs[one].overlap, 1e-300) for one in upper]
    return replace(found, errors=np.maximum(found.errors, errors)), logs


def _confirmed(operator: Operator, search: Callable[[Operator, bool], Spectrum]) -> Spectrum | None:
    """Return the spectrum if the transpose has the same. On a fine plane that costs less than a sparse LU."""
    found, twin = search(operator, True), search(replace(operator, matrix=operator.matrix.T.tocsr()), False)
    gaps = np.abs(found.values[:, None] - twin.values).min(axis=1)
    if gaps[0] > 3e-3 * abs(found.values[0]) + 1e-5 * operator.pace:
        return None
    return replace(found, errors=np.maximum(found.errors, gaps))


class _Pair(NamedTuple):
    """The sizes in each cell of a right and a left eigenvector of length 1, and the right one's residual."""

    right: Floats
    left: Floats
    residual: float

    @property
    def overlap(self) -> float:
        return float(self.right @ self.left)


def _pair_at(operator: Operator, value: complex) -> _Pair:
    """This is inverse iteration."""
    factors, vectors = operator.factors(value + 1e-10 * operator.pace), []
    start = np.random.default_rng(0).uniform(size=operator.size).astype(complex if value.imag else float)
    for side in "N", "T":
        vector = start
        for _ in range(2):
            vector = factors.solve(vector, side)
            vector /= np.abs(vector).max()
        vectors.append(vector / np.linalg.norm(vector))
    right, left = (np.linalg.norm(one.reshape(-1, operator.count), axis=1) for one in vectors)
    return _Pair(right, left, float(np.linalg.norm(operator.matrix @ vectors[0] - value * vectors[0])))


def _half_ratio(operator: Operator, right: Floats, left: Floats) -> Floats:
    """Return log(right/left)/2, as a sum of broken lines along the axes that are not periodic."""
    from scipy.interpolate import make_interp_spline

    logs = np.zeros(len(right))
    for places, wraps in zip(np.nonzero(operator.inside), operator.periodic, strict=True):
        stretches = np.unique(
            (places - places.min()) * _STRETCHES // (np.ptp(places) + 1), return_inverse=True
        )[1]
        if wraps or not stretches.any():
            continue
        centres = np.bincount(stretches, places) / np.bincount(stretches)
        heights = np.log(np.bincount(stretches, right) + 1e-300) - np.log(
            np.bincount(stretches, left) + 1e-300
        )
        logs += make_interp_spline(centres, heights / 2, k=1)(places)
    return np.repeat(logs, operator.count)
