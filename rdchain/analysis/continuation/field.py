"""A model's rates as a function of its state and of one or two parameters, in coordinates free of units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rdchain.analysis.continuation.totals import KeptTotals, independent_rows, restricted
from rdchain.analysis.equilibria.initial_state import stated_start
from rdchain.arrays import Floats, Mask
from rdchain.codegen.reaction import per_capita_reaction
from rdchain.expressions.tree import Number, calls_in, evaluate, names_in
from rdchain.input.parameters import with_parameters
from rdchain.model.scenario import Scenario
from rdchain.model.thresholds import COUNTER, switching_functions

DECADE = 0.23
"""The length of a factor of ten in a density, where the parameter's range has length 1."""
E_FOLD = DECADE / np.log(10)
GENERIC_PLACE = 0.4871
"""A place in a range that is no round number, at which a model is apt to be degenerate."""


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

    def place(self, value: float) -> float:
        if self.log:
            return float(np.log(value / self.low) / np.log(self.high / self.low))
        return (value - self.low) / (self.high - self.low)

    def slope(self, place: Any) -> Any:
        return (
            self.value(place) * np.log(self.high / self.low) if self.log else self.high - self.low + 0 * place
        )


def values_at(ranges: Sequence[Range], places: Sequence[float] | Floats) -> dict[str, float]:
    return {one.name: float(one.value(place)) for one, place in zip(ranges, places, strict=True)}


class Field:
    """The scenario must be `written_out` in these parameters."""

    def __init__(self, scenario: Scenario, ranges: Sequence[Range], totals: KeptTotals | None = None) -> None:
        self.scenario, self.ranges, equations = scenario, tuple(ranges), scenario.equations
        self.names = equations.species
        self.count = len(equations.species)
        self.signed = np.array(equations.signed)
        # As species that never change, the parameters get exact derivatives from the usual kernel.
        extended = replace(
            equations,
            species=(*equations.species, *(one.name for one in ranges)),
            rates=(*equations.rates, *[Number(0.0)] * len(ranges)),
            signed=(*equations.signed, *[True] * len(ranges)),
        )
        self._reaction = per_capita_reaction(extended, scenario.parameters)
        self.divided = self._reaction.divided[: self.count]
        self.pattern = self._reaction.pattern[: self.count]
        self.scales = np.ones(self.count)
        """Each species' usual size."""
        self.totals, self.kept = totals, 0 if totals is None else totals.count
        self.pace = 1.0
        """A usual rate of change, at which a state that is off the totals is drawn back to them."""
        self.switches = [
            formula
            for formula, size in switching_functions(extended.rates, extended.species)
            if size != COUNTER
        ]
        self.may_jump = any(
            node.entry.jumps and {*extended.species} & {*names_in(node)}
            for node in calls_in(*equations.rates)
        )

    def values(self, places: Sequence[float] | Floats) -> dict[str, float]:
        return values_at(self.ranges, places)

    def start(self, places: Floats) -> Floats:
        return stated_start(self.scenario)[0][:, 0] if self.totals is None else self.totals.start(places)

    def at(self, places: Sequence[float] | Floats) -> Scenario:
        return with_parameters(self.scenario, self.values(places))

    def switching_functions(self, states: Floats | None, places: Floats) -> Floats:
        """Return their values as [..., switch]. Without states, only those of the parameters are set."""
        values: dict[str, Any] = dict(self.scenario.parameters)
        values |= {one.name: one.value(places[..., index]) for index, one in enumerate(self.ranges)}
        if states is not None:
            values |= {name: states[..., index] for index, name in enumerate(self.names)}
        found = np.zeros((*places.shape[:-1], len(self.switches)))
        for index, formula in enumerate(self.switches):
            if values.keys() >= set(names_in(formula)):
                found[..., index] = evaluate(formula, values)
        return found

    def evaluate(self, states: Floats, places: Floats) -> tuple[Floats, Floats]:
        """Return the rates, per capita where `divided`, and their slopes by the species and the places."""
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
        self._totals = np.zeros(0, int)
        if field.totals is not None:
            self._totals = independent_rows(field.totals.usual_weights[:, self.inside])
        self.dimension = self.size - len(self._totals)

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
        """Return `flow` plus a term that draws the state to the scenario's totals and is zero on them.

        With totals W u = T and A = W du/dw, the term is pace · A⁺ (T - W u). Equilibria and cycles are then
        isolated, and each total's zero eigenvalue moves to -pace. No pool is found by subtraction, so a
        rare one keeps its digits.
        """
        rates, slopes = self.flow(w, places)
        if len(self._totals):
            misfit, gradients = self._misfit(w, places)
            rows = gradients[..., : self.size]
            inverse = np.linalg.solve(rows @ rows.swapaxes(-1, -2), rows).swapaxes(-1, -2) * self.field.pace
            rates, slopes = rates - (inverse @ misfit[..., None])[..., 0], slopes - inverse @ gradients
        return rates, slopes

    def _misfit(self, w: Floats, places: Floats) -> tuple[Floats, Floats]:
        """W u - T and its derivatives by w and the places, each total in units of its largest pool."""
        assert self.field.totals is not None
        state = self.state(w)
        table = self.field.totals.at(places)[..., self._totals, :]
        misfits = (table[..., :-1] * state[..., None, None, :]).sum(axis=-1) - table[..., -1]
        rows = table[..., 0, :, :][..., self.inside] * self.stretch(w)[..., None, :]
        sizes = np.abs(rows).max(axis=-1)
        gradients = np.concatenate([rows, misfits[..., 1:, :].swapaxes(-1, -2)], axis=-1)
        return misfits[..., 0, :] / sizes, gradients / sizes[..., None]

    def normals(self, w: Floats, places: Floats) -> Floats:
        """Return the totals' gradients, across which no run moves, as [..., total, coordinate]."""
        if not len(self._totals):
            return np.zeros((*w.shape[:-1], 0, self.size))
        return self._misfit(w, places)[1][..., : self.size]

    def on_totals(self, w: Floats, places: Floats) -> Floats | None:
        """Return the coordinates of a nearby state with the scenario's totals, if the face has any."""
        for _ in range(100 if len(self._totals) else 0):
            misfit, gradients = self._misfit(w, places)
            if not np.isfinite(gradients).all() or not np.isfinite(misfit).all():
                return None
            step = np.linalg.lstsq(gradients[:, : self.size], misfit)[0]
            w = w - step / max(1.0, np.abs(step).max())
            if np.abs(misfit).max() < 1e-12:
                return w
        return None if len(self._totals) else w

    def absent_normals(self, places: Floats) -> Floats:
        """Return the gradients of the totals that only absent species hold, in the units of `invasion`."""
        if self.field.totals is None or len(self._totals) == self.field.kept:
            return np.zeros((0, len(self.outside)))
        return self._absent_totals(places)[:, self.outside] * self.field.scales[self.outside]

    def _absent_totals(self, places: Floats) -> Floats:
        """Return [total, (weights, value)] for the combinations that give no weight to present species."""
        assert self.field.totals is not None
        table = self.field.totals.at(places)[0]
        others, own = np.delete(table, self._totals, axis=0), table[self._totals]
        shares = np.linalg.lstsq(own[:, self.inside].T, others[:, self.inside].T)[0].T
        found = others - shares @ own
        return np.where(np.abs(found) > 1e-10 * np.abs(others), found, 0.0)

    def jacobian(self, w: Floats, places: Floats) -> Floats:
        """Return the Jacobian within the face and its totals."""
        return restricted(self.flow(w, places)[1][..., : self.size], self.normals(w, places))[0]

    def flow(self, w: Floats, places: Floats) -> tuple[Floats, Floats]:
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
        """Return the Jacobian among the absent species, as they vanish."""
        if not self._depends_on_ratios:
            return self._invasion(w, places, np.full(len(self.outside), 1e-100))
        columns = [
            self._invasion(w, places, np.where(self.outside == index, 1e-50, 1e-100))[..., column]
            for column, index in enumerate(self.outside)
        ]
        return np.stack(columns, axis=-1)

    @cached_property
    def _depends_on_ratios(self) -> bool:
        """Tell whether the order in which species vanish matters, as in u·v/(u + v)."""
        count, w = len(self.outside), np.zeros(self.size)
        places = np.full(len(self.field.ranges), GENERIC_PLACE)
        if count < 2:
            return False
        depths = 10.0 ** np.linspace(-100, -80, count)
        first, second = (np.diagonal(self._invasion(w, places, one)) for one in (depths, depths[::-1]))
        return not np.allclose(first, second, rtol=1e-9, atol=1e-30)

    def _invasion(self, w: Floats, places: Floats, depths: Floats) -> Floats:
        state, divided = self.state(w), self.field.divided[self.outside]
        state[..., self.outside] = depths * self.field.scales[self.outside]
        rates, slopes = self.field.evaluate(state, places)
        scales = self.field.scales[self.outside]
        block = (
            slopes[..., self.outside[:, None], self.outside] * ~divided[:, None] * scales / scales[:, None]
        )
        diagonal = np.arange(len(self.outside))
        block[..., diagonal, diagonal] += np.where(divided, rates[..., self.outside], 0.0)
        return np.where(np.abs(block) < 1e-40, 0.0, block)

    def keeps_absent(self, w: Floats, places: Floats) -> bool:
        """Tell whether the absent species' rates are zero. A supply or a fixed harvest prevents that."""
        if len(self._totals) < self.field.kept and self._absent_totals(places)[:, -1].any():
            return False
        state, plain = self.state(w), self.outside[~self.field.divided[self.outside]]
        rates = np.abs(self.field.evaluate(state, places)[0][plain])
        state[self.outside] = 1e-200 * self.field.scales[self.outside]
        near = np.abs(self.field.evaluate(state, places)[0][plain])
        return bool((np.fmin(rates, near) <= 1e-40 * self.field.scales[plain]).all())
