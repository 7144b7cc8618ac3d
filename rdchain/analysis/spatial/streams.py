"""Whether the cells resolve a population's spread against a flow, on which its persistence rests."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rdchain.arrays import Floats, Mask
from rdchain.errors import InputError
from rdchain.model.scenario import Scenario
from rdchain.problem.problem import Problem
from rdchain.space.fields import in_cells

# These are Péclet numbers of a cell, q h/D. Above the greatest, even the sign of a growth rate may be wrong.
_WANTED, _DOUBTFUL, _GREATEST = 0.5, 0.6, 1.5


@dataclass(frozen=True)
class Stream:
    peclet: float
    advice: str

    def require_usable(self, scenario: Scenario) -> None:
        if self.peclet > _GREATEST:
            raise InputError(f"{scenario.source}, domain.cells: {self.advice}")


def coarse_stream(scenario: Scenario, state: Floats, among: Mask | None = None) -> Stream | None:
    """Return the worst case, of the species that arise only from themselves."""
    domain, worst = scenario.domain, (_DOUBTFUL, "", 0)
    if not any(one.velocity for one in scenario.species):
        return None
    chosen = Problem(scenario).reaction.proportional & (True if among is None else among)
    for one in (one for one, counts in zip(scenario.species, chosen, strict=True) if counts):
        for axis, part in enumerate(one.velocity):
            if not domain.periodic[axis] and not scenario.inputs_of(part, one.diffusion):
                speeds, spreads = (
                    np.abs(in_cells(scenario, formula, state)) for formula in (part, one.diffusion)
                )
                with np.errstate(all="ignore"):
                    numbers = np.where(speeds > 0, speeds * domain.spacing[axis] / spreads, 0.0)
                worst = max(worst, (float(np.quantile(numbers, 0.9, method="lower")), one.name, axis))
    peclet, name, axis = worst
    if not name:
        return None
    remedy = "Give it some diffusion."
    if math.isfinite(peclet):
        cells = [
            math.ceil(count * peclet / _WANTED) if at == axis else count
            for at, count in enumerate(domain.cells)
        ]
        remedy = f"Try domain.cells = {cells}."
    return Stream(
        peclet,
        f"The cells are too coarse for the flow of {name}, whose growth rates in the stream depend on them: "
        f"its speed times a cell's size is {peclet:.2g} times its diffusion. {remedy}",
    )
