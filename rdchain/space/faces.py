"""Diffusion between the cells of a line with no-flux ends, in conservative form."""

from __future__ import annotations

import numpy as np

from rdchain.arrays import Floats
from rdchain.model.scenario import Scenario
from rdchain.space.fields import diffusion_coefficients


def conductances(scenario: Scenario) -> Floats:
    """g[species, face], such that g·(u[i] - u[i+1]) is the rate at which cell i loses to cell i + 1.

    It is the harmonic mean of the two cells' coefficients, over the squared cell size.
    """
    faces = np.zeros((len(scenario.species), scenario.domain.cell_count - 1))
    for row, species in zip(faces, scenario.species, strict=True):
        if species.mobile:
            coefficients = diffusion_coefficients(scenario, species)
            with np.errstate(divide="ignore", over="ignore"):
                resistance = 1 / coefficients
            row[:] = 2 / (resistance[:-1] + resistance[1:]) / scenario.domain.cell_volume**2
    return faces
