"""The equilibrium that each of many runs approaches or circles, which its energy is measured from."""

from dataclasses import replace

import numpy as np

from rdchain.analysis.equilibria.conservation import solved_for, totals_at
from rdchain.analysis.equilibria.initial_state import has_hidden_total
from rdchain.analysis.equilibria.linearisation import LocalModel
from rdchain.analysis.equilibria.reference import reference_equilibrium
from rdchain.arrays import Floats, Mask
from rdchain.codegen.reaction import Reaction, per_capita_reaction
from rdchain.model.features import STARTS, SWITCHES, Support
from rdchain.model.scenario import Scenario
from rdchain.problem.newton import FIXED, find_roots
from rdchain.space.local_form import local_form
from rdchain.sweeps.measures import Courses, summarise
from rdchain.sweeps.plan import Plan

_UNIFORM_REST = Support(
    "a sweep's decay rates",
    *("line", "grid", "periodic", "radial", "habitat", "cross-diffusion", "changing diffusion"),
    *("delays", "integrals", "kernels", *SWITCHES, *STARTS),
)


def summaries(
    plan: Plan, scenario: Scenario, parameters: Floats, courses: Courses
) -> tuple[Floats, dict[int, str]]:
    with np.errstate(all="ignore"):
        rests = approached(scenario, parameters, courses)
        return summarise(courses, rests, plan.threshold, found=scenario.energy_about is None)


def approached(scenario: Scenario, parameters: Floats, courses: Courses) -> Floats:
    """Return [species, run] for parameters[run, k] of the local rates.

    It is NaN where there is none, or where flow or an open boundary may keep a run from it.

    Newton's method starts from a run's last frame, and then from its mean and its start. If none leads to an
    equilibrium that could attract or be circled, it is the reference equilibrium, which costs far more.
    """
    equations, runs = scenario.equations, len(parameters)
    if scenario.energy_about is not None:
        return np.tile(scenario.energy_about[:, None], runs)
    rests = np.full((runs, len(equations.species)), np.nan)
    if not _UNIFORM_REST.covers(scenario) or has_hidden_total(scenario):
        return rests.T
    equations = local_form(scenario).equations
    # As axes, the parameters can differ from run to run.
    reaction = Reaction(replace(equations, axes=equations.parameters), {})
    starts, means = courses.mean[..., 0].T, courses.time_means().T
    possible, left = (starts != 0) | (means != 0) | ~reaction.proportional, np.arange(runs)
    constraints = _kept_totals(reaction, parameters, starts, means)
    for guesses in (courses.mean[..., -1].T, means, starts, 0.5 * means, 2 * means):
        roots, found = _settled(
            reaction, parameters[left], guesses[left], means[left], possible[left], constraints[left]
        )
        rests[left[found]], left = roots[found], left[~found]
        if not len(left):
            break
    for run in left:
        own = per_capita_reaction(equations, dict(zip(equations.parameters, parameters[run], strict=True)))
        if (rest := reference_equilibrium(own, starts[run], possible[run])) is not None:
            rests[run] = rest
    return rests.T


def _kept_totals(reaction: Reaction, parameters: Floats, starts: Floats, means: Floats) -> Floats:
    """Return the first run's totals as constraints for `find_roots`, in each run that keeps them too."""
    equations = replace(reaction.equations, axes=())
    model = LocalModel(equations, dict(zip(equations.parameters, parameters[0].tolist(), strict=True)))
    pivots, rows = solved_for(totals_at(model, starts[0]), np.abs(np.nan_to_num(means)).mean(axis=0))
    constraints, weights = np.empty((len(starts), len(rows), reaction.count + 2)), rows[:, :-1]
    if len(rows):
        rates = reaction.rates(1.1 * starts + means, positions=parameters)
        kept = np.abs(rates @ weights.T) <= 1e-11 * (np.abs(rates) @ np.abs(weights.T))
        constraints[..., :-2], constraints[..., -2] = weights, starts @ weights.T
        constraints[..., -1] = np.where(kept, pivots, -1)
    return constraints


def _settled(
    reaction: Reaction,
    parameters: Floats,
    guesses: Floats,
    means: Floats,
    possible: Mask,
    constraints: Floats,
) -> tuple[Floats, Mask]:
    """Roots, and which are isolated, feasible, safe from invasion, and no saddle between basins."""
    sizes = np.maximum(np.maximum(np.abs(guesses), np.abs(means)), 1e-100)
    roots, found, singular = find_roots(
        reaction, guesses, np.where(possible, 1e-3 * sizes, FIXED), parameters, constraints
    )
    density = ~np.array(reaction.equations.signed)
    roots = np.where(np.abs(roots) < 1e-13 * sizes, 0.0, roots)
    taking_part = possible[:, :, None] & possible[:, None, :]
    jacobians = np.where(taking_part, reaction.jacobian(roots, positions=parameters), -np.eye(reaction.count))
    invaded = density & (roots == 0) & (np.diagonal(jacobians, axis1=1, axis2=2) > 0)
    for k in range(constraints.shape[1]):
        # A total's own zero eigenvalue is left out of the determinant.
        runs = np.flatnonzero(constraints[:, k, -1] >= 0)
        jacobians[runs, constraints[runs, k, -1].astype(int)] = -constraints[runs, k, :-2]
    even = np.linalg.slogdet(-jacobians)[0] > 0
    return roots, found & ~singular & even & ~(invaded | (density & (roots < 0))).any(axis=1)
