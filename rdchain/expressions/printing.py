"""A formula tree as text, for messages."""

from rdchain.expressions.operations import COMPARISON, NEGATION, POWER
from rdchain.expressions.tree import TIME, Formula, Name, Number


def text_of(node: Formula, weakest: int = 0) -> str:
    """Write a formula, in brackets if it binds less tightly than `weakest`."""
    if isinstance(node, Name):
        return "t" if node.name == TIME else node.name
    if isinstance(node, Number):
        text = repr(node.value).removesuffix(".0")
        strength = NEGATION if text.startswith("-") else weakest
    elif node.entry.infix is None:
        return f"{node.operation}({', '.join(map(text_of, node.arguments))})".removesuffix("()")
    else:
        (sign, strength), (*left, right) = node.entry.infix, node.arguments
        text = "".join(text_of(one, strength + (strength in (COMPARISON, POWER))) for one in left)
        text += sign + text_of(right, strength + 1)
    return f"({text})" if strength < weakest else text
