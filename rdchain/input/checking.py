"""From a document to a Scenario, table by table. All of a document's problems are reported at once."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from rdchain.arrays import Floats
from rdchain.errors import InputError, suggestion
from rdchain.expressions.parser import is_name, plain
from rdchain.expressions.tree import TIME, Name, names_in
from rdchain.input import landscape
from rdchain.input.document import Document
from rdchain.input.reader import Reader, TooMuchError, as_flag, as_list, as_text, as_units, required
from rdchain.machine import require_memory
from rdchain.model.scenario import METHODS, Domain, Scenario, SolverSettings, Species

MAX_SPECIES = 100
MAX_NAMES = 10_000
DEFAULT_FRAMES, MAX_FRAMES = 101, 10_000_000
RESULT_NAMES = ("time", "energy", "energy_spatial", "energy_volterra")

_LEAST_ARRAYS = 8
_TABLES = ("title", "model", "parameters", "terms", "species", "domain", "time", "solver", "energy")
MOVEMENT_KEYS = ("diffusion", "cross_diffusion", "velocity", "boundary")
_SPECIES_KEYS = ("rate", "initial", "noise", *MOVEMENT_KEYS, "signed", "units", "label")


def check(
    document: Document, name: str, source: str, inspect: Callable[[Scenario], list[str]] | None = None
) -> Scenario:
    """Return the scenario that a resolved document describes. Raises InputError.

    `inspect` finds further problems, in a scenario that has only its sound species.
    """
    reader = Reader(source)
    reader.table(document, "", _TABLES)
    tables = {key: reader.table(document.get(key, {}), key) for key in ("parameters", "terms", "species")}
    if len(tables["species"]) > MAX_SPECIES or sum(map(len, tables.values())) > MAX_NAMES:
        raise InputError(f"{source}: give at most {MAX_SPECIES} species, and {MAX_NAMES:,} names in all")
    places = _places_of_names(reader, tables)
    domain_table = reader.table(document.get("domain", {}), "domain", landscape.DOMAIN_KEYS)
    axes = _axes(reader, domain_table, places) if "domain" in document else ()
    _define_names(reader, tables, places, axes)

    title = name
    with reader.at("title"):
        title = as_text(document.get("title", name))
    domain = landscape.read_box(reader, domain_table, axes) if axes else Domain()
    with reader.at("domain.cells"):
        box, domain = domain, replace(domain, cells=())
        require_memory(8 * box.cell_count * _LEAST_ARRAYS * max(1, len(tables["species"])), "use fewer cells")
        domain = box
    maps = {}
    for key, value in tables["parameters"].items():
        if isinstance(value, dict):
            maps[key] = np.ones(())
            with reader.at(f"parameters.{key}"):
                if not axes:
                    raise InputError("a parameter from a file needs a [domain]; give it a number")
                maps[key] = landscape.from_file(reader, value, key, domain)
    if "habitat" in domain_table:
        with reader.at("domain.habitat"):
            domain = landscape.with_habitat(reader, domain_table["habitat"], domain, maps)
    if not tables["species"]:
        reader.report("species", f"give 1 to {MAX_SPECIES} tables such as [species.u], each with a rate")
    species = [_species(reader, key, tables["species"], domain, (*axes, *maps)) for key in tables["species"]]
    times, time_units = _times(reader, document.get("time", {}))
    solver = _solver(reader, document.get("solver", {}))
    about = _energy_about(reader, document.get("energy", {}), tables["species"])
    scenario = Scenario(
        name=name,
        title=title,
        parameters={key: reader.parameters[key] for key in tables["parameters"] if key in reader.parameters},
        maps=maps,
        species=tuple(one for one in species if one is not None),
        domain=domain,
        times=times,
        time_units=time_units,
        solver=solver,
        energy_about=about,
        source=source,
        document=document,
        definitions=reader.definitions,
        uses=reader.uses,
        cautions=tuple(dict.fromkeys(reader.cautions)),
        auto_frames=_leaves_frames_open(reader, document.get("time")),
    )
    if inspect is not None and len(domain.axes) == len(domain.size) == len(domain.cells):
        reader.problems += inspect(scenario)
    reader.raise_problems()
    return scenario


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
    """A parameter that varies in space stands for its formula, as a term does, or for a map from a file."""
    maps = [name for name, value in tables["parameters"].items() if isinstance(value, dict)]
    definitions = {
        name: value for name, value in (tables["terms"] | tables["parameters"]).items() if name not in maps
    }
    reader.meanings |= {name: Name(name) for name in (*axes, *maps, *tables["species"])}
    reader.meanings |= dict.fromkeys(definitions)
    for name in reader.in_order_of_use(definitions, places):
        with reader.at(places[name]):
            meaning = written = reader.formula(definitions[name])
            if name in tables["parameters"] and {*axes, *maps}.isdisjoint(names_in(meaning)):
                meaning = Name(name)
            if name in tables["parameters"]:
                try:
                    reader.formula(definitions[name], allowed=(*axes, *maps))
                except TooMuchError:
                    raise
                except InputError as error:
                    raise InputError(f"{error}, or move it to [terms]") from None
            if meaning == Name(name):
                reader.parameters[name] = reader.number(definitions[name])
                reader.definitions |= {name: written} if names_in(written) else {}
            reader.meanings[name] = meaning


def _species(
    reader: Reader, name: str, tables: Document, domain: Domain, places: tuple[str, ...]
) -> Species | None:
    place = f"species.{name}"
    table = reader.table(tables[name], place, _SPECIES_KEYS)
    if not isinstance(tables[name], dict):
        return None
    read = {
        "rate": lambda: reader.formula(required(table, "rate", f'"{name}*(1 - {name})"')),
        "initial": lambda: _initial(reader, name, table, domain, places),
        "noise": lambda: _noise(reader, table.get("noise", 0)),
        "diffusion": lambda: reader.formula(table.get("diffusion", 0)),
        "cross_diffusion": lambda: landscape.read_cross_diffusion(
            reader, table.get("cross_diffusion", {}), [*tables]
        ),
        "velocity": lambda: landscape.read_velocity(reader, table.get("velocity", []), domain),
        "boundary": lambda: landscape.read_boundaries(reader, name, table, domain, places),
        "signed": lambda: as_flag(table.get("signed", False)),
        "units": lambda: as_units(table.get("units", "1")),
        "label": lambda: as_text(table.get("label", name)),
    }
    values: dict[str, Any] = {}
    for key, read_key in read.items():
        with reader.at(f"{place}.{key}"):
            values[key] = read_key()
    if len(values) < len(read):
        return None
    species = Species(name=name, boundaries=values.pop("boundary"), **values)
    with reader.at(f"{place}.boundary"):
        landscape.check_boundaries_act(species, domain)
    return species


def _initial(reader: Reader, name: str, table: Document, domain: Domain, places: tuple[str, ...]) -> Any:
    value = required(table, "initial", "1")
    if isinstance(value, str) and value.strip() == "equilibrium" and "equilibrium" not in reader.meanings:
        return "equilibrium"
    if isinstance(value, dict):
        return landscape.from_file(reader, value, name, domain)
    if hasattr(value, "grid") and hasattr(value, "data"):
        bounds = [(0, length) for length in domain.size]
        given = value.grid.axes_bounds
        if len(given) != len(bounds) or not np.allclose(given, bounds, rtol=1e-12, atol=0):
            raise InputError(f"the field's grid spans {given}, but the domain spans {bounds}")
        value = table["initial"] = value.data.tolist()
    if not isinstance(value, list):
        return reader.formula(value, allowed=(*places, TIME))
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
            frames = _frames(reader, table)
        if end < math.inf:
            times = np.linspace(0, end, frames)
    with reader.at("time.units"):
        units = as_units(table.get("units", "1"))
    return times, units


def _leaves_frames_open(reader: Reader, table: Any) -> bool:
    """A parameter that is called auto keeps its meaning."""
    frames = table.get("frames") if isinstance(table, dict) else None
    return (
        isinstance(frames, str) and frames.strip().lower() == "auto" and frames.strip() not in reader.meanings
    )


def _frames(reader: Reader, table: Document) -> int:
    if "frames" not in table or _leaves_frames_open(reader, table):
        return DEFAULT_FRAMES
    return reader.whole_number(table["frames"], 2, MAX_FRAMES)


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
