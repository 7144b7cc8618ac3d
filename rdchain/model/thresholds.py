"""Where a rate jumps or bends because of the species. A solver must not pass these unseen."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import lru_cache

from rdchain.expressions.tree import TIME, Call, Formula, Number, call, names_in, walk
from rdchain.model.scenario import Equations

_MOST_BRANCHES = 32
# A step ends just before and just after each wrap of a mod, where a window such as mod(u, 1) < w lies.
_BESIDE_A_WRAP = (-1e-6, 0.0, 1e-6)
COUNTER = Number(-1.0)
"""In place of a size, it marks a gauge that switches at every whole number."""


@lru_cache(maxsize=64)
def gauges(equations: Equations) -> tuple[tuple[Formula, Formula], ...]:
    """Formulas that change sign at each threshold, each with the size of its terms.

    A switch inside another is replaced by each of its branches, so abs(u - 2) < w gives both edges.
    """
    species, found = set(equations.species), list[tuple[Formula, Formula]]()
    for node in dict.fromkeys(switches_in(*equations.rates)):
        if species.isdisjoint(names_in(node)):
            continue
        if node.operation == "mod":
            turns = call("divide", *node.arguments)
            phases = [call("multiply", call("pi"), call("add", turns, Number(by))) for by in _BESIDE_A_WRAP]
            found += [(turns, COUNTER), *((call("sin", phase), Number(1.0)) for phase in phases)]
            continue
        gap = node.arguments[0] if node.operation == "abs" else call("subtract", *node.arguments)
        branches = _branches(gap)
        found += [(one, _size(one)) for one in branches if not {TIME, *species}.isdisjoint(names_in(one))]
    return tuple(dict.fromkeys(found))


def switches_in(*formulas: Formula) -> Iterator[Call]:
    for node in itertools.chain.from_iterable(map(walk, formulas)):
        if isinstance(node, Call) and node.operation in ("less", "at_most", "min", "max", "abs", "mod"):
            yield node


def _branches(node: Formula) -> list[Formula]:
    if not isinstance(node, Call) or not node.arguments:
        return [node]
    if node.operation in ("less", "at_most", "equal"):
        return [Number(0.0), Number(1.0)]
    parts = [_branches(part) for part in node.arguments[node.operation == "where" :]]
    if node.operation in ("min", "max", "where"):
        found = parts[0] + parts[1]
    elif node.operation == "abs":
        found = parts[0] + [call("negate", one) for one in parts[0]]
    else:
        found = [Call(node.operation, arguments) for arguments in itertools.product(*parts)]
    return found if len(found) <= _MOST_BRANCHES else [node]


def _size(node: Formula) -> Formula:
    if isinstance(node, Call) and node.operation in ("add", "subtract"):
        return call("add", *map(_size, node.arguments))
    if isinstance(node, Call) and node.operation == "negate":
        return _size(node.arguments[0])
    return call("abs", node)
