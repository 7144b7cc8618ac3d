"""Bounds on a formula's value while its names range over intervals, for whole arrays of intervals."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from rdchain.expressions.tree import OPERATIONS, Formula, Name, Number

Interval = tuple[Any, Any]


def enclose(formula: Formula, ranges: Mapping[str, Interval]) -> Interval:
    """A least and a greatest value. They may be wider than the truth, and are NaN where it is undefined."""

    def visit(node: Formula) -> Interval:
        if isinstance(node, Number):
            return node.value, node.value
        if isinstance(node, Name):
            return ranges[node.name]
        return _apply(node.operation, *map(visit, node.arguments))

    with np.errstate(all="ignore"):
        return visit(formula)


def _holds_zero(a: Interval) -> Any:
    return np.logical_and(a[0] <= 0, a[1] >= 0)


def _corners(operation: str, a: Interval, b: Interval) -> Interval:
    values = np.broadcast_arrays(*(OPERATIONS[operation](x, y) for x in a for y in b))
    return np.fmin.reduce(values), np.fmax.reduce(values)


def _unless(condition: Any, replacement: Interval, usual: Interval) -> Interval:
    return np.where(condition, replacement[0], usual[0]), np.where(condition, replacement[1], usual[1])


def _passes(a: Interval, phase: float, period: float) -> Any:
    return np.floor((a[0] - phase) / period) != np.floor((a[1] - phase) / period)


def _apply(operation: str, *arguments: Interval) -> Interval:
    function, everything = OPERATIONS[operation], (-np.inf, np.inf)
    a, b = (*arguments, everything, everything)[:2]
    match operation:
        case "subtract":
            return a[0] - b[1], a[1] - b[0]
        case "negate":
            return -a[1], -a[0]
        case "multiply":
            return _corners(operation, a, b)
        case "divide":
            return _unless(_holds_zero(b), everything, _corners(operation, a, b))
        case "power":
            low, high = _corners(operation, a, b)
            around_zero = _unless(b[0] < 0, everything, (np.minimum(low, 0), high))
            return _unless(_holds_zero(a), around_zero, (low, high))
        case "abs":
            return np.maximum(0, np.maximum(a[0], -a[1])), np.maximum(-a[0], a[1])
        case "sin" | "cos":
            crest, ends = np.pi / 2 if operation == "sin" else 0.0, (function(a[0]), function(a[1]))
            low = np.where(_passes(a, crest + np.pi, 2 * np.pi), -1, np.minimum(*ends))
            return low, np.where(_passes(a, crest, 2 * np.pi), 1, np.maximum(*ends))
        case "tan":
            return _unless(_passes(a, np.pi / 2, np.pi), everything, (np.tan(a[0]), np.tan(a[1])))
        case "mod":
            first, last = np.floor(_apply("divide", a, b))
            within = _apply("subtract", a, _apply("multiply", b, (first, first)))
            return _unless(first != last, (np.minimum(b[0], 0), np.maximum(b[1], 0)), within)
        case "less" | "at_most":
            return function(a[1], b[0]), function(a[0], b[1])
        case "equal":
            possible = _holds_zero(_apply("subtract", a, b))
            return function(a[0], b[1]) * function(a[1], b[0]), possible * 1.0
        case "where":
            c = arguments[2]
            either = _unless(_holds_zero(a), (np.fmin(b[0], c[0]), np.fmax(b[1], c[1])), b)
            return _unless(np.logical_and(a[0] == 0, a[1] == 0), c, either)
    # The rest never fall as an argument rises.
    return function(*(part[0] for part in arguments)), function(*(part[1] for part in arguments))
