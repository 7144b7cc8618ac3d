"""The energies of a state: its distance from the reference equilibrium, and from uniformity."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rdchain.arrays import Floats

# Frames are taken a few at a time, so that each pass over them finds them in the processor's cache.
_VALUES_AT_ONCE = 32_768


@dataclass(frozen=True)
class Energies:
    """With u* the reference state and ū the spatial mean, summed over species:

    energy            ½ ∫ (u - u*)²
    energy_spatial    ½ ∫ (u - ū)²
    energy_volterra   w ∫ (u - u* - u* ln(u/u*)), or w ∫ u where u* = 0
    """

    cell_volume: float
    reference: Floats | None = None
    weights: Floats | None = None

    @property
    def names(self) -> list[str]:
        exists = {"energy": self.reference, "energy_spatial": True, "energy_volterra": self.weights}
        return [name for name, basis in exists.items() if basis is not None]

    def __call__(self, frames: Floats) -> dict[str, Floats]:
        """Return the energies that exist, for each frame of frames[species, frame, cell]."""
        _, count, cells = frames.shape
        spatial, uniform, volterra = np.zeros((3, count))
        step = max(1, _VALUES_AT_ONCE // cells)
        with np.errstate(all="ignore"):
            for index, species in enumerate(frames):
                for first in range(0, count, step):
                    part = slice(first, first + step)
                    mean = species[part].mean(axis=1)
                    deviation = species[part] - mean[:, None]
                    spatial[part] += 0.5 * np.vecdot(deviation, deviation)
                    if self.reference is not None:
                        uniform[part] += 0.5 * cells * (mean - self.reference[index]) ** 2
                    if self.reference is not None and self.weights is not None:
                        volterra[part] += self.weights[index] * _volterra(
                            species[part], self.reference[index]
                        )
        sums = {"energy": spatial + uniform, "energy_spatial": spatial, "energy_volterra": volterra}
        return {name: self.cell_volume * sums[name] for name in self.names}


def _volterra(values: Floats, rest: float) -> Floats:
    if rest == 0:
        return np.asarray(values.sum(axis=1))
    ratio = values * (1 / rest)
    logarithm = np.log(ratio)
    ratio -= 1
    ratio -= logarithm
    return np.asarray(rest * ratio.sum(axis=1))
