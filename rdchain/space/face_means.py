"""A coefficient's mean over the densities between two cells, as a formula.

The flux of div(D(u) grad u) that converges to the weak solution is the integral of D from one cell's
density to the other's, over their distance (Kirchhoff's transformation). D at the mean density will not do:
where it vanishes there, a step never moves. With several species the mean is along the straight line between
the two states, so that a total obeys its own equation when all depends on that total.

The line is cut at the coefficient's levels, and each piece takes Gauss's rule. That is exact for a
piecewise polynomial, and its weights are positive, so nothing flows uphill.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from rdchain.expressions import tree
from rdchain.expressions.tree import ONE, ZERO, Call, Formula, Name, Number, call, names_in
from rdchain.model.levels import Levels, degree
from rdchain.model.scenario import Scenario

State = Mapping[str, Formula]
_Cuts = Sequence[tuple[Formula, Sequence[Formula]]]
_QUANTITY = "(quantity)"
_POINTS_FOR_A_CURVE, _MOST_POINTS = 3, 5
# A larger formula would take minutes to compile. A run checks what the cuts that are left out cost it.
_MOST_NODES = 20_000


def midpoint(a: Formula, b: Formula) -> Formula:
    return a if a == b else call("multiply", Number(0.5), call("add", a, b))


class FaceMeans:
    def __init__(self, scenario: Scenario) -> None:
        self._levels, self._species = Levels(scenario), scenario.equations.species
        self.used_levels = False

    def is_needed(self, coefficient: Formula, own: str | None) -> bool:
        """Tell whether its value at the mean densities will not do. `own` is the species that it diffuses."""
        if own in names_in(coefficient):
            return not self._levels.is_linear(coefficient)
        return self._levels.has(coefficient, lambda entry: entry.jumps and entry.has_threshold)

    def between(self, coefficient: Formula, own: str | None, first: State, second: State) -> Formula:
        """Return the coefficient on the face between two states."""
        if not self.is_needed(coefficient, own):
            return tree.substitute(coefficient, {name: midpoint(first[name], second[name]) for name in first})
        assert isinstance(coefficient, Call)
        operation, parts = coefficient.operation, coefficient.arguments
        moving = [self._levels.varies(part) for part in parts]
        if (
            operation in ("add", "subtract", "negate")
            or (operation == "multiply" and not all(moving))
            or (operation == "divide" and not moving[1])
            or (operation == "where" and not moving[0])
        ):
            return call(operation, *(self.between(part, own, first, second) for part in parts))
        cuts = self._levels.of(coefficient, steep=own in names_in(coefficient))
        self.used_levels = True
        line = _Line(coefficient, degree(coefficient, self._species), first, second)
        if len(cuts) == 1 and len(cuts[0][1]) > 1 and line.degree == math.inf:
            quantity, levels = cuts[0]
            curve = tree.replaced(coefficient, quantity, Name(_QUANTITY))
            if self._levels.is_linear(quantity) and not self._levels.varies(curve):
                return _mean_of_curve(
                    curve, levels, tree.substitute(quantity, first), tree.substitute(quantity, second)
                )
        while cuts:
            if not tree.exceeds(mean := line.in_pieces(cuts), size=_MOST_NODES, depth=200):
                return mean
            cuts = cuts[:-1]
        return line.by_gauss(ZERO, ONE)


@dataclass(frozen=True)
class _Line:
    """A coefficient on the straight line that runs from the first state at 0 to the second at 1."""

    coefficient: Formula
    degree: float
    first: State
    second: State

    def in_pieces(self, cuts: _Cuts, within: tuple[Formula, Formula] | None = None) -> Formula:
        """Return the integral over the whole line, or from one point on it to another."""
        quantity, levels = cuts[0]
        start, end = tree.substitute(quantity, self.first), tree.substitute(quantity, self.second)
        rising = call("at_most", start, end)
        # The points go the way that the quantity rises, which may be backwards.
        points: list[Formula] = [
            call("less", end, start),
            *(_crossing(start, end, one) for one in levels),
            rising,
        ]
        forward = rising
        if within is not None:
            points = [
                call("max", call("min", *within), call("min", call("max", *within), one)) for one in points
            ]
            forward = call("equal", rising, call("less", *within))
        pieces = []
        for a, b in itertools.pairwise(points):
            if len(cuts) > 1:
                piece = self.in_pieces(cuts[1:], (a, b))
            else:
                piece = call("multiply", call("subtract", b, a), self.by_gauss(a, b))
            pieces.append(call("where", call("equal", a, b), ZERO, piece))
        return call("multiply", call("where", forward, ONE, Number(-1.0)), _sum(pieces))

    def by_gauss(self, a: Formula, b: Formula) -> Formula:
        """Return the mean between two points."""
        count = (
            _POINTS_FOR_A_CURVE if self.degree == math.inf else min(int(self.degree) // 2 + 1, _MOST_POINTS)
        )

        def value(point: Formula) -> Formula:
            state = {
                name: call("add", one, call("multiply", point, call("subtract", self.second[name], one)))
                for name, one in self.first.items()
            }
            return tree.substitute(self.coefficient, state)

        return _gauss_mean(value, a, b, count)


def _gauss_mean(value: Callable[[Formula], Formula], a: Formula, b: Formula, count: int) -> Formula:
    terms = []
    for node, weight in zip(*np.polynomial.legendre.leggauss(count), strict=True):
        shares = Number(float(1 - node) / 2), Number(float(1 + node) / 2)
        point = call("add", call("multiply", shares[0], a), call("multiply", shares[1], b))
        terms.append(call("multiply", Number(float(weight) / 2), value(point)))
    return _sum(terms)


def _mean_of_curve(curve: Formula, levels: Sequence[Formula], start: Formula, end: Formula) -> Formula:
    """Average a function of one quantity in four evaluations however many levels it has.

    Only the pieces at the two ends depend on the species. The whole ones between them are constants, which
    a stencil works out once. So there can be twice the pieces, with two Gauss points each.
    """

    def mean(a: Formula, b: Formula) -> Formula:
        return _gauss_mean(lambda point: tree.substitute(curve, {_QUANTITY: point}), a, b, 2)

    def integral(a: Formula, b: Formula) -> Formula:
        return call("multiply", call("subtract", b, a), mean(a, b))

    levels = [*(one for a, b in itertools.pairwise(levels) for one in (a, midpoint(a, b))), levels[-1]]
    low, high = call("min", start, end), call("max", start, end)
    above, below = high, low
    for from_top, from_bottom in zip(levels[::-1], levels, strict=True):
        above = call("where", call("less", low, from_top), from_top, above)
        below = call("where", call("less", from_bottom, high), from_bottom, below)
    whole = [
        call("where", call("multiply", call("less", low, a), call("less", b, high)), integral(a, b), ZERO)
        for a, b in itertools.pairwise(levels)
    ]
    first_end = call("min", above, high)
    pieces = _sum([integral(low, first_end), *whole, integral(below, high)])
    across = call("divide", pieces, call("subtract", high, low))
    return call("where", call("less", above, high), across, mean(low, first_end))


def _crossing(start: Formula, end: Formula, level: Formula) -> Formula:
    """Return the point of a line at which a quantity passes a level, or else the end that is nearer to it."""
    below = call("less", start, level)
    part = call("divide", call("subtract", level, start), call("subtract", end, start))
    nearer = call("equal", below, call("at_most", start, end))
    return call("where", call("equal", below, call("less", end, level)), nearer, part)


def _sum(terms: Sequence[Formula]) -> Formula:
    return reduce(lambda a, b: call("add", a, b), terms)
