"""A species' conditions at the sides of the box and at the habitat's edge."""

from __future__ import annotations

import logging
from functools import cache
from typing import Any

from rdchain.errors import InputError, suggestion
from rdchain.expressions.tree import TIME, ZERO, evaluate, names_in
from rdchain.input.document import Document
from rdchain.input.landscape import NO_DOMAIN
from rdchain.input.reader import Reader, as_list, shown
from rdchain.model.scenario import DEPTH, SIDES, Boundary, Domain, Species
from rdchain.space.sides import edge_remedy

_DERIVATIVES = frozenset(("derivative", "gradient", "neumann"))
_FORMS = ("value", "flux")


def read_boundaries(
    reader: Reader, name: str, table: Document, domain: Domain, places: tuple[str, ...]
) -> dict[str, Any]:
    """Return a species' `boundaries`, `edge` and `edge_sides`. `places` vary in space."""
    value, speeds = table.get("boundary", "no-flux"), as_list(table.get("velocity", []))[: len(domain.axes)]
    general, named = value, {}
    if isinstance(value, dict) and _DERIVATIVES.isdisjoint(value):
        general = {key: item for key, item in value.items() if key in _FORMS} or "no-flux"
        named = {key: item for key, item in value.items() if key not in _FORMS}
    if not domain.axes and value != "no-flux":
        raise InputError(NO_DOMAIN)
    edge = named.pop("edge", None)
    walls = [side for side in range(2 * len(domain.axes)) if not domain.periodic[side // 2]]
    by_side = {_side(key, domain, walls): condition for key, condition in named.items()}
    if len(by_side) < len(named):
        raise InputError("left is the top of a depth and right its bottom; give each side once")
    for side, condition in [(None, general), (None, edge or "no-flux"), *by_side.items()]:
        if not _is_condition(condition):
            raise InputError(_advice(reader, condition, side, name, speeds, domain))
    if general != "no-flux" and not walls:
        raise InputError("every axis is periodic, so the domain has no boundary; remove one or the other")
    if domain.is_radial and not domain.origin:
        if by_side.get(0, "no-flux") != "no-flux":
            raise InputError(
                "the low end is the centre, which nothing crosses; give the condition on the right"
            )
        walls.remove(0)

    def read(condition: Any) -> Boundary | None:
        if condition == "no-flux":
            return None
        if condition == "outflow":
            return Boundary("outflow", ZERO)
        if "value" in condition:
            return Boundary("value", reader.formula(condition["value"], (*places, TIME), inputs=True))
        return Boundary("flux", reader.formula(condition["flux"]))

    sides = range(2 * len(domain.axes))
    return {
        "boundaries": tuple(read(by_side.get(side, general)) if side in walls else None for side in sides),
        "edge": read(edge or "no-flux"),
        "edge_sides": None if edge is None else tuple(side for side in walls if side not in by_side),
    }


def _side(name: str, domain: Domain, walls: list[int]) -> int:
    names = domain.side_names
    if name not in names and name not in SIDES[: len(names)]:
        raise InputError(f"the domain has no side {name!r}; {suggestion(name, [*names, 'edge', *_FORMS])}")
    side = (names if name in names else SIDES).index(name)
    if side not in walls:
        raise InputError(f"the side {name!r} is on a periodic axis; remove one or the other")
    if len(names) > 2 and SIDES[side] != name:
        _note_renamed_side(name, domain.axes[side // 2], side % 2)
    return side


@cache
def _note_renamed_side(name: str, axis: str, end: int) -> None:
    """Version 0.1.0 named the sides by the order of the axes alone."""
    logging.getLogger("rdchain").warning(
        f"The axis {DEPTH} points down, so the side {name!r} is the {('low', 'high')[end]} end of {axis}."
    )


def _is_condition(value: Any) -> bool:
    return value in ("no-flux", "outflow") or (
        isinstance(value, dict) and set(value) in ({"value"}, {"flux"})
    )


def _advice(
    reader: Reader, value: Any, side: int | None, name: str, speeds: list[Any], domain: Domain
) -> str:
    """For a species in a flow, no-flux is not zero gradient, so the open end comes first."""
    forms = f'write "no-flux", "outflow", {{ value = ... }} or {{ flux = ... }}, not {shown(value)}'
    ends = []
    for axis, speed in enumerate(speeds):
        formula = reader.formula(speed)
        steady = reader.parameters.keys() >= set(names_in(formula))
        pace = evaluate(formula, reader.parameters) if steady else 1
        at = 2 * axis + int(pace > 0) if side is None else side
        if pace and at // 2 == axis:
            ends.append(f'{domain.side_names[at]} = "outflow"')
    if ends:
        return (
            f"for an open end with zero gradient, where the flow carries {name} across, write "
            f"{', '.join(ends)}. Or else {forms}; no-flux stops the flow too, so {name} piles up there"
        )
    if isinstance(value, dict) and not _DERIVATIVES.isdisjoint(value):
        return (
            f"{forms}. Zero gradient is no-flux, and an outward gradient g is a flux of g times the diffusion"
        )
    return forms


def check_boundaries_act(species: Species, domain: Domain) -> None:
    """A condition that could do nothing is a mistake in the scenario."""
    sides = [at for at, boundary in enumerate(species.boundaries) if boundary is not None]
    if any(one.kind == "value" for one in species.conditions) and not species.mobile:
        raise InputError("a value acts only on a species that moves; give it diffusion, or use a flux")
    if species.edge is not None and domain.habitat is None and domain.habitat_formula is None:
        raise InputError(
            "edge is that of a habitat within the box, and there is none; give domain.habitat, or write the "
            "condition without edge, for the sides of the box"
        )
    touches = not domain.habitat or any(domain.inside.take(-(at % 2), at // 2).any() for at in sides)
    if sides and not touches and species.edge_sides is None:
        raise InputError(
            f"acts on the sides of the box, which the habitat does not reach. {edge_remedy(species)}"
        )
