"""Choose and set up the integrator for a scenario."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rdchain.arrays import Floats, Mask
from rdchain.codegen.layout import LANES
from rdchain.codegen.reaction import Reaction, per_capita_reaction
from rdchain.errors import InputError
from rdchain.expressions.tree import TIME, names_in
from rdchain.model.breakpoints import switch_times
from rdchain.model.scenario import Equations, Scenario
from rdchain.model.windows import with_bumps_watched
from rdchain.problem.traits import released, traits_of, watch_of
from rdchain.solvers.integrator import CompiledIntegrator
from rdchain.solvers.outcomes import Integrator, Start
from rdchain.solvers.systems import cell_system, line_system
from rdchain.space.faces import conductances
from rdchain.space.fields import check_movement, positions
from rdchain.space.fluxes import is_plain_line

# A line's solve costs the cube of their number, and the grid's explicit methods only the number.
_MOST_MOBILE_ON_A_LINE = 24


@dataclass(frozen=True)
class Setup:
    integrator: Integrator
    order: list[int]
    """The species that each of the integrator's components is."""


def set_up(
    scenario: Scenario, initial: Floats, resumed: Start | None = None, stops: Floats | None = None
) -> Setup:
    """`initial` is [species, cell]. The integrator of a resumed run gives only the frames after its start.

    `stops` are those of `stops_of`, if they are known already.
    """
    scenario = with_bumps_watched(scenario)
    settings, equations, order = scenario.solver, scenario.equations, list(range(len(initial)))
    check_movement(scenario, initial)
    along, stops = positions(scenario, equations.axes), stops_of(scenario) if stops is None else stops
    start, times = resumed or Start(0.0, initial, np.abs(initial)), scenario.times
    if resumed is not None:
        times, stops = (
            times[min(np.searchsorted(times, start.t, "right"), len(times) - 1) :],
            stops[stops[:, 1] >= start.t],
        )
    if settings.method == "scipy-bdf":
        return Setup(_scipy_integrator(scenario, start, times, stops), order)
    crowded = (
        settings.method == "auto" and sum(one.mobile for one in scenario.species) > _MOST_MOBILE_ON_A_LINE
    )
    if scenario.domain.axes and (
        crowded or settings.method in ("dopri5", "rock4") or not is_plain_line(scenario)
    ):
        from rdchain.problem.grids import grid_integrator

        if settings.method == "dop853":
            raise InputError(
                f"{scenario.source}, solver.method: dop853 is for a plain line at most; use dopri5 or auto"
            )
        return Setup(grid_integrator(scenario, start, times, stops), order)
    if settings.method in ("dopri5", "rock4"):
        raise InputError(
            f"{scenario.source}, solver.method: {settings.method} needs a [domain]; use dop853 or auto"
        )
    faces = conductances(scenario) if scenario.domain.axes else np.zeros((len(initial), 0))
    if scenario.domain.axes:
        order.sort(key=lambda index: scenario.species[index].mobile)
        equations, start = _reordered(equations, order), start.reordered(order)
        reaction = Reaction(equations, scenario.parameters, width=LANES)
        mobile = [index for index in order if scenario.species[index].mobile]
        system, automatic = line_system(reaction, start.state, faces[mobile], along), ["rodas5p"]
    else:
        reaction = logarithmic_reaction(scenario, initial[:, 0])
        system, automatic = cell_system(reaction, start.state[:, 0]), ["dop853", "rodas5p"]
    integrator = CompiledIntegrator(
        system,
        times,
        stops,
        methods=tuple(automatic) if settings.method == "auto" else (settings.method,),
        rtol=settings.rtol,
        max_steps=settings.max_steps,
        traits=released(traits_of(reaction, faces[order].any(axis=1)), start),
        start=start,
    )
    return Setup(integrator, order)


def stops_of(scenario: Scenario) -> Floats:
    """Where the rates, the movement or the boundaries switch in time."""
    moving = [formula for one in scenario.species for formula in one.movement if scenario.domain.axes]
    formulas = [formula for formula in (*scenario.equations.rates, *moving) if TIME in names_in(formula)]
    places = tuple(name for name in scenario.places if name in names_in(*formulas))
    along = dict(zip(places, positions(scenario, places), strict=True))
    try:
        timed = replace(scenario.equations, rates=tuple(formulas), axes=places)
        return switch_times(timed, scenario.parameters, along, scenario.times[-1])
    except InputError as error:
        raise InputError(f"{scenario.source}, time.end: {error}") from None


def _reordered(equations: Equations, order: list[int]) -> Equations:
    if order == sorted(order):
        return equations
    return Equations(
        species=tuple(equations.species[index] for index in order),
        rates=tuple(equations.rates[index] for index in order),
        signed=tuple(equations.signed[index] for index in order),
        axes=equations.axes,
    )


def logarithmic_reaction(scenario: Scenario, initial: Floats) -> Reaction:
    """Per-capita rates, for the densities whose per-capita rate has a limit as species vanish.

    Those can be followed as logarithms to any depth. That of sqrt(u) or u·v/(u + v) has no such limit.
    """
    reaction = per_capita_reaction(scenario.equations, scenario.parameters)
    logarithmic = logarithmic_species(reaction, initial[None])[0]
    if (logarithmic == reaction.divided).all():
        return reaction
    return Reaction(scenario.equations, scenario.parameters, divided=tuple(logarithmic.tolist()))


def logarithmic_species(per_capita: Reaction, starts: Floats, fields: Floats | None = None) -> Mask:
    """[run, species] for starts[run, species]. fields[run, axis] are what the reaction takes as positions."""
    count, typical = per_capita.count, np.where(starts != 0, starts, 1.0)
    vanishing = np.vstack([np.ones(count, bool), np.eye(count, dtype=bool)])
    vanishing &= ~np.array(per_capita.equations.signed)
    usual, regular = np.abs(per_capita.rates(typical, positions=fields)), np.ones(starts.shape, bool)
    for absent in vanishing:
        at_zero, near_zero = (
            per_capita.rates(np.where(absent, small, typical), positions=fields) for small in (0.0, 1e-300)
        )
        with np.errstate(all="ignore"):
            regular &= np.abs(at_zero - near_zero) <= 1e-14 * (np.abs(at_zero) + usual + 1e-200)
        regular &= np.isfinite(at_zero)
    return np.asarray(regular & per_capita.divided)


def _scipy_integrator(scenario: Scenario, start: Start, times: Floats, stops: Floats) -> Integrator:
    from rdchain.problem.discrete import DiscreteSystem
    from rdchain.solvers.scipy_bdf import ScipyIntegrator

    system = DiscreteSystem(scenario, start.state)
    return ScipyIntegrator(
        system.rate,
        system.jacobian,
        start,
        times,
        stops,
        rtol=scenario.solver.rtol,
        max_steps=scenario.solver.max_steps,
        traits=released(traits_of(Reaction(scenario.equations, scenario.parameters)), start),
        watch=watch_of(scenario, start),
    )
