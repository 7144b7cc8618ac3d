"""Ranges of density that a step in time could pass right through, without seeing what happens in them.

A solver watches the switches in the rates. These functions add switches that change no rate, at the edges
of such ranges, so that it watches those too.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from rdchain.arrays import Floats
from rdchain.expressions.tree import Call, Formula, Name, Number, call, evaluate, names_in, replaced, walk
from rdchain.model.levels import JUMPS, Breakpoints
from rdchain.model.scenario import Scenario

# A smooth bump is narrow if its core is under this share of the density at which it lies.
_NARROW = 0.2
# The value of the other species in a test. It is no round number, at which a rate might vanish.
_ANY = 0.4142


def with_movement_watched(scenario: Scenario) -> Scenario:
    """For movement that is on only between two densities. One threshold shows in the error estimate."""
    breakpoints, edges = Breakpoints(scenario), []
    for species in scenario.species if scenario.domain.axes else ():
        for formula in species.movement:
            if not breakpoints.has(formula, (*JUMPS, "min", "max")):
                continue
            for quantity, levels in breakpoints.of(formula, steep=False):
                # Diffusion alone cannot carry a density through a range in which it would act.
                driven = species.rate != Number(0.0) or names_in(quantity) != [species.name]
                if len(levels) > 1 and (driven or formula is not species.diffusion):
                    edges += [call("less", quantity, level) for level in levels]
    return _watching(scenario, edges)


def with_bumps_watched(scenario: Scenario) -> Scenario:
    """For narrow but smooth features in the species, such as exp(-((u - 5)/0.001)^2)."""
    return _watching(scenario, bump_edges(scenario))


def bump_edges(scenario: Scenario) -> list[Call]:
    """Switches inside each bump. A steep step needs none, since it shows in the error estimate."""
    breakpoints, edges = Breakpoints(scenario), []
    for formula in (one for species in scenario.species for one in (species.rate, *species.movement)):
        for quantity, levels in breakpoints.of(formula, steep=True) if _is_curved(formula) else ():
            fixed = [level for level in levels if scenario.parameters.keys() >= set(names_in(level))]
            values = np.array([evaluate(level, scenario.parameters) for level in fixed])
            close = np.flatnonzero(values[2:] - values[:-2] < _NARROW * np.abs(values[1:-1]))
            if len(close) and _turns_back(scenario, formula, quantity, values[close[0] : close[-1] + 3]):
                # These lie between two levels, since an equilibrium may sit exactly on one.
                inner = [_between(*fixed[at : at + 2]) for at in sorted({*close, *(close + 1)})]
                edges += [call("less", quantity, level) for level in inner]
    return edges


@lru_cache(maxsize=256)
def _is_curved(formula: Formula) -> bool:
    """A quick test, which spares most models the search for breakpoints."""
    return any(
        node.operation in ("exp", "tanh")
        or (node.operation == "power" and isinstance(node.arguments[0], Call))
        for node in walk(formula)
        if isinstance(node, Call)
    )


def _between(low: Formula, high: Formula) -> Formula:
    return call("add", call("multiply", Number(0.61), low), call("multiply", Number(0.39), high))


def _turns_back(scenario: Scenario, formula: Formula, quantity: Formula, levels: Floats) -> bool:
    """Whether the formula leaves the range of its two outer values as the quantity passes these levels."""
    steps = np.interp(np.arange(4 * len(levels) - 3) / 4, np.arange(len(levels)), levels)
    # A user's name cannot be a space, so that one is free.
    known: dict[str, Any] = {**dict.fromkeys(names_in(formula), _ANY), **scenario.parameters, " ": steps}
    values = evaluate(replaced(formula, quantity, Name(" ")), known) + 0 * steps
    return not np.ptp(values) <= 1.01 * abs(values[-1] - values[0])


def _watching(scenario: Scenario, edges: list[Call]) -> Scenario:
    if not edges:
        return scenario
    first, *others = scenario.species
    nothing: Formula = call("multiply", Name(first.name), Number(0.0))
    for edge in dict.fromkeys(edges):
        nothing = call("multiply", nothing, edge)
    return replace(scenario, species=(replace(first, rate=call("add", first.rate, nothing)), *others))
