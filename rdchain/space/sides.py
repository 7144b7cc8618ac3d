"""Boundary conditions that run as written, but are unlikely to do what was meant."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rdchain.arrays import Floats
from rdchain.expressions.parser import parse
from rdchain.expressions.printing import text_of
from rdchain.expressions.tree import TIME, Formula, Name, call, evaluate
from rdchain.model.scenario import SIDES, Domain, Scenario, Species
from rdchain.space.fields import places_on_grid

# A habitat only grazes a side if its cells there are under this share of those one cell further in.
_GRAZING = 0.7
# The share of a habitat's outline that can miss a condition meant for all of it, as small islands do.
_MOST_OWN_EDGE = 1 / 3
_TIMES = 17
_NO_EDGE = "A condition on the `edge` is not covered yet. Instead,"
_EDGE_ADVICE = (
    _NO_EDGE + " remove domain.habitat, and hold the density outside it at the edge's value with "
    'rate = "where({habitat}, {rate}, k*({value} - {name}))", where k is 10*diffusion/(cell size)^2'
)
_ANY_EDGE = {"habitat": "HABITAT", "rate": "RATE", "value": "VALUE", "name": "DENSITY"}
ANY_EDGE_ADVICE = _EDGE_ADVICE.format(**_ANY_EDGE)


def side_warnings(scenario: Scenario, ranges: Floats) -> Iterator[str]:
    """ranges[species] has the least and the greatest value in the run."""
    for species in scenario.species:
        if any(species.boundaries):
            yield from _uncovered_edge(scenario.domain, species)
            yield from _closed_outlets(scenario, species, ranges)


def _uncovered_edge(domain: Domain, species: Species) -> Iterator[str]:
    if domain.habitat is None:
        return
    sides = [side for side, boundary in enumerate(species.boundaries) if boundary is not None]
    touching = {side: _cells_beside(domain, side, 0) for side in sides}
    covered = sum(count / domain.spacing[side // 2] for side, count in touching.items())
    own = sum(
        np.count_nonzero(np.diff(domain.inside, axis=axis)) / step for axis, step in enumerate(domain.spacing)
    )
    missed = [SIDES[side] for side in sides if touching[side] <= _GRAZING * _cells_beside(domain, side, 1)]
    if len(sides) == 2 * domain.periodic.count(False) and own > _MOST_OWN_EDGE * (own + covered):
        finding = f"and that is {covered / (own + covered):.0%} of its outline"
    elif missed:
        finding = f"and it barely touches the {missed[0]} side, if at all"
    else:
        return
    yield (
        f"species.{species.name}.boundary acts only where the habitat touches the sides of the box, "
        f"{finding}. The habitat's own edge stays no-flux. {edge_remedy(species, domain)}."
    )


def _cells_beside(domain: Domain, side: int, depth: int) -> int:
    layers = np.moveaxis(domain.inside, side // 2, 0)[:: -1 if side % 2 else 1]
    return int(np.count_nonzero(layers[min(depth, len(layers) - 1)]))


def _closed_outlets(scenario: Scenario, species: Species, ranges: Floats) -> Iterator[str]:
    """A flow into a wall is usual in a closed column, and suspect where a boundary keeps feeding it."""
    domain = scenario.domain

    def greatest(formula: Formula, side: int, sign: int = 1) -> float:
        """Search the habitat's part of a side, over some times and densities."""
        axis, end = side // 2, -(side % 2)
        inside = domain.inside.take(end, axis)
        known: dict[str, Any] = {
            name: np.broadcast_to(values, domain.cells)[(slice(None),) * axis + (end,)][inside]
            for name, values in places_on_grid(scenario).items()
        }
        known |= {
            name: pair[:, None, None] for name, pair in zip(scenario.equations.species, ranges, strict=True)
        }
        known[domain.axes[axis]] = side % 2 * domain.size[axis]
        known[TIME] = scenario.times[-1] * np.linspace(0, 1, _TIMES)[:, None] ** 1.37
        values = sign * evaluate(formula, {**scenario.parameters, **known}) + np.zeros(int(inside.sum()))
        return float(np.fmax.reduce(values, axis=None, initial=0))

    for side in range(2 * len(species.velocity)):
        inlet, speed = species.boundaries[side ^ 1], species.velocity[side // 2]
        if species.boundaries[side] is not None or inlet is None:
            continue
        outward, name, wall = 1 if side % 2 else -1, species.name, SIDES[side]
        # A flow that stops at the wall comes to round-off there.
        still = 1e-6 * greatest(speed, side ^ 1, outward) + 1e-12 * _pace(scenario, side)
        if greatest(speed, side, outward) > still and greatest(inlet.formula, side ^ 1):
            yield (
                f"species.{name}.boundary.{wall} is no-flux, so the flow piles {name} up against it while "
                f"the {SIDES[side ^ 1]} side feeds in more. For an open end, write {wall} = "
                f"{open_end(name, text_of(speed), side)}. For a true wall, write {wall} = {{ flux = 0 }}."
            )


def _pace(scenario: Scenario, side: int) -> float:
    """Return the speed that crosses the domain once in the run."""
    return scenario.domain.size[side // 2] / (float(scenario.times[-1]) or 1.0)


def open_end(name: str, speed: str, side: int) -> str:
    """Return the condition under which the flow carries a species across a side, and diffusion does not."""
    flux = text_of(call("multiply", parse(speed), Name(name)))
    if side % 2:
        flux = flux[1:] if flux.startswith("-") else f"-{flux}"
    return f'{{ flux = "{flux}" }}'


def edge_remedy(species: Species, domain: Domain) -> str:
    """Return how to get a boundary value on a habitat's own edge, in the scenario's own terms."""
    words = _ANY_EDGE | {"name": species.name}
    boundary = next(filter(None, species.boundaries))
    if boundary.kind == "flux":
        return f"{_NO_EDGE} add the flux to the rate in a strip along the edge, divided by the strip's width"
    written = {"habitat": domain.habitat_formula, "rate": species.rate, "value": boundary.formula}
    texts = {key: text_of(formula, 3 * (key == "value")) for key, formula in written.items() if formula}
    words |= {key: text for key, text in texts.items() if len(text) <= 80}
    return _EDGE_ADVICE.format(**words)
