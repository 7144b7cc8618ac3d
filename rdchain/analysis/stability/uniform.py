"""A uniform equilibrium with all that its waves depend on, and the same as parameters change."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rdchain.analysis.community import Equilibria, State
from rdchain.analysis.equilibria.characteristic import linearised, roots
from rdchain.analysis.equilibria.conservation import Total, totals_of, weight_matrix
from rdchain.analysis.equilibria.delayed import without_zeros
from rdchain.analysis.equilibria.eigenvalues import Complex
from rdchain.analysis.equilibria.linearisation import Linearisation, linearise
from rdchain.analysis.equilibria.multistart import search_faces
from rdchain.analysis.equilibria.rest_points import TIME_LIMIT, Equilibrium, eigenvalues_among, values_of
from rdchain.analysis.stability.choice import choose_equilibrium
from rdchain.analysis.stability.dispersion import Dispersion
from rdchain.analysis.stability.flow import FlowDispersion
from rdchain.analysis.stability.movement import diffusion_matrix, periodic_flow
from rdchain.analysis.stability.nonlocal_waves import NonlocalDispersion
from rdchain.arrays import Floats
from rdchain.codegen.reaction import per_capita_reaction
from rdchain.errors import InputError
from rdchain.expressions.tree import Formula, names_in
from rdchain.input.parameters import with_parameters
from rdchain.model.features import uses
from rdchain.model.scenario import Scenario
from rdchain.space.local_form import local_form


@dataclass(frozen=True, eq=False)
class LocalRest:
    """What the rates alone say of an equilibrium."""

    state: Floats
    linear: Linearisation
    totals: tuple[Total, ...]
    eigenvalues: Complex
    """Of the uniform disturbances that keep the totals. With a delay, the leading roots."""
    is_invadable: bool

    @classmethod
    def of(cls, one: Equilibrium) -> LocalRest:
        invadable = any(rate > 0 for rate in one.invasion_rates.values())
        return cls(values_of(one.state), one._linearisation, one.totals, one._free_eigenvalues, invadable)

    @property
    def is_saddle(self) -> bool:
        """Tell whether it is unstable in a way that no Hopf bifurcation explains."""
        return self.is_invadable or bool((self.eigenvalues.real > 0).sum() % 2)


@dataclass(frozen=True, eq=False)
class UniformState:
    model: Scenario
    rest: LocalRest

    @cached_property
    def local(self) -> Scenario:
        return local_form(self.model)

    @cached_property
    def diffusion(self) -> Floats:
        return diffusion_matrix(self.local, self.rest.state)

    @property
    def moving(self) -> bytes:
        """Which species diffuse. States must agree in that to be `stacked`."""
        return np.asarray(self.diffusion.any(axis=1)).tobytes()

    @cached_property
    def velocities(self) -> Floats:
        return periodic_flow(self.local, self.rest.state)

    @cached_property
    def fault(self) -> InputError | None:
        """Why its waves cannot be analysed, as with a diffusion coefficient below zero."""
        try:
            _ = self.waves
        except InputError as error:
            return error
        return None

    @property
    def is_local(self) -> bool:
        return not self.model.inputs_of(*self.model.equations.rates)

    @cached_property
    def waves(self) -> Dispersion:
        rest, diffusion = self.rest, self.diffusion
        jacobian, errors = rest.linear.jacobian, rest.linear.errors
        totals = weight_matrix(rest.totals, len(rest.state))
        if self.is_local and self.velocities.any():
            return FlowDispersion(jacobian, errors, diffusion, totals, velocities=self.velocities)
        if self.is_local:
            return Dispersion(jacobian, errors, diffusion, totals)
        if self.velocities.any():
            raise InputError(
                f"{self.model.source}: `stability` cannot take a flow together with a delay or an integral; "
                "set the velocities to 0, or simulate the scenario"
            )
        linear = linearised(self.model, rest.state, jacobian)
        return NonlocalDispersion(linear.local, errors, diffusion, linear=linear)


def usable(state: UniformState | None) -> UniformState | None:
    return None if state is None or state.fault else state


def stacked(states: Sequence[UniformState]) -> Dispersion:
    """Return the waves of several local models as one batch. They keep one Jacobian if they share it."""
    first, rests = states[0].rest, [one.rest for one in states]
    jacobian, errors = first.linear.jacobian, first.linear.errors
    if any(rest is not first for rest in rests):
        jacobian = np.array([rest.linear.jacobian for rest in rests])
    diffusion, totals = np.array([one.diffusion for one in states]), weight_matrix(first.totals, len(errors))
    if (flows := np.array([one.velocities for one in states])).any():
        return FlowDispersion(jacobian, errors, diffusion, totals, velocities=flows)
    return Dispersion(jacobian, errors, diffusion, totals)


class Family:
    """A scenario's equilibrium as a function of some parameters. `at` names it at their own values."""

    def __init__(self, scenario: Scenario, at: State | None) -> None:
        self.scenario, self._at, self._named = scenario, at, None
        self._errors: list[InputError] = []
        starts = [species.initial for species in scenario.species if isinstance(species.initial, Formula)]
        # The start picks among equilibria, and fixes any total that the rates keep.
        used = scenario.names_behind(*scenario.equations.rates) + names_in(*starts)
        self.parameters = [name for name in used if name in scenario.parameters]
        """Those that the equilibrium depends on."""
        self._chosen: dict[Any, LocalRest | None] = {}
        if at is not None:
            with contextlib.suppress(InputError):
                self._named = LocalRest.of(
                    choose_equilibrium(local_form(scenario), self._listed(scenario), at)
                )

    def _key(self, model: Scenario) -> tuple[Any, ...]:
        return *(model.parameters[name] for name in self.parameters), model.domain if model.inputs else None

    def _listed(self, model: Scenario) -> Equilibria:
        return Equilibria(model, TIME_LIMIT, cross_check=False)

    def at(self, values: Mapping[str, float]) -> UniformState | None:
        """Return the one that `stability` would choose there, if there is one."""
        model = with_parameters(self.scenario, values)
        if (key := self._key(model)) not in self._chosen:
            try:
                self._chosen[key] = self._choose(model)
            except InputError as error:
                self._chosen[key] = None
                self._errors.append(error)
        return None if (rest := self._chosen[key]) is None else UniformState(model, rest)

    def reason(self, states: Sequence[UniformState | None]) -> InputError:
        """Return why none of these is `usable`."""
        return next((error for one in states if one and (error := one.fault)), None) or self._errors[0]

    def _choose(self, model: Scenario) -> LocalRest:
        found, named = self._listed(model), self._named
        if named is None:
            return LocalRest.of(choose_equilibrium(local_form(model), found, self._at))
        usable = (one for one in found if one.feasible and np.isfinite(one.jacobian).all())
        alike = [one for one in map(LocalRest.of, usable) if ((one.state == 0) == (named.state == 0)).all()]
        if not alike:
            raise InputError(f"{model.source}: the equilibrium that --at names does not exist in this range")
        return min(alike, key=lambda one: (one.is_saddle != named.is_saddle, distance(one, named)))

    def near(self, values: Mapping[str, float], known: UniformState) -> UniformState | None:
        """Return the equilibrium that a known one becomes at nearby values, if it lasts."""
        try:
            model = with_parameters(self.scenario, values)
        except InputError:
            return None
        if self._key(model) == self._key(known.model):
            return UniformState(model, known.rest)
        local, signed = local_form(model), np.array(model.equations.signed)
        totals, present = totals_of(local) if known.rest.totals else (), (known.rest.state != 0) | signed
        reaction = per_capita_reaction(local.equations, local.parameters)
        guess = np.where(known.rest.state != 0, known.rest.state, 1e-9)
        found = search_faces(reaction, present[None], guess[None], totals)
        state = found.states[0]
        if not found.at_rest[0] or found.singular[0] or (state[present & ~signed] <= 0).any():
            return None
        if not np.isfinite((linear := linearise(local, state)).jacobian).all():
            return None
        absent = np.ix_(~present, ~present)
        invadable = bool((np.linalg.eigvals(linear.jacobian[absent]).real > 0).any())
        if uses(model, "delays"):
            matrices = linearised(model, state, linear.jacobian).matrices()
            free = without_zeros(roots(matrices, len(state) + 5), len(totals))
        else:
            free = eigenvalues_among(np.arange(len(state)), state, linear, totals)
        return UniformState(model, LocalRest(state, linear, totals, free, invadable))


def distance(first: LocalRest, second: LocalRest) -> float:
    """Return the largest relative difference between two states."""
    sizes = np.abs(first.state) + np.abs(second.state) + 1e-300
    return float((np.abs(first.state - second.state) / sizes).max())
