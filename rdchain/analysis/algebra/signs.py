"""Proofs that an expression keeps one sign throughout a box of non-negative densities.

u = (low + high s)/(1 + s) maps an interval onto s ≥ 0, and a polynomial in s whose coefficients share a
sign has that sign. Where they do not, the box is halved.
"""

import itertools
import math
from collections.abc import Mapping
from fractions import Fraction

import sympy

from rdchain.analysis.algebra.polynomials import Deadline, GaveUpError, Polynomial, Ring, degree, leaves
from rdchain.expressions.symbolic import Expression, Where

Range = tuple[Fraction, Fraction | None]
"""None stands for no upper limit."""
POSITIVE: Range = (Fraction(0), None)
MIXED = 2

_MOST_BOXES = 300


def sign_on(expression: Expression, box: Mapping[Expression, Range], deadline: Deadline) -> int | None:
    """1 if it is never negative inside the box, -1 if never positive, 0 if both, and MIXED if neither.

    None if that cannot be told. A species that the box does not name may have any positive value.
    """
    # log(K/u) has no lower limit for large u, but log(u/K) has.
    falling = [part for part in expression.atoms(sympy.log) if sympy.numer(part.args[0]).is_number]
    expression = expression.xreplace(
        {part: -sympy.log(1 / part.args[0]) for part in falling if part.free_symbols}
    )
    parts = leaves([expression])
    try:
        ranges = [_range_of(part, box, deadline) for part in parts]
        ring = Ring(parts or [sympy.Dummy()], deadline)
        above, below = ring.fraction(expression)
        if above.is_zero():
            return 0
        signs = [_polynomial_sign(ring, polynomial, ranges) for polynomial in (above, below)]
    except GaveUpError:
        return None
    if signs[1] == MIXED:
        return None
    if signs[0] == MIXED:
        # Parts such as exp(-u) were let vary apart from u, so a change of sign may not be real.
        return MIXED if all(part.is_Symbol for part in parts) else None
    return signs[0] * signs[1]


def _range_of(part: Expression, box: Mapping[Expression, Range], deadline: Deadline) -> Range:
    if part.is_Symbol:
        return box.get(part, POSITIVE)
    if (ends := _monotone_ends(part, box)) is not None and math.isfinite(ends[0]):
        low, high = (end + side * 1e-13 * abs(end) for end, side in zip(ends, (-1, 1), strict=True))
        return Fraction(low), Fraction(high + 1e-300) if high < math.inf else None
    if isinstance(part, sympy.exp | sympy.tanh):
        sign = sign_on(part.args[0], box, deadline)
        if sign == (-1 if isinstance(part, sympy.exp) else 1):
            return Fraction(0), Fraction(1)
    operands = part.args[1:] if isinstance(part, Where) else [part.base] if part.is_Pow else None
    if isinstance(part, sympy.exp) or (
        operands and all(sign_on(one, box, deadline) in (0, 1) for one in operands)
    ):
        return POSITIVE
    raise GaveUpError


def _monotone_ends(part: Expression, box: Mapping[Expression, Range]) -> list[float] | None:
    """Return the range of a number, or of a power, exp, log or tanh of a multiple of a species."""
    if part.is_number:
        return [float(part)] * 2 if part.is_real else None
    simple = isinstance(part, sympy.exp | sympy.log | sympy.tanh) or (part.is_Pow and part.exp.is_number)
    if not simple or len(part.free_symbols) != 1:
        return None
    (species,) = part.free_symbols
    if part.args[0].as_independent(species, as_Add=False)[1] != species:
        return None
    low, high = box.get(species, POSITIVE)
    ends = [
        part.xreplace({species: sympy.oo if end is None else sympy.Float(float(end), 20)})
        for end in (low, high)
    ]
    return sorted(map(float, ends)) if all(end.is_extended_real for end in ends) else None


def _polynomial_sign(ring: Ring, polynomial: Polynomial, ranges: list[Range]) -> int:
    constant, factors = ring.factorise(polynomial)
    sign = 1 if constant > 0 else -1
    for factor in (factor for factor, power in factors if power % 2):
        found = _by_halving(ring, factor, ranges)
        if found == MIXED:
            return MIXED
        sign *= found
    return sign


def _by_halving(ring: Ring, polynomial: Polynomial, ranges: list[Range]) -> int:
    variables, seen = ring.unknowns_in(polynomial), set()
    boxes = [(ranges, 0)]
    for (box, depth), _ in zip(boxes, range(_MOST_BOXES), strict=False):
        mapped = polynomial
        for variable in variables:
            mapped = _onto_half_line(ring, mapped, variable, box[variable])
        terms = list(mapped.terms())
        # The first and the last term of an ordering outweigh the others somewhere.
        seen |= {terms[0][1] > 0, terms[-1][1] > 0}
        if len(seen) == 2:
            return MIXED
        if len({coefficient > 0 for _, coefficient in terms}) == 2:
            variable = _to_halve(terms, variables, depth)
            for half in _halves(box[variable]):
                boxes.append(([*box[:variable], half, *box[variable + 1 :]], depth + 1))
    if len(boxes) > _MOST_BOXES:
        raise GaveUpError
    return 1 if seen == {True} else -1


def _to_halve(terms: list[tuple[tuple[int, ...], int]], variables: list[int], depth: int) -> int:
    """Choose, in turn, each variable along which the coefficients change sign."""
    changing = []
    for variable in variables:
        signs = {(powers[:variable] + powers[variable + 1 :], c > 0) for powers, c in terms}
        if len(signs) > len({rest for rest, _ in signs}):
            changing.append(variable)
    return next(itertools.islice(itertools.cycle(changing or variables), depth, None))


def _halves(whole: Range) -> tuple[Range, Range]:
    low, high = whole
    if high is None:
        middle = 4 * low * max(low, Fraction(1)) if low > 0 else Fraction(1)
    elif high > 16 * low > 0:
        middle = low * 2 ** (int(high / low).bit_length() // 2)
    else:
        middle = (low + high) / 2
    return (low, middle), (middle, high)


def _onto_half_line(ring: Ring, polynomial: Polynomial, variable: int, ends: Range) -> Polynomial:
    low, high = ends
    if ends == POSITIVE or degree(polynomial, variable) < 1:
        return polynomial
    s, scale = ring.variables[variable], math.lcm(low.denominator, (high or low).denominator)
    above = int(low * scale) + (scale if high is None else int(high * scale)) * s
    below = scale * (ring.one if high is None else 1 + s)
    total, weight = 0 * ring.one, ring.one
    for coefficient in reversed(ring.coefficients(polynomial, variable)):
        total = ring.times(total, above) + coefficient * weight
        weight *= below
    return total
