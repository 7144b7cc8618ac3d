"""The keys of a scenario that concern space: the domain, its habitat, data files, and how species move."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rdchain.arrays import Floats, Mask
from rdchain.errors import InputError, suggestion
from rdchain.expressions.parser import plain
from rdchain.expressions.tree import TIME, Formula, evaluate, names_in
from rdchain.input.data_files import read_picture, read_variable
from rdchain.input.document import Document
from rdchain.input.reader import (
    AlreadyReportedError,
    Reader,
    as_flag,
    as_list,
    as_text,
    as_units,
    required,
    shown,
)
from rdchain.model.scenario import MAX_CELLS, SIDES, Boundary, Domain, Species
from rdchain.space.sides import ANY_EDGE_ADVICE, edge_remedy, open_end

_NO_DOMAIN = "needs a [domain]; add one, or remove the key"
_DERIVATIVES = frozenset(("derivative", "gradient", "neumann"))
DOMAIN_KEYS = ("size", "cells", "axes", "units", "periodic", "habitat")


def read_box(reader: Reader, table: Document, axes: tuple[str, ...]) -> Domain:
    """Return the domain without its habitat. Size or cells that are faulty come back empty."""
    domain = Domain(axes, periodic=(False,) * len(axes))
    ends = None
    with reader.at("domain.size"):
        lengths = as_list(required(table, "size", "[10]"))
        if ends := _ends_in(reader, lengths, table):
            raise InputError(_shift_advice(ends, axes))
        if len(lengths) != len(axes):
            raise InputError(f"give 1 to 3 lengths, not {len(lengths)}")
        domain = replace(domain, size=tuple(map(reader.positive, lengths)))
    with reader.at("domain.cells"):
        counts = as_list(required(table, "cells", "[256]"))
        if ends:
            raise AlreadyReportedError
        if len(counts) != len(axes):
            raise InputError(f"give one count for each of the {len(axes)} length(s) in domain.size")
        cells = tuple(reader.whole_number(count, 1, MAX_CELLS) for count in counts)
        if math.prod(cells) > MAX_CELLS:
            raise InputError(f"that makes {math.prod(cells):,} cells; use at most {MAX_CELLS:,}")
        domain = replace(domain, cells=cells)
    with reader.at("domain.units"):
        domain = replace(domain, units=as_units(table.get("units", "1")))
    with reader.at("domain.periodic"):
        flags = table.get("periodic", False)
        flags = flags if isinstance(flags, list) else [flags] * len(axes)
        if len(flags) != len(axes):
            raise InputError(f"give true or false for each of the {len(axes)} length(s) in domain.size")
        return replace(domain, periodic=tuple(map(as_flag, flags)))
    return domain


def _ends_in(reader: Reader, lengths: list[Any], table: Document) -> list[tuple[float, float]]:
    """Return the two ends of each axis, if domain.size gives those in place of lengths."""
    pairs = lengths if any(isinstance(item, list) for item in lengths) else [lengths]
    if not all(isinstance(pair, list) and len(pair) == 2 for pair in pairs):
        return []
    ends = [(reader.number(low), reader.number(high)) for low, high in pairs]
    on_a_line = isinstance(table.get("cells"), list) and len(table["cells"]) == 1
    meant = pairs is lengths or ends[0][0] <= 0 or on_a_line
    return ends if meant and all(low < high for low, high in ends) else []


def _shift_advice(ends: list[tuple[float, float]], axes: tuple[str, ...]) -> str:
    spans = [(axis, *pair) for axis, pair in zip(axes, ends, strict=False)]
    meant = " and ".join(f"{axis} from {low:g} to {high:g}" for axis, low, high in spans)
    lengths = ", ".join(f"{high - low:g}" for low, high in ends)
    shifts = " and ".join(
        f"({axis} {'-' if low < 0 else '+'} {abs(low):g}) in place of {axis}" for axis, low, _ in spans if low
    )
    advice = f"takes one length for each axis, and axes start at 0. For {meant}, write size = [{lengths}]"
    return f"{advice}, and shift the formulas: write {shifts}" if shifts else advice


def _require_grid(domain: Domain) -> None:
    if not len(domain.axes) == len(domain.size) == len(domain.cells):
        raise AlreadyReportedError


def _check_keys(table: Document, keys: tuple[str, ...]) -> None:
    for key in table:
        if key not in keys:
            raise InputError(f"unknown key {key!r}; {suggestion(key, keys)}")


def from_file(reader: Reader, table: Document, usual: str, domain: Domain, *, mask: bool = False) -> Floats:
    """Return the values that { file = "...", variable = "..." } names."""
    _check_keys(table, ("file", "variable"))
    file = as_text(required(table, "file", '"data.nc"'))
    _require_grid(domain)
    values, cautions = read_variable(
        file, as_text(table["variable"]) if "variable" in table else None, usual, domain, mask=mask
    )
    reader.cautions += cautions
    return values


def with_habitat(reader: Reader, value: Any, domain: Domain, maps: dict[str, Floats]) -> Domain:
    inside: Mask
    if isinstance(value, dict):
        _check_keys(value, ("file", "variable", "invert"))
        file = as_text(required(value, "file", '"lake.png"'))
        _require_grid(domain)
        if file.lower().endswith(".png"):
            inside = read_picture(file, domain)
        else:
            table = {key: value[key] for key in value if key != "invert"}
            inside = from_file(reader, table, "habitat", domain, mask=True) >= 0.5
        inside = inside ^ as_flag(value.get("invert", False))
    else:
        formula = reader.formula(value, allowed=(*domain.axes, *maps))
        _require_grid(domain)
        values = np.broadcast_to(
            evaluate(formula, {**reader.parameters, **domain.positions, **maps}), domain.cells
        )
        if not np.isin(values, (0, 1)).all():
            raise InputError('must be a condition, such as "x^2 + y^2 > 6", or a file')
        inside, domain = values == 1, replace(domain, habitat_formula=formula)
    if not inside.any():
        raise InputError("holds no cell of the domain; it is true, light or non-zero where species can live")
    return domain if inside.all() else replace(domain, habitat=inside.tobytes())


def read_cross_diffusion(reader: Reader, value: Any, names: list[str]) -> tuple[tuple[str, Formula], ...]:
    if not isinstance(value, dict):
        raise InputError(f'must be a table such as {{ {names[-1]} = "-0.1*{names[0]}" }}, not {shown(value)}')
    for name in map(plain, value):
        if name not in names:
            raise InputError(f"there is no species {name!r}; {suggestion(name, names)}")
    return tuple((plain(name), reader.formula(coefficient)) for name, coefficient in value.items())


def read_velocity(reader: Reader, value: Any, domain: Domain) -> tuple[Formula, ...]:
    parts = as_list(value)
    if parts and not domain.axes:
        raise InputError(_NO_DOMAIN)
    if parts and len(parts) != len(domain.axes):
        raise InputError(f"give one entry for each axis ({', '.join(domain.axes)}), not {len(parts)}")
    return tuple(map(reader.formula, parts))


def read_boundaries(
    reader: Reader, name: str, table: Document, domain: Domain, places: tuple[str, ...]
) -> tuple[Boundary | None, ...]:
    """Read a condition for each side, with None for no flux. `places` vary in space."""
    value, speeds = table.get("boundary", "no-flux"), as_list(table.get("velocity", []))
    sides = SIDES[: 2 * len(domain.axes)]
    walls = [side for at, side in enumerate(sides) if not domain.periodic[at // 2]]
    general, by_side = value, {}
    if isinstance(value, dict):
        general = {key: item for key, item in value.items() if key in ("value", "flux")} or "no-flux"
        by_side = {key: item for key, item in value.items() if key not in ("value", "flux")}
    if not sides and value != "no-flux":
        raise InputError(_NO_DOMAIN)
    if "edge" in by_side:
        raise InputError(f"nothing crosses a habitat's edge. {ANY_EDGE_ADVICE}")
    if not _DERIVATIVES.isdisjoint(by_side):
        general = value
    for side, condition in [(None, general), *by_side.items()]:
        if side in (None, *walls) and not _is_condition(condition):
            raise InputError(_condition_advice(reader, condition, side, name, speeds[: len(domain.axes)]))
    if general != "no-flux" and not walls:
        raise InputError("every axis is periodic, so the domain has no boundary; remove one or the other")
    for side in by_side:
        if side not in sides:
            raise InputError(
                f"the domain has no side {side!r}; {suggestion(side, [*sides, 'value', 'flux'])}"
            )
        if side not in walls:
            raise InputError(f"the side {side!r} is on a periodic axis; remove one or the other")
    return tuple(
        _condition(reader, by_side.get(side, general), places) if side in walls else None for side in sides
    )


def _is_condition(value: Any) -> bool:
    return value == "no-flux" or (isinstance(value, dict) and set(value) in ({"value"}, {"flux"}))


def _condition_advice(reader: Reader, value: Any, side: str | None, name: str, speeds: list[Any]) -> str:
    """For a species in a flow, no-flux is not zero gradient, so the open end comes first."""
    forms = f'write "no-flux", {{ value = ... }} or {{ flux = ... }}, not {shown(value)}'
    ends = []
    for axis, speed in enumerate(speeds):
        formula = reader.formula(speed)
        steady = reader.parameters.keys() >= set(names_in(formula))
        pace = evaluate(formula, reader.parameters) if steady else 1
        at = 2 * axis + int(pace > 0) if side is None else SIDES.index(side)
        if pace and at // 2 == axis:
            ends.append(f"{SIDES[at]} = {open_end(name, str(speed), at)}")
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


def _condition(reader: Reader, value: Any, places: tuple[str, ...]) -> Boundary | None:
    if value == "no-flux":
        return None
    if "value" in value:
        return Boundary("value", reader.formula(value["value"], allowed=(*places, TIME)))
    return Boundary("flux", reader.formula(value["flux"]))


def check_boundaries_act(species: Species, domain: Domain) -> None:
    """A condition that could do nothing is a mistake in the scenario."""
    sides = [at for at, boundary in enumerate(species.boundaries) if boundary is not None]
    if any(boundary and boundary.kind == "value" for boundary in species.boundaries) and not species.mobile:
        raise InputError("a value acts only on a species that moves; give it diffusion, or use a flux")
    if sides and domain.habitat and not any(domain.inside.take(-(at % 2), at // 2).any() for at in sides):
        raise InputError(
            "acts on the sides of the box, which the habitat does not reach; nothing crosses its edge. "
            + edge_remedy(species, domain)
        )
