"""The steady states on the domain from which branches are followed."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from rdchain.analysis.continuation.field import GENERIC_PLACE
from rdchain.analysis.continuation.seeds import FEW_PLACES, SECONDS_OF_ALGEBRA
from rdchain.analysis.continuation.spatial_curves import Problems
from rdchain.analysis.equilibria.initial_state import start_and_rest, why_no_equilibria
from rdchain.analysis.equilibria.rest_points import find_equilibria, values_of
from rdchain.analysis.spatial.equations import SteadyEquations
from rdchain.analysis.spatial.newton import converge
from rdchain.analysis.spatial.settling import settle
from rdchain.arrays import Floats
from rdchain.errors import ComputationError
from rdchain.problem.problem import Problem
from rdchain.space.local_form import local_form

_MOST_UNIFORM = 12


def seeds_of(problems: Problems) -> Iterator[tuple[Floats, float]]:
    """Yield where the start leads, the same without each species, and the uniform equilibria."""
    span, scenario = problems.span, problems.scenario
    own = scenario.parameters[span.name]
    places = list(FEW_PLACES)
    if span.low <= own <= span.high:
        # The scenario's own value is often a round number too, so the place is just beside it.
        places.insert(0, span.place(own) * (1 - 1.37e-6) + 1e-7)
    is_density = ~np.array(scenario.equations.signed)
    for place in places:
        problem, guesses = problems.at(place), []
        start = start_and_rest(problem.scenario)[0]
        if why_no_equilibria(problem.scenario) is None:
            rests = (
                one
                for one in find_equilibria(local_form(problem.scenario), SECONDS_OF_ALGEBRA)[0]
                if one.feasible
            )
            guesses = [
                values_of(one.state)[:, None] + 0 * start for one in itertools.islice(rests, _MOST_UNIFORM)
            ]
        found = [_by_newton(problem, guess, start) for guess in (*guesses, start * ~is_density[:, None])]
        if (whole := _by_running(problem, start)) is not None:
            found.insert(0, whole)
            for at in np.flatnonzero(is_density & whole.any(axis=1)):
                rest = whole * (np.arange(len(whole)) != at)[:, None]
                found.append(state := _by_newton(problem, rest, start))
                # From far below its own level, Newton's method takes a released prey to zero.
                without = SteadyEquations(problem, rest.any(axis=1), np.ones(len(rest)))
                has_lost = state is None or (without.present & ~state.any(axis=1)).any()
                if has_lost and without.keeps_absent(without.unknowns(rest)):
                    found.append(_by_running(problem, rest))
        yield from ((state, place) for state in found if state is not None)


def _by_newton(problem: Problem, guess: Floats, start: Floats) -> Floats | None:
    root = converge(problem, guess, start, 1.0) or converge(problem, guess, start, None)
    return None if root is None else root.state


def _by_running(problem: Problem, start: Floats) -> Floats | None:
    try:
        return settle(problem, start, lambda _: None, patience=0.1).root.state
    except ComputationError:
        return None


def usual_sizes(problems: Problems, states: list[Floats]) -> Floats:
    sizes = np.abs(states).max(axis=2).T
    start = np.abs(start_and_rest(problems.at(GENERIC_PLACE).scenario)[0]).max(axis=1)
    usual: Any = [
        np.quantile(row[row > 0], 0.75) if row.any() else own for row, own in zip(sizes, start, strict=True)
    ]
    usual = np.where(problems.scenario.equations.signed, np.maximum(usual, start), usual)
    return np.asarray(np.where(usual > 1e-12 * start, usual, np.where(start > 0, start, usual.max() or 1.0)))
