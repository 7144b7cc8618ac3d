"""What the page may change in a scenario, and the scenario that those changes lead to.

Only the keys that are listed here can be set, and only to a number or a formula. None of them takes a file's
name.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from rdchain.errors import CannotVaryError, InputError
from rdchain.explorer.sliders import Slider, is_count
from rdchain.explorer.steps import differ_in_dynamics, needs_a_restart
from rdchain.expressions.parser import is_name, plain
from rdchain.input.arguments import parts_of
from rdchain.input.checking import DEFAULT_FRAMES
from rdchain.input.loading import load
from rdchain.input.parameters import dependents, depends_on, parameter_name, parameter_values, with_parameters
from rdchain.model.scenario import Scenario
from rdchain.space.fields import field_problems

NEW = "new parameter"
"""The key of the errors in a request to add one."""
_WELL_MIXED_FRAMES = 2001
_LISTS = ("domain.cells", ".velocity")
_OPTIONAL = {"white_noise": "white noise", "history": "history", "velocity": "velocity"}


class Field(NamedTuple):
    key: str
    group: str
    label: str
    value: Any


def is_live(scenario: Scenario) -> bool:
    """A plane or a box is played as it is computed. Anything smaller is shown whole."""
    return len(scenario.domain.axes) > 1


class Controls:
    """`scenario` is the last good one. `errors` has the text and the message of each refused change."""

    def __init__(self, scenario: Scenario, vary: Mapping[str, Any]) -> None:
        self._given = {}
        for name, given in vary.items():
            values = parameter_values(name := parameter_name(scenario, name), given)
            if values.min() == values.max():
                raise CannotVaryError(name, "it has only one value; give the two ends of its range")
            self._given[name] = replace(Slider.over(values), whole=is_count(scenario, name))
        self._fixed = {
            name for name in scenario.parameters if dependents(scenario, [name]) & scenario.settled
        }
        self.first = self.scenario = _with_frames_to_show(scenario)
        self.errors: dict[str, tuple[Any, str]] = {}
        self._sliders: dict[str, Slider] = {}
        self.reset()
        self.map_axes = self._usual_axes()

    def reset(self) -> None:
        self.errors, self._sliders = {}, dict(self._given)
        self.accept(self.first, ())

    def accept(self, scenario: Scenario, keys: Collection[str]) -> None:
        """Make it the good one. A slider whose value was typed beyond its ends gets new ones."""
        sliders = {}
        for name, value in scenario.parameters.items():
            if name not in self._fixed:
                old, is_changed = self._sliders.get(name), value != self.scenario.parameters.get(name)
                if old is None or (is_changed and value and not old.low <= value <= old.high):
                    old = Slider.around(scenario, name)
                sliders[name] = old
        self.scenario, self._sliders = scenario, sliders
        self._fields = {one.key: one for one in _fields(scenario) if _can_edit(one.value)}
        self.keys = frozenset([*self._fields, *(f"parameters.{name}" for name in sliders)])
        self.errors = {key: one for key, one in self.errors.items() if key not in keys}

    def refuse(self, key: str, value: Any, message: str) -> None:
        lines = [line.removeprefix(f"{self.scenario.source}, ") for line in message.splitlines()]
        self.errors[key] = value, "\n".join(line.removeprefix(f"{key}: ") for line in lines)

    def changed(self, changes: Mapping[str, Any]) -> tuple[Scenario, dict[str, Any]]:
        """Return the scenario with those changes that can be made, and those. The others go to `errors`."""
        scenario, made = self.scenario, {}
        for key, value in changes.items():
            try:
                if key == NEW:
                    scenario = _with_new_parameter(scenario, value)
                    # A formula that was refused may have been waiting for this name.
                    for waiting, (text, _) in self.errors.items():
                        if waiting in self._fields and waiting not in changes:
                            try:
                                scenario, made[waiting] = self._with(scenario, waiting, text), text
                            except InputError as error:
                                self.refuse(waiting, text, str(error))
                elif key in self.keys and value != self._shown(key):
                    scenario = self._with(scenario, key, value)
                made[key] = value
            except InputError as error:
                self.refuse(key, value, str(error))
        return scenario, made

    def _shown(self, key: str) -> Any:
        """Return what the page shows for it. Sending that back only clears its error."""
        if key in self._fields:
            return _as_text(self._fields[key].value)
        return self.scenario.parameters[key.removeprefix("parameters.")]

    def _with(self, scenario: Scenario, key: str, value: Any) -> Scenario:
        if key not in self._fields and not isinstance(value, str):
            if problems := field_problems(new := with_parameters(scenario, {key: value})):
                raise InputError("\n".join(problems))
            return _with_frames_to_show(new)
        changes = {key: _as_written(key, value)}
        if key.startswith("time.") and "at" in scenario.document["time"]:
            changes = {"time.end": float(scenario.times[-1]), "time.frames": DEFAULT_FRAMES} | changes
        return _with_frames_to_show(_reloaded(scenario, changes))

    def _mappable(self) -> list[str]:
        return [name for name, slider in self._sliders.items() if not slider.whole]

    def _usual_axes(self) -> tuple[str, ...]:
        """Those that were given ranges come first, then those of movement, then those of the rates."""
        scenario, names = self.scenario, self._mappable()
        free = [name for name in names if name not in scenario.definitions]
        of_rates = set(scenario.names_behind(*scenario.equations.rates))
        moving = [
            name
            for name in free
            if scenario.domain.axes and depends_on(scenario, ["species.*diffusion*", "*.velocity"], [name])
        ]
        reacting = [name for name in free if dependents(scenario, [name]) & of_rates]
        chosen = dict.fromkeys([*(name for name in self._given if name in names), *moving, *reacting])
        return tuple(chosen)[:2]

    def map_ranges(self) -> dict[str, Slider] | None:
        """Return the sliders of the map's two parameters, if there are two."""
        if not set(self.map_axes) <= set(self._mappable()):
            self.map_axes = self._usual_axes()
        ranges = {name: self._sliders[name] for name in self.map_axes}
        return ranges if len(ranges) == 2 else None

    def described(self) -> dict[str, Any]:
        scenario, written = self.scenario, self.scenario.document.get("parameters", {})
        return {
            "name": scenario.name,
            "title": scenario.title,
            "sliders": [
                {
                    "key": f"parameters.{name}",
                    "name": name,
                    "value": scenario.parameters[name],
                    "formula": written[name] if name in scenario.definitions else None,
                    "step": slider.step,
                    **vars(slider),
                }
                for name, slider in self._sliders.items()
            ],
            "fields": [
                one._asdict() | {"value": _as_text(one.value) if one.key in self._fields else None}
                for one in _fields(scenario)
            ],
            "errors": [{"key": key, "value": one[0], "text": one[1]} for key, one in self.errors.items()],
            "mappable": self._mappable(),
            "map_axes": list(self.map_ranges() or ()),
        }


def _reloaded(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """The tables of a well-mixed form do not say which parameters went into it, so that is carried over."""
    return replace(load(scenario, changes), settled=scenario.settled)


def _with_frames_to_show(scenario: Scenario) -> Scenario:
    """The run on the page must be the scenario's own, so any other frames are written into that.

    "auto" would first run a whole plane unseen, and the default is too few to draw a well-mixed cycle.
    """
    if is_live(scenario) and scenario.auto_frames:
        return _reloaded(scenario, {"time.frames": DEFAULT_FRAMES})
    if not scenario.domain.axes and not {"frames", "at"} & scenario.document["time"].keys():
        return _reloaded(scenario, {"time.frames": _WELL_MIXED_FRAMES})
    return scenario


def _fields(scenario: Scenario) -> Iterator[Field]:
    document = scenario.document
    for name, value in document.get("parameters", {}).items():
        if name not in scenario.parameters:
            yield Field(f"parameters.{name}", "", name, value)
    for name, value in document.get("terms", {}).items():
        yield Field(f"terms.{name}", "", name, value)
    for one in scenario.species:
        table, key = document["species"][one.name], f"species.{one.name}"
        group = one.name if one.label == one.name else f"{one.label}, {one.name}"
        yield Field(f"{key}.rate", group, "rate", table["rate"])
        if scenario.domain.axes:
            yield Field(f"{key}.diffusion", group, "diffusion", table.get("diffusion", 0))
            for other, value in table.get("cross_diffusion", {}).items():
                yield Field(f"{key}.cross_diffusion.{other}", group, f"cross-diffusion by {other}", value)
        for part, label in _OPTIONAL.items():
            if part in table:
                yield Field(f"{key}.{part}", group, label, table[part])
        start = table["initial"]
        yield Field(f"{key}.initial", group, "start", {} if isinstance(start, list) else start)
    for name, value in document.get("outputs", {}).items():
        if isinstance(value, dict):
            yield Field(f"outputs.{name}.formula", "Outputs", name, value["formula"])
        else:
            yield Field(f"outputs.{name}", "Outputs", name, value)
    time = document["time"]
    yield Field("time.end", "Run", "end", time.get("end", float(scenario.times[-1])))
    yield Field("time.frames", "Run", "frames", time.get("frames", len(scenario.times)))
    if scenario.domain.axes:
        yield Field(
            "domain.cells", "Run", "cells", document["domain"].get("cells", list(scenario.domain.cells))
        )


def _can_edit(value: Any) -> bool:
    return not isinstance(value, dict)


def _as_text(value: Any) -> str:
    return ", ".join(map(str, value)) if isinstance(value, list) else str(value)


def _as_written(key: str, value: Any) -> Any:
    """Return what a scenario file would hold for this text."""
    if not isinstance(value, str):
        return value
    if key.endswith(_LISTS) and not key.startswith(("parameters.", "terms.", "outputs.")):
        return [
            _as_written("", part) for part in parts_of(value.replace("×", ",") if "cells" in key else value)
        ]
    if re.fullmatch(r"[-+]?[0-9]{1,15}", text := value.strip()):
        return int(text)
    return float(text) if re.fullmatch(r"[-+]?[0-9]*\.[0-9]+([eE][-+]?[0-9]{1,2})?", text) else text


def _with_new_parameter(scenario: Scenario, text: str) -> Scenario:
    if not text.strip():
        return scenario
    name, _, value = (part.strip() for part in plain(text).partition("="))
    if not is_name(name) or not value:
        raise InputError("write a name and a value, as in h = 0.5")
    if name in (parameters := scenario.document.get("parameters", {})):
        raise InputError(f"there is a parameter {name!r} already; give another name")
    if name in ("t", "pi", "π", *scenario.domain.axes):
        raise InputError(f"formulas have a meaning for {name!r} already; give another name")
    document = {**scenario.document, "parameters": parameters | {name: 1}}
    new = _reloaded(replace(scenario, document=document), {f"parameters.{name}": _as_written("", value)})
    if differ_in_dynamics(scenario, new) or needs_a_restart(scenario, new):
        raise InputError(f"the model uses the word {name!r} in another sense; give another name")
    return new
