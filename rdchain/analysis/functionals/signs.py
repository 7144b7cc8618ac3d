"""Proofs that a polynomial in the species and their parts never vanishes while the densities are positive.

u = (low + high s)/(1 + s) maps an interval onto s ≥ 0, and a polynomial in s whose coefficients share a sign
has that sign. Where they do not, the box is halved. A part such as exp(-u) ranges over its bounds in the box.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from random import Random

import flint

from rdchain.analysis.functionals.quotients import (
    ExactRates,
    Polynomial,
    Quotient,
    Rational,
    TooLargeError,
    rational,
    variables_in,
)
from rdchain.expressions.tree import enclose

Range = tuple[Rational | None, Rational | None]
"""None stands for no limit."""
Box = Mapping[int, Range]
_ZERO, _WIDEST = flint.fmpq(0), flint.fmpq(10**30)
_MOST_BOXES, _MOST_TERMS, _OUTWARD = 400, 5_000, 1e-13
_DECADES = (-9, -4, -2, -1, 0, 1, 2, 4, 9)
_MOST_WORK, _WORK_PER_CALL = 40_000, 15


class Signs:
    """`rest` is the equilibrium, and `scales` each species' usual size."""

    def __init__(self, rates: ExactRates, rest: list[Rational], scales: list[float]) -> None:
        self._rates, self._rest = rates, rest
        self._scales = [
            level or rational(float(f"{scale:.2g}")) for level, scale in zip(rest, scales, strict=True)
        ]
        self._work = 0

    def of(self, whole: Quotient, within: Box | None = None) -> int | None:
        """Return 1 or -1, or None if it may vanish. Species that `within` leaves out have any density."""
        sign = 1
        for polynomial in whole.above, whole.below:
            if polynomial.is_zero():
                return None
            is_plain = max(variables_in(polynomial), default=0) < self._rates.count
            if is_plain and len(alike := {c > 0 for c in polynomial.coeffs()}) == 1:
                sign *= 1 if alike.pop() else -1
                continue
            self._spend(polynomial)
            constant, factors = polynomial.factor()
            sign *= 1 if constant > 0 else -1
            for factor, power in factors:
                if (found := self._by_halving(factor, within or {})) is None:
                    return None
                sign *= found ** int(power)
        return sign

    def on_both_sides(self, whole: Quotient, species: int) -> tuple[int | None, int | None]:
        """Return its signs below and above a species' density at rest."""
        level = self._rest[species]
        return self.of(whole, {species: (_ZERO, level)}), self.of(whole, {species: (level, None)})

    def _spend(self, polynomial: Polynomial) -> None:
        """A run waits for this search, so its work has a limit. A clock would not give repeatable results."""
        self._work += _WORK_PER_CALL + len(polynomial)
        if self._work > _MOST_WORK:
            raise TooLargeError

    def _by_halving(self, polynomial: Polynomial, within: Box) -> int | None:
        species = sorted(self._rates.species_in(polynomial))
        if (
            not within
            and max(variables_in(polynomial)) < self._rates.count
            and self._takes_both_signs(polynomial)
        ):
            return None
        whole = {one: within.get(one, (_ZERO, None)) for one in species}
        boxes, seen = [(whole, 0)], set()
        for (box, depth), _ in zip(boxes, range(_MOST_BOXES), strict=False):
            if sign := self._in_box(polynomial, box, whole) or self._from_a_zero(polynomial, box, whole):
                seen.add(sign)
                if len(seen) > 1:
                    return None
                continue
            one = species[depth % len(species)]
            if any(end and not 1 / _WIDEST < end / self._scales[one] < _WIDEST for end in box[one]):
                return None
            boxes += [(box | {one: half}, depth + 1) for half in self._halves(one, box[one])]
        return seen.pop() if len(boxes) <= _MOST_BOXES else None

    def _takes_both_signs(self, polynomial: Polynomial) -> bool:
        """A few values show that at once, where halving would take long."""
        random, padding = Random(0), [_ZERO] * len(self._rates.parts)
        points = (
            [scale * flint.fmpq(10) ** random.choice(_DECADES) for scale in self._scales] for _ in range(40)
        )
        signs = (value > 0 for point in points if (value := polynomial(*point, *padding)))
        return len(set(signs)) > 1

    def _halves(self, species: int, whole: Range) -> tuple[Range, Range]:
        low, high, scale = *whole, self._scales[species]
        assert low is not None
        if high is None:
            middle = 4 * low * max(1, (low / scale).floor()) if low else scale
        elif not low:
            middle = high / (4 * max(1, (scale / high).floor()))
        else:
            middle = (
                low * 2 ** (int((high / low).floor()).bit_length() // 2)
                if high > 16 * low
                else (low + high) / 2
            )
        return (low, middle), (middle, high)

    def _in_box(self, polynomial: Polynomial, box: Box, whole: Box | None) -> int:
        """Return 0 if it cannot be told. It may vanish on the sides of the `whole` box, and nowhere else."""
        ranges, degrees, corners = self._with_parts(box), polynomial.degrees(), {}
        if math.prod(int(degree) + 1 for degree in degrees) > _MOST_TERMS:
            return 0
        for at in variables_in(polynomial):
            low, high = ranges.get(at, (None, None))
            if low is None and high is None:
                return 0
            polynomial = _onto_half_line(polynomial, at, low, high)
            self._spend(polynomial)
            # A part is zero only in a limit, such as exp(-u) far out.
            sides = whole[at] if whole and at in whole else (_ZERO, None)
            is_inner = [end is not None and end != side for end, side in zip((low, high), sides, strict=True)]
            powers = (0, int(degrees[at])) if low is not None else (None, 0)
            if ends := list(itertools.compress(powers, is_inner)):
                corners[at] = ends
        if len(alike := {c > 0 for c in polynomial.coeffs()}) != 1:
            return 0
        present = {tuple(int(powers[at]) for at in corners) for powers in polynomial.monoms()}
        return (1 if alike.pop() else -1) * present.issuperset(itertools.product(*corners.values()))

    def _with_parts(self, box: Box) -> dict[int, Range]:
        rates, ranges = self._rates, dict(box)
        if rates.owner is None or rates.owner not in box:
            return ranges
        low, high = (math.inf if end is None else float(end) for end in box[rates.owner])
        interval = {rates.names[rates.owner]: (low * (1 - 1e-15), high * (1 + 1e-15))}
        for at, part in enumerate(rates.parts, rates.count):
            least, most = (float(end) for end in enclose(part, interval))
            least, most = least - _OUTWARD * abs(least), most + _OUTWARD * abs(most) + 1e-300
            if least <= most:
                ranges[at] = tuple(rational(end) if math.isfinite(end) else None for end in (least, most))  # type: ignore[assignment]
        return ranges

    def _from_a_zero(self, polynomial: Polynomial, box: Box, whole: Box) -> int:
        """Bounds on a part cannot show a sign beside a zero of the whole, but those on the slope can."""
        rates, owner = self._rates, self._rates.owner
        if owner is None or owner not in box or not rates.can_differentiate(polynomial):
            return 0
        for end, side, away in zip(box[owner], whole[owner], (1, -1), strict=True):
            if end is not None and end == side and polynomial.subs(rates.values_with(owner, end)).is_zero():
                slope = rates.derivative(Quotient(polynomial, rates.one), owner)
                return away * self._in_box(slope.above, box, whole) * self._in_box(slope.below, box, whole)
        return 0


def _onto_half_line(
    polynomial: Polynomial, at: int, low: Rational | None, high: Rational | None
) -> Polynomial:
    s = polynomial.context().gens()[at]
    above = high - s if low is None else low + (s if high is None else high * s)
    below, coefficients = 1 if low is None or high is None else 1 + s, []
    for _ in range(int(polynomial.degrees()[at]) + 1):
        polynomial, rest = divmod(polynomial, s)
        coefficients.append(rest)
    total, weight = 0 * s, 1
    for coefficient in reversed(coefficients):
        total, weight = total * above + coefficient * weight, weight * below
    return total
