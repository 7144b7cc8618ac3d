"""What an integrator needs to know of the species, beyond their rates."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from rdchain.codegen.reaction import Reaction
from rdchain.expressions.tree import names_in
from rdchain.model.scenario import Scenario
from rdchain.model.thresholds import gauges
from rdchain.model.windows import with_movement_watched
from rdchain.solvers.guard import Watch, guard_of
from rdchain.solvers.outcomes import Start, Traits
from rdchain.space import fluxes
from rdchain.space.fields import positions


def traits_of(reaction: Reaction, mobile: Any = False, extra: int = 0) -> Traits:
    """In the reaction's order. `extra` signed components follow the species."""
    equations, none = reaction.equations, np.zeros(reaction.count + extra, bool)
    return Traits(
        signed=np.pad(equations.signed, (0, extra), constant_values=True),
        mobile=none | mobile,
        self_made=np.pad(reaction.proportional, (0, extra)),
        rooted=np.pad(equations.rooted, (0, extra)),
        kinked=none,
    )


def grid_traits(scenario: Scenario) -> Traits:
    species, names = scenario.species, set(scenario.equations.species)
    kinked = [one.velocity or one.cross_diffusion or names & {*names_in(one.diffusion)} for one in species]
    return Traits(
        signed=np.array(scenario.equations.signed),
        mobile=np.array([one.mobile or any(one.boundaries) for one in species]),
        self_made=np.array([fluxes.per_capita(one.rate, one.name) is not None for one in species]),
        rooted=np.array(scenario.equations.rooted),
        kinked=np.array(list(map(bool, kinked))),
    )


def released(traits: Traits, start: Start) -> Traits:
    """A density that the model has already taken below zero is followed there."""
    return replace(traits, signed=traits.signed | (start.state < 0).any(axis=1))


def watch_of(scenario: Scenario, start: Start) -> Watch | None:
    scenario = with_movement_watched(scenario)
    if not gauges(scenario.equations):
        return None
    reaction = Reaction(scenario.equations, scenario.parameters)
    along = np.ascontiguousarray(positions(scenario, scenario.equations.axes).T)
    guard = guard_of(reaction, along, start.state.shape[1], scenario.solver.rtol, scenario.times[-1])
    return None if guard is None else Watch(guard, start.t, start.state)
