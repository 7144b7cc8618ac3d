"""The rules in the table of operations, applied to a node."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from rdchain.expressions.parser import parse
from rdchain.expressions.tree import Call, Formula, Name, call, calls_in, evaluate, names_in, substitute


@cache
def rule(text: str) -> Formula:
    """Return a rule as a formula in a, b and c."""
    return substitute(parse(text), {"pi": call("pi")})


def applied(text: str, node: Call, **others: Formula) -> Formula:
    """Return a rule with the node's arguments in the places of a, b and c."""
    return substitute(rule(text), dict(zip("abc", node.arguments, strict=False)) | others)


def gap_of(switch: Call) -> Formula:
    return applied(switch.entry.gap, switch)


def pieces_of(switch: Call) -> list[Formula]:
    """Return the distinct formulas that a switch chooses from. It must not be periodic."""
    return [applied(piece, switch) for piece in dict.fromkeys(switch.entry.pieces)]


def thresholds_in(*formulas: Formula) -> list[Call]:
    """Return the switches at which these formulas jump or bend, the outer ones first."""
    return [node for node in calls_in(*formulas) if node.entry.has_threshold]


def directional_derivative(formula: Formula, values: Mapping[str, Any], slopes: Mapping[str, Any]) -> Any:
    """Return the formula's slope on NumPy arrays, while some of its names change with these slopes."""

    @cache
    def value(node: Formula) -> Any:
        if isinstance(node, Call):
            return node.entry.value(*map(value, node.arguments))
        return evaluate(node, values)

    @cache
    def slope(node: Formula) -> Any:
        if not isinstance(node, Call):
            return slopes.get(node.name, 0.0) if isinstance(node, Name) else 0.0
        if node.entry.smoothness == "step" or slopes.keys().isdisjoint(names_in(node)):
            return 0.0
        if node.entry.is_periodic:
            return slope(applied(node.entry.pieces[0], node, n=call("floor", gap_of(node))))
        if node.entry.pieces:
            below, at, above = (slope(applied(piece, node)) for piece in node.entry.pieces)
            return np.where(value(gap_of(node)) < 0, below, np.where(value(gap_of(node)) > 0, above, at))
        # An argument that stands still adds nothing, and nor does the exponent of a power of zero.
        pairs = zip(node.entry.derivatives, map(slope, node.arguments), strict=True)
        terms = [np.where(one != 0, value(applied(partial, node)) * one, 0.0) for partial, one in pairs]
        return sum(np.where(np.isnan(term) & (value(node) == 0), 0.0, term) for term in terms)

    with np.errstate(all="ignore"):
        return slope(formula)
