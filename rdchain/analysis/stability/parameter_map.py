"""A plane of two parameters: the decay of patterns, the Poincaré bounds, and the kinds of instability."""

import itertools
import json
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray

from rdchain.analysis.community import State
from rdchain.analysis.equilibria.conservation import totals_note, totals_of
from rdchain.analysis.stability import poincare
from rdchain.analysis.stability.curves import crossings, curve_data, curves_of
from rdchain.analysis.stability.instabilities import KINDS, region, test
from rdchain.analysis.stability.movement import MODAL_ANALYSIS
from rdchain.analysis.stability.thresholds import relevant_kinds
from rdchain.analysis.stability.uniform import Family, UniformState, stacked, usable
from rdchain.arrays import Floats
from rdchain.errors import CannotVaryError, InputError, listed
from rdchain.input.loading import Source, load
from rdchain.input.parameters import parameter_name, parameter_values
from rdchain.model.features import uses
from rdchain.model.scenario import Scenario
from rdchain.space.local_form import local_form, without_noise
from rdchain.space.modes import modes_of

_MOST_POINTS = 1_000_000
_POINTS_AT_ONCE, _JUMP = 256, 4.0
_VARIABLES = {
    "decay_rate": "exact decay rate of the slowest non-uniform mode",
    "uniform_decay_rate": "exact decay rate of the uniform mode",
    "weighted_margin": "margin of the weighted bound, which holds above 0",
    "sharp_margin": "margin of the sharp bound, which holds above 0",
    "classical_ratio": "lesser ratio of D1 and D1*D2 to their least values; the conditions hold above 1",
}


def stability_map(
    scenario: Source,
    vary: Mapping[str, Any],
    *,
    at: State | None = None,
    progress: Callable[[float], None] | None = None,
) -> xarray.Dataset:
    """Map the decay of patterns, the Poincaré bounds and the kinds of instability over two parameters.

    Parameters
    ----------
    scenario : str, path, dict or Scenario
        A scenario file, a built-in's name, a dict with the tables of a file, or what `load` has returned.
    vary : dict
        Two parameters, such as the diffusion coefficients, each with all its values.
    at : dict, list, str or Equilibrium, optional
        A state within 0.1% of the equilibrium to analyse. The default is the one that best describes where
        the model settles.
    progress : callable, optional
        Is called now and then with the fraction of the work that is done.

    Returns
    -------
    xarray.Dataset
        With `decay_rate`, `uniform_decay_rate`, `weighted_margin`, `sharp_margin` and `classical_ratio`. A
        negative decay is growth, and values are NaN where they do not apply. `region` numbers the kinds of
        instability in an unbounded domain, and `community` the equilibrium's species, as their attribute
        `flag_meanings` lists them. Each coordinate's attribute `scenario_value` is the scenario's own. The
        attributes `curves` and `points` are JSON text.

    Raises
    ------
    InputError
        If the model is well mixed, or `vary` does not give two parameters.

    Examples
    --------
    >>> import rdchain
    >>> plane = rdchain.stability_map("diffusive-chain", {"D1": [1, 10], "D2": [0.5, 5]})
    >>> round(plane["decay_rate"].sel(D1=1, D2=0.5).item(), 4)
    0.015
    """
    scenario, notes = without_noise(load(scenario))
    axes, report = _checked_axes(scenario, vary), progress or (lambda _: None)
    MODAL_ANALYSIS.require(scenario)
    return map_of(Family(scenario, at), axes, notes, report)


def map_of(
    family: Family, axes: dict[str, Floats], notes: list[str], report: Callable[[float], None]
) -> xarray.Dataset:
    """A well-mixed model has no patterns, so its map has only the regions and curves of the uniform state."""
    scenario, shape = family.scenario, tuple(map(len, axes.values()))
    states = list[UniformState | None]()
    for values in itertools.product(*axes.values()):
        states.append(family.at(dict(zip(axes, values, strict=True))))
        report(0.3 * len(states) / math.prod(shape))
    if not any(map(usable, states)):
        raise family.reason(states)
    states = list(map(usable, states))
    in_space = states if scenario.domain.axes else [None] * len(states)
    table = _table(in_space, lambda done: report(0.3 + 0.3 * done))
    tests = {kind: test(kind, states if kind == "hopf" else in_space) for kind in KINDS}
    report(0.8)
    curves = [
        one for kind in relevant_kinds(states) for one in curves_of(family, axes, states, kind, tests[kind])
    ]
    communities = [_community(one) for one in states]
    notes = notes + _on_changes(communities, states, shape)
    if totals := totals_of(local_form(scenario)):
        each = "The model conserves a total. Each point of the map is for the total that its start has."
        notes += [each] if set(axes) & set(family.parameters) else totals_note(totals)
    variables: dict[str, Any] = {
        name: (tuple(axes), row.reshape(shape), {"long_name": text})
        for (name, text), row in zip(_VARIABLES.items(), table, strict=True)
    }
    variables["region"] = _flags(axes, region(tests, states), "the instabilities in an unbounded domain")
    variables["community"] = _flags(axes, communities, "the species of the equilibrium that is analysed")
    return xarray.Dataset(
        {name: one for name, one in variables.items() if name not in axes},
        {
            name: (name, values, {"scenario_value": scenario.parameters[name]})
            for name, values in axes.items()
        },
        {
            "kind": "stability_map",
            "title": scenario.title,
            "notes": " ".join(notes),
            "curves": json.dumps(list(map(curve_data, curves))),
            "points": json.dumps(crossings(family, curves)),
        },
    )


def _flags(axes: dict[str, Floats], labels: list[str], meaning: str) -> tuple[Any, ...]:
    """Number the labels as the CF conventions do. An empty one is NaN."""
    names = sorted(set(labels) - {""})
    numbers = np.array([names.index(one) if one else np.nan for one in labels], float)
    about = {
        "long_name": meaning,
        "flag_values": np.arange(len(names), dtype=float),
        "flag_meanings": " ".join(names),
    }
    return tuple(axes), numbers.reshape(tuple(map(len, axes.values()))), about


def _community(state: UniformState | None) -> str:
    if state is None:
        return ""
    equations = state.model.equations
    return "+".join(itertools.compress(equations.species, (state.rest.state != 0) | equations.signed)) or "-"


def _on_changes(
    communities: list[str], states: list[UniformState | None], shape: tuple[int, ...]
) -> list[str]:
    """Say so if the map is of more than one equilibrium."""
    if len(kinds := sorted(set(communities) - {""})) > 1:
        members = "; ".join("no species" if one == "-" else listed(one.split("+")) for one in kinds)
        return [
            f"The equilibrium that is analysed changes across the map. In different parts it has: {members}."
        ]
    count = next(len(one.rest.state) for one in states if one)
    values = np.reshape([one.rest.state if one else [np.nan] * count for one in states], (*shape, count))
    for steps in (np.abs(np.diff(np.moveaxis(values, axis, 0), axis=0)) for axis in (0, 1)):
        beside = np.maximum(steps[:-2], steps[2:]) + 1e-3 * np.nanmax(np.abs(values), axis=(0, 1))
        if (steps[1:-1] > _JUMP * beside).any():
            return [
                "The equilibrium that is analysed jumps from one to another within the map; name one with "
                "--at."
            ]
    return []


def varied_values(scenario: Scenario, vary: Mapping[str, Any]) -> dict[str, Floats]:
    if not scenario.domain.axes:
        raise InputError(
            f"{scenario.source}: a well-mixed model has no spatial patterns whose thresholds could be "
            "found; add a [domain]"
        )
    axes = {}
    for name, values in vary.items():
        name = parameter_name(scenario, name)
        axes[name] = np.unique(parameter_values(name, values))
        if len(axes[name]) < 2:
            raise CannotVaryError(name, "it has only one value; give it at least two values")
    if math.prod(map(len, axes.values())) > _MOST_POINTS:
        raise InputError(f"a map may have at most {_MOST_POINTS:,} points; give fewer values")
    return axes


def _checked_axes(scenario: Scenario, vary: Mapping[str, Any]) -> dict[str, Floats]:
    if len(axes := varied_values(scenario, vary)) != 2:
        raise InputError("a map needs two different parameters, as in --vary D1=0.01:100 --vary D2=0.001:10")
    return axes


def _table(states: Sequence[UniformState | None], progress: Callable[[float], None]) -> Floats:
    """Points that differ only in their movement share one equilibrium, and are worked out together."""
    groups: dict[Any, dict[int, UniformState]] = defaultdict(dict)
    for place, one in enumerate(states):
        if one is not None:
            groups[(one.rest, one.model.domain, one.moving) if one.is_local else place][place] = one
    table, done = np.full((len(_VARIABLES), len(states)), np.nan), 0
    for members in groups.values():
        for first in range(0, len(members), _POINTS_AT_ONCE):
            places = list(members)[first : first + _POINTS_AT_ONCE]
            table[:, places] = _measures([members[place] for place in places])
            progress((done := done + len(places)) / len(states))
    return table


def _measures(states: list[UniformState]) -> Floats:
    first, diffusion = states[0], np.array([one.diffusion for one in states])
    waves, modes = stacked(states) if first.is_local else first.waves, modes_of(first.model.domain)
    jacobian, constant, rows = waves.jacobian, modes.poincare_constant, np.full((5, len(states)), np.nan)
    rows[0] = -waves.slowest(modes)[1].real
    rows[1] = -first.rest.eigenvalues.real.max(initial=0 if first.rest.totals else -np.inf)
    if uses(first.model, "delays", "kernels"):
        return rows
    rows[2] = poincare.weighted_margin(jacobian, waves.errors, diffusion, constant)[0]
    rows[3] = poincare.sharp_margin(jacobian, waves.errors, diffusion, constant)
    if (order := poincare.chain_order(jacobian)) is not None and not poincare.has_cross_terms(diffusion):
        least, product = poincare.classical_least(jacobian, order, constant)
        d1, d2 = (diffusion[:, index, index] for index in order[1:])
        rows[4] = np.minimum(d1 / max(least, 1e-200), d1 * d2 / max(product, 1e-200))
    return rows
