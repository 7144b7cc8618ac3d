"""Where a rate jumps or bends because of the species. A solver must not pass these unseen."""

import itertools
from functools import lru_cache

from rdchain.expressions.rules import gap_of, pieces_of, thresholds_in
from rdchain.expressions.tree import TIME, Call, Formula, Number, call, names_in

_MOST_BRANCHES = 32
# A step ends just before and just after each wrap of a mod, where a window such as mod(u, 1) < w lies.
_BESIDE_A_WRAP = (-1e-6, 0.0, 1e-6)
COUNTER = Number(-1.0)
"""In place of a size, it marks a function that switches at every whole number."""


@lru_cache(maxsize=64)
def switching_functions(
    formulas: tuple[Formula, ...], names: tuple[str, ...]
) -> tuple[tuple[Formula, Formula], ...]:
    """Return formulas that change sign at each threshold in these species, each with the size of its terms.

    A switch inside another is replaced by each of its branches, so abs(u - 2) < w gives both edges.
    """
    species, found = set(names), list[tuple[Formula, Formula]]()
    for node in thresholds_in(*formulas):
        if species.isdisjoint(names_in(node)):
            continue
        if node.entry.is_periodic:
            turns = gap_of(node)
            phases = [call("multiply", call("pi"), call("add", turns, Number(by))) for by in _BESIDE_A_WRAP]
            found += [(turns, COUNTER), *((call("sin", phase), Number(1.0)) for phase in phases)]
            continue
        branches = _branches(gap_of(node))
        found += [(one, _size(one)) for one in branches if not {TIME, *species}.isdisjoint(names_in(one))]
    return tuple(dict.fromkeys(found))


def _branches(node: Formula) -> list[Formula]:
    if not isinstance(node, Call) or not node.arguments:
        return [node]
    if node.entry.pieces and not node.entry.is_periodic:
        found = [one for piece in pieces_of(node) for one in _branches(piece)]
    else:
        found = [Call(node.operation, parts) for parts in itertools.product(*map(_branches, node.arguments))]
    return found if len(found) <= _MOST_BRANCHES else [node]


def _size(node: Formula) -> Formula:
    if isinstance(node, Call) and node.operation in ("add", "subtract"):
        return call("add", *map(_size, node.arguments))
    if isinstance(node, Call) and node.operation == "negate":
        return _size(node.arguments[0])
    return call("abs", node)
