"""States and ranges, as they are given on a command line or to a function."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from rdchain.arrays import Floats
from rdchain.errors import InputError, listed, suggestion
from rdchain.expressions.parser import plain
from rdchain.expressions.tree import Name
from rdchain.input.reader import Reader
from rdchain.model.scenario import Scenario

MAX_VALUES = 10_000_000


def _reader(scenario: Scenario) -> Reader:
    reader = Reader(scenario.source)
    del reader.meanings["t"]
    reader.parameters = dict(scenario.parameters)
    reader.meanings |= {name: Name(name) for name in scenario.parameters}
    return reader


def read_state(scenario: Scenario, state: Any) -> Floats:
    """Read a state from a dict, values in the species' order, or text such as "1, 2" or "x=1, y=K/2"."""
    names, reader = scenario.equations.species, _reader(scenario)
    if isinstance(state, str):
        state = parts_of(plain(state))
        if all(re.match(r"\s*\w+\s*=[^=]", part) for part in state):
            pairs = [[side.strip() for side in part.split("=", 1)] for part in state]
            state = dict(pairs) if len(dict(pairs)) == len(pairs) else []
    if isinstance(state, Mapping):
        state = {plain(str(name)): value for name, value in state.items()}
        for name in state:
            if name not in names:
                raise InputError(f"the state names {name!r}, which is no species; {suggestion(name, names)}")
        state = [state[name] for name in names if name in state]
    if len(values := np.atleast_1d(np.array(state, dtype=object)).tolist()) != len(names):
        example = ",".join(f"{name}=1" for name in names)
        raise InputError(f"a state needs one value for each species ({listed(names)}), as in {example}")
    numbers = np.zeros(len(names))
    for index, (name, value) in enumerate(zip(names, values, strict=True)):
        with reader.at(f"the state's {name}"):
            numbers[index] = reader.number(value.item() if isinstance(value, np.generic) else value)
    reader.raise_problems()
    return numbers


def parts_of(text: str) -> list[str]:
    """Return what lies between the commas, apart from those in a function's brackets."""
    parts, depth = [""], 0
    for character in text.strip():
        depth += (character in "([{") - (character in ")]}")
        if character in ",;" and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    wrapped = (
        len(parts) == 1 and re.fullmatch(r"\(.*,.*\)|\[.*\]|\{.*\}", parts[0]) and len(parts[0]) < 10_000
    )
    return parts_of(parts[0][1:-1]) if wrapped and parts[0][1] not in "[{" else parts


def read_range(scenario: Scenario, text: str, count: int, *, log: bool = False) -> tuple[str, Floats]:
    """Read NAME=FROM:TO[:COUNT][:log|:lin], or NAME=V1,V2.

    A range has `count` values unless it gives its own or is of seeds.
    With `log`, a range above zero is on a log scale unless it says otherwise.
    """
    name, _, rest = (part.strip() for part in plain(text).partition("="))
    parts, reader = [part.strip() for part in rest.split(":")], _reader(scenario)
    if name and len(parts) == 1 and len(listed := parts_of(rest)) > 1:
        return name, _listed_values(reader, text, listed)
    scale = parts.pop() if parts[-1] in ("log", "lin") else None
    if not name or len(parts) not in (2, 3):
        raise InputError(
            f"--vary {text}: write it as NAME=FROM:TO[:COUNT[:log]], as in --vary D1=0.1:10:50:log, or as a "
            "list, NAME=V1,V2,V3"
        )
    try:
        first, last = map(reader.number, parts[:2])
        if len(parts) == 3 and not reader.number(parts[2]).is_integer():
            raise InputError("its third number is the count of values, not a step")
        count = reader.whole_number(parts[2], 2, MAX_VALUES) if len(parts) == 3 else count
    except InputError as error:
        raise InputError(f"--vary {text}: {error}") from None
    log = scale == "log" or (log and scale is None and min(first, last) > 0)
    if name == "solver.seed" and len(parts) == 2 and not log:
        count = min(round(abs(last - first)) + 1, MAX_VALUES)
    if first == last:
        raise InputError(f"--vary {text}: its two ends are the same; give a range")
    if log and min(first, last) <= 0:
        raise InputError(f"--vary {text}: on a log scale both ends must be above 0")
    return name, (np.geomspace if log else np.linspace)(first, last, count)


def _listed_values(reader: Reader, text: str, parts: list[str]) -> Floats:
    try:
        values = np.array([reader.number(part.strip()) for part in parts])
    except InputError as error:
        raise InputError(f"--vary {text}: {error}") from None
    if len(np.unique(values)) < len(values):
        raise InputError(f"--vary {text}: a value is there twice; give each once")
    return values
