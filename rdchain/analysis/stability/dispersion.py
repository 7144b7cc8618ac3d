"""How a small wave about a uniform equilibrium grows: at the largest Re λ of J - k² D.

Turing, "The chemical basis of morphogenesis".
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import eigvals
from scipy.optimize import brentq

from rdchain.analysis.equilibria.eigenvalues import Complex, eigenvalues
from rdchain.analysis.stability.peaks import local_maxima
from rdchain.analysis.stability.small_matrices import rough_eigenvalues
from rdchain.arrays import Floats, Mask
from rdchain.space.modes import Modes

_POINTS_PER_DECADE = 10
_MOST_SPECIES_FOR_PAIRS = 25
_DECADES_OF_DIFFUSION = 8


@dataclass(frozen=True)
class Dispersion:
    """`diffusion` is a matrix, or [case, species, species] for all but `bands` and `critical_diffusion`.

    For the spectrum and its grid, so may `jacobian` be.
    """

    jacobian: Floats
    errors: Floats
    diffusion: Floats
    totals: Floats | None = None
    """The weights [total, species] of the totals that the rates keep."""

    def _matrices(self, wavenumbers_squared: Floats) -> Floats:
        spread = wavenumbers_squared[..., None, None] * self.diffusion[..., None, :, :]
        return self.jacobian[..., None, :, :] - spread

    def steady_matrices(self, wavenumbers_squared: Floats, *, roughly: bool = False) -> Floats:
        """Return the matrices that are singular where a wave can stand still."""
        return self._matrices(wavenumbers_squared)

    def spectrum(self, wavenumbers_squared: Floats, *, roughly: bool = False) -> Complex:
        """Return the eigenvalues [..., wave, value] at each k² along the last axis, the leading one first.

        A real part is zero if it could be round-off, unless they are worked out only `roughly`.
        """
        return self._roots_of(self._matrices(wavenumbers_squared), roughly)

    def _roots_of(self, matrices: Any, roughly: bool) -> Complex:
        values = rough_eigenvalues(matrices) if roughly else eigenvalues(matrices, self.errors)
        if len(self.errors) > 3:
            # Round-off can make a complex pair of a repeated eigenvalue.
            values.imag[np.abs(values.imag) <= 1e-13 * np.abs(values).max(axis=-1, keepdims=True)] = 0
        return np.sort(values, axis=-1)[..., ::-1] if roughly else values

    def growth(self, wavenumbers_squared: Floats, *, roughly: bool = False) -> Floats:
        return self.spectrum(wavenumbers_squared, roughly=roughly)[..., 0].real

    def of_modes(self, modes: Modes, wavenumbers_squared: Floats) -> Complex:
        """Return the leading eigenvalue of the domain's modes with each of these k², which must rise."""
        return self.spectrum(wavenumbers_squared)[:, 0]

    @property
    def _moves(self) -> Mask:
        return np.asarray(self.diffusion.reshape(-1, *self.jacobian.shape).any(axis=(0, 2)))

    def _among_the_immobile(self, jacobian: Floats) -> Floats:
        """Return what ever shorter waves feel of it. The species that move follow the others' slopes."""
        still, moving = np.flatnonzero(~self._moves), np.flatnonzero(self._moves)
        rows = self.diffusion[..., moving, :]
        followed = jacobian[np.ix_(still, moving)] @ np.linalg.solve(rows[..., moving], rows[..., still])
        return np.asarray(jacobian[np.ix_(still, still)] - followed)

    def short_waves(self) -> Floats:
        """Return the limit of the growth rate as k grows, which the immobile species set."""
        if not (still := ~self._moves).any():
            return np.full(self.diffusion.shape[:-2], -math.inf)
        block = self._among_the_immobile(self.jacobian)
        return eigenvalues(block, self.errors[np.ix_(still, still)])[..., 0].real

    def long_waves(self) -> Floats:
        """Return the limit of growth/k² as k vanishes, where a kept total makes the growth itself vanish.

        To first order in k², the totals' eigenvalues are those of -k² W D V, with J V = 0 and W V = I.
        """
        unknown = np.full(self.diffusion.shape[:-2], -math.inf)
        if self.totals is None or not len(self.totals):
            return unknown
        count, size = self.totals.shape
        bordered = np.block([[self.jacobian, self.totals.T], [self.totals, np.zeros((count, count))]])
        try:
            null = np.linalg.solve(bordered, np.eye(size + count)[:, size:])[:size]
        except np.linalg.LinAlgError:
            return unknown
        noise = 1e-13 * (np.abs(self.totals) @ np.abs(self.diffusion) @ np.abs(null)).max(axis=(-2, -1))
        slope = np.linalg.eigvals(-self.totals @ self.diffusion @ null).real.max(axis=-1)
        return np.where(np.abs(slope) <= noise, 0.0, slope)

    def _paces(self) -> Floats:
        """Return the rates [..., rate] of the reactions, in a form that does not depend on the units."""
        sizes = np.abs(self.jacobian)
        pairs = np.sqrt(sizes * sizes.swapaxes(-1, -2)).reshape(*sizes.shape[:-2], -1)
        return np.concatenate([pairs, np.abs(np.linalg.eigvals(self.jacobian))], axis=-1)

    def own_rate(self) -> Floats:
        """Return each case's fastest."""
        return np.where((fastest := self._paces().max(axis=-1)) > 0, fastest, 1.0)

    def rates(self) -> tuple[float, float]:
        """Return the slowest and the fastest of all."""
        rates = self._paces()
        rates = rates[rates > 1e-12 * rates.max()]
        return (float(rates.min()), float(rates.max())) if len(rates) else (1.0, 1.0)

    def span(self) -> tuple[float, float]:
        """Return the k² between which diffusion and the reactions are of comparable speed."""
        (slowest, fastest), moving = self.rates(), np.abs(np.linalg.eigvals(self.diffusion))
        moving = moving[moving > 0]
        return (slowest / float(moving.max()), fastest / float(moving.min())) if len(moving) else (1.0, 1.0)

    def grid(self, least: float = 0.0) -> Floats:
        low, high = self.span()
        low, high = least or 1e-3 * low, 1e4 * max(high, least)
        return np.geomspace(low, high, math.ceil(_POINTS_PER_DECADE * math.log10(high / low)) + 1)

    def local_maxima(self, least: float = 0.0) -> Floats:
        """Return the k², from `least` up, of the highest few maxima of growth, along a new last axis."""
        return local_maxima(partial(self.growth, roughly=True), self.grid(least))

    def slowest(self, modes: Modes, also: Floats | None = None) -> tuple[Floats, Complex]:
        """Return the non-uniform mode that grows most or decays least: its k² and its leading eigenvalue.

        k² is infinite where ever shorter waves approach that rate. Modes near `also` are tried too.
        """
        peaks = self.local_maxima(modes.poincare_constant)
        cases = peaks.shape[:-1]
        near = modes.around(peaks if also is None else np.concatenate([peaks, also])).reshape(*cases, -1)
        tried = np.concatenate([np.broadcast_to(modes.lowest(9)[1:], (*cases, 8)), near], axis=-1)
        limit = self.short_waves()
        # Round-off in the rates of very short waves must not pass for a peak above their limit.
        noise = 2e-15 * tried * np.abs(self.diffusion).max(axis=(-2, -1))[..., None]
        for roughly in True, False:
            growth = self.growth(tried, roughly=roughly)
            growth[np.abs(growth - limit[..., None]) <= noise] = -math.inf
            best = np.take_along_axis(tried, growth.argmax(axis=-1)[..., None], -1)
            root = self.spectrum(best)[..., 0, 0]
            if np.allclose(root.real, growth.max(axis=-1), rtol=1e-6, atol=0):
                break
        is_limit = limit > np.where(np.isinf(growth).all(axis=-1), -math.inf, root.real)
        return np.where(is_limit, math.inf, best[..., 0]), np.where(is_limit, limit, root)

    def bands(self) -> list[tuple[float, float]]:
        """Return the ranges of k² in which waves grow. The last may have no end."""
        marks = np.unique(np.concatenate([self._crossings(), self.grid()]))
        points = np.concatenate([[0, marks[0] / 2], np.sqrt(marks[1:] * marks[:-1]), [2 * marks[-1]]])
        points = np.unique(np.concatenate([points, self.local_maxima()]))
        growing = self.growth(points) > 0
        if self.long_waves() > 0:
            # Round-off hides the growth of the longest waves.
            growing[: int(growing.argmax())] = True

        def edge(index: int) -> float:
            low, high = points[index : index + 2]
            for _ in range(12):
                inner = np.linspace(low, high, 17)
                changed = (self.growth(inner[1:-1]) > 0) != growing[index]
                at = int(np.argmax(np.append(changed, True)))
                low, high = inner[at : at + 2]
            return float(low)

        edges = [edge(int(index)) for index in np.flatnonzero(np.diff(growing))]
        if growing[0]:
            edges.insert(0, 0.0)
        if growing[-1]:
            edges.append(math.inf)
        return list(zip(edges[::2], edges[1::2], strict=True))

    def _crossings(self) -> Floats:
        """Return each k² at which an eigenvalue, or the sum of two, is zero. These miss no narrow band."""
        pencils = [(self.jacobian, self.diffusion)]
        if 1 < len(self.jacobian) <= _MOST_SPECIES_FOR_PAIRS:
            pencils.append((_pair_sums(self.jacobian), _pair_sums(self.diffusion)))
        with np.errstate(all="ignore"):
            roots = np.concatenate([eigvals(*pencil) for pencil in pencils]).real
        return np.asarray(roots[(roots > 0) & (roots < 1e6 * self.span()[1])])

    def critical_diffusion(self, index: int, modes: Modes | None) -> float | None:
        """Return the nearest value of one coefficient at which some wave starts or stops growing.

        It counts the domain's modes, or with None, waves of any length.
        """

        def greatest_growth(exponents: Floats) -> Floats:
            diffusion = np.tile(self.diffusion, (len(exponents), 1, 1))
            diffusion[:, index, index] *= 10**exponents
            cases = replace(self, diffusion=diffusion)
            if modes is not None:
                return cases.slowest(modes)[1].real
            highest = cases.growth(cases.local_maxima()).max(axis=-1)
            slope = cases.long_waves() * self.span()[0]
            return np.where((highest > 0) & (highest > slope) | np.isinf(slope), highest, slope)

        exponent = _nearest_change(greatest_growth)
        return None if exponent is None else float(self.diffusion[index, index] * 10**exponent)


def _nearest_change(function: Callable[[Floats], Floats]) -> float | None:
    points = np.linspace(-_DECADES_OF_DIFFUSION, _DECADES_OF_DIFFUSION, 8 * _DECADES_OF_DIFFUSION + 1)
    changes = np.flatnonzero(np.diff(function(points) > 0))
    if not len(changes):
        return None
    at = changes[np.argmin(np.abs(points[changes] + points[changes + 1]))]

    def signed(point: float) -> float:
        return float(function(np.array([point]))[0]) or -1e-300

    low, high = points[at : at + 2]
    return float(brentq(signed, low, high, xtol=1e-11)) if (signed(low) > 0) != (signed(high) > 0) else None


def _pair_sums(matrix: Floats) -> Floats:
    """Return the second additive compound, whose eigenvalues are the sums of two of the matrix's."""
    i, j = np.triu_indices(len(matrix), 1)
    one = np.eye(len(matrix))

    def product(a: Floats, b: Floats) -> Floats:
        return a[np.ix_(i, i)] * b[np.ix_(j, j)] - a[np.ix_(i, j)] * b[np.ix_(j, i)]

    return product(matrix, one) + product(one, matrix)
