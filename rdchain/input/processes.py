"""The tables of a scenario for events, white noise and outputs."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from rdchain.errors import InputError, suggestion
from rdchain.expressions.parser import is_name, plain
from rdchain.expressions.printing import text_of
from rdchain.expressions.rules import thresholds_in
from rdchain.expressions.tree import TIME, Call, Formula, Number, calls_in, names_in
from rdchain.input.document import Document
from rdchain.input.reader import Reader, as_list, as_text, as_units, required, shown
from rdchain.model.events import MAX_EVENTS, MAX_OCCURRENCES, Event, key_of
from rdchain.model.inputs import Integral
from rdchain.model.scenario import NoiseSettings, Output, Scenario

MAX_OUTPUTS, MAX_HALVINGS = 100, 20
_TRIGGERS = ("at", "every", "when")
_CALCULI = ("ito", "stratonovich")


def read_events(reader: Reader, value: Any, scenario: Scenario) -> tuple[Event, ...]:
    if not isinstance(value, list) or len(value) > MAX_EVENTS:
        reader.report(
            "events",
            f"give at most {MAX_EVENTS} tables, each headed [[events]] with double brackets. To vary a time "
            "or an amount, make it a parameter",
        )
        return ()
    events = [_event(reader, key_of(index), table, scenario) for index, table in enumerate(value)]
    end = float(scenario.times[-1]) if len(scenario.times) else 0.0
    counts = [len(one.at) + (max(0.0, end - one.first) / one.every if one.every else 0) for one in events]
    if sum(counts) > MAX_OCCURRENCES:
        reader.report(
            key_of(counts.index(max(counts))),
            f"the events happen {sum(counts):.3g} times, and a run may have {MAX_OCCURRENCES:,}; shorten the "
            "run, or write so frequent a change as a rate",
        )
    return tuple(events)


def _event(reader: Reader, key: str, value: Any, scenario: Scenario) -> Event:
    table, event = reader.table(value, key, (*_TRIGGERS, "from", "set")), Event(())
    if sum(trigger in table for trigger in _TRIGGERS) != 1:
        reader.report(key, 'give just one of at = 5, every = 1 and when = "N > 0.8"')
    if "from" in table and "every" not in table:
        reader.report(f"{key}.from", 'goes with every; in a condition, add "and t > 5"')
    with reader.at(f"{key}.set"):
        event = replace(event, changes=_changes(reader, required(table, "set", '{ N = "N + 10" }'), scenario))
    if "at" in table:
        with reader.at(f"{key}.at"):
            times = sorted(map(reader.number, as_list(table["at"])))
            if not times or times[0] < 0 or len(set(times)) < len(times):
                raise InputError("give times from 0 onwards, each once")
            event = replace(event, at=tuple(times))
    if "every" in table:
        with reader.at(f"{key}.every"):
            event = replace(event, every=(every := reader.positive(table["every"])), first=every)
    if "from" in table:
        with reader.at(f"{key}.from"):
            if (first := reader.number(table["from"])) < 0:
                raise InputError(f"is {first:g}, and runs start at 0; give the first time from 0 onwards")
            event = replace(event, first=first)
    if "when" in table:
        with reader.at(f"{key}.when"):
            event = replace(event, when=_condition(reader, table["when"], scenario))
    return event


def _changes(reader: Reader, value: Any, scenario: Scenario) -> tuple[tuple[str, Formula], ...]:
    names = reader.references.species
    if not isinstance(value, dict) or not value:
        raise InputError(f'must be a table of new values, such as {{ N = "N + 10" }}, not {shown(value)}')
    for name in map(plain, value):
        if name in scenario.parameters:
            raise InputError(
                f"{name} is a parameter, and an event changes only species; make it a species with rate = 0, "
                "or a term such as where(t < 5, a, b)"
            )
        if name not in names:
            raise InputError(f"there is no species {name!r}; {suggestion(name, names)}")
    return tuple((plain(name), reader.formula(formula)) for name, formula in value.items())


def _is_condition(node: Formula) -> bool:
    if not isinstance(node, Call):
        return node in (Number(0.0), Number(1.0))
    if node.operation in ("where", "multiply"):
        return all(map(_is_condition, node.arguments[-2:]))
    return node.operation in ("less", "at_most", "equal")


def _condition(reader: Reader, value: Any, scenario: Scenario) -> Formula:
    formula = reader.formula(value)
    if not isinstance(formula, Call) or not _is_condition(formula):
        raise InputError('must be a comparison such as "N > 0.8"; for a given time, write at = 5')
    for node in calls_in(formula):
        changing = set(names_in(node)) - scenario.parameters.keys()
        in_steps = any(one.entry.smoothness == "step" for one in thresholds_in(*node.arguments))
        if node.operation == "equal" and changing and not in_steps:
            remedy = "write at = 5, or every = 1" if changing == {TIME} else "compare with < or > instead"
            raise InputError(f"{text_of(node)} holds for no length of time, so it would be missed; {remedy}")
    known = replace(scenario, inputs=reader.references.inputs)
    if local := [name for name in names_in(formula) if known.varies_in_space(name)]:
        raise InputError(
            f"{local[0]} differs from cell to cell, and an event happens everywhere at once; write "
            f"mean({local[0]}) or integral({local[0]})"
        )
    return formula


def read_white_noise(reader: Reader, value: Any, scenario: Scenario) -> NoiseSettings:
    settings = NoiseSettings()
    table = reader.table(value, "white_noise", vars(settings))
    noisy = scenario.noisy_species
    with reader.at("white_noise.calculus"):
        calculus: Any = as_text(table.get("calculus", "ito")).lower().replace("ô", "o").replace("ō", "o")
        if calculus not in _CALCULI:
            raise InputError(f"unknown calculus {calculus!r}; {suggestion(calculus, _CALCULI)}")
        settings = replace(settings, calculus=calculus)
    with reader.at("white_noise.correlation_length"):
        if noisy and scenario.domain.axes and "correlation_length" not in table:
            raise InputError(
                "is missing; on a domain, say over what distance the noise is alike: 0 for white in space, a "
                "length, or inf for the same everywhere"
            )
        given = table.get("correlation_length", math.inf)
        is_endless = given == math.inf or (given == "inf" and given not in reader.meanings)
        if (length := math.inf if is_endless else reader.number(given)) < 0:
            raise InputError(f"must be 0, a length or inf, not {length:g}")
        settings = replace(settings, correlation_length=length)
    with reader.at("white_noise.step"):
        settings = replace(settings, step=reader.positive(table["step"]) if "step" in table else None)
    with reader.at("white_noise.halvings"):
        settings = replace(settings, halvings=reader.whole_number(table.get("halvings", 0), 0, MAX_HALVINGS))
    inputs = reader.references.inputs
    for one in noisy if settings.calculus == "stratonovich" else ():
        if any(isinstance(inputs.get(name), Integral) for name in names_in(one.white_noise)):
            reader.report(
                f"species.{one.name}.white_noise",
                'Stratonovich\'s calculus cannot take an integral over space here; use calculus = "ito"',
            )
    return settings


def read_outputs(reader: Reader, value: Any, taken: tuple[str, ...]) -> tuple[Output, ...]:
    """An output may have the name of a term or a parameter, so that it can save just that."""
    table: Document = reader.table(value, "outputs")
    if len(table) > MAX_OUTPUTS:
        reader.report("outputs", f"give at most {MAX_OUTPUTS}")
        return ()
    outputs: list[Output] = []
    for typed, entry in table.items():
        name, key = plain(typed), f"outputs.{typed}"
        entry = (
            reader.table(entry, key, ("formula", "units", "label"))
            if isinstance(entry, dict)
            else {"formula": entry}
        )
        with reader.at(key):
            if not is_name(name) or len(name.encode()) > 100:
                raise InputError("a name is a letter followed by letters, digits or _; rename it")
            if name in (*taken, *(one.name for one in outputs)):
                raise InputError(f"the result has a variable {name!r} already; rename the output")
            formula = reader.formula(required(entry, "formula", '"N + P"'))
            outputs.append(
                Output(name, formula, as_units(entry.get("units", "1")), as_text(entry.get("label", name)))
            )
            reader.meanings.setdefault(name, formula)
    return tuple(outputs)
