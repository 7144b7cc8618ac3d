"""A rate divided by a density that it vanishes with, in a form that keeps its digits at any depth.

Where the density is a factor, it is taken out. A response such as 1 - exp(-u) or 1 - (1 + u/k)^-k vanishes
with u only because its terms cancel. Its quotient is the divided difference (f(u) - f(0))/u, which is built
up part by part as a derivative is, with no subtraction (Kahan and Fateman, "Symbolic computation of divided
differences").
"""

from collections.abc import Collection
from typing import Any

import sympy
from sympy.codegen.cfunctions import expm1, log1p

from rdchain.expressions.operations import FUNCTIONS
from rdchain.expressions.symbolic import Expression, Less, Where

_UNDEFINED = (sympy.nan, sympy.zoo, sympy.oo, -sympy.oo)
_MOST_OPERATIONS_TO_EXPAND = 60
# So many terms of a quotient's series give all its digits within this distance of zero.
_SERIES_TERMS, _SERIES_REACH = 12, sympy.Rational(1, 20)
# About any other point the terms are long, as in erf(u - k) + erf(k), so there are fewer.
_SHIFTED_TERMS, _SHIFTED_REACH = 4, sympy.Rational(1, 2000)


class Quotient(sympy.Function):
    """f(z)/z for an f with f(0) = 0 and f'(0) = 1. `codegen.quotients` has its code and that of its slope."""

    nargs = 1
    whole: Any
    """The function f."""

    @classmethod
    def eval(cls, z: Expression) -> Expression:
        return sympy.S.One if z == 0 else None

    def fdiff(self, argindex: int = 1) -> Any:
        return sympy.Function(f"{type(self).__name__}_slope")(self.args[0])


class expm1_over(Quotient):
    whole = expm1


class log1p_over(Quotient):
    whole = log1p


class tanh_over(Quotient):
    whole = sympy.tanh


def per_capita(rate: Expression, density: Expression) -> Expression | None:
    """g such that rate = density · g, or None if no such form is found."""
    if rate == density:
        return sympy.S.One
    if rate == 0:
        return rate
    if not rate.has(density):
        return None
    if isinstance(rate, Where):
        parts = [per_capita(branch, density) for branch in rate.args[1:]]
        return None if any(part is None for part in parts) else Where(rate.args[0], *parts)
    if rate.is_Mul:
        for index, factor in enumerate(rate.args):
            if (part := per_capita(factor, density)) is not None:
                return sympy.Mul(part, *rate.args[:index], *rate.args[index + 1 :])
        return None
    if rate.is_Pow:
        part = None if rate.exp.could_extract_minus_sign() else per_capita(rate.base, density)
        return None if part is None else part * rate.base ** (rate.exp - 1)
    if not rate.is_Add:
        return _cancelling_quotient(rate, density)
    parts = [per_capita(term, density) for term in rate.args]
    rest = sympy.Add(*(term for term, part in zip(rate.args, parts, strict=True) if part is None))
    quotient = _cancelling_quotient(rest, density)
    return None if quotient is None else sympy.Add(quotient, *(part for part in parts if part is not None))


def without_cancelling_terms(rate: Expression, densities: Collection[Expression]) -> Expression:
    """Rewrite the terms that cancel as a density vanishes as that density times a quotient."""

    def factored(part: Expression) -> Expression:
        for density in sorted(part.free_symbols.intersection(densities), key=str):
            terms = [term for term in sympy.Add.make_args(part) if _at_zero(term, density) != 0]
            cancelling = part if isinstance(part, sympy.log) else sympy.Add(*terms)
            if cancelling != 0 and (quotient := _cancelling_quotient(cancelling, density)) is not None:
                product = _times(density, quotient)
                if not _new_poles(product, part, density):
                    return part - cancelling + product
        return part

    rate = rate.replace(lambda part: part.is_Mul, lambda part: _with_divisors_taken_in(part, densities))
    return rate.replace(lambda part: part.is_Add or isinstance(part, sympy.log), factored)


def _with_divisors_taken_in(product: Expression, densities: Collection[Expression]) -> Expression:
    """Make one quotient of a response to a sum over that sum, such as (1 - exp(-u - v))/(u + v)."""
    for total, power in product.as_powers_dict().items():
        summed = sorted(total.free_symbols.intersection(densities), key=str) if power == -1 else []
        if not summed or total.xreplace(dict.fromkeys(summed, sympy.S.Zero)) != 0:
            continue
        for factor in product.args:
            if factor != 1 / total and (quotient := _over(factor, total, summed)) is not None:
                return sympy.Mul(quotient, *(one for one in product.args if one not in (factor, 1 / total)))
    return product


def _over(response: Expression, total: Expression, summed: list[Expression]) -> Expression | None:
    """response/total, if the response depends on these densities only through their weighted total."""
    if response.is_polynomial(*summed) or (weight := total.diff(summed[0])).has(*summed):
        return None
    whole = sympy.Dummy()
    response = response.xreplace({summed[0]: (whole - _at_zero(total, summed[0])) / weight}).replace(
        lambda part: part.has(whole) and part.is_polynomial(whole, *summed), sympy.expand_mul
    )
    quotient = None if response.has(*summed) else per_capita(response, whole)
    return None if quotient is None else quotient.xreplace({whole: total})


def _times(density: Expression, quotient: Expression) -> Expression:
    """Return the product with its powers merged, since u·u^(p - 1) is undefined at 0 where u^p is not."""
    if not any(power.base == density for power in quotient.atoms(sympy.Pow)):
        return density * quotient
    return sympy.Add(
        *(sympy.powsimp(density * term, combine="exp") for term in sympy.Add.make_args(quotient))
    )


def _new_poles(new: Expression, old: Expression, density: Expression) -> bool:
    """Tell whether a root of the density has become a divisor. Whole powers do so only away from zero."""
    powers = [power for power in new.atoms(sympy.Pow) - old.atoms(sympy.Pow) if power.base == density]
    return any(not (power.exp.is_positive or power.exp.is_Integer) for power in powers)


def _at_zero(expression: Expression, density: Expression) -> Expression:
    return expression.xreplace({density: sympy.S.Zero})


def _cancelling_quotient(expression: Expression, density: Expression) -> Expression | None:
    limit = _at_zero(expression, density)
    if limit.is_Add and limit.count_ops() <= _MOST_OPERATIONS_TO_EXPAND:
        limit = sympy.expand_mul(limit)
    return _divided_difference(expression, density) if limit == 0 else None


def _divided_difference(f: Expression, u: Expression) -> Expression | None:
    """(f(u) - f(0))/u, or None where f has a part that this does not cover."""
    if not f.has(u):
        return sympy.S.Zero
    if (f0 := _at_zero(f, u)).has(*_UNDEFINED):
        return None
    if f == u or (f0 == 0 and (f.is_Mul or f.is_Pow)):
        return per_capita(f, u)
    if f.is_Pow and f.exp.has(u):
        return _divided_difference(sympy.exp(f.exp * sympy.log(f.base), evaluate=False), u)
    slopes = [_divided_difference(part, u) for part in f.args]
    if any(slope is None for slope in slopes):
        return None
    starts = [_at_zero(part, u) for part in f.args]
    if f.is_Add:
        return sympy.Add(*slopes)
    if f.is_Mul:
        return sympy.Add(*(sympy.Mul(*starts[:k], slope, *f.args[k + 1 :]) for k, slope in enumerate(slopes)))
    (a, *_), (a0, *_), (slope, *_) = f.args, starts, slopes
    if f.is_Pow and f.exp.is_Integer:
        count = abs(int(f.exp))
        rise = slope * sympy.Add(*(a**k * a0 ** (count - 1 - k) for k in range(count)))
        return rise if f.exp > 0 else -rise * f * f0

    def near_zero(change: Expression, quotient: Expression) -> Expression:
        """Further out nothing cancels, and this form may overflow or be undefined."""
        return Where(Less(change**2, sympy.S.One / 4), quotient, (f - f0) / u)

    if f.is_Pow:
        change = _times(u, slope / a0)
        return near_zero(
            change, f0 * f.exp * slope / a0 * log1p_over(change) * expm1_over(f.exp * log1p(change))
        )
    if isinstance(f, sympy.exp | expm1):
        quotient = sympy.exp(a0) * slope * expm1_over(_times(u, slope))
        return quotient if a0 == 0 else near_zero(_times(u, slope), quotient)
    if isinstance(f, sympy.log | log1p):
        share = slope / (a0 + int(isinstance(f, log1p)))
        return share * log1p_over(_times(u, share))
    if isinstance(f, sympy.tanh):
        return slope * tanh_over(_times(u, slope)) * (1 - f * f0)
    if a0 == 0 and (isinstance(f, Quotient) or type(f).__name__ in FUNCTIONS):
        z = sympy.Dummy()
        function = f.whole(z) / z if isinstance(f, Quotient) else f.func(z)
        series = sympy.expand((function.series(z, n=_SERIES_TERMS + 1).removeO() - f0) / z)
        near = slope * sympy.horner(series).xreplace({z: a})
        return Where(Less(a**2, _SERIES_REACH**2), near, (f - f0) / u)
    if type(f).__name__ in FUNCTIONS:
        z, change = sympy.Dummy(), _times(u, slope)
        terms = [f.func(z).diff(z, k + 1) * change**k / sympy.factorial(k + 1) for k in range(_SHIFTED_TERMS)]
        near = slope * sympy.Add(*terms).xreplace({z: a0})
        return Where(Less(change**2, _SHIFTED_REACH**2), near, (f - f0) / u)
    return None
