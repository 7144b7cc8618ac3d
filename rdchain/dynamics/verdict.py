"""What kind of attractor a run is on, from its exponents and its maxima."""

from __future__ import annotations

from typing import Literal

import numpy as np

from rdchain.arrays import Floats
from rdchain.dynamics.spectrum import Spectrum

Verdict = Literal["equilibrium", "cycle", "torus", "chaos", "undecided"]
SIGNIFICANT = 3.0
"""An exponent is told from zero if it is so many times its error."""
_LEAST_TURNS = 50
_LONGER = "Raise time.end."


def judge(spectrum: Spectrum, autonomous: bool) -> tuple[Verdict, str]:
    """The verdict and its reason."""
    if spectrum.rest is not None:
        return "equilibrium", "The run ends at an equilibrium, and these are its eigenvalues' real parts."
    within = spectrum.blocks == 0
    values, errors = spectrum.values[within], spectrum.errors[within]
    span, densities = np.ptp(spectrum.times), spectrum.course.frames
    zero = np.abs(values) <= SIGNIFICANT * errors + 1e-3 / span
    rising, half = (values > 0) & ~zero, densities.shape[1] // 2
    if (np.abs(densities[:, half:]).max(axis=1) > 10 * np.abs(densities[:, :half]).max(axis=1)).any():
        return "undecided", f"The run has not settled: a species is still growing. {_LONGER}"
    if spectrum.period is not None and not rising.any():
        return "cycle", f"The run repeats, with period {spectrum.period:.6g}."
    # Time itself is the direction along a forced orbit.
    neutral = int(zero.sum()) + (not autonomous)
    lively = len(spectrum.course.maxima) >= 10 and _swings(densities)[0] > 0.5 * _swings(densities)[1]
    if rising.any() and values.max() * span > 5 and neutral and lively and len(values) + (not autonomous) > 2:
        return "chaos", "An exponent is positive, well beyond its error."
    # Smooth averages settle this closely only where the motion is regular.
    exact = (np.abs(values) + errors)[zero].max(initial=0) * span < 0.05
    enough = len(spectrum.course.maxima) >= _LEAST_TURNS and len(values) + (not autonomous) > 2
    if neutral > 1 and exact and enough and lively and not rising.any():
        return "torus", "The run does not repeat, and is neutral in more directions than one."
    return "undecided", f"The run is too short to tell, or has not settled. {_LONGER}"


def _swings(densities: Floats) -> Floats:
    """The largest relative range in the last third of the run, and in the first."""
    third, sizes = densities.shape[1] // 3, np.abs(densities).max(axis=1) + 1e-300
    return np.array(
        [(np.ptp(part, axis=1) / sizes).max() for part in (densities[:, -third:], densities[:, :third])]
    )


def kaplan_yorke(values: Floats, errors: Floats) -> float:
    """k + (λ1 + ... + λk)/|λ(k+1)|, for the most exponents whose sum is not negative. Largest first."""
    sums = np.cumsum(np.where(np.abs(values) <= SIGNIFICANT * errors, 0.0, values))
    count = int((sums >= 0).sum())
    return float(count if count in (0, len(values)) else count + sums[count - 1] / -values[count])
