"""The method-of-lines system in plain NumPy and SciPy terms, for any solver."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from rdchain.analysis.resting import start_and_rest
from rdchain.arrays import Floats
from rdchain.kernels.reaction import Reaction
from rdchain.loading import Source, load
from rdchain.model.scenario import Scenario
from rdchain.space.faces import conductances, require_line
from rdchain.space.fields import rate_positions


class DiscreteSystem:
    """y' = rate(t, y) from y = initial. Made by `discretize`.

    The flat state lists the species cell by cell, so that on a line the Jacobian has as many bands on
    each side of its diagonal as there are species.
    """

    def __init__(self, scenario: Scenario, initial: Floats) -> None:
        self.species = scenario.equations.species
        self.initial: Floats = initial.T.flatten()
        self._cells, self._shape = scenario.domain.cells, initial.T.shape
        self._reaction = Reaction(scenario.equations, scenario.parameters)
        self._positions = np.ascontiguousarray(rate_positions(scenario).T)
        self._conductance = np.ascontiguousarray(conductances(scenario).T)

        index = np.arange(initial.size).reshape(self._shape)
        mobile = [species.mobile for species in scenario.species]
        left, right = index[:-1, mobile].ravel(), index[1:, mobile].ravel()
        g = self._conductance[:, mobile].ravel()
        self._pattern = i, j = np.nonzero(self._reaction.pattern)
        self._entries = (
            np.concatenate([index[:, i].ravel(), left, right, left, right]).astype(np.int32),
            np.concatenate([index[:, j].ravel(), right, left, left, right]).astype(np.int32),
        )
        self._transport = np.concatenate([g, g, -g, -g])

    def rate(self, t: float, y: Floats) -> Floats:
        return np.add(*self._terms(t, np.reshape(y, self._shape))).ravel()

    def _terms(self, t: float, state: Floats) -> tuple[Floats, Floats]:
        """The reactions' and the movement's parts of the rate, at state[cell, species]."""
        flow, transport = self._conductance * (state[:-1] - state[1:]), np.zeros(self._shape)
        transport[:-1] -= flow
        transport[1:] += flow
        return self._reaction.rates(state, t, self._positions), transport

    def jacobian(self, t: float, y: Floats) -> Any:
        """The exact Jacobian, as a scipy.sparse.csc_array with the same pattern at every call."""
        blocks = self._reaction.jacobian(np.reshape(y, self._shape), t, self._positions)
        values = np.concatenate([blocks[:, self._pattern[0], self._pattern[1]].ravel(), self._transport])
        return sparse.csc_array((values, self._entries), shape=(self.initial.size,) * 2)

    def fields(self, y: Floats) -> dict[str, Floats]:
        """Each species' values on the grid, from flat states along the last axis of y."""
        states = np.reshape(y, (*np.shape(y)[:-1], *self._cells, len(self.species)))
        return {name: states[..., index] for index, name in enumerate(self.species)}

    def __repr__(self) -> str:
        return f"<DiscreteSystem: {', '.join(self.species)} in {self._shape[0]} cell(s)>"


def discretize(scenario: Source) -> DiscreteSystem:
    """The scenario as a system of ordinary differential equations: `initial`, `rate` and `jacobian`."""
    scenario = load(scenario)
    require_line(scenario)
    return DiscreteSystem(scenario, start_and_rest(scenario)[0])
