"""`bifurcations`: what happens to a model's equilibria and cycles as one or two parameters move."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from rdchain.analysis.continuation import points
from rdchain.analysis.continuation.cycling import follow_cycles
from rdchain.analysis.continuation.field import Field, Range
from rdchain.analysis.continuation.plane import curves_in_plane
from rdchain.analysis.continuation.resting import Equilibria
from rdchain.analysis.continuation.results import BifurcationCurves, Bifurcations, EquilibriumBranch
from rdchain.analysis.continuation.seeds import SEARCHED, searched, survey
from rdchain.analysis.rest_points import require_equilibria
from rdchain.arrays import Floats
from rdchain.errors import InputError
from rdchain.loading import Source, load, well_mixed_note
from rdchain.model.scenario import Scenario
from rdchain.model.varying import freed, jumps_with, parameter_name, parameter_values

Progress = Callable[[float], None]
_RATIO_FOR_LOG, _MOST_DOUBLINGS = 1000, 6


def bifurcations(
    scenario: Source,
    vary: Mapping[str, Any],
    *,
    cycles: bool = True,
    doublings: int = 2,
    progress: Progress | None = None,
) -> Any:
    """Follow the well-mixed model's feasible equilibria and cycles, and locate their bifurcations.

    vary: one or two parameters, each with its range, as in {"a": (0.2, 0.5)}. The scale is logarithmic for
        values from `numpy.geomspace`, and for a range of three decades or more.
    cycles: whether to follow cycles, with one parameter.
    doublings: how many times in a row to go on to the cycle of twice the period.

    With one parameter the result has `points`, `branches` and `cycles`. With two it has `curves`.
    """
    notes = well_mixed_note(scenario := load(scenario))
    ranges = (
        [_range(scenario, name, values) for name, values in vary.items()] if isinstance(vary, Mapping) else []
    )
    if len({one.name for one in ranges}) != len(ranges) or len(ranges) not in (1, 2):
        raise InputError("vary one parameter, or two different ones, as in --vary a=0.2:0.5")
    if doublings not in range(_MOST_DOUBLINGS + 1):
        raise InputError(f"doublings must be a whole number from 0 to {_MOST_DOUBLINGS}, not {doublings}")
    scenario = freed(load(scenario, well_mixed=True), [one.name for one in ranges])
    require_equilibria(scenario)
    for one in ranges:
        if one.name not in scenario.equations.parameters:
            raise InputError(
                f"cannot vary {one.name}: the well-mixed rates do not depend on it; choose another"
            )
    field, report = Field(scenario, ranges), progress or (lambda _: None)
    with np.errstate(all="ignore"):
        seeds, remarks = survey(field)
        if len(ranges) == 1:
            return _along_line(field, seeds, notes + remarks, doublings if cycles else None, report)
        return BifurcationCurves(
            title=scenario.title,
            ranges={one.name: (one.low, one.high) for one in ranges},
            curves=curves_in_plane(field, report),
            notes=notes + remarks,
            log=tuple(one.log for one in ranges),
            scenario_values=tuple(scenario.parameters[one.name] for one in ranges),
        )


def _range(scenario: Scenario, name: str, given: Any) -> Range:
    values = np.sort(parameter_values(name := parameter_name(scenario, name), given))
    low, high = float(values[0]), float(values[-1])
    if low == high:
        raise InputError(f"cannot vary {name}: give the two ends of a range")
    log = low > 0 and high >= _RATIO_FOR_LOG * low
    log |= low > 0 and len(values) > 2 and np.allclose(values, np.geomspace(low, high, len(values)), 1e-12, 0)
    return Range(name, low, high, bool(log))


def _along_line(
    field: Field, seeds: list[tuple[Floats, float]], notes: list[str], doublings: int | None, report: Progress
) -> Bifurcations:
    (span,), scenario, found = field.ranges, field.scenario, Equilibria(field)
    for state, place in seeds:
        found.grow_from(found.seed(state, place))
    for done, place in enumerate(SEARCHED):
        for state in searched(field, np.array([place])):
            found.grow_from(found.seed(state, place))
        report(0.3 * done / len(SEARCHED))
    special, hopfs, remarks = points.points_at_rest(found)
    if not found.complete:
        remarks.append(f"Only the first {len(found.branches)} branches of equilibria were followed.")
    if (
        hopfs
        and doublings is not None
        and any(jumps_with(rate, field.names) for rate in scenario.equations.rates)
    ):
        remarks.append(
            "Cycles are not followed, since the rates may jump; write switches with min, max or tanh."
        )
        doublings = None
    traces = (
        [] if doublings is None else follow_cycles(hopfs, doublings, lambda done: report(0.3 + 0.7 * done))
    )
    branches = [points.equilibrium_branch(*branch) for branch in found.branches]
    if doublings is not None and any(map(_has_unfollowed_cycles, branches)):
        remarks.append(
            "An equilibrium spirals outwards with no Hopf point on its branch, so there may be cycles that "
            "start outside this range. Those are not followed, nor their bifurcations found; widen the range."
        )
    report(1.0)
    return Bifurcations(
        title=scenario.title,
        parameter=span.name,
        range=(span.low, span.high),
        points=sorted(special + points.points_of_cycles(traces), key=lambda one: one.value),
        branches=branches,
        cycles=[points.cycle_branch(trace) for trace in traces],
        notes=notes + remarks,
        log=span.log,
        labels={one.name: (one.label, one.units) for one in scenario.species},
    )


def _has_unfollowed_cycles(branch: EquilibriumBranch) -> bool:
    """Whether it has a growing oscillation that never passes through a Hopf point."""
    values = branch.eigenvalues[branch.eigenvalues.imag > 0]
    return bool(len(values) and (values.real > 1e-7 * values.imag).all())
