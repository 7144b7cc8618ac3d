"""A formula tree as text, for messages."""

from __future__ import annotations

from rdchain.expressions.tree import TIME, Formula, Name, Number

_SIGNS = {
    "less": (" < ", 1),
    "at_most": (" <= ", 1),
    "equal": (" == ", 1),
    "add": (" + ", 2),
    "subtract": (" - ", 2),
    "multiply": ("*", 3),
    "divide": ("/", 3),
    "power": ("^", 5),
}
_NEGATION = 4


def text_of(node: Formula, weakest: int = 0) -> str:
    """In brackets if it binds less tightly than `weakest`."""
    if isinstance(node, Name):
        return "t" if node.name == TIME else node.name
    if isinstance(node, Number):
        text = repr(node.value).removesuffix(".0")
        strength = _NEGATION if text.startswith("-") else weakest
    elif node.operation == "negate":
        text, strength = f"-{text_of(node.arguments[0], _NEGATION + 1)}", _NEGATION
    elif node.operation in _SIGNS:
        sign, strength = _SIGNS[node.operation]
        left, right = node.arguments
        text = text_of(left, strength + (strength in (1, 5))) + sign + text_of(right, strength + 1)
    else:
        return f"{node.operation}({', '.join(map(text_of, node.arguments))})".removesuffix("()")
    return f"({text})" if strength < weakest else text
