"""A model's rates as a function of its state and of one or two parameters, in coordinates free of units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rdchain.arrays import Floats, Mask
from rdchain.kernels.reaction import per_capita_reaction
from rdchain.model.formula import Number
from rdchain.model.scenario import Scenario

DECADE = 0.23
"""The length of a factor of ten in a density, where the parameter's range has length 1."""
E_FOLD = DECADE / np.log(10)


@dataclass(frozen=True)
class Range:
    """A parameter, whose `place` runs from 0 to 1."""

    name: str
    low: float
    high: float
    log: bool

    def value(self, place: Any) -> Any:
        if self.log:
            return self.low * np.exp(place * np.log(self.high / self.low))
        return self.low + place * (self.high - self.low)

    def slope(self, place: Any) -> Any:
        return (
            self.value(place) * np.log(self.high / self.low) if self.log else self.high - self.low + 0 * place
        )


class Field:
    """The scenario must have been `freed` of these parameters."""

    def __init__(self, scenario: Scenario, ranges: Sequence[Range]) -> None:
        self.scenario, self.ranges, equations = scenario, tuple(ranges), scenario.equations
        self.names, self.count, self.signed = (
            equations.species,
            len(equations.species),
            np.array(equations.signed),
        )
        # As species that never change, the parameters get exact derivatives from the usual kernel.
        extended = replace(
            equations,
            species=(*equations.species, *(one.name for one in ranges)),
            rates=(*equations.rates, *[Number(0.0)] * len(ranges)),
            signed=(*equations.signed, *[True] * len(ranges)),
        )
        self._reaction = per_capita_reaction(extended, scenario.parameters)
        self.divided, self.pattern = (
            self._reaction.divided[: self.count],
            self._reaction.pattern[: self.count],
        )
        self.scales = np.ones(self.count)
        """Each species' usual size."""

    def values(self, places: Sequence[float] | Floats) -> dict[str, float]:
        return {one.name: float(one.value(place)) for one, place in zip(self.ranges, places, strict=True)}

    def at(self, places: Sequence[float] | Floats) -> Scenario:
        return replace(self.scenario, parameters={**self.scenario.parameters, **self.values(places)})

    def evaluate(self, states: Floats, places: Floats) -> tuple[Floats, Floats]:
        """The rates, per capita where `divided`, and their derivatives by the species and the places."""
        full = np.empty((*states.shape[:-1], self.count + len(self.ranges)))
        full[..., : self.count] = states
        for index, one in enumerate(self.ranges):
            full[..., self.count + index] = one.value(places[..., index])
        slopes = self._reaction.jacobian(full)[..., : self.count, :]
        for index, one in enumerate(self.ranges):
            slopes[..., self.count + index] *= one.slope(places[..., index, None])
        return self._reaction.rates(full)[..., : self.count], slopes


class Face:
    """The model with some densities at zero.

    The coordinate of any other density is its logarithm, and that of a signed variable its inverse sinh. So
    a branch never leaves the feasible region, and it meets a smaller face only in the limit.
    """

    def __init__(self, field: Field, present: Mask) -> None:
        self.field, self.present = field, present | field.signed
        self.inside, self.outside = np.flatnonzero(self.present), np.flatnonzero(~self.present)
        self.size, self.key = len(self.inside), self.present.tobytes()
        self.logs, self._scales = ~field.signed[self.inside], field.scales[self.inside]
        self._divided = field.divided[self.inside]
        self._columns = np.concatenate([self.inside, field.count + np.arange(len(field.ranges))])

    def coordinates(self, state: Floats) -> Floats:
        ratios = state[..., self.inside] / self._scales
        return np.where(self.logs, np.log(np.where(self.logs, ratios, 1.0)), np.arcsinh(ratios))

    def state(self, w: Floats) -> Floats:
        state = np.zeros((*w.shape[:-1], self.field.count))
        state[..., self.inside] = self._scales * np.where(self.logs, np.exp(w), np.sinh(w))
        return state

    def stretch(self, w: Floats) -> Floats:
        """du/dw"""
        return np.asarray(self._scales * np.where(self.logs, np.exp(w), np.cosh(w)))

    def rates(self, w: Floats, places: Floats) -> tuple[Floats, Floats]:
        """dw/dt, and its derivatives by w and then the places."""
        rates, slopes = self.field.evaluate(self.state(w), places)
        stretch = self.stretch(w)
        divisor = np.where(self._divided, 1.0, stretch)
        rates = rates[..., self.inside] / divisor
        slopes = slopes[..., self.inside[:, None], self._columns]
        slopes[..., : self.size] *= stretch[..., None, :]
        slopes /= divisor[..., None]
        diagonal = np.arange(self.size)
        slopes[..., diagonal, diagonal] -= rates * np.where(self.logs, ~self._divided, np.tanh(w))
        return rates, slopes

    def invasion(self, w: Floats, places: Floats) -> Floats:
        """The Jacobian among the absent species, as they vanish."""
        state, divided = self.state(w), self.field.divided[self.outside]
        state[..., self.outside] = 1e-100 * self.field.scales[self.outside]
        rates, slopes = self.field.evaluate(state, places)
        scales = self.field.scales[self.outside]
        block = (
            slopes[..., self.outside[:, None], self.outside] * ~divided[:, None] * scales / scales[:, None]
        )
        diagonal = np.arange(len(self.outside))
        block[..., diagonal, diagonal] += np.where(divided, rates[..., self.outside], 0.0)
        return np.where(np.abs(block) < 1e-60, 0.0, block)

    def keeps_absent(self, w: Floats, places: Floats) -> bool:
        """Whether the absent species' rates are zero, as they are not under a supply or a fixed harvest."""
        state, plain = self.state(w), self.outside[~self.field.divided[self.outside]]
        rates = np.abs(self.field.evaluate(state, places)[0][plain])
        state[self.outside] = 1e-200 * self.field.scales[self.outside]
        near = np.abs(self.field.evaluate(state, places)[0][plain])
        return bool((np.fmin(rates, near) <= 1e-40 * self.field.scales[plain]).all())
