"""Terms as lines of Python source, each of which works out one value once."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from rdchain.codegen import elementary, lanes, pointers, quotients
from rdchain.codegen.rare import QUOTIENTS
from rdchain.codegen.terms import (
    NUMBER,
    ONE,
    POWER,
    PRODUCT,
    STEPS,
    SUM,
    SYMBOL,
    Term,
    add,
    function,
    multiply,
    without_coefficient,
)
from rdchain.expressions.operations import FUNCTIONS

VOCABULARY: dict[str, Any] = {name: lanes.library_function(name) for name in FUNCTIONS}
VOCABULARY |= vars(lanes) | vars(pointers) | vars(quotients) | vars(elementary)
VOCABULARY |= {"nan": math.nan, "pi": math.pi}
"""What generated source may use."""
_MOST_TERMS_IN_A_LINE, _OPERATIONS_IN_A_CALL = 12, 30
_WHOLE = "product in brackets"


def _is_costly(term: Term) -> bool:
    has_call = term.kind == PRODUCT and any(one.kind == POWER and _is_costly(one) for one in term.args)
    if term.kind == POWER:
        return not term.args[1].is_whole
    return has_call or term.kind not in (SYMBOL, SUM, PRODUCT, _WHOLE, "where", *STEPS, *QUOTIENTS)


class Assignments:
    """`varying` has the symbols that differ between cells, each with the source that reads it.

    Each is read where it is first used, which spares registers. A product's other factors are gathered, so
    that they leave the loop, and two rates share what is left, as they do a functional response. With
    `reciprocals`, a division by those others becomes a multiplication, and terms with the same such weight
    are summed first. Neither is done where the result decides a step.
    """

    def __init__(
        self, varying: Mapping[Term, str], typed: Mapping[Term, int], *, reciprocals: bool = False
    ) -> None:
        self._varying, self._typed, self._reciprocals = varying, typed, reciprocals
        self._names: dict[str, str] = {}
        self._lines: list[str] = []
        self.operations = 0
        """About how many operations a cell takes."""
        self._texts: dict[tuple[Term, bool], str] = {}

    def new_lines(self) -> list[str]:
        """Return the lines that were added since the last call."""
        lines, self._lines = self._lines, []
        return lines

    def _named(self, text: str) -> str:
        if text not in self._names and (" " in text or "(" in text or "[" in text):
            self._names[text] = f"s{len(self._names)}"
            self._lines.append(f"{self._names[text]} = {text}")
        return self._names.get(text, text)

    def text(self, term: Term, in_step: bool = False) -> str:
        """Return a number or a name for the term, adding the lines that it needs."""
        key = term, in_step or not self._reciprocals
        if key not in self._texts:
            self._texts[key] = self._named(self._formula(*key))
            if self._varies(term):
                self.operations += max(len(term.args) - 1, _is_costly(term) * _OPERATIONS_IN_A_CALL)
        return self._texts[key]

    def _formula(self, term: Term, exact: bool) -> str:
        if term.kind == NUMBER:
            return repr(float(term.value)) if abs(term.value) < 2**1024 - 2**970 else "nan"
        if term.kind == _WHOLE:
            return self.text(multiply(*term.args), exact)
        if not term.args:
            return self._varying.get(term) or str(term.value if term.kind == SYMBOL else term.kind)
        if term.kind == SUM:
            return self._sum(term.args, exact)
        if term.kind in (PRODUCT, POWER):
            return self._product(term.factors, exact)
        parts = [self.text(part, exact or term.kind in STEPS) for part in term.args]
        return " / ".join(parts) if term.kind in QUOTIENTS else f"{term.kind}({', '.join(parts)})"

    def _varies(self, term: Term) -> bool:
        return not self._varying.keys().isdisjoint(term.symbols)

    def _gathered(self, terms: Sequence[Term]) -> list[Term]:
        """w·a - w·b as w·(a - b). Inner sums stay whole, since each is a difference that must be exact."""
        groups: dict[Term, list[Term]] = {}
        for one in terms:
            weight = multiply(
                *(part for part in one.factors if part.kind != NUMBER and not self._varies(part))
            )
            groups.setdefault(weight, []).append(one)
        found = groups.pop(ONE, [])
        for weight, group in groups.items():
            parts = [
                function(_WHOLE, *(p for p in one.factors if self._varies(p))) * one.coefficient
                for one in group
            ]
            found.append(weight * add(*parts) if len(group) > 1 else group[0])
        return found

    def _sum(self, terms: Sequence[Term], exact: bool) -> str:
        terms = terms if exact else self._gathered(terms)
        # Terms are summed in the order in which they were typed, as a reader would expect of their round-off.
        first, *rest = sorted(terms, key=lambda one: self._typed.get(without_coefficient(one), math.inf))
        text = self.text(first, exact)
        for count, one in enumerate(rest, 1):
            text = text if count % _MOST_TERMS_IN_A_LINE else self._named(text)
            if one.coefficient < 0:
                text += f" - {self.text(-one, exact)}"
            else:
                text += f" + {self.text(one, exact)}"
        return text

    def _product(self, factors: Sequence[Term], exact: bool) -> str:
        groups: dict[tuple[bool, bool], list[str]] = {}
        for factor in factors:
            divides = factor.kind == POWER and factor.args[1].is_below_zero
            if factor.kind == POWER:
                text = self._power(factor.args[0], -factor.args[1] if divides else factor.args[1], exact)
            else:
                text = self.text(factor, exact)
            groups.setdefault((self._varies(factor), divides), []).append(text)
        weight, divisor, above, below = (
            self._named(" * ".join(groups.get((varies, divides), [])))
            for varies in (False, True)
            for divides in (False, True)
        )
        if divisor and not exact:
            weight, divisor = self._named(f"{weight or 1.0} / {divisor}"), ""
        if below and not above:
            above, weight = weight or "1.0", ""
        core = self._named(f"{above} / {below}") if below else above
        return " / ".join(filter(None, [" * ".join(filter(None, [weight, core])) or "1.0", divisor]))

    def _power(self, base: Term, exponent: Term, exact: bool) -> str:
        text, value = self.text(base, exact), exponent.value
        if exponent.kind == NUMBER and value.denominator <= 2 and value <= 8:
            roots = [self._named(f"sqrt({text})") for _ in range(value.denominator - 1)]
            return self._named(" * ".join([text] * math.floor(value) + roots))
        return self._named(f"power({text}, {self.text(exponent, exact)})")
