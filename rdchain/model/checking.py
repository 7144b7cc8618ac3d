"""From a document to a Scenario, table by table. All of a document's problems are reported at once."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rdchain.arrays import Floats
from rdchain.errors import InputError, suggestion
from rdchain.model.document import Document
from rdchain.model.formula import TIME, Name
from rdchain.model.parser import is_name, plain
from rdchain.model.reader import Reader, as_flag, as_list, as_text, as_units, required, shown
from rdchain.model.scenario import METHODS, Domain, Scenario, SolverSettings, Species

MAX_SPECIES = 100
MAX_CELLS = 100_000_000
MAX_FRAMES = 10_000_000
RESULT_NAMES = ("time", "energy", "energy_spatial", "energy_volterra")

_TABLES = ("title", "model", "parameters", "terms", "species", "domain", "time", "solver", "energy")
_SPECIES_KEYS = ("rate", "initial", "noise", "diffusion", "boundary", "signed", "units", "label")
_TRANSPORT_KEYS = ("cross_diffusion", "velocity")
_DOMAIN_KEYS = ("size", "cells", "axes", "units", "periodic", "habitat")
_SIDES = ("left", "right", "bottom", "top", "back", "front")


def check(document: Document, name: str, source: str) -> Scenario:
    """The scenario that a resolved document describes. Raises InputError."""
    reader = Reader(source)
    reader.table(document, "", _TABLES)
    tables = {key: reader.table(document.get(key, {}), key) for key in ("parameters", "terms", "species")}
    places = _places_of_names(reader, tables)
    domain_table = reader.table(document.get("domain", {}), "domain", _DOMAIN_KEYS)
    axes = _axes(reader, domain_table, places) if "domain" in document else ()
    _define_names(reader, tables, places, axes)

    title = name
    with reader.at("title"):
        title = as_text(document.get("title", name))
    domain = _domain(reader, domain_table, axes) if axes else Domain()
    if not 1 <= len(tables["species"]) <= MAX_SPECIES:
        reader.report("species", f"give 1 to {MAX_SPECIES} tables such as [species.u], each with a rate")
    species = [_species(reader, key, table, domain) for key, table in tables["species"].items()]
    times, time_units = _times(reader, document.get("time", {}))
    solver = _solver(reader, document.get("solver", {}))
    about = _energy_about(reader, document.get("energy", {}), tables["species"])
    reader.raise_problems()
    return Scenario(
        name=name,
        title=title,
        parameters={key: reader.parameters[key] for key in tables["parameters"]},
        species=tuple(one for one in species if one is not None),
        domain=domain,
        times=times,
        time_units=time_units,
        solver=solver,
        energy_about=about,
        source=source,
        document=document,
    )


def _places_of_names(reader: Reader, tables: dict[str, Document]) -> dict[str, str]:
    places: dict[str, str] = {}
    for table, entries in tables.items():
        for name in entries:
            place = f"{table}.{name}"
            if not is_name(name) or len(name.encode()) > 100:
                reader.report(
                    place,
                    "a name is a letter followed by letters, digits or _ (100 bytes at most), "
                    "and not 'and', 'or' or 'not'; rename it",
                )
            elif name in places:
                reader.report(place, f"{name!r} is also defined as {places[name]}; rename one of them")
            elif table == "species" and name in RESULT_NAMES:
                reader.report(place, f"the result has a variable {name!r} of its own; rename the species")
            places.setdefault(name, place)
    return places


def _axes(reader: Reader, table: Document, taken: dict[str, str]) -> tuple[str, ...]:
    count = min(3, max(1, len(as_list(table.get("size", 1)))))
    axes = ("x", "y", "z")[:count]
    if any(axis in taken for axis in axes):
        axes = ("s1", "s2", "s3")[:count]
    with reader.at("domain.axes"):
        named = tuple(plain(as_text(axis)) for axis in as_list(table.get("axes", list(axes))))
        if len(named) != count or len(set(named)) != count or not all(map(is_name, named)):
            raise InputError(f"give {count} different name(s), one for each entry of domain.size")
        for axis in named:
            if axis in (*taken, *RESULT_NAMES, "t"):
                raise InputError(f"the name {axis!r} is already in use; give the axes other names here")
        return named
    return axes


def _define_names(
    reader: Reader, tables: dict[str, Document], places: dict[str, str], axes: tuple[str, ...]
) -> None:
    definitions = tables["terms"] | tables["parameters"]
    reader.meanings |= {name: Name(name) for name in (*axes, *tables["species"])}
    reader.meanings |= dict.fromkeys(definitions)
    for name in reader.in_order_of_use(definitions, places):
        with reader.at(places[name]):
            if name in tables["parameters"]:
                reader.formula(definitions[name])
                try:
                    reader.formula(definitions[name], allowed=())
                except InputError as error:
                    raise InputError(f"{error}, or move it to [terms]") from None
                reader.parameters[name] = reader.number(definitions[name])
                reader.meanings[name] = Name(name)
            else:
                reader.meanings[name] = reader.formula(definitions[name])


def _domain(reader: Reader, table: Document, axes: tuple[str, ...]) -> Domain:
    """Size or cells that are faulty come back empty."""
    size: tuple[float, ...] = ()
    cells: tuple[int, ...] = ()
    units = "1"
    with reader.at("domain.size"):
        lengths = as_list(required(table, "size", "[10]"))
        if len(lengths) != len(axes):
            raise InputError(f"give 1 to 3 lengths, not {len(lengths)}")
        size = tuple(map(reader.positive, lengths))
    with reader.at("domain.cells"):
        counts = as_list(required(table, "cells", "[256]"))
        if len(counts) != len(axes):
            raise InputError(f"give one count for each of the {len(axes)} length(s) in domain.size")
        cells = tuple(reader.whole_number(count, 1, MAX_CELLS) for count in counts)
        if math.prod(cells) > MAX_CELLS:
            raise InputError(f"that makes {math.prod(cells):,} cells; use at most {MAX_CELLS:,}")
    with reader.at("domain.units"):
        units = as_units(table.get("units", "1"))
    with reader.at("domain.periodic"):
        if any(map(as_flag, as_list(table.get("periodic", False)))):
            raise InputError("this version has no-flux ends only; remove the key")
    if "habitat" in table:
        reader.report("domain.habitat", "this version has no habitats; remove the key")
    return Domain(axes, size, cells, units)


def _species(reader: Reader, name: str, value: Any, domain: Domain) -> Species | None:
    place = f"species.{name}"
    table = reader.table(value, place, _SPECIES_KEYS + _TRANSPORT_KEYS)
    if not isinstance(value, dict):
        return None
    read = {
        "rate": lambda: reader.formula(required(table, "rate", f'"{name}*(1 - {name})"')),
        "initial": lambda: _initial(reader, table, domain),
        "noise": lambda: _noise(reader, table.get("noise", 0)),
        "diffusion": lambda: reader.formula(table.get("diffusion", 0), allowed=domain.axes),
        "signed": lambda: as_flag(table.get("signed", False)),
        "units": lambda: as_units(table.get("units", "1")),
        "label": lambda: as_text(table.get("label", name)),
    }
    values: dict[str, Any] = {}
    for key, read_key in read.items():
        with reader.at(f"{place}.{key}"):
            values[key] = read_key()
    for key in _TRANSPORT_KEYS:
        if key in table:
            reader.report(f"{place}.{key}", "this version moves species by diffusion only; remove the key")
    with reader.at(f"{place}.boundary"):
        _check_no_flux(table.get("boundary", "no-flux"), _SIDES[: 2 * len(domain.axes)])
    return Species(name=name, **values) if len(values) == len(read) else None


def _check_no_flux(boundary: Any, sides: tuple[str, ...]) -> None:
    by_side = isinstance(boundary, dict) and not {"value", "flux"} & boundary.keys()
    for side in boundary if by_side else ():
        if side not in sides:
            raise InputError(f"the domain has no side {side!r}; {suggestion(side, sides)}")
    for kind in boundary.values() if by_side else [boundary]:
        if kind != "no-flux":
            raise InputError(f'this version has only "no-flux" ends, not {shown(kind)}')


def _initial(reader: Reader, table: Document, domain: Domain) -> Any:
    value = required(table, "initial", "1")
    if isinstance(value, str) and value.strip() == "equilibrium" and "equilibrium" not in reader.meanings:
        return "equilibrium"
    if hasattr(value, "grid") and hasattr(value, "data"):
        bounds = [(0, length) for length in domain.size]
        given = value.grid.axes_bounds
        if len(given) != len(bounds) or not np.allclose(given, bounds, rtol=1e-12, atol=0):
            raise InputError(f"the field's grid spans {given}, but the domain spans {bounds}")
        value = table["initial"] = value.data.tolist()
    if not isinstance(value, list):
        return reader.formula(value, allowed=(*domain.axes, TIME))
    try:
        values = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError("a list must hold numbers, one for each cell") from None
    if values.shape != domain.cells and len(domain.cells) == len(domain.axes):
        wanted = f"the shape of domain.cells, {domain.cells}" if domain.axes else "one number, or a [domain]"
        raise InputError(f"has the shape {values.shape}; give it {wanted}")
    return values


def _noise(reader: Reader, value: Any) -> float:
    noise = reader.number(value)
    if not 0 <= noise <= 1:
        raise InputError(f"is relative to the initial state, so it must be from 0 to 1, not {noise:g}")
    return noise


def _times(reader: Reader, value: Any) -> tuple[Floats, str]:
    table = reader.table(value, "time", ("end", "frames", "at", "units"))
    times, units = np.zeros(0), "1"
    end, frames = math.inf, 2
    if "end" in table or "at" not in table:
        with reader.at("time.end"):
            end = reader.positive(required(table, "end", "100 under [time]"))
    if "at" in table:
        with reader.at("time.at"):
            if "frames" in table:
                raise InputError("give time.at or time.frames, not both")
            times = np.array([reader.number(time) for time in as_list(table["at"])])
            if len(times) == 0 or times[0] < 0 or np.any(np.diff(times) <= 0):
                raise InputError("give times from 0 onwards, in increasing order, each once")
            if times[-1] > end:
                raise InputError(f"{times[-1]:g} is after time.end = {end:g}; change one of them")
    else:
        with reader.at("time.frames"):
            frames = reader.whole_number(table.get("frames", 101), 2, MAX_FRAMES)
        if end < math.inf:
            times = np.linspace(0, end, frames)
    with reader.at("time.units"):
        units = as_units(table.get("units", "1"))
    return times, units


def _solver(reader: Reader, value: Any) -> SolverSettings:
    settings = dict(vars(SolverSettings()))
    settings |= {
        key: item for key, item in reader.table(value, "solver", settings).items() if key in settings
    }
    with reader.at("solver.method"):
        if (method := as_text(settings["method"])) not in METHODS:
            raise InputError(f"unknown method {method!r}; {suggestion(method, METHODS)}")
    with reader.at("solver.rtol"):
        settings["rtol"] = reader.number(settings["rtol"])
        if not 1e-14 <= settings["rtol"] <= 0.1:
            raise InputError(f"must be from 1e-14 to 0.1, not {settings['rtol']:g}")
    with reader.at("solver.seed"):
        settings["seed"] = reader.whole_number(settings["seed"], 0, 2**63 - 1)
    with reader.at("solver.max_steps"):
        settings["max_steps"] = reader.whole_number(settings["max_steps"], 1, 10**15)
    return SolverSettings(**settings)


def _energy_about(reader: Reader, value: Any, species: Document) -> Floats | None:
    table = reader.table(value, "energy", ("about",))
    if "about" not in table:
        return None
    given = {plain(key): item for key, item in reader.table(table["about"], "energy.about").items()}
    reader.table(given, "energy.about", species)
    about = np.zeros(len(species))
    for index, name in enumerate(species):
        with reader.at(f"energy.about.{name}"):
            about[index] = reader.number(required(given, name, "1 for every species"))
    return about
