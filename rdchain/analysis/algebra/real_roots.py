"""The real roots of an integer polynomial, isolated by Descartes' rule of signs.

FLINT's own solver finds the complex roots too. That takes minutes for a long chain, and cannot be stopped.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import flint

from rdchain.analysis.algebra.polynomials import Deadline


class RealRoot:
    """The one root of an irreducible polynomial between two fractions of the same sign."""

    def __init__(self, polynomial: Any, low: Any, high: Any, deadline: Deadline) -> None:
        self._polynomial, self._low, self._high, self._deadline = polynomial, low, high, deadline
        self._gain, self._precision = 1, 128

    def ball(self) -> Any:
        """Return the root at FLINT's precision. The secant picks one of ever more parts of the bracket."""
        wanted = flint.fmpq(1, 2**flint.ctx.prec)
        while self._high - self._low > wanted * abs(self._low):
            parts = 2**self._gain
            step, at_low = (self._high - self._low) / parts, self._value(self._low)
            with flint.ctx.workprec(self._gain + 30):
                share = at_low / (at_low - self._value(self._high))
                guess = min(max(int((share * parts).mid().floor().unique_fmpz()), 0), parts - 1)
            left = self._low + guess * step
            if (self._value(left) > 0) != (at_low > 0):
                self._high, self._gain = left, max(1, self._gain // 2)
            elif (self._value(left + step) > 0) == (at_low > 0):
                self._low, self._gain = left + step, max(1, self._gain // 2)
            else:
                self._low, self._high, self._gain = left, left + step, min(2 * self._gain, flint.ctx.prec)
        return flint.arb(self._low).union(flint.arb(self._high))

    def _value(self, point: Any) -> Any:
        while True:
            self._deadline.check()
            with flint.ctx.workprec(self._precision):
                value = flint.arb_poly(self._polynomial)(flint.arb(point))
            if value.rel_accuracy_bits() > self._gain + 10:
                return value
            self._precision *= 2


def real_roots(polynomial: Any, deadline: Deadline) -> list[RealRoot]:
    """Return each root of an irreducible fmpz_poly."""
    if polynomial.degree() == 1:
        root = flint.fmpq(-polynomial[0], polynomial[1])
        return [RealRoot(polynomial, root, root, deadline)]
    mirrored = polynomial(flint.fmpz_poly([0, -1]))
    brackets = [*_positive(polynomial, deadline), *((-b, -a) for a, b in _positive(mirrored, deadline))]
    return [RealRoot(polynomial, low, high, deadline) for low, high in brackets]


def _positive(polynomial: Any, deadline: Deadline) -> Iterator[tuple[Any, Any]]:
    """Brackets with one root each. A wide range is halved in its exponent."""
    two = flint.fmpq(2)
    pending = [
        (two ** -_exponent_bound(polynomial.coeffs()[::-1]), two ** _exponent_bound(polynomial.coeffs()))
    ]
    while pending:
        deadline.check()
        low, high = pending.pop()
        changes = _sign_changes(polynomial, low, high)
        if changes == 1 and high <= 4 * low:
            yield low, high
        elif changes:
            middle = (
                low * 2 ** ((high / low).floor().bit_length() // 2) if high > 4 * low else (low + high) / 2
            )
            pending += [(low, middle), (middle, high)]


def _exponent_bound(coefficients: list[Any]) -> int:
    """Return a power of 2 that every root is smaller than (Fujiwara's bound)."""
    *lower, lead = coefficients
    excess = (c.bit_length() - lead.bit_length() + 1 for c in reversed(lower))
    return 2 + max(-(-bits // distance) for distance, bits in enumerate(excess, 1))


def _sign_changes(polynomial: Any, low: Any, high: Any) -> int:
    """Return at least the number of roots between the ends, and exactly that if it is 0 or 1."""
    on_unit = flint.fmpq_poly(polynomial)(flint.fmpq_poly([low, high - low])).numer()
    on_half_line = flint.fmpz_poly(on_unit.coeffs()[::-1])(flint.fmpz_poly([1, 1]))
    signs = [coefficient > 0 for coefficient in on_half_line.coeffs() if coefficient]
    return sum(first != second for first, second in itertools.pairwise(signs))
