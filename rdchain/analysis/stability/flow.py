"""The dispersion relation of species that are carried along periodic axes: that of J - k² D - i k V.

Rovinsky and Menzinger, "Chemical instability induced by a differential flow".
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from rdchain.analysis.equilibria.eigenvalues import Complex, eigenvalues
from rdchain.analysis.stability.dispersion import Dispersion
from rdchain.arrays import Floats
from rdchain.space.modes import BoxModes, Modes

# On a plane, a wave that lies at an angle to the flow feels only a part of it.
_SHARES = (1.0, 0.75, 0.5, 0.25, 0.0)
_MOST_WAVES = 20_000


@dataclass(frozen=True)
class FlowDispersion(Dispersion):
    """The growth at a k² is that of the worst direction. The velocities must differ along one line only."""

    velocities: Floats = field(kw_only=True)
    """[..., species, axis]"""

    @property
    def speeds(self) -> Floats:
        """Return the velocities along the line in which they differ, or else in which they all go."""
        gaps = self.velocities - self.velocities[..., :1, :]
        gaps = np.where(gaps.any(axis=(-2, -1), keepdims=True), gaps, self.velocities)
        lengths = np.linalg.norm(gaps, axis=-1, keepdims=True)
        longest = lengths.argmax(axis=-2)[..., None]
        line = np.take_along_axis(gaps / np.where(lengths > 0, lengths, 1.0), longest, -2)
        return np.asarray((self.velocities * line).sum(axis=-1))

    def without_flow(self) -> Dispersion:
        return Dispersion(self.jacobian, self.errors, self.diffusion, self.totals)

    def _carried(self, wavenumbers_squared: Floats, phase_speeds: Floats) -> Complex:
        """`phase_speeds` is k·V, as [..., wave, species]."""
        matrices = self._matrices(wavenumbers_squared)
        return np.asarray(matrices - 1j * phase_speeds[..., None] * np.eye(matrices.shape[-1]))

    def spectrum(self, wavenumbers_squared: Floats, *, roughly: bool = False) -> Complex:
        along = np.sqrt(wavenumbers_squared)[..., None] * self.speeds[..., None, :]
        shares = _SHARES if self.velocities.shape[-1] > 1 else _SHARES[:1]
        found = np.array(
            [self._roots_of(self._carried(wavenumbers_squared, one * along), roughly) for one in shares]
        )
        # Of directions that grow alike, the one along the flow comes first.
        growth = found[..., 0].real
        worst = (growth >= growth.max(axis=0) - 1e-12 * np.abs(growth.max(axis=0))).argmax(axis=0)
        return np.take_along_axis(found, worst[None, ..., None], 0)[0]  # type: ignore[no-any-return]

    def of_vectors(self, vectors: Floats) -> Complex:
        """Return the leading eigenvalue of each wave vector[wave, axis], as [..., wave]."""
        phase_speeds = (self.velocities @ vectors.T).swapaxes(-1, -2)
        return eigenvalues(self._carried(np.square(vectors).sum(axis=1), phase_speeds), self.errors)[..., 0]

    def of_modes(self, modes: Modes, wavenumbers_squared: Floats) -> Complex:
        assert isinstance(modes, BoxModes)
        vectors = modes.vectors(wavenumbers_squared.max() * (1 + 1e-9))
        places = np.searchsorted(wavenumbers_squared, np.square(vectors).sum(axis=1) * (1 - 1e-9))
        roots = self.of_vectors(vectors)
        order = np.lexsort([-roots.real, places])
        return roots[order[np.searchsorted(places[order], np.arange(len(wavenumbers_squared)))]]

    def slowest(self, modes: Modes, also: Floats | None = None) -> tuple[Floats, Complex]:
        if self.velocities.shape[-1] == 1:
            return super().slowest(modes, also)
        assert isinstance(modes, BoxModes)
        if self.diffusion.ndim > 2:
            cases = zip(self.diffusion, self.velocities, strict=True)
            each = [replace(self, diffusion=one, velocities=other).slowest(modes) for one, other in cases]
            return np.array([wave for wave, _ in each]), np.array([root for _, root in each])
        peaks = self.local_maxima(modes.poincare_constant)
        peaks = peaks[peaks < 1e3 * self.span()[1]]
        vectors = self._likely_vectors(modes, peaks)
        roots, limit = self.of_vectors(vectors), self.short_waves()
        best = int(roots.real.argmax())
        if limit > roots[best].real:
            return np.array(math.inf), np.array(complex(limit))
        return np.square(vectors[best]).sum(), roots[best]

    def _likely_vectors(self, modes: BoxModes, peaks: Floats) -> Floats:
        """Return all up to the peaks if those are few, and else the longest waves and those at the peaks."""
        reach = (math.sqrt(peaks.max(initial=0)) + 2 * modes.spacings.max()) ** 2
        while np.prod(2 * math.sqrt(reach) / modes.spacings + 1) > _MOST_WAVES:
            reach /= 2
        gaps = self.velocities - self.velocities[0]
        axes = np.linalg.svd(gaps if gaps.any() else self.velocities)[2]
        directions = [share * axes[0] + math.sqrt(1 - share**2) * axes[1] for share in _SHARES]
        centres = np.round(np.sqrt(peaks)[:, None, None] * directions / modes.spacings)
        around = np.array(list(itertools.product(range(-2, 3), repeat=len(axes))))
        near = (centres[:, :, None] + around).reshape(-1, len(axes)) * modes.spacings
        return np.vstack([modes.vectors(reach), near[near.any(axis=1)]])

    def short_waves(self) -> Floats:
        """Species that do not diffuse cease to affect each other, unless they are carried alike."""
        moves = self._moves
        if moves.all() or self.velocities.shape[-1] > 1:
            return super().short_waves()
        speeds = self.speeds[..., ~moves]
        block = self._among_the_immobile(self.jacobian) * (speeds[..., :, None] == speeds[..., None, :])
        return eigenvalues(block, self.errors[np.ix_(~moves, ~moves)])[..., 0].real

    def span(self) -> tuple[float, float]:
        low, high = super().span()
        gaps = np.ptp(self.speeds, axis=-1)
        if not gaps.any():
            return low, high
        slowest, fastest = self.rates()
        scales = (slowest / gaps.max()) ** 2, (fastest / gaps[gaps > 0].min()) ** 2
        # Where all species diffuse, that sets the shortest wave that can matter.
        is_damped = self.diffusion.any(axis=-1).all()
        return min(low, scales[0]), high if is_damped else max(high, scales[1])

    def long_waves(self) -> Floats:
        """With a flow it is not known, and the grid's longest waves stand for it."""
        return np.full(self.diffusion.shape[:-2], -math.inf)

    def _crossings(self) -> Floats:
        return np.zeros(0)

    def critical_diffusion(self, index: int, modes: Modes | None) -> float | None:
        """With a flow it is left to `thresholds`."""
        return None
