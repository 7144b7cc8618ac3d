"""The dispersion relation of a model with delays or integrals over space."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from rdchain.analysis.equilibria.characteristic import Linearised, roots, rough_roots
from rdchain.analysis.equilibria.eigenvalues import Complex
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

    @property
    def has_means(self) -> bool:
        return any(one.kind != "convolve" for _, path in self.linear.others for one in path)

    def steady_matrices(self, wavenumbers_squared: Floats, *, roughly: bool = False) -> Floats:
        return np.asarray(sum(self._by_lag(wavenumbers_squared, roughly=roughly).values()))

    def roots(self, wavenumbers_squared: Floats, *, roughly: bool = False) -> list[Complex]:
        """Return the leading roots at each k² of a flat array."""
        if not self.linear.has_lags:
            return list(self.spectrum(wavenumbers_squared, roughly=roughly))
        matrices = self._by_lag(wavenumbers_squared, roughly=roughly)
        return [
            roots({lag: one[at] for lag, one in matrices.items()}) for at in range(len(wavenumbers_squared))
        ]

    def spectrum(self, wavenumbers_squared: Floats, *, roughly: bool = False) -> Complex:
        """With a delay it has the two leading roots."""
        if not self.linear.has_lags:
            return self._roots_of(self._by_lag(wavenumbers_squared, roughly=roughly)[0.0], roughly)
        if (
            roughly
            and (rough := rough_roots(self._by_lag(wavenumbers_squared.ravel(), roughly=True))) is not None
        ):
            return rough.reshape(*wavenumbers_squared.shape, 2)
        found = self.roots(wavenumbers_squared.ravel(), roughly=roughly)
        leading = [np.append(one, [-math.inf] * 2)[:2] for one in found]
        return np.reshape(leading, (*wavenumbers_squared.shape, 2))

    def short_waves(self) -> Floats:
        if not self.linear.has_lags or self._moves.all():
            return super().short_waves()
        matrices = self.linear.matrices(lambda _: 0.0).items()
        return np.asarray(roots({lag: self._among_the_immobile(one) for lag, one in matrices})[0].real)

    def _paces(self) -> Floats:
        sizes = np.abs(self.jacobian) + sum(np.abs(one) for one in self.linear.matrices().values())
        return Dispersion(sizes, self.errors, self.diffusion)._paces()

    def span(self) -> tuple[float, float]:
        (low, high), scales = super().span(), [kernel.width**-2 for kernel in self._kernels]
        return min([low, *scales]), max([high, *scales])

    def grid(self, least: float = 0.0) -> Floats:
        """A transform swings to and fro at even steps of k."""
        more = [np.linspace(0, _FARTHEST_WAVE / one.width, _WAVES)[1:] ** 2 for one in self._kernels]
        grid = np.unique(np.concatenate([super().grid(least), *more]))
        return grid[grid >= least]

    def _crossings(self) -> Floats:
        return np.zeros(0)

    def critical_diffusion(self, index: int, modes: Modes | None) -> float | None:
        """With a delay it is not sought, since each wave's roots cost too much."""
        return None if self.linear.has_lags else super().critical_diffusion(index, modes)
