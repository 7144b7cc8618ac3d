"""Rules of interval arithmetic. Each takes a function, and a (least, greatest) pair for each argument."""

from collections.abc import Callable
from typing import Any

import numpy as np

Interval = tuple[Any, Any]
_EVERYTHING = (-np.inf, np.inf)


def _holds_zero(a: Interval) -> Any:
    return np.logical_and(a[0] <= 0, a[1] >= 0)


def _unless(condition: Any, replacement: Interval, usual: Interval) -> Interval:
    return np.where(condition, replacement[0], usual[0]), np.where(condition, replacement[1], usual[1])


def _passes(a: Interval, phase: float, period: float) -> Any:
    return np.floor((a[0] - phase) / period) != np.floor((a[1] - phase) / period)


def increasing(function: Any, *arguments: Interval) -> Interval:
    return function(*(part[0] for part in arguments)), function(*(part[1] for part in arguments))


def decreasing(function: Any, a: Interval) -> Interval:
    return function(a[1]), function(a[0])


def even(function: Any, a: Interval) -> Interval:
    """Bound a function that rises with the size of its argument."""
    return function(np.maximum(0, np.maximum(a[0], -a[1]))), function(np.maximum(-a[0], a[1]))


def difference(function: Any, a: Interval, b: Interval) -> Interval:
    return function(a[0], b[1]), function(a[1], b[0])


def falling_then_rising(function: Any, a: Interval, b: Interval) -> Interval:
    return function(a[1], b[0]), function(a[0], b[1])


def corners(function: Any, a: Interval, b: Interval) -> Interval:
    values = np.broadcast_arrays(*(function(x, y) for x in a for y in b))
    return np.fmin.reduce(values), np.fmax.reduce(values)


def quotient(function: Any, a: Interval, b: Interval) -> Interval:
    return _unless(_holds_zero(b), _EVERYTHING, corners(function, a, b))


def power(function: Any, a: Interval, b: Interval) -> Interval:
    low, high = corners(function, a, b)
    return _unless(_holds_zero(a), _unless(b[0] < 0, _EVERYTHING, (np.minimum(low, 0), high)), (low, high))


def wave(crest: float) -> Callable[[Any, Interval], Interval]:
    def rule(function: Any, a: Interval) -> Interval:
        ends = function(a[0]), function(a[1])
        low = np.where(_passes(a, crest + np.pi, 2 * np.pi), -1, np.minimum(*ends))
        return low, np.where(_passes(a, crest, 2 * np.pi), 1, np.maximum(*ends))

    return rule


def tangent(function: Any, a: Interval) -> Interval:
    return _unless(_passes(a, np.pi / 2, np.pi), _EVERYTHING, increasing(function, a))


def remainder(_: Any, a: Interval, b: Interval) -> Interval:
    first, last = np.floor(quotient(np.divide, a, b))
    within = difference(np.subtract, a, corners(np.multiply, b, (first, first)))
    return _unless(first != last, (np.minimum(b[0], 0), np.maximum(b[1], 0)), within)


def equality(function: Any, a: Interval, b: Interval) -> Interval:
    return function(a[0], b[1]) * function(a[1], b[0]), _holds_zero(difference(np.subtract, a, b)) * 1.0


def choice(_: Any, a: Interval, b: Interval, c: Interval) -> Interval:
    either = _unless(_holds_zero(a), (np.fmin(b[0], c[0]), np.fmax(b[1], c[1])), b)
    return _unless(np.logical_and(a[0] == 0, a[1] == 0), c, either)
