"""A scenario without its domain, as it would run if it were stirred."""

from __future__ import annotations

from dataclasses import replace

from rdchain.errors import InputError
from rdchain.expressions.parser import INTEGRALS, plain
from rdchain.expressions.printing import text_of
from rdchain.expressions.tree import TIME, ZERO, Formula, names_in, typed_names
from rdchain.input import document
from rdchain.input.checking import MOVEMENT_KEYS, check
from rdchain.input.reader import as_formula
from rdchain.model.inputs import Integral
from rdchain.model.scenario import Scenario, Species
from rdchain.space.fields import in_cells, stated_initial
from rdchain.space.local_form import uniform_integrals


def mixed_form(scenario: Scenario) -> Scenario:
    axes = set(scenario.places)
    tables = document.copy_of(scenario.document)
    del tables["domain"]
    axes |= {name for name, table in scenario.tables.items() if table.has_maps}
    spread = _without_integrals(scenario, tables)
    for key, formula in scenario.dynamics():
        used = axes.intersection(scenario.names_behind(formula))
        used |= {name for name, one in scenario.inputs_of(formula).items() if scenario.is_uneven(one)}
        if used and key.rpartition(".")[2] not in MOVEMENT_KEYS:
            raise InputError(
                f"{scenario.source}, {key}: depends on {min(used)!r}, so it has no well-mixed form; replace "
                "that part with its typical value"
            )
    for species in scenario.species:
        table = tables["species"][species.name]
        for key in (*MOVEMENT_KEYS, "noise"):
            table.pop(key, None)
        if (values := stated_initial(scenario, species)) is not None:
            table["initial"] = float(
                values[0] if values.min() == values.max() else scenario.domain.mean(values)
            )
        if species.history is not None and axes.intersection(names_in(species.history)):
            table["history"] = _mean_history(scenario, species)
    for output in scenario.outputs:
        uneven = (scenario.is_uneven(one) for one in scenario.inputs_of(output.formula).values())
        if axes.intersection(scenario.names_behind(output.formula)) or any(uneven):
            tables["outputs"] = {
                key: value for key, value in tables["outputs"].items() if plain(key) != output.name
            }
    tables.get("white_noise", {}).pop("correlation_length", None)
    axes |= spread
    for section in "parameters", "terms":
        tables[section] = {name: value for name, value in tables.get(section, {}).items() if name not in axes}
    named = tables["parameters"] | tables["terms"]
    while spatial := [
        name
        for name in named.keys() - axes
        if not isinstance(named[name], dict) and axes.intersection(typed_names(as_formula(named[name])))
    ]:
        axes.update(spatial)
    for section in "parameters", "terms":
        tables[section] = {name: value for name, value in tables[section].items() if name not in axes}
    mixed = check(tables, scenario.name, scenario.source)
    return replace(mixed, settled=_settled(scenario))


def _mean_history(scenario: Scenario, species: Species) -> float:
    assert species.history is not None
    if TIME in names_in(species.history):
        raise InputError(
            f"{scenario.source}, species.{species.name}.history: varies in both space and time, so it has no "
            "well-mixed form; give its spatial mean"
        )
    return float(scenario.domain.mean(in_cells(scenario, species.history)))


def _without_integrals(scenario: Scenario, tables: document.Document) -> set[str]:
    """Write each formula that has an integral as it is for a uniform state.

    Return the functions over space, by which a term shows that it has one.
    """

    def has_integral(formula: Formula) -> bool:
        return any(isinstance(one, Integral) for one in scenario.inputs_of(formula).values())

    def rewrite(table: document.Document, key: str, formula: Formula) -> None:
        if has_integral(formula):
            table[next(one for one in table if plain(one) == key)] = text_of(
                uniform_integrals(scenario, formula)
            )

    for species in scenario.species:
        rewrite(tables["species"][species.name], "rate", species.rate)
        rewrite(tables["species"][species.name], "white_noise", species.white_noise)
    for event, table in zip(scenario.events, tables.get("events", ()), strict=True):
        rewrite(table, "when", event.when or ZERO)
        for name, formula in event.changes:
            rewrite(table["set"], name, formula)
    for output, (key, entry) in zip(scenario.outputs, [*tables.get("outputs", {}).items()], strict=True):
        if isinstance(entry, dict):
            rewrite(entry, "formula", output.formula)
        else:
            rewrite(tables["outputs"], plain(key), output.formula)
    return set(INTEGRALS) - {*tables.get("parameters", ()), *tables.get("terms", ()), *tables["species"]}


def _settled(scenario: Scenario) -> frozenset[str]:
    integrals = [one for one in scenario.acting_inputs.values() if isinstance(one, Integral)]
    names = set(names_in(*(one.kernel for one in integrals)))
    if any(one.kind == "integral" for one in integrals):
        names.update(*(used for key, used in scenario.uses.items() if key.startswith("domain.")))
    return frozenset(names & scenario.parameters.keys())
