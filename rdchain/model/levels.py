"""The densities at which a coefficient of movement jumps, bends or changes steeply.

A level is a pair of formulas: a quantity made of the species, such as u or u + v, and its value there.
A level too many costs only time, so every branch of an inverse is taken.
"""

import math
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np

from rdchain.arrays import Floats
from rdchain.expressions import tree
from rdchain.expressions.operations import Operation
from rdchain.expressions.rules import applied, gap_of, pieces_of
from rdchain.expressions.tree import TIME, Call, Formula, Name, Number, call, evaluate, names_in
from rdchain.model.scenario import Scenario

Level = tuple[Formula, Formula]
# The levels of 1/(a + b), as in a Hill function or a Lorentzian, by the ratio of b to a.
_RATIOS = (0.03, 1.0, 16.0, 400.0)
_MOST_LEVELS, _SAMPLES = 24, 256


def degree(node: Formula, species: Collection[str]) -> float:
    """Return its degree as a polynomial in the species between its switches, or infinity if it is none."""
    if not isinstance(node, Call):
        return float(isinstance(node, Name) and node.name in species)
    parts = [degree(part, species) for part in node.arguments]
    if not any(parts) or node.entry.smoothness == "step":
        return 0.0
    if node.entry.pieces:
        return max(parts)
    match node.operation, node.arguments[-1]:
        case (("add" | "subtract" | "negate"), _):
            return max(parts)
        case "multiply", _:
            return sum(parts)
        case "divide", _ if not parts[1]:
            return parts[0]
        case "power", Number(value) if value > 0 and value.is_integer():
            return parts[0] * value
    return math.inf


class Levels:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._species = scenario, frozenset(scenario.equations.species)
        self._densities = {Name(species.name) for species in scenario.species if not species.signed}

    def varies(self, node: Formula) -> bool:
        return not self._species.isdisjoint(names_in(node))

    def has(self, formula: Formula, test: Callable[[Operation], object]) -> bool:
        """Tell whether it applies to the species an operation that passes this test."""
        return any(test(node.entry) and self.varies(node) for node in tree.calls_in(formula))

    def is_linear(self, node: Formula) -> bool:
        return degree(node, self._species) <= 1 and not self.has(node, lambda entry: entry.pieces)

    def of(self, formula: Formula, *, steep: bool) -> list[tuple[Formula, list[Formula]]]:
        """Quantities with rising levels. `steep` adds those of smooth functions to those of the switches.

        Levels whose order changes with position or time are listed apart.
        """
        found: dict[Formula, list[Formula]] = {}
        for node in tree.calls_in(formula):
            if self.varies(node):
                for quantity, level in [*self._of_switch(node), *(self._of_curve(node) if steep else ())]:
                    found.setdefault(quantity, []).append(level)
        return [(one, rising) for one, levels in found.items() for rising in self._in_order(one, levels)]

    def _of_switch(self, node: Call) -> Iterator[Level]:
        if node.entry.has_threshold:
            for turn in range(_MOST_LEVELS // 2 if node.entry.is_periodic else 1):
                yield from self._solved(gap_of(node), Number(float(turn)))

    def _of_curve(self, node: Call) -> Iterator[Level]:
        for level in node.entry.levels:
            yield from self._solved(node.arguments[0], Number(float(level)))
        if node.operation == "power" and not self.varies(node.arguments[0]):
            base, exponent = node.arguments
            yield from self._of_curve(call("exp", call("multiply", exponent, call("log", base))))
        elif node.operation in ("divide", "power") and degree(node, self._species) == math.inf:
            total = node.arguments[node.operation == "divide"]
            if (
                isinstance(total, Call)
                and total.operation == "add"
                and not self.has(total, lambda entry: entry.levels)
            ):
                fixed, moving = sorted(total.arguments, key=self.varies)
                for ratio in () if self.varies(fixed) or self.is_linear(total) else _RATIOS:
                    yield from self._solved(moving, call("multiply", Number(ratio), fixed))

    def _solved(self, node: Formula, level: Formula) -> Iterator[Level]:
        """Undo the operations of node = level one by one, for as long as the species are in one argument."""
        if not self.varies(node):
            return
        if not isinstance(node, Call):
            yield node, level
        elif node.entry.smoothness in ("kink", "choice"):
            for piece in pieces_of(node):
                yield from self._solved(piece, level)
        elif node.entry.smoothness != "step":
            moving = [at for at, part in enumerate(node.arguments) if self.varies(part)]
            if len(moving) == 1 and (inverses := _inverses(node, moving[0], level)):
                for inverse in inverses:
                    yield from self._solved(node.arguments[moving[0]], inverse)
            else:
                yield from self._of_tangle(node, level)

    def _of_tangle(self, node: Call, level: Formula) -> Iterator[Level]:
        """Solve an equation that cannot be undone step by step."""
        gap = call("subtract", node, level)
        unknowns = [name for name in names_in(gap) if name not in self._scenario.parameters]
        species = [name for name in unknowns if name in self._species]
        if len(species) == 1 and self.is_linear(node):
            at_zero, at_one = (tree.substitute(gap, {species[0]: value}) for value in (tree.ZERO, tree.ONE))
            yield Name(species[0]), call("divide", at_zero, call("subtract", at_zero, at_one))
        elif len(unknowns) == 1:
            yield from ((Name(unknowns[0]), Number(root)) for root in self._roots(gap, Name(unknowns[0])))
        elif node.operation == "divide":
            above, below = node.arguments
            yield from self._of_tangle(call("subtract", above, call("multiply", level, below)), tree.ZERO)
        else:
            yield node, level

    def _roots(self, gap: Formula, unknown: Name) -> list[float]:
        """Return the roots nearest to zero, from the sign changes between 1e-12 and 1e12."""

        def sign(values: Floats) -> Any:
            return np.sign(evaluate(gap, {**self._scenario.parameters, unknown.name: values}))

        grid = np.geomspace(1e-12, 1e12, 2**16)
        if unknown not in self._densities:
            grid = np.concatenate([-grid[::-1], grid])
        changes = np.flatnonzero(np.abs(np.diff(sign(grid))) > 0)
        changes = changes[np.argsort(np.abs(grid[changes]))[:_MOST_LEVELS]]
        low, high = grid[changes], grid[changes + 1]
        for _ in range(45):
            middle = (low + high) / 2
            same = sign(middle) == sign(low)
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        return [float(root) for root in high]

    def _in_order(self, quantity: Formula, levels: list[Formula]) -> list[list[Formula]]:
        """Sort the levels, as judged at sample points, and drop those that repeat or cannot be reached."""
        scenario, draws = self._scenario, np.random.default_rng(0)
        spans = {
            TIME: (0.0, scenario.times[-1]),
            **dict(zip(scenario.domain.axes, scenario.domain.bounds, strict=True)),
        }
        known: dict[str, Any] = {name: draws.uniform(*span, _SAMPLES) for name, span in spans.items()}
        known |= {name: draws.choice(np.ravel(values), _SAMPLES) for name, values in scenario.maps.items()}
        known |= {name: draws.uniform(0, 1, _SAMPLES) for name in scenario.inputs}
        least = 0.0 if quantity in self._densities else -math.inf
        sampled = [(one, evaluate(one, {**scenario.parameters, **known}) + 0 * known[TIME]) for one in levels]
        reached = [(one, values) for one, values in sampled if ((values > least) & (values < math.inf)).any()]
        groups: list[list[tuple[Formula, Floats]]] = []
        for level, values in sorted(reached, key=lambda pair: float(np.nanmedian(pair[1]))):
            group = next((one for one in groups if not (values < one[-1][1]).any()), None)
            if group is None:
                groups.append([(level, values)])
            elif (values > group[-1][1]).any():
                group.append((level, values))
        return [[level for level, _ in group[:_MOST_LEVELS]] for group in groups]


def _inverses(node: Call, at: int, level: Formula) -> list[Formula]:
    """Return the values of the argument `at` for which the node may equal the level."""
    if node.operation == "power" and at == 0:
        even = isinstance(exponent := node.arguments[1], Number) and exponent.value % 2 == 0
        root = applied("y^(1/b)" if even else node.entry.inverses[0], node, y=level)
        return [root, call("negate", root)]
    return [applied(inverse, node, y=level) for inverse in node.entry.inverses[at : at + 1]]
