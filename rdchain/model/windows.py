"""Ranges of density that a step in time could pass right through, without seeing what happens in them.

These functions give comparisons at the edges of such ranges, which a run watches as it does thresholds.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from rdchain.arrays import Floats
from rdchain.expressions.tree import Call, Formula, Name, Number, call, calls_in, evaluate, names_in, replaced
from rdchain.model.levels import Levels
from rdchain.model.scenario import Scenario

# A smooth bump is narrow if its core is under this share of the density at which it lies.
_NARROW = 0.2
# The value of the other species in a test. It is no round number, at which a rate might vanish.
_ANY = 0.4142


def window_edges(scenario: Scenario) -> list[Formula]:
    """Return the edges of movement that is on between two densities. One edge shows in the error estimate."""
    finder, edges = Levels(scenario), list[Formula]()
    for species in scenario.species if scenario.domain.axes else ():
        for formula in species.movement:
            if not finder.has(formula, lambda entry: entry.has_threshold):
                continue
            # Diffusion alone cannot carry a density through a range in which it would act.
            alone = formula is species.diffusion and species.rate == Number(0.0)
            if alone and set(names_in(formula)).intersection(scenario.equations.species) == {species.name}:
                continue
            # A periodic switch has no end of levels, so it is watched as it is in a rate.
            edges += [formula] if finder.has(formula, lambda entry: entry.is_periodic) else []
            for quantity, levels in finder.of(formula, steep=False):
                edges += [call("less", quantity, level) for level in levels if len(levels) > 1]
    return edges


def bump_edges(scenario: Scenario) -> list[Call]:
    """Return levels inside each narrow but smooth bump, such as exp(-((u - 5)/0.001)^2).

    A steep step needs none, since it shows in the error estimate.
    """
    finder, edges = Levels(scenario), []
    for formula in (one for species in scenario.species for one in (species.rate, *species.movement)):
        for quantity, levels in finder.of(formula, steep=True) if _is_curved(formula) else ():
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
    """Test for curves quickly, which spares most models the search for levels."""
    return any(
        node.entry.levels or (node.operation == "power" and isinstance(node.arguments[0], Call))
        for node in calls_in(formula)
    )


def _between(low: Formula, high: Formula) -> Formula:
    return call("add", call("multiply", Number(0.61), low), call("multiply", Number(0.39), high))


def _turns_back(scenario: Scenario, formula: Formula, quantity: Formula, levels: Floats) -> bool:
    """Tell whether the formula leaves the range of its two outer values between these levels."""
    steps = np.interp(np.arange(4 * len(levels) - 3) / 4, np.arange(len(levels)), levels)
    # A user's name cannot be a space, so that one is free.
    known: dict[str, Any] = {**dict.fromkeys(names_in(formula), _ANY), **scenario.parameters, " ": steps}
    values = evaluate(replaced(formula, quantity, Name(" ")), known) + 0 * steps
    return not np.ptp(values) <= 1.01 * abs(values[-1] - values[0])
