"""Boundary conditions that run as written, but are unlikely to do what was meant."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rdchain.arrays import Floats
from rdchain.expressions.printing import text_of
from rdchain.expressions.tree import TIME, Formula, Number, evaluate
from rdchain.model.scenario import Domain, Scenario, Species
from rdchain.space.fields import places_on_grid

# A habitat only grazes a side if its cells there are under this share of those one cell further in.
_GRAZING = 0.7
# The share of a habitat's outline that can miss a condition meant for all of it, as small islands do.
_MOST_OWN_EDGE = 1 / 3
_TIMES = 17


def side_warnings(scenario: Scenario, ranges: Floats) -> Iterator[str]:
    """ranges[species] has the least and the greatest value in the run."""
    for species in scenario.species:
        if any(species.boundaries):
            yield from _uncovered_edge(scenario.domain, species)
            yield from _closed_outlets(scenario, species, ranges)


def _uncovered_edge(domain: Domain, species: Species) -> Iterator[str]:
    if domain.habitat is None or species.edge_sides is not None:
        return
    sides = [side for side, boundary in enumerate(species.boundaries) if boundary is not None]
    touching = {side: _cells_beside(domain, side, 0) for side in sides}
    covered = sum(count / domain.spacing[side // 2] for side, count in touching.items())
    own = sum(
        np.count_nonzero(np.diff(domain.inside, axis=axis)) / step for axis, step in enumerate(domain.spacing)
    )
    missed = [
        domain.side_names[side]
        for side in sides
        if touching[side] <= _GRAZING * _cells_beside(domain, side, 1)
    ]
    if len(sides) == 2 * domain.periodic.count(False) and own > _MOST_OWN_EDGE * (own + covered):
        finding = f"and that is {covered / (own + covered):.0%} of its outline"
    elif missed:
        finding = f"and it barely touches the {missed[0]} side, if at all"
    else:
        return
    yield (
        f"species.{species.name}.boundary acts only where the habitat touches the sides of the box, "
        f"{finding}. The habitat's own edge stays no-flux. {edge_remedy(species)}."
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
        known[domain.axes[axis]] = domain.wall(side)
        known[TIME] = scenario.times[-1] * np.linspace(0, 1, _TIMES)[:, None] ** 1.37
        values = sign * evaluate(formula, {**scenario.parameters, **known}) + np.zeros(int(inside.sum()))
        return float(np.fmax.reduce(values, axis=None, initial=0))

    for side in range(2 * len(species.velocity)):
        inlet, speed = species.boundaries[side ^ 1], species.velocity[side // 2]
        if species.boundaries[side] is not None or inlet is None:
            continue
        outward, name, wall = 1 if side % 2 else -1, species.name, domain.side_names[side]
        # A flow that stops at the wall comes to round-off there.
        still = 1e-6 * greatest(speed, side ^ 1, outward) + 1e-12 * _pace(scenario, side)
        if greatest(speed, side, outward) > still and greatest(inlet.formula, side ^ 1):
            yield (
                f"species.{name}.boundary.{wall} is no-flux, so the flow piles {name} up against it while "
                f"the {domain.side_names[side ^ 1]} side feeds in more. For an open end, write {wall} = "
                f'"outflow". For a true wall, write {wall} = {{ flux = 0 }}.'
            )


def _pace(scenario: Scenario, side: int) -> float:
    """Return the speed that crosses the domain once in the run."""
    return scenario.domain.size[side // 2] / (float(scenario.times[-1]) or 1.0)


def edge_remedy(species: Species) -> str:
    """Return how to get the condition on the habitat's own edge, in the scenario's own terms."""
    boundary = next(filter(None, species.boundaries))
    text = text_of(boundary.formula)
    text = text if isinstance(boundary.formula, Number) else f'"{text}"' if len(text) <= 80 else "..."
    condition = '"outflow"' if boundary.kind == "outflow" else f"{{ {boundary.kind} = {text} }}"
    return (
        f"For the condition to hold there, write boundary = {{ edge = {condition} }}. If the edge is meant "
        'to be closed, add edge = "no-flux"'
    )
