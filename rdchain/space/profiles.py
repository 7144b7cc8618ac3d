"""A scenario's formulas of position as functions of space and time alone, to be looked at between cells."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rdchain.arrays import Floats
from rdchain.expressions import tree
from rdchain.expressions.rules import thresholds_in
from rdchain.expressions.tree import TIME, Call, Formula, Name, Number, call, evaluate, names_in
from rdchain.model.events import key_of
from rdchain.model.levels import degree
from rdchain.model.scenario import Domain, Scenario
from rdchain.space.fields import in_cells, on_grid

HABITAT = "domain.habitat"
# Between a species' least and greatest values. It is no round number, at which a rate might vanish.
_BETWEEN = 0.4142
# A map is smooth if it needs so many steps to cross its range.
_LEAST_STEPS = 8


@dataclass(frozen=True)
class Profile:
    key: str
    """Where the formula stands in the scenario."""
    formula: Formula
    known: Mapping[str, float]
    """The parameters, values for the species and maps, and the position of a side."""
    free: tuple[str, ...]
    """The axes along which it varies, each from 0 at its low end, and then the time if it changes."""
    domain: Domain

    @property
    def axes(self) -> list[int]:
        return [self.domain.axes.index(name) for name in self.free if name != TIME]

    def at(self, points: Any) -> Floats:
        """Evaluate it at points[free, ...]. It wraps round a periodic axis, and is mirrored in a wall."""
        values = dict(zip(self.free, points, strict=True))
        for axis in self.axes:
            name, length = self.domain.axes[axis], self.domain.size[axis]
            if self.domain.periodic[axis]:
                values[name] = values[name] % length
            else:
                values[name] = np.abs(values[name] - 2 * length * np.round(values[name] / (2 * length)))
        return np.asarray(evaluate(self.formula, {**self.known, **values}), dtype=float)


def profiles(scenario: Scenario, ranges: Floats) -> Iterator[Profile]:
    """A formula that uses species or maps gives three: for their least, middling and greatest values.

    ranges[species] has the least and the greatest value in the run.
    """
    domain = scenario.domain
    for key, formula, fixed in _formulas(scenario):
        used = names_in(formula)
        free = [name for name in domain.axes if name in used and name not in fixed]
        if not free:
            continue
        free += [TIME] if TIME in used and TIME not in fixed else []
        limits, formula = _limits(scenario, ranges, used), _with_points_widened(formula, domain)
        if domain.origin:
            starts = zip(domain.axes, domain.origin, strict=True)
            shifts = {axis: call("add", Name(axis), Number(start)) for axis, start in starts if axis in free}
            formula = tree.substitute(formula, shifts)
        states = (
            tuple((name, low + part * (high - low)) for name, (low, high) in limits.items())
            for part in (_BETWEEN, 0, 1)
        )
        for state in dict.fromkeys(states):
            yield Profile(key, formula, {**scenario.parameters, **dict(state), **fixed}, tuple(free), domain)


def profiles_over_maps(scenario: Scenario, ranges: Floats) -> Iterator[tuple[Profile, float]]:
    """Formulas as functions of a smooth map's value, each with the least value, from which its axis starts.

    A cell of that axis is the map's usual change from one cell to the next. A species that never changes
    counts as a map.
    """
    domain, maps = scenario.domain, dict(scenario.maps)
    for species in scenario.species:
        if species.rate == Number(0.0) and not species.mobile and isinstance(species.initial, Formula):
            maps[species.name] = on_grid(domain, in_cells(scenario, species.initial))
    middle = {axis: domain.starts[at] + _BETWEEN * domain.size[at] for at, axis in enumerate(domain.axes)}
    for name, values in maps.items():
        curved = [one for one in _formulas(scenario) if _is_curved_in(one[1], name)]
        if not curved or (axis := _axis_of_values(name, np.where(domain.inside, values, np.nan))) is None:
            continue
        for key, formula, fixed in curved:
            limits = _limits(scenario, ranges, names_in(formula))
            known = {other: low + _BETWEEN * (high - low) for other, (low, high) in limits.items()}
            known |= {**scenario.parameters, **middle, TIME: _BETWEEN * scenario.times[-1], **fixed}
            shifted = tree.substitute(formula, {name: call("add", Name(name), Number(axis[1]))})
            yield Profile(key, shifted, known, (name,), axis[0]), axis[1]


def _is_curved_in(formula: Formula, name: str) -> bool:
    return degree(formula, [name]) > 1 or name in names_in(*thresholds_in(formula))


def _axis_of_values(name: str, values: Floats) -> tuple[Domain, float] | None:
    """Return the axis and its start, or None for a rough map or one of classes, which may have gaps."""
    known = values[np.isfinite(values)]
    changes = [np.abs(np.diff(values, axis=axis)) for axis in range(values.ndim)]
    changes = [one[np.isfinite(one)] for one in changes]
    step = max((float(np.median(one)) for one in changes if one.size), default=0.0)
    if not 0 < _LEAST_STEPS * step <= (span := float(np.ptp(known))):
        return None
    return Domain((name,), (span,), (round(span / step),), periodic=(False,)), float(known.min())


def _limits(scenario: Scenario, ranges: Floats, used: list[str]) -> dict[str, Any]:
    """Return the least and greatest values of the species and maps that are used."""
    species = zip(scenario.equations.species, ranges, strict=True)
    return {name: pair for name, pair in species if name in used} | {
        name: (np.nanmin(values), np.nanmax(values)) for name, values in scenario.maps.items() if name in used
    }


def _formulas(scenario: Scenario) -> Iterator[tuple[str, Formula, dict[str, float]]]:
    """Yield each with its key, and the place or time to which it is confined."""
    domain = scenario.domain
    if domain.habitat_formula is not None:
        yield HABITAT, domain.habitat_formula, {}
    for index, event in enumerate(scenario.events):
        yield from ((f"{key_of(index)}.set", formula, {}) for _, formula in event.changes)
    for species in scenario.species:
        key = f"species.{species.name}"
        if isinstance(species.initial, Formula):
            yield f"{key}.initial", species.initial, {TIME: 0.0}
        if species.history is not None:
            yield f"{key}.history", species.history, {TIME: 0.0}
        yield f"{key}.rate", species.rate, {}
        yield f"{key}.diffusion", species.diffusion, {}
        for other, coefficient in species.cross_diffusion:
            yield f"{key}.cross_diffusion.{other}", coefficient, {}
        for speed in species.velocity:
            yield f"{key}.velocity", speed, {}
        for side, boundary in enumerate(species.boundaries):
            if boundary is not None:
                wall = {domain.axes[side // 2]: domain.wall(side)}
                yield f"{key}.boundary.{domain.side_names[side]}", boundary.formula, wall


def _with_points_widened(node: Formula, domain: Domain) -> Formula:
    """x == 5 becomes a very thin window, which a search can land in."""
    if not isinstance(node, Call) or all(part.operation != "equal" for part in tree.calls_in(node)):
        return node
    parts = tuple(_with_points_widened(part, domain) for part in node.arguments)
    stepped = any(one.entry.smoothness in ("step", "choice") for one in tree.calls_in(*parts))
    if node.operation == "equal" and not stepped and not set(domain.axes).isdisjoint(names_in(node)):
        return call("less", call("abs", call("subtract", *parts)), Number(1e-8 * max(domain.size)))
    return Call(node.operation, parts)
