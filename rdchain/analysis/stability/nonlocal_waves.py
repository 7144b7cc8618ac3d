"""The dispersion relation of a model with delays or integrals over space."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from rdchain.analysis.equilibria.characteristic import Linearised, roots
from rdchain.analysis.equilibria.eigenvalues import Complex, eigenvalues
from rdchain.analysis.stability.dispersion import Dispersion
from rdchain.arrays import Floats
from rdchain.model.inputs import Integral
from rdchain.space.kernels import Kernel, kernel_of
from rdchain.space.modes import Modes

# A kernel's transform is followed closely up to this wavenumber times its width, in so many steps.
_FARTHEST_WAVE, _WAVES = 80.0, 320


@lru_cache(maxsize=16)
def _rough_transform(kernel: Kernel) -> Any:
    from scipy.interpolate import CubicSpline

    waves = np.linspace(0, _FARTHEST_WAVE / kernel.width, 4 * _WAVES)
    return CubicSpline(waves, list(map(kernel.transform, waves)), extrapolate=False)


@dataclass(frozen=True)
class NonlocalDispersion(Dispersion):
    """`jacobian` has only the local derivatives. A mean or an integral does not see a wave, however long."""

    linear: Linearised = field(kw_only=True)

    @property
    def _kernels(self) -> list[Kernel]:
        found = (one for _, path in self.linear.others for one in path if one.kind == "convolve")
        return [kernel_of(self.linear.scenario, one.kernel) for one in found]

    def _by_lag(self, wavenumbers_squared: Floats, *, roughly: bool) -> dict[float, Floats]:
        waves = np.sqrt(wavenumbers_squared)

        def factor(one: Integral) -> Floats:
            if one.kind != "convolve":
                return np.zeros_like(waves)
            kernel = kernel_of(self.linear.scenario, one.kernel)
            if roughly:
                return np.asarray(np.nan_to_num(_rough_transform(kernel)(waves)))
            return np.reshape(list(map(kernel.transform, waves.ravel())), waves.shape)

        matrices = self.linear.matrices(factor)
        matrices[0.0] = matrices[0.0] - wavenumbers_squared[..., None, None] * self.diffusion[..., None, :, :]
        return {lag: np.broadcast_to(matrix, matrices[0.0].shape) for lag, matrix in matrices.items()}

    def _matrices(self, wavenumbers_squared: Floats) -> Floats:
        return self._by_lag(wavenumbers_squared, roughly=False)[0.0]

    def roots(self, wavenumbers_squared: Floats, *, roughly: bool = False) -> list[Complex]:
        """Return the leading roots at each k² of a flat array."""
        matrices = self._by_lag(wavenumbers_squared, roughly=roughly)
        if not self.linear.has_lags:
            return list(eigenvalues(matrices[0.0], self.errors))
        return [
            roots({lag: one[at] for lag, one in matrices.items()}) for at in range(len(wavenumbers_squared))
        ]

    def _leading(self, wavenumbers_squared: Floats, roughly: bool) -> Floats:
        found = self.roots(wavenumbers_squared.ravel(), roughly=roughly)
        return np.reshape(
            [one[0].real if len(one) else -math.inf for one in found], wavenumbers_squared.shape
        )

    def growth(self, wavenumbers_squared: Floats) -> Floats:
        return (
            self._leading(wavenumbers_squared, False)
            if self.linear.has_lags
            else super().growth(wavenumbers_squared)
        )

    def _rough_growth(self, wavenumbers_squared: Floats) -> Floats:
        if self.linear.has_lags:
            return self._leading(wavenumbers_squared, True)
        return np.asarray(
            np.linalg.eigvals(self._by_lag(wavenumbers_squared, roughly=True)[0.0]).real.max(axis=-1)
        )

    def short_waves(self) -> Floats:
        moves = self.diffusion.reshape(-1, *self.jacobian.shape).any(axis=(0, 2))
        if not self.linear.has_lags or moves.all():
            return super().short_waves()
        still, moving = np.flatnonzero(~moves), np.flatnonzero(moves)
        followers = np.linalg.solve(
            self.diffusion[np.ix_(moving, moving)], self.diffusion[np.ix_(moving, still)]
        )
        matrices = self.linear.matrices(lambda _: 0.0).items()
        reduced = {
            lag: one[np.ix_(still, still)] - one[np.ix_(still, moving)] @ followers for lag, one in matrices
        }
        return np.asarray(roots(reduced)[0].real)

    def span(self) -> tuple[float, float]:
        sizes = np.abs(self.jacobian) + sum(np.abs(one) for one in self.linear.matrices().values())
        low, high = Dispersion(sizes, self.errors, self.diffusion).span()
        scales = [kernel.width**-2 for kernel in self._kernels]
        return min([low, *scales]), max([high, *scales])

    def _grid(self, least: float = 0.0) -> Floats:
        """A transform swings to and fro at even steps of k."""
        more = [np.linspace(0, _FARTHEST_WAVE / one.width, _WAVES)[1:] ** 2 for one in self._kernels]
        grid = np.unique(np.concatenate([super()._grid(least), *more]))
        return grid[grid >= least]

    def _crossings(self) -> Floats:
        return np.zeros(0)

    def critical_diffusion(self, index: int, modes: Modes | None) -> float | None:
        """With a delay it is not sought, since each wave's roots cost too much."""
        return None if self.linear.has_lags else super().critical_diffusion(index, modes)
