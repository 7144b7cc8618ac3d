"""Terms as lines of Python source, each of which works out one value once."""

import math
from collections.abc import Collection, Sequence
from typing import Any

from rdchain.codegen import elementary, lanes, pointers, quotients
from rdchain.codegen.rare import QUOTIENTS
from rdchain.codegen.terms import NUMBER, POWER, PRODUCT, STEPS, SUM, SYMBOL, Term
from rdchain.expressions.operations import FUNCTIONS

VOCABULARY: dict[str, Any] = {name: lanes.library_function(name) for name in FUNCTIONS}
VOCABULARY |= vars(lanes) | vars(pointers) | vars(quotients) | vars(elementary)
VOCABULARY |= {"nan": math.nan, "pi": math.pi}
"""What generated source may use."""
_MOST_TERMS_IN_A_LINE = 12


class Assignments:
    """`varying` are the symbols that differ between cells. A product's other factors are gathered, so that
    they leave the loop and two rates share what is left, as they do a functional response.

    With `reciprocals`, a division by those others becomes a multiplication, except where it decides a step.
    """

    def __init__(self, varying: Collection[Term], *, reciprocals: bool = False) -> None:
        self._varying, self._reciprocals = frozenset(varying), reciprocals
        self._names: dict[str, str] = {}
        self._lines: list[str] = []
        self._texts: dict[tuple[Term, bool], str] = {}

    def new_lines(self) -> list[str]:
        """Return the lines that were added since the last call."""
        lines, self._lines = self._lines, []
        return lines

    def _named(self, text: str) -> str:
        if text not in self._names and (" " in text or "(" in text):
            self._names[text] = f"s{len(self._names)}"
            self._lines.append(f"{self._names[text]} = {text}")
        return self._names.get(text, text)

    def text(self, term: Term, in_step: bool = False) -> str:
        """Return a number or a name for the term, adding the lines that it needs."""
        key = term, in_step or not self._reciprocals
        if key not in self._texts:
            self._texts[key] = self._named(self._formula(*key))
        return self._texts[key]

    def _formula(self, term: Term, exact: bool) -> str:
        if term.kind == NUMBER:
            return repr(float(term.value)) if abs(term.value) < 2**1024 - 2**970 else "nan"
        if not term.args:
            return str(term.value if term.kind == SYMBOL else term.kind)
        if term.kind == SUM:
            return self._sum(term.args, exact)
        if term.kind in (PRODUCT, POWER):
            return self._product(term.factors, exact)
        parts = [self.text(part, exact or term.kind in STEPS) for part in term.args]
        return " / ".join(parts) if term.kind in QUOTIENTS else f"{term.kind}({', '.join(parts)})"

    def _sum(self, terms: Sequence[Term], exact: bool) -> str:
        first, *rest = sorted(terms, key=lambda one: one.coefficient < 0)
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
            groups.setdefault((not factor.symbols.isdisjoint(self._varying), divides), []).append(text)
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
