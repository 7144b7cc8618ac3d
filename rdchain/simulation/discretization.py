"""`discretize`: a scenario as ordinary differential equations, for any solver."""

from __future__ import annotations

from rdchain.analysis.equilibria.initial_state import start_and_rest
from rdchain.input.loading import Source, load
from rdchain.problem.discrete import DiscreteSystem
from rdchain.space.fields import check_movement


def discretize(scenario: Source) -> DiscreteSystem:
    """The scenario as a system of ordinary differential equations: `initial`, `rate` and `jacobian`."""
    scenario = load(scenario)
    initial = start_and_rest(scenario)[0]
    check_movement(scenario, initial)
    return DiscreteSystem(scenario, initial)
