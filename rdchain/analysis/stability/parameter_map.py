"""The exact decay of patterns and the two Poincaré bounds, over a plane of two parameters."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray

from rdchain.analysis.community import Equilibria, State
from rdchain.analysis.equilibria.conservation import totals_note, totals_of
from rdchain.analysis.equilibria.rest_points import TIME_LIMIT, Equilibrium, values_of
from rdchain.analysis.stability import poincare
from rdchain.analysis.stability.choice import choose_equilibrium
from rdchain.analysis.stability.linear import dispersion_of
from rdchain.analysis.stability.movement import MODAL_MAP, diffusion_matrix
from rdchain.arrays import Floats
from rdchain.errors import InputError
from rdchain.expressions.tree import Formula, names_in
from rdchain.input.loading import Source, load
from rdchain.input.parameters import parameter_name, with_parameters
from rdchain.model.scenario import Scenario
from rdchain.space.local_form import without_noise
from rdchain.space.modes import Modes, modes_of

_MOST_POINTS = 1_000_000
_POINTS_AT_ONCE = 128
_VARIABLES = {
    "decay_rate": "exact decay rate of the slowest non-uniform mode",
    "uniform_decay_rate": "exact decay rate of the uniform mode",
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
    """`vary` gives the values of two parameters, usually the diffusion coefficients.

    A negative `decay_rate` is growth. Values are NaN where they do not apply. Each coordinate's attribute
    `scenario_value` is the scenario's own.
    """
    scenario, remarks = without_noise(load(scenario))
    axes = _checked_axes(scenario, vary)
    MODAL_MAP.require(scenario)
    starts = [species.initial for species in scenario.species if isinstance(species.initial, Formula)]
    in_start = [name for name in names_in(*starts) if name in scenario.parameters]
    # Points that differ only in their diffusion share one equilibrium, and are worked out together.
    groups: dict[Any, list[tuple[int, Floats]]] = defaultdict(list)
    known: dict[Any, Equilibrium | InputError] = {}
    for place, values in enumerate(itertools.product(*axes.values())):
        point = with_parameters(scenario, dict(zip(axes, values, strict=True)))
        # The start picks among equilibria, and fixes any total that the rates keep.
        model = tuple(point.parameters[name] for name in (*point.equations.parameters, *in_start))
        if model not in known:
            known[model] = _equilibrium(point, at)
        if isinstance(equilibrium := known[model], Equilibrium):
            diffusion = diffusion_matrix(point, values_of(equilibrium.state))
            groups[model, point.domain, tuple(map(any, diffusion))].append((place, diffusion))
        if progress is not None:
            progress(0.5 * place / math.prod(map(len, axes.values())))
    shape = tuple(map(len, axes.values()))
    table, done = np.full((len(_VARIABLES), math.prod(shape)), np.nan), 0
    for key, members in groups.items():
        for first in range(0, len(members), _POINTS_AT_ONCE):
            places, diffusions = zip(*members[first : first + _POINTS_AT_ONCE], strict=True)
            if isinstance(equilibrium := known[key[0]], Equilibrium):
                table[:, places] = _measures(equilibrium, np.array(diffusions), modes_of(key[1]))
            done += len(places)
            if progress is not None:
                progress(0.5 + 0.5 * done / table.shape[1])
    if np.isnan(table).all():
        raise next(error for error in known.values() if isinstance(error, InputError))
    notes = " ".join(totals_note(totals_of(scenario)))
    if notes and set(axes) & {*in_start, *scenario.equations.parameters}:
        notes = "The rates keep a total. Each point of the map is for the total that its start has."
    variables = zip(_VARIABLES.items(), table, strict=True)
    return xarray.Dataset(
        {name: (tuple(axes), row.reshape(shape), {"long_name": text}) for (name, text), row in variables},
        {
            name: (name, values, {"scenario_value": scenario.parameters[name]})
            for name, values in axes.items()
        },
        {"kind": "stability_map", "title": scenario.title, "notes": " ".join([*remarks, notes]).strip()},
    )


def _checked_axes(scenario: Scenario, vary: Mapping[str, Any]) -> dict[str, Floats]:
    if not scenario.domain.axes:
        raise InputError(
            f"{scenario.source}: a well-mixed model has no non-uniform modes to map; add a [domain]"
        )
    if len(vary) != 2:
        raise InputError("a map needs two different parameters, as in --vary D1=0.01:100 --vary D2=0.001:10")
    axes = {}
    for name, values in vary.items():
        name = parameter_name(scenario, name)
        axes[name] = np.unique(np.asarray(values, dtype=float))
        if len(axes[name]) < 2:
            raise InputError(f"cannot vary {name}: give it at least two values")
    if math.prod(map(len, axes.values())) > _MOST_POINTS:
        raise InputError(f"a map may have at most {_MOST_POINTS:,} points; give fewer values")
    return axes


def _equilibrium(scenario: Scenario, at: State | None) -> Equilibrium | InputError:
    try:
        return choose_equilibrium(scenario, Equilibria(scenario, TIME_LIMIT, cross_check=False), at)
    except InputError as error:
        return error


def _measures(equilibrium: Equilibrium, diffusion: Floats, modes: Modes) -> Floats:
    waves, constant = dispersion_of(equilibrium, diffusion), modes.poincare_constant
    ratio = np.full(len(diffusion), np.nan)
    if (order := poincare.chain_order(waves.jacobian)) is not None and not poincare.has_cross_terms(
        diffusion
    ):
        first, product = poincare.classical_least(waves.jacobian, order, constant)
        d1, d2 = (diffusion[:, index, index] for index in order[1:])
        ratio = np.minimum(d1 / max(first, 1e-200), d1 * d2 / max(product, 1e-200))
    uniform = np.full(len(diffusion), -equilibrium.eigenvalues[0].real)
    margin = poincare.sharp_margin(waves.jacobian, waves.errors, diffusion, constant)
    return np.array([-waves.slowest(modes)[1], uniform, margin, ratio])
