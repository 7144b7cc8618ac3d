"""A scenario as a function of some of its parameters."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import Any

import numpy as np

from rdchain.arrays import Floats
from rdchain.errors import InputError, suggestion
from rdchain.expressions.parser import plain
from rdchain.expressions.tree import Call, Formula, names_in, walk
from rdchain.input import document
from rdchain.input.checking import check
from rdchain.input.reader import as_formula
from rdchain.model.scenario import Scenario


def parameter_name(scenario: Scenario, name: str) -> str:
    if (name := plain(str(name)).strip().removeprefix("parameters.")) not in scenario.parameters:
        raise InputError(
            f"cannot vary {name}: there is no such parameter; {suggestion(name, scenario.parameters)}"
        )
    return name


def parameter_values(name: str, values: Any) -> Floats:
    try:
        numbers = np.atleast_1d(np.array(values, dtype=float))
    except (TypeError, ValueError):
        numbers = np.zeros(0)
    if numbers.ndim != 1 or not len(numbers) or not np.isfinite(numbers).all():
        raise InputError(f"cannot vary {name}: give its values as a list of finite numbers")
    return numbers


def dependents(scenario: Scenario, names: Collection[str]) -> set[str]:
    """These names, and the parameters and terms that are worked out from them."""
    named = scenario.document.get("parameters", {}) | scenario.document.get("terms", {})
    uses = {name: names_in(as_formula(value)) for name, value in named.items() if not isinstance(value, dict)}
    found = set(names)
    while more := {name for name in uses.keys() - found - set(names) if found.intersection(uses[name])}:
        found |= more
    return found


def freed(scenario: Scenario, names: Collection[str]) -> Scenario:
    """The same scenario, whose formulas have the parameters that depend on these ones written out."""
    tables = document.copy_of(scenario.document)
    for name in dependents(scenario, names).intersection(tables["parameters"]).difference(names):
        tables.setdefault("terms", {})[name] = tables["parameters"].pop(name)
    for name in names:
        tables["parameters"][name] = scenario.parameters[name]
    return check(tables, scenario.name, scenario.source)


def sets_up_the_run(scenario: Scenario, name: str) -> bool:
    """Whether a well-mixed run's start, times or settings may depend on this parameter."""
    if any(isinstance(species.initial, str) for species in scenario.species):
        return True
    starts = [[table.get("initial"), table.get("noise")] for table in scenario.document["species"].values()]
    return depends_on(scenario, [starts, *map(scenario.document.get, ("domain", "time", "solver"))], [name])


def depends_on(scenario: Scenario, tables: Any, names: Collection[str]) -> bool:
    """Whether these parts of its document may use one of the parameters."""
    return not dependents(scenario, names).isdisjoint(_words_in(tables))


def _words_in(value: Any) -> list[str]:
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return [word for item in items if not isinstance(item, float) for word in _words_in(item)]
    return re.findall(r"[^\W\d]\w*", plain(value)) if isinstance(value, str) else []


def jumps_with(formula: Formula, names: Collection[str]) -> bool:
    """Whether it has a comparison or a `mod` of any of these."""
    return any(
        isinstance(node, Call)
        and node.operation in ("less", "at_most", "equal", "mod")
        and not set(names).isdisjoint(names_in(node))
        for node in walk(formula)
    )
