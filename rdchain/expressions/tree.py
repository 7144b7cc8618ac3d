"""A formula as a tree, and its value on NumPy arrays.

Conditions are numbers: a comparison is 1 where it holds and 0 elsewhere, and anything but 0 is true.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

# No user's name can have brackets, so time keeps its identity in a model that has its own `t`.
TIME = "(t)"


@dataclass(frozen=True, slots=True)
class Number:
    value: float


@dataclass(frozen=True, slots=True)
class Name:
    name: str


@dataclass(frozen=True, slots=True)
class Call:
    operation: str
    arguments: tuple[Formula, ...]


Formula = Number | Name | Call

OPERATIONS: dict[str, Callable[..., Any]] = {
    "pi": lambda: np.pi,
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "power": np.power,
    "negate": np.negative,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "tanh": np.tanh,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "mod": lambda a, b: a - b * np.floor(np.divide(a, b)),
    "where": lambda condition, a, b: np.where(condition != 0, a, b),
    "less": lambda a, b: np.less(a, b) * 1.0,
    "at_most": lambda a, b: np.less_equal(a, b) * 1.0,
    "equal": lambda a, b: np.equal(a, b) * 1.0,
}

ARITHMETIC = ("add", "subtract", "multiply", "divide", "negate")


def call(operation: str, *arguments: Formula) -> Call:
    return Call(operation, arguments)


def evaluate(formula: Formula, values: Mapping[str, Any]) -> Any:
    """The formula's value, broadcast over array values. Undefined results are NaN or infinite."""

    def visit(node: Formula) -> Any:
        if isinstance(node, Number):
            return node.value
        if isinstance(node, Name):
            return values[node.name]
        return OPERATIONS[node.operation](*map(visit, node.arguments))

    with np.errstate(all="ignore"):
        return visit(formula)


def walk(formula: Formula) -> Iterator[Formula]:
    """Every node, left to right, parents first."""
    pending = [formula]
    while pending:
        node = pending.pop()
        yield node
        if isinstance(node, Call):
            pending.extend(reversed(node.arguments))


def names_in(*formulas: Formula) -> list[str]:
    """The names used, each once, in order of appearance."""
    return list(
        dict.fromkeys(node.name for formula in formulas for node in walk(formula) if isinstance(node, Name))
    )


def substitute(formula: Formula, replacements: Mapping[str, Formula]) -> Formula:
    if isinstance(formula, Name):
        return replacements.get(formula.name, formula)
    if isinstance(formula, Number):
        return formula
    return Call(formula.operation, tuple(substitute(part, replacements) for part in formula.arguments))


def replaced(formula: Formula, part: Formula, by: Formula) -> Formula:
    if formula == part:
        return by
    if not isinstance(formula, Call):
        return formula
    return Call(formula.operation, tuple(replaced(one, part, by) for one in formula.arguments))


def exceeds(formula: Formula, *, size: int, depth: int) -> bool:
    """Whether the tree has more nodes or levels than given. Stops counting at the limit."""
    pending = [(formula, 1)]
    for _ in range(size):
        node, level = pending.pop()
        if level > depth:
            return True
        if isinstance(node, Call):
            pending.extend((part, level + 1) for part in node.arguments)
        if not pending:
            return False
    return True
