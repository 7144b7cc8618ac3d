"""Where a formula may change within a cell, by interval bounds on its parts and on their slopes.

Sums and products of gentle parts are gentle. A narrow feature needs a switch, or a function whose argument
runs through that function's own scale within a cell. The search cuts the domain and the run's time into
boxes, drops those in which the bounds rule both out, and cuts up the rest until each holds a gentle piece or
a plain edge. The feature then shows at a box's centre or corner, however narrow or brief it is.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from rdchain.arrays import Floats, Mask
from rdchain.expressions.enclosures import Interval
from rdchain.expressions.operations import OPERATIONS
from rdchain.expressions.rules import applied, gap_of, rule
from rdchain.expressions.tree import Call, Formula, Name, call, enclose, evaluate, names_in

# The pieces that a box is cut into along each axis, by the number of axes, of which time may be one.
_PIECES = {1: 16, 2: 4, 3: 3, 4: 2}
# Of the boxes in which the same parts are rough, as along one edge, a sample with this many pieces goes on.
_MOST_ALIKE, _MOST_KINDS = 2048, 32
_SMALLEST = 1e-9
# Beyond this argument, exp is flat to 3e-7.
_FLAT = 15.0
_LOW_POWER = 4


@dataclass(frozen=True)
class Span:
    """An axis from 0, or the time."""

    length: float
    step: float | None
    """The cell size, or None for time."""


def suspect_points(formula: Formula, known: Mapping[str, float], spans: Mapping[str, Span]) -> Floats:
    """Points [span, point] among which is one inside each narrow feature. `known` has the other names."""
    used = tuple((name, float(known[name])) for name in names_in(formula) if name not in spans)
    return _search(formula, used, tuple(spans.items()))


# The runs of a sweep share most of their formulas.
@lru_cache(maxsize=64)
def _search(
    formula: Formula, values: tuple[tuple[str, float], ...], extents: tuple[tuple[str, Span], ...]
) -> Floats:
    known, spans = dict(values), dict(extents)
    lengths = np.array([[span.length] for span in spans.values()])
    # The cuts are uneven and the walls are left out, so that no corner falls exactly on a user's threshold.
    low, high, pieces = 1e-12 * lengths, (1 - 1e-12) * lengths, _PIECES[len(spans)]
    cuts = np.linspace(0, 1, pieces + 1) ** 1.0137
    picks = np.array(list(itertools.product(range(pieces), repeat=len(spans)))).T
    corners = np.array([[0.5] * len(spans), *itertools.product((0, 1), repeat=len(spans))]).T
    found, tops = [np.zeros((len(spans), 0))], dict[Formula, float]()
    with np.errstate(all="ignore"):
        while low.size:
            boxes = _Boxes(known, spans, low, high, tops)
            boxes.bounds(formula)
            suspect, unresolved = boxes.verdict()
            unresolved &= ((high - low) > _SMALLEST * lengths).any(axis=0)
            done, going_on = (
                _sample(suspect & chosen, boxes.kinds, _MOST_ALIKE // picks.shape[1])
                for chosen in (~unresolved, unresolved)
            )
            found.append(_within(low[:, done], high[:, done], corners))
            low, high = (_within(low[:, going_on], high[:, going_on], cuts[picks + end]) for end in (0, 1))
    return np.hstack(found)


def _within(low: Floats, high: Floats, parts: Floats) -> Floats:
    return (low[:, :, None] + (high - low)[:, :, None] * parts[:, None, :]).reshape(len(low), -1)


def _sample(chosen: Mask, kinds: Floats, most: int) -> Any:
    """Indices of some boxes of each kind, so that a long edge cannot crowd out a small spot."""
    indices = np.flatnonzero(chosen)
    if len(indices) <= most:
        return indices
    indices = np.random.default_rng(0).permutation(indices)
    indices = indices[np.argsort(kinds[indices], kind="stable")]
    ranks = np.arange(len(indices)) - np.searchsorted(kinds[indices], kinds[indices])
    return indices[np.argsort(ranks, kind="stable")[: min(int((ranks < most).sum()), most * _MOST_KINDS)]]


def _apply(operation: str, *parts: Interval) -> Interval:
    entry = OPERATIONS[operation]
    return entry.enclosure(entry.value, *parts)


def _greatest(a: Interval) -> Any:
    return np.maximum(-a[0], a[1])


def _least(a: Interval) -> Any:
    return np.maximum(0, np.maximum(a[0], -a[1]))


_NO_SLOPE = (0.0, 0.0)


class _Boxes:
    """One pass over a formula. Values are [box], and slopes between the switches are [span, box]."""

    def __init__(
        self,
        known: Mapping[str, float],
        spans: Mapping[str, Span],
        low: Floats,
        high: Floats,
        tops: dict[Formula, float],
    ) -> None:
        self._known, self._spans, self._tops = known, spans, tops
        self._in_space = np.array([[span.step is not None] for span in spans.values()])
        self._steps = np.array([[span.step or 0.0] for span in spans.values()])
        self._widths = np.where(self._in_space, np.minimum(high - low, self._steps), high - low)
        units = np.eye(len(spans))[:, :, None]
        self._seen: dict[Formula, tuple[Interval, Interval]] = {
            Name(name): ((low[at], high[at]), (units[at], units[at])) for at, name in enumerate(spans)
        }
        self._suspect, self._unresolved = np.zeros((2, low.shape[1]), bool)
        self._edges, self._gaps = np.zeros(low.shape, int), set[frozenset[Formula]]()
        self.kinds = np.zeros(low.shape[1])
        """Equal for boxes in which the same parts are rough."""

    def verdict(self) -> tuple[Mask, Mask]:
        """Return which boxes may hold part of a narrow feature, and which are too large to show it."""
        return self._suspect, self._unresolved | (self._edges > 1).any(axis=0)

    def bounds(self, node: Formula) -> tuple[Interval, Interval]:
        """Bound its value and its slopes."""
        if node not in self._seen:
            if isinstance(node, Call) and not self._spans.keys().isdisjoint(names_in(node)):
                self._seen[node] = self._of_call(node)
            else:
                value = evaluate(node, self._known)
                self._seen[node] = (value, value), _NO_SLOPE
        return self._seen[node]

    def _of_call(self, node: Call) -> tuple[Interval, Interval]:
        values, slopes = zip(*map(self.bounds, node.arguments), strict=True)
        operation, value = node.operation, _apply(node.operation, *values)
        if node.entry.pieces:
            return value, self._slope_of_switch(node)
        match operation:
            case "add" | "subtract":
                return value, _apply(operation, *slopes)
            case "multiply":
                terms = _apply(operation, slopes[0], values[1]), _apply(operation, values[0], slopes[1])
                return value, _apply("add", *terms)
            case "divide":
                self._note_curve(_greatest(slopes[1]) / _least(values[1]))
                above = _apply("subtract", slopes[0], _apply("multiply", value, slopes[1]))
                return value, _apply(operation, above, values[1])
            case "power" if slopes[1] is not _NO_SLOPE:
                base, exponent = node.arguments
                return value, self.bounds(call("exp", call("multiply", exponent, call("log", base))))[1]
        self._note_curve(_greatest(slopes[0]) * self._sharpness(node, *values))
        derivative = enclose(rule(node.entry.derivatives[0]), dict(zip("ab", values, strict=False)))
        return value, _apply("multiply", derivative, slopes[0])

    def _slope_of_switch(self, node: Call) -> Interval:
        entry, (gap, slope) = node.entry, self.bounds(gap_of(node))
        if entry.is_periodic:
            self._seen[whole := call("floor", gap_of(node))] = (turns := _apply("floor", gap)), _NO_SLOPE
            self._note_edge(node, turns[0] < turns[1], slope)
            self._note_curve(2 * _greatest(slope))
        elif entry.smoothness != "choice":
            self._note_edge(node, _least(gap) == 0, slope)
        if entry.smoothness == "step":
            return _NO_SLOPE
        if entry.is_periodic:
            return self.bounds(applied(entry.pieces[0], node, n=whole))[1]
        below, at, above = (self.bounds(applied(piece, node))[1] for piece in entry.pieces)
        if entry.smoothness == "choice":
            return _apply("where", gap, above, at)
        return _apply("where", _apply("less", gap, _NO_SLOPE), below, above)

    def _sharpness(self, node: Call, argument: Interval, exponent: Interval = _NO_SLOPE) -> Any:
        """Return one over the change of argument in which a function rises and falls, or 0 if it is flat."""
        match node.operation:
            case "exp":
                top = self._tops.setdefault(node, float(np.max(argument[1])))
                return 1.0 * ((_least(argument) < _FLAT) | (argument[1] > top - _FLAT))
            case "power" if exponent[0] > _LOW_POWER:
                top = self._tops.setdefault(node, min(1.0, float(np.max(_greatest(argument)))))
                flat = _greatest(argument) < top * np.exp(-_FLAT / exponent[0])
                return np.where(flat, 0.0, exponent[0] / _least(argument))
            case "power" if exponent[0] in range(_LOW_POWER + 1):
                return 0.0
            case "power":
                return max(1.0, abs(exponent[0])) / _least(argument)
        return enclose(rule(node.entry.sharpness), {"a": argument})[1]

    def _note_curve(self, pace: Any) -> None:
        """`pace` is one over the distance in which a smooth part may change much."""
        self._note((pace * self._steps > 1).any(axis=0), (pace * self._widths > 1).any(axis=0))

    def _note_edge(self, node: Call, undecided: Any, slope: Interval) -> None:
        """An edge is plain if its argument is monotone, since the box then has a corner on each side."""
        if (gap := frozenset(node.arguments)) not in self._gaps:
            self._gaps.add(gap)
            crossed = undecided & (_greatest(slope) + 0 * self._widths > 0)
            self._edges += crossed
            self._note(
                (crossed & self._in_space).any(axis=0), (crossed & (slope[0] * slope[1] < 0)).any(axis=0)
            )
            self._mark(crossed.any(axis=0))

    def _note(self, suspect: Any, unresolved: Any) -> None:
        self._suspect |= suspect
        self._unresolved |= unresolved
        self._mark(suspect | unresolved)

    def _mark(self, rough: Any) -> None:
        self.kinds = (3 * self.kinds + rough) % 1_000_000_007
