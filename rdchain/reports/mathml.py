"""Formulas as MathML, which browsers typeset with no script or font of ours."""

import re
import unicodedata

from markupsafe import Markup

from rdchain.expressions.parser import is_name, parse
from rdchain.expressions.tree import TIME, Call, Formula, Name, Number, Reference

_COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(5)
_INFIX = {"less": "<", "at_most": "≤", "equal": "=", "add": "+", "subtract": "−"}
_THIN_SPACE = Markup('<mspace width="0.17em"></mspace>')


def tag(element: str, *parts: str) -> Markup:
    """Parts that are not Markup are escaped."""
    return Markup(f"<{element}>{{}}</{element}>").format(Markup().join(parts))


def bracketed(inner: Markup, brackets: str = "()") -> Markup:
    return tag("mrow", tag("mo", brackets[0]), inner, tag("mo", brackets[1]))


def symbol(name: str) -> Markup:
    """alpha1 becomes α₁, and K_max gets a subscript."""
    split = re.fullmatch(r"([^\d_]+)(?:_(\w+)|(\d+))", name)
    if split is None:
        return tag("mi", _greek(name))
    return tag(
        "msub", tag("mi", _greek(split[1])), tag("mtext", split[2]) if split[2] else tag("mn", split[3])
    )


def _greek(word: str) -> str:
    if len(word) < 2 or word not in (word.lower(), word.capitalize()):
        return word
    try:
        return unicodedata.lookup(
            f"GREEK {'SMALL' if word.islower() else 'CAPITAL'} LETTER {word.upper().replace('MBD', 'MD')}"
        )
    except KeyError:
        return word


def terms_of(formula: Formula) -> list[Markup]:
    """Return the terms of a sum, each with its sign, so that a line can break between them."""
    if isinstance(formula, Call) and formula.operation in ("add", "subtract"):
        left, right = formula.arguments
        return [*terms_of(left), signed(_INFIX[formula.operation], typeset(right, _PRODUCT))]
    return [typeset(formula, _SUM)]


def signed(sign: str, term: Markup) -> Markup:
    return Markup('<mo form="infix">{}</mo>{}').format(sign, term)


def typeset(node: Formula, weakest: int = _COMPARISON) -> Markup:
    """Typeset a formula, in brackets if it binds less tightly than `weakest`."""
    markup, strength = _number(node.value) if isinstance(node, Number) else _part(node)
    return bracketed(markup) if strength < weakest else markup


def _number(value: float) -> tuple[Markup, int]:
    digits, _, exponent = repr(value).replace("-", "−").partition("e")
    plain = tag("mn", digits.removesuffix(".0"))
    if not exponent:
        return plain, _ATOM if value >= 0 else _SUM
    power = tag("msup", tag("mn", "10"), tag("mn", re.sub(r"^\+?(−?)0*", r"\1", exponent)))
    return tag("mrow", plain, tag("mo", "×"), power), _PRODUCT if value > 0 else _SUM


def _part(node: Name | Call) -> tuple[Markup, int]:
    if isinstance(node, Reference):
        inner = tag("mrow", tag("mo", ",").join(map(typeset, node.arguments)))
        return tag("mrow", symbol(node.function), bracketed(inner)), _ATOM
    if isinstance(node, Name) and node.name != TIME and not is_name(node.name):
        return typeset(parse(node.name)), _ATOM
    if isinstance(node, Name):
        return symbol("t" if node.name == TIME else node.name), _ATOM
    name, parts = node.operation, node.arguments
    if name in _INFIX:
        strength = _SUM if name in ("add", "subtract") else _COMPARISON
        return tag(
            "mrow", typeset(parts[0], _SUM), tag("mo", _INFIX[name]), typeset(parts[1], strength + 1)
        ), strength
    if name == "multiply":
        left, right = typeset(parts[0], _PRODUCT), typeset(parts[1], _PRODUCT)
        # Side by side, two numbers or two words would read as one.
        needs_dot = re.match(r"(<mrow>|<msup>)*<mn>|(<mrow>)*<mfrac><mn>", right) or any(
            map(_is_word, (_end(parts[0], -1), _end(parts[1], 0)))
        )
        return tag("mrow", left, tag("mo", "·") if needs_dot else _THIN_SPACE, right), _PRODUCT
    if name == "negate":
        return tag("mrow", tag("mo", "−"), typeset(parts[0], _PRODUCT)), _SUM
    if name == "divide":
        return tag("mfrac", *map(typeset, parts)), _PRODUCT
    if name == "power":
        return tag("msup", typeset(parts[0], _ATOM), typeset(parts[1])), _POWER
    if node.entry.brackets:
        return bracketed(typeset(parts[0]), node.entry.brackets), _ATOM
    return _function(name, list(map(typeset, parts))), _ATOM


def _end(node: Formula, side: int) -> Formula:
    while isinstance(node, Call) and node.operation == "multiply":
        node = node.arguments[side]
    return node


def _is_word(node: Formula) -> bool:
    return isinstance(node, Name) and node.name != TIME and len(_greek(re.split(r"[\d_]", node.name)[0])) > 1


def _function(name: str, parts: list[Markup]) -> Markup:
    if name == "pi":
        return symbol(name)
    if name == "sqrt":
        return tag("msqrt", parts[0])
    if name == "where":
        gap = "\u2002"
        when, otherwise = tag("mtext", f"{gap}if{gap}"), tag("mtext", f",{gap}else{gap}")
        return bracketed(tag("mrow", parts[1], when, parts[0], otherwise, parts[2]), "[]")
    return tag(
        "mrow", tag("mi", "ln" if name == "log" else name), bracketed(tag("mrow", tag("mo", ",").join(parts)))
    )
