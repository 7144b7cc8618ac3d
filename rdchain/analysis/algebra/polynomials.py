"""sympy expressions as quotients of FLINT's integer polynomials, which are far faster to work with."""

import time
from collections.abc import Iterable, Sequence
from typing import Any

import flint
import sympy

from rdchain.expressions.symbolic import Expression

Polynomial = Any

# FLINT cannot be interrupted, so it is given nothing that would take it long.
_MOST_BITS = 30_000_000
_MOST_TERMS = 30_000
_HIGHEST_POWER = 100


class GaveUpError(Exception):
    """The algebra has run out of time, or has met something too large for it."""


class Deadline:
    def __init__(self, seconds: float) -> None:
        self._end = time.monotonic() + seconds

    def check(self) -> None:
        if time.monotonic() >= self._end:
            raise GaveUpError


def _is_arithmetic(expression: Expression) -> bool:
    whole_power = expression.is_Pow and expression.exp.is_Integer and abs(expression.exp) <= _HIGHEST_POWER
    return bool(expression.is_Add or expression.is_Mul or whole_power)


def leaves(expressions: Iterable[Expression]) -> list[Expression]:
    """Return the symbols and other parts, such as exp(u), in which the expressions are rational."""
    found: dict[Expression, None] = {}
    pending = list(expressions)[::-1]
    while pending:
        part = pending.pop()
        if _is_arithmetic(part):
            pending.extend(part.args[::-1])
        elif not part.is_Rational:
            found[part] = None
    return list(found)


def bits_of(polynomial: Polynomial) -> int:
    return max((coefficient.bit_length() for coefficient in polynomial.coeffs()), default=0)


class Ring:
    """Polynomials in the `unknowns` and `constants`. Nothing made of constants alone is taken to vanish."""

    def __init__(
        self, unknowns: Sequence[Expression], deadline: Deadline, constants: Sequence[Expression] = ()
    ) -> None:
        self.generators, self.unknowns, self.deadline = [*unknowns, *constants], len(unknowns), deadline
        self.context = flint.fmpz_mpoly_ctx.get(("x", len(self.generators)), "lex")
        self.variables = self.context.gens()
        self.one = self.context.constant(1)
        self._fractions = {
            part: (variable, self.one) for part, variable in zip(self.generators, self.variables, strict=True)
        }

    def fraction(self, expression: Expression) -> tuple[Polynomial, Polynomial]:
        """Numerator and denominator, in lowest terms."""
        if expression.is_Rational:
            return expression.p * self.one, expression.q * self.one
        if expression not in self._fractions:
            if not _is_arithmetic(expression):
                raise GaveUpError
            self._fractions[expression] = self._combined(expression)
        return self._fractions[expression]

    def _combined(self, expression: Expression) -> tuple[Polynomial, Polynomial]:
        parts = [self.fraction(part) for part in expression.args]
        if expression.is_Pow:
            parts = [parts[0] if expression.exp > 0 else parts[0][::-1]] * abs(int(expression.exp))
        above, below = parts[0]
        for top, bottom in parts[1:]:
            if expression.is_Add:
                above = self.times(above, bottom) + self.times(top, below)
            else:
                above = self.times(above, top)
            below = self.times(below, bottom)
            common = above.gcd(below)
            above, below = above / common, below / common
        return above, below

    def times(self, first: Polynomial, second: Polynomial) -> Polynomial:
        return self.checked(first) * self.checked(second)

    def checked(self, polynomial: Polynomial) -> Polynomial:
        self.deadline.check()
        size = len(polynomial)
        if size > _MOST_TERMS or (size > 20 and size * bits_of(polynomial) > _MOST_BITS):
            raise GaveUpError
        return polynomial

    def expression(self, polynomial: Polynomial) -> Expression:
        return sympy.Add(
            *(
                sympy.Mul(int(c), *(x ** int(n) for x, n in zip(self.generators, powers, strict=True) if n))
                for powers, c in polynomial.terms()
            )
        )

    def unknowns_in(self, polynomial: Polynomial) -> list[int]:
        return [index for index, degree in enumerate(polynomial.degrees()[: self.unknowns]) if degree > 0]

    def factors(self, polynomial: Polynomial) -> list[Polynomial]:
        """Return the irreducible factors that can vanish, each once."""
        return [factor for factor, _ in self.factorise(polynomial)[1] if self.unknowns_in(factor)]

    def factorise(self, polynomial: Polynomial) -> tuple[int, list[tuple[Polynomial, int]]]:
        """Return a number, and the irreducible factors with their powers."""
        # Over the integers, python-flint 0.9 overflows while it sorts factors with large coefficients.
        rational = flint.fmpq_mpoly(self.checked(polynomial), flint.fmpq_mpoly_ctx.from_context(self.context))
        constant, factors = rational.factor()
        return int(constant), [
            (self.context.from_dict({powers: c.p for powers, c in factor.terms()}), int(power))
            for factor, power in factors
        ]

    def coefficients(self, polynomial: Polynomial, variable: int) -> list[Polynomial]:
        """Return the coefficients of each power of the variable, from the 0th."""
        found = []
        for _ in range(degree(polynomial, variable) + 1):
            polynomial, rest = divmod(polynomial, self.variables[variable])
            found.append(rest)
        return found

    def remainder(self, polynomial: Polynomial, divisor: Polynomial, variable: int) -> Polynomial:
        """Return the pseudo-remainder. It vanishes with this where the divisor does and its lead does not."""
        *lower, lead = self.coefficients(divisor, variable)
        rest = self.coefficients(polynomial, variable)
        while len(rest) > len(lower):
            top = rest.pop()
            if not top.is_zero():
                rest = [self.times(lead, coefficient) for coefficient in rest]
                for place, coefficient in enumerate(lower, len(rest) - len(lower)):
                    rest[place] -= self.times(top, coefficient)
        return sum((c * self.variables[variable] ** power for power, c in enumerate(rest)), 0 * self.one)


def degree(polynomial: Polynomial, variable: int) -> int:
    return int(polynomial.degrees()[variable])
