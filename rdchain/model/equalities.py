"""Conditions such as t == 5 or 6 < t < 5, which hold for no length of time or in no cell, and so do nothing.

Each is tried at scattered values. One whose two sides move in steps, as in t - mod(t, 1) == 5, is sound.
"""

import itertools
import textwrap
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from rdchain.arrays import Floats
from rdchain.expressions import tree
from rdchain.expressions.printing import text_of
from rdchain.expressions.tree import TIME, Call, Formula, Name, Number, call, evaluate, names_in
from rdchain.model.scenario import Scenario

_PROBES, _NUDGE, _ROUND_OFF = 256, 1e-7, 1e-12
_FALSE = Number(0.0)
_IN_TIME = (
    "holds for no length of time, so it has no effect. To add an amount at t = 5, write an event: [[events]] "
    'with at = 5 and set = { N = "N + 10" }. For one in each period T, write every = T in place of at.'
)
_IN_STATE = (
    "holds for no length of time while the species change, so it has no effect. Compare with < or > instead."
)
_NEVER = (
    "cannot both hold, so they have no effect. Check the two limits. For a season that runs over the year's "
    "end, join them with `or`."
)
_IN_SPACE = (
    "holds at no cell's centre, so it has no effect. Give a stretch that is at least a cell wide, as in "
    "abs(x - 5) < 0.5."
)

Values = dict[str, Any]


def idle_conditions(scenario: Scenario, initial: Floats) -> list[str]:
    """Return a warning for each, for a run from initial[species, cell]."""
    found: dict[Formula, str] = {}
    for species in scenario.species:
        parts: list[tuple[str, Any]] = [("rate", species.rate), ("start", species.initial)]
        parts += [("movement", formula) for formula in species.movement if scenario.domain.axes]
        for part, formula in parts:
            if not isinstance(formula, Formula) or not _may_be_idle(formula):
                continue
            trial = _Trial(scenario, initial, formula, part)
            for node, (left, right) in trial.equalities():
                if node not in found and (fault := trial.fault(node, left, right)):
                    shown = _shown(call("equal", left, right))
                    found[node] = f"In the {part} of {species.name}, the condition {shown} {fault}"
            for pair in trial.contradictions():
                shown = " and ".join(map(_shown, pair))
                found.setdefault(pair[1], f"In the {part} of {species.name}, the conditions {shown} {_NEVER}")
    return list(found.values())


def _shown(condition: Formula) -> str:
    return textwrap.shorten(text_of(condition), 80, placeholder="…")


@lru_cache(maxsize=256)
def _may_be_idle(formula: Formula) -> bool:
    return any(
        one.operation in ("equal", "at_most") or len(_joint_bounds(one)) > 1 for one in tree.calls_in(formula)
    )


def _joint_bounds(node: Formula) -> list[Call]:
    """Return the inequalities that must all hold for this node to be other than 0."""
    match node:
        case Call("at_most" | "less", _):
            return [node]
        case Call("where", (condition, Number(0.0), otherwise)):
            return _denied_bounds(condition) + _joint_bounds(otherwise)
        case Call("where", (condition, value, otherwise)) if otherwise == _FALSE:
            return _joint_bounds(condition) + _joint_bounds(value)
        case Call("multiply", (left, right)):
            return _joint_bounds(left) + _joint_bounds(right)
    return []


def _denied_bounds(node: Formula) -> list[Call]:
    """Return the inequalities that must all hold for this node to be 0."""
    match node:
        case Call("less" | "at_most" as operation, (left, right)):
            return [call("at_most" if operation == "less" else "less", right, left)]
        case Call("where", (condition, Number(1.0), otherwise)):
            return _denied_bounds(condition) + _denied_bounds(otherwise)
    return []


class _Trial:
    """One formula of a scenario, with scattered values for all that it uses."""

    def __init__(self, scenario: Scenario, initial: Floats, formula: Formula, part: str) -> None:
        self.scenario, self.initial, self.formula, self.part = scenario, initial, formula, part
        self.species, domain = scenario.equations.species, scenario.domain
        self.end = 0.0 if part == "start" else float(scenario.times[-1])
        self.grid = {**domain.positions, **scenario.maps}
        random = np.random.default_rng(0)
        self.cells = random.integers(domain.inside_count, size=_PROBES)
        self.probes: Values = {**scenario.parameters, TIME: self.end * random.random(_PROBES)}
        if domain.axes:
            flat = self.cells if domain.habitat is None else np.flatnonzero(domain.inside)[self.cells]
            where = np.unravel_index(flat, domain.cells)
            self.probes |= {
                name: np.broadcast_to(one, domain.cells)[where] for name, one in self.grid.items()
            }
        for species, start in zip(scenario.species, initial, strict=True):
            signs = random.choice([-1, 1], _PROBES) if species.signed else 1
            self.probes[species.name] = (
                signs * (np.abs(start).max() or 1) * 10 ** random.uniform(-4, 4, _PROBES)
            )

    def equalities(self) -> Iterator[tuple[Formula, tuple[Formula, ...]]]:
        """Yield each node with its two sides: a == b, and also a <= b <= a and abs(a - b) <= 0."""
        ranges = {name: (np.min(values), np.max(values)) for name, values in self.probes.items()}
        ranges |= dict.fromkeys((TIME, *self.species, *self.grid), (-1e30, 1e30))
        for node in tree.walk(self.formula):
            if not isinstance(node, Call):
                continue
            if node.operation == "equal" or (
                node.operation == "at_most"
                and tree.enclose(call("subtract", *node.arguments), ranges)[0] == 0
            ):
                yield node, node.arguments
        for pair, overlap in self._windows():
            if overlap == 0 and pair[0].operation == pair[1].operation == "at_most":
                yield pair[1], pair[1].arguments

    def contradictions(self) -> Iterator[tuple[Call, Call]]:
        """Bounds such as 6 < t < 5, which no value meets."""
        for pair, overlap in self._windows():
            if overlap < 0 or (overlap == 0 and "less" in (pair[0].operation, pair[1].operation)):
                yield pair

    def _windows(self) -> Iterator[tuple[tuple[Call, Call], float]]:
        """Joint bounds on one changing quantity from both sides, with the room between them."""
        joint = (itertools.combinations(_joint_bounds(node)[:8], 2) for node in tree.walk(self.formula))
        for pair in dict.fromkeys(itertools.chain.from_iterable(joint)):
            first, second = (evaluate(call("subtract", *one.arguments), self.probes) for one in pair)
            room = -(first + second)
            if np.ptp(first) > 0 and np.ptp(room) <= _ROUND_OFF * np.max(np.abs(first)):
                yield pair, float(np.ravel(room)[np.argmin(np.abs(first))])

    def fault(self, node: Formula, left: Formula, right: Formula) -> str | None:
        used, gap = set(names_in(left, right)), call("subtract", left, right)
        changing = used & {*self.species, *([TIME] if self.end else [])}
        if not changing and used.isdisjoint(self.grid):
            return None
        if self._fills_a_hole(node, left, right):
            return None
        if not changing:
            return _IN_SPACE if self._misses_every_cell(gap, used) else None
        if np.any(evaluate(gap, self.probes) == 0) or self._moves_in_steps(left, right, changing):
            return None
        if changing == {TIME}:
            return _IN_TIME
        return None if self._can_rest_there(gap, changing - {TIME}) else _IN_STATE

    def _moves_in_steps(self, left: Formula, right: Formula, names: set[str]) -> bool:
        nudged = {name: self.probes[name] * (1 + k * _NUDGE) for k, name in enumerate(sorted(names), 1)}
        (a, b), (c, d) = (
            [evaluate(side, known) for side in (left, right)] for known in (self.probes, self.probes | nudged)
        )
        with np.errstate(all="ignore"):
            still = (abs(c - a) <= _ROUND_OFF * abs(a)) & (abs(d - b) <= _ROUND_OFF * abs(b))
        return bool(np.mean(still) > 0.9)

    def _fills_a_hole(self, node: Formula, left: Formula, right: Formula) -> bool:
        """Tell whether the formula would have no value without it, as in where(t == 0, 1, sin(t)/t)."""
        unguarded = tree.replaced(self.formula, node, _FALSE)
        defined = np.isfinite(evaluate(unguarded, self.probes))
        for name, other in (left, right), (right, left):
            if isinstance(name, Name) and name.name not in self.scenario.parameters:
                there = self.probes | {name.name: evaluate(other, self.probes)}
                if np.any(defined) and not np.any(np.isfinite(evaluate(unguarded, there))):
                    return True
        return False

    def _misses_every_cell(self, gap: Formula, used: set[str]) -> bool:
        domain, known = self.scenario.domain, {**self.scenario.parameters, TIME: 0.0, **self.grid}
        places = [known]
        if self.part == "movement":
            # Coefficients and boundary values are also taken on the cells' faces.
            for (axis, start, step), side in itertools.product(
                zip(domain.axes, domain.starts, domain.spacing, strict=True), (0, 1)
            ):
                places.append(
                    known | {axis: start + (np.floor((self.grid[axis] - start) / step) + side) * step}
                )
        if any(((evaluate(gap, values) == 0) & domain.inside).any() for values in places):
            return False
        # A map of classes need not have every class.
        classes = all(np.mean(self.probes[name] % 1 == 0) > 0.5 for name in used & self.grid.keys())
        return not (classes and used.isdisjoint(domain.axes))

    def _can_rest_there(self, gap: Formula, names: set[str]) -> bool:
        """Tell whether it holds while species are absent, or at a start that they do not leave."""
        values = evaluate(gap, self.probes)
        one_sided = np.all(values > 0) or np.all(values < 0)
        if one_sided and np.any(evaluate(gap, self.probes | dict.fromkeys(names, 0.0)) == 0):
            return True
        start = self.probes | dict(zip(self.species, self.initial[:, self.cells], strict=True))
        resting = evaluate(gap, start) == 0
        for species in self.scenario.species:
            if species.name in names:
                resting = resting & (evaluate(species.rate, start) == 0)
        return bool(np.any(resting))
