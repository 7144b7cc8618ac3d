"""`bifurcations --spatial`: the steady states on the real domain, as one parameter moves."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from rdchain.analysis.continuation.arclength import Point, correct, is_unfinished
from rdchain.analysis.continuation.crossings import Crossing
from rdchain.analysis.continuation.field import GENERIC_PLACE, Range
from rdchain.analysis.continuation.mirror_images import signature
from rdchain.analysis.continuation.results import SpatialBifurcation, SpatialBifurcations, SteadyBranch
from rdchain.analysis.continuation.seeds import FEW_PLACES, SECONDS_OF_ALGEBRA
from rdchain.analysis.continuation.spatial_branches import (
    DIES_OUT,
    JOINS,
    NEGATIVE,
    TORN,
    SteadyBranches,
    SteadyTrace,
)
from rdchain.analysis.continuation.spatial_curves import Problems, steady_curve
from rdchain.analysis.equilibria.eigenvalues import kind_of
from rdchain.analysis.equilibria.initial_state import start_and_rest, why_no_equilibria
from rdchain.analysis.equilibria.rest_points import find_equilibria, values_of
from rdchain.analysis.spatial.equations import STEADY_FEATURES, STEADY_REFUSALS, is_uniform, require_steady
from rdchain.analysis.spatial.growth import MOST_EIGENVALUES
from rdchain.analysis.spatial.newton import converge
from rdchain.analysis.spatial.pointwise import immobile_species
from rdchain.analysis.spatial.settling import settle
from rdchain.analysis.spatial.streams import coarse_stream
from rdchain.arrays import Floats
from rdchain.errors import ComputationError, InputError
from rdchain.input.parameters import dependents
from rdchain.model.features import Support
from rdchain.model.scenario import Scenario
from rdchain.space.local_form import in_effect, local_form
from rdchain.space.resolution import state_warnings

_SUPPORT = Support(
    "`bifurcations --spatial`",
    *(one for one in STEADY_FEATURES if one not in ("jumps", "equality")),
    refusals=STEADY_REFUSALS,
)
_MOST_UNIFORM, _EIGENVALUES_KEPT, _MOST_CHECKED = 12, 4, 8


def spatial_diagram(
    scenario: Scenario, span: Range, most: int, notes: list[str], progress: Callable[[float], None]
) -> SpatialBifurcations:
    require_steady(_SUPPORT, in_effect(scenario))
    if not any(used & dependents(scenario, [span.name]) for used in scenario.uses.values()):
        raise InputError(f"cannot vary {span.name}: nothing in the scenario depends on it; choose another")
    problems = Problems(scenario, span)
    for place in FEW_PLACES:
        require_steady(_SUPPORT, in_effect(one := problems.at(place).scenario))
        if stream := coarse_stream(one, start_and_rest(one)[0]):
            stream.require_usable(scenario)
            notes = [*notes, f"At {span.name} = {span.value(place):.3g}: {stream.advice}"]
    with np.errstate(all="ignore"):
        seeds = list(_seeds(problems))
        if not seeds:
            raise ComputationError(
                f"No steady state was found in this range of {span.name}. Find one with `rdchain steady`, "
                "and start the scenario near it."
            )
        problems.scales = _usual_sizes(problems, [state for state, _ in seeds])
        found = SteadyBranches(problems, most, progress)
        # The states with less pattern come first, since the others branch off them.
        for state, place in sorted(seeds, key=lambda seed: not is_uniform(seed[0])):
            if not is_uniform(state):
                found.branch_out()
            found.grow_from(state, place)
        found.branch_out()
        points = _points(found)
    progress(1.0)
    return SpatialBifurcations(
        title=scenario.title,
        parameter=span.name,
        range=(span.low, span.high),
        points=sorted(points, key=lambda one: one.value),
        branches=[_branch(found, trace) for trace in found.traces],
        cycles=[],
        notes=list(dict.fromkeys([*notes, *_remarks(found, most)])),
        log=span.log,
        labels={species.name: (species.label, species.units) for species in scenario.species},
        domain_at=lambda value: problems.at(float(np.clip(span.place(value), 1e-9, 1))).scenario.domain,
    )


def _seeds(problems: Problems) -> Iterator[tuple[Floats, float]]:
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
        with contextlib.suppress(ComputationError):
            state = settle(problem, start, lambda _: None, patience=0.1).root.state
            yield state, place
            guesses += [
                state * (np.arange(len(state)) != at)[:, None]
                for at in np.flatnonzero(is_density & state.any(axis=1))
            ]
        for guess in [*guesses, start * ~is_density[:, None]]:
            root = converge(problem, guess, start, 1.0) or converge(problem, guess, start, None)
            if root is not None:
                yield root.state, place


def _usual_sizes(problems: Problems, states: list[Floats]) -> Floats:
    sizes = np.abs(states).max(axis=2).T
    start = np.abs(start_and_rest(problems.at(GENERIC_PLACE).scenario)[0]).max(axis=1)
    usual: Any = [
        np.quantile(row[row > 0], 0.75) if row.any() else own for row, own in zip(sizes, start, strict=True)
    ]
    usual = np.where(problems.scenario.equations.signed, np.maximum(usual, start), usual)
    return np.asarray(np.where(usual > 1e-12 * start, usual, np.where(start > 0, start, usual.max() or 1.0)))


def _value(point: Point) -> float:
    return float(steady_curve(point).problems.span.value(point.x[-1]))


def _summaries(points: list[Point]) -> list[dict[str, Floats]]:
    """Return the mean, the least and the greatest of each species, and then the whole states."""
    scenario = steady_curve(points[0]).problems.scenario
    states = np.array([steady_curve(one).state(one.x) for one in points]).swapaxes(0, 1)
    states = np.where(np.array(scenario.equations.signed)[:, None, None], states, np.maximum(states, 0))
    parts = scenario.domain.mean(states), states.min(axis=2), states.max(axis=2), states
    return [dict(zip(scenario.equations.species, one, strict=True)) for one in parts]


def _points(found: SteadyBranches) -> list[SpatialBifurcation]:
    kept: list[tuple[Floats, SpatialBifurcation]] = []
    crossed = [
        pair for trace in found.traces for pair in zip(trace.crossed, trace.multiplicities, strict=True)
    ]
    # A branch point is found on each branch through it, and may look like a fold from one of them.
    for one, multiplicity in sorted(crossed, key=lambda pair: (not pair[0].transverse, pair[0].turns)):
        kind = "hopf" if one.value.imag else "fold" if one.turns and not one.transverse else "branch"
        mark = signature(one.point)
        if any(
            (old.kind == "hopf") == (kind == "hopf")
            and abs(other[-1] - mark[-1]) < 1e-6
            and np.linalg.norm(other - mark) < 2e-3
            for other, old in kept
        ):
            continue
        mean, least, greatest = (
            {name: float(row[0]) for name, row in part.items()} for part in _summaries([one.point])[:3]
        )
        period = 2 * np.pi / abs(one.value.imag) if kind == "hopf" else None
        speed = _crossing_speed(one) if kind == "hopf" else None
        point = SpatialBifurcation(
            kind, _value(one.point), mean, period, None, speed, None, least, greatest, multiplicity
        )
        kept.append((mark, point))
    return [one for _, one in kept]


def _crossing_speed(crossing: Crossing) -> float | None:
    point = crossing.point
    beside = [correct(point.curve, point.x + side * 1e-4 * point.tangent, point.normal) for side in (-1, 1)]
    slopes = []
    for one in filter(None, beside):
        rate = one.growth.values[np.abs(one.growth.values - crossing.value).argmin()]
        # On one side, a pointwise rate may hide the oscillation.
        if abs(rate - crossing.value) < 0.5 * abs(crossing.value):
            slopes.append((rate.real - crossing.value.real) / (_value(one) - _value(point)))
    return float(np.mean(slopes)) if slopes else None


def _points_along(found: SteadyBranches, trace: SteadyTrace) -> tuple[list[Point], list[Point]]:
    """Return a branch's points in order, and the bifurcations among them."""
    steps, special = trace.path.steps, [one.point for one in trace.crossed]
    inner = (
        [*(one.point for one in trace.crossed if one.step == at), step[1]] for at, step in enumerate(steps)
    )
    points = [steps[0][0], *itertools.chain(*inner)]
    if trace.origin is not None:
        points.insert(0, trace.origin.point)
        special.append(trace.origin.point)
    others = [
        one.point
        for other in found.traces
        if other is not trace
        for one in other.crossed
        if not one.value.imag
    ]
    for end, step, reason in (0, steps[0], trace.start), (-1, steps[-1], trace.path.end):
        # Its last step has gone past the place where it ends.
        if reason.endswith((DIES_OUT, NEGATIVE, JOINS, TORN)) and len(points) > 2:
            mark, reach = signature(points.pop(end)), 1.5 * step[0].curve.length(step[1].x - step[0].x)
            met = min(others, key=lambda one: float(np.linalg.norm(signature(one) - mark)), default=None)
            if (
                met is not None
                and np.linalg.norm(signature(met) - mark) < reach
                and points[end] not in special
            ):
                points.insert(len(points) if end else 0, met)
                special.append(met)
    return points, special


def _branch(found: SteadyBranches, trace: SteadyTrace) -> SteadyBranch:
    points, special = _points_along(found, trace)
    stability = []
    for point in points:
        sizes = np.abs(point.growth.values.real)
        is_zero = (sizes <= 3 * sizes.min() + 1e-12) & (point in special)
        stability.append(str(kind_of(np.where(is_zero, 0.0, point.growth.signs))))
    mean, least, greatest, fields = _summaries(points)
    values = [
        np.resize(np.append(one.growth.values, [np.nan] * _EIGENVALUES_KEPT), _EIGENVALUES_KEPT)
        for one in points
    ]
    return SteadyBranch(
        values=np.array(list(map(_value, points))),
        states=mean,
        eigenvalues=np.array(values),
        stability=stability,
        ends=(trace.start, trace.path.end),
        least=least,
        greatest=greatest,
        fields=fields,
    )


def _remarks(found: SteadyBranches, most: int) -> Iterator[str]:
    name = found.problems.span.name
    yield "A branch stands for its mirror images too. Branches that meet none of these may be missing."
    if found.is_cut_short:
        yield (
            f"Only {most} branches were followed from branch points, those beside stable states first; raise "
            "--branches."
        )
    yield from _on_coarse_cells(found)
    yield from (
        f"No branch could be started from the branch point at {name} = {_value(one.point):.6g}."
        for one in found.unopened
    )
    if found.unlocated:
        places = ", ".join(
            dict.fromkeys(f"{_value(one.point):.4g}" for one in found.unlocated[:_MOST_CHECKED])
        )
        yield (
            f"A growth rate jumps across zero near {name} = {places}, as at a kink. That is not listed as a "
            "point."
        )
    for species in sorted(found.patchy):
        yield (
            f"{species} does not move, so states that lack it in some places only are not followed. `rdchain "
            "steady` finds one, or give it a little diffusion."
        )
    for trace in found.traces:
        for reason, point in (trace.start, trace.path.points[0]), (trace.path.end, trace.path.points[-1]):
            if reason == TORN:
                yield (
                    "A species that does not move can jump between neighbouring cells. Such a state exists "
                    "for many places of the jump, and only those that the start leads to are shown."
                )
            if is_unfinished(reason):
                yield f"A branch was left unfinished at {name} = {_value(point):.6g}, where {reason}."
        yield from _on_crowded_states(trace)
        if any(one.value.imag for one in trace.crossed):
            yield "Oscillations that start at a Hopf point are not followed; simulate them."


def _on_crowded_states(trace: SteadyTrace) -> Iterator[str]:
    crowded = [
        one for one in trace.path.points if (one.growth.part(False).signs > 0).sum() >= MOST_EIGENVALUES
    ]
    for curve, x in ((steady_curve(one), one.x) for one in crowded):
        if curve.pointwise(x).grows:
            scenario = curve.equations(float(x[-1])).problem.scenario
            names = np.array(scenario.equations.species)[immobile_species(scenario) & curve.present]
            yield (
                f"Without movement of {' and '.join(names)}, some states are unstable to a disturbance of "
                "any single point. Their patterns would be as fine as the cells, so their further "
                "bifurcations are not sought. A little diffusion gives those patterns a size."
            )
        else:
            yield f"Where {MOST_EIGENVALUES} disturbances already grow, further bifurcations are not sought."


def _on_coarse_cells(found: SteadyBranches) -> Iterator[str]:
    """A bifurcation of a state that the cells do not resolve may be the grid's own."""
    for point in (one.point for trace in found.traces for one in trace.crossed[:_MOST_CHECKED]):
        scenario = found.problems.at(float(point.x[-1])).scenario
        if cautions := state_warnings(scenario, steady_curve(point).state(point.x)):
            yield f"At {found.problems.span.name} = {_value(point):.6g}: {cautions[0]}"
            return
