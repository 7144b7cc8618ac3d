"""A rate divided by a density that it vanishes with, in a form that keeps its digits at any depth.

Where the density is a factor, it is taken out. A response such as 1 - exp(-u) or 1 - (1 + u/k)^-k vanishes
with u only because its terms cancel. Its quotient is the divided difference (f(u) - f(0))/u, which is built
up part by part as a derivative is, with no subtraction (Kahan and Fateman, "Symbolic computation of divided
differences"). A function whose name ends in `_over` is f(z)/z, and `codegen.quotients` has its code.
"""

from collections.abc import Collection, Sequence
from functools import reduce

from rdchain.codegen.calculus import derivative, taylor_coefficients
from rdchain.codegen.terms import (
    NUMBER,
    ONE,
    POWER,
    PRODUCT,
    SUM,
    UNDEFINED,
    ZERO,
    Term,
    add,
    expanded,
    function,
    in_order,
    is_polynomial,
    multiply,
    replaced,
    rewritten,
    symbol,
    term,
)
from rdchain.expressions.operations import FUNCTIONS

_MOST_PARTS_TO_EXPAND = 60
# So many terms of a quotient's series give all its digits within this distance of zero.
_SERIES_TERMS, _SERIES_REACH = 12, 0.05
# About any other point the terms are long, as in erf(u - k) + erf(k), so there are fewer.
_SHIFTED_TERMS, _SHIFTED_REACH = 4, 0.0005


def per_capita(rate: Term, density: Term) -> Term | None:
    """g such that rate = density · g, or None if no such form is found."""
    if rate in (density, ZERO):
        return ONE if rate is density else ZERO
    if not rate.has(density):
        return None
    if rate.kind == "where":
        first, second = (per_capita(branch, density) for branch in rate.args[1:])
        return None if first is None or second is None else function("where", rate.args[0], first, second)
    if rate.kind == PRODUCT:
        for index, factor in enumerate(rate.args):
            if (part := per_capita(factor, density)) is not None:
                return multiply(part, *rate.args[:index], *rate.args[index + 1 :])
        return None
    if rate.kind == POWER:
        base, exponent = rate.args
        part = None if exponent.has_minus_sign else per_capita(base, density)
        return None if part is None else part * base ** (exponent - 1)
    if rate.kind != SUM:
        return _cancelling_quotient(rate, density)
    parts = [per_capita(one, density) for one in rate.args]
    rest = add(*(one for one, part in zip(rate.args, parts, strict=True) if part is None))
    quotient = _cancelling_quotient(rest, density)
    return None if quotient is None else add(quotient, *(part for part in parts if part is not None))


def without_cancelling_terms(rate: Term, densities: Collection[Term]) -> Term:
    """Rewrite the terms that cancel as a density vanishes as that density times a quotient."""

    def factored(part: Term) -> Term:
        for density in in_order(part.symbols.intersection(densities)):
            left = [
                one for one in part.terms if density not in one.factors and _at_zero(one, density) is not ZERO
            ]
            cancelling = part if part.kind == "log" else add(*left)
            if (
                cancelling.has(density)
                and (quotient := _cancelling_quotient(cancelling, density)) is not None
            ):
                product = _times(density, quotient)
                if not _new_poles(product, part, density):
                    return part - cancelling + product
        return part

    rate = rewritten(rate, lambda part: _with_divisors_taken_in(part, densities), PRODUCT)
    return rewritten(rate, factored, SUM, "log")


def _with_divisors_taken_in(product: Term, densities: Collection[Term]) -> Term:
    """Make one quotient of a response to a sum over that sum, such as (1 - exp(-u - v))/(u + v)."""
    for total, exponent in product.powers.items():
        summed = in_order(total.symbols.intersection(densities)) if exponent is term(-1) else []
        if not summed or replaced(total, dict.fromkeys(summed, ZERO)) is not ZERO:
            continue
        others = [factor for factor in product.args if factor is not total**-1]
        for factor in others:
            if (quotient := _over(factor, total, summed)) is not None:
                return multiply(quotient, *(one for one in others if one is not factor))
    return product


def _over(response: Term, total: Term, summed: list[Term]) -> Term | None:
    """response/total, if the response depends on these densities only through their weighted total."""
    if is_polynomial(response, summed) or (weight := derivative(total, summed[0])).has(*summed):
        return None
    whole = symbol("(total)")

    def multiplied_out(part: Term) -> Term:
        return expanded(part) if part.has(whole) and is_polynomial(part, [whole, *summed]) else part

    response = replaced(response, {summed[0]: (whole - _at_zero(total, summed[0])) / weight})
    response = rewritten(response, multiplied_out, SUM, PRODUCT)
    quotient = None if response.has(*summed) else per_capita(response, whole)
    return None if quotient is None else replaced(quotient, {whole: total})


def _powers_of(density: Term, whole: Term) -> list[Term]:
    return [one for one in whole.parts(POWER) if one.args[0] is density]


def _times(density: Term, quotient: Term) -> Term:
    """Return the product with its powers merged, since u·u^(p - 1) is undefined at 0 where u^p is not."""
    return (
        add(*(density * one for one in quotient.terms))
        if _powers_of(density, quotient)
        else density * quotient
    )


def _new_poles(new: Term, old: Term, density: Term) -> bool:
    """Tell whether a root of the density has become a divisor. Whole powers do so only away from zero."""
    exponents = [one.args[1] for one in {*_powers_of(density, new)} - {*_powers_of(density, old)}]
    return any(not (one.is_whole or (one.kind == NUMBER and one.value > 0)) for one in exponents)


def _at_zero(whole: Term, density: Term) -> Term:
    return replaced(whole, {density: ZERO})


def _cancelling_quotient(whole: Term, density: Term) -> Term | None:
    limit = _at_zero(whole, density)
    if limit.kind == SUM and len(limit.parts()) <= _MOST_PARTS_TO_EXPAND:
        limit = expanded(limit)
    return _divided_difference(whole, density) if limit is ZERO else None


def _horner(coefficients: Sequence[Term], z: Term) -> Term:
    return reduce(lambda total, coefficient: total * z + coefficient, reversed(coefficients))


def _divided_difference(f: Term, u: Term) -> Term | None:
    """(f(u) - f(0))/u, or None where f has a part that this does not cover."""
    if not f.has(u):
        return ZERO
    if UNDEFINED in (f0 := _at_zero(f, u)).parts():
        return None
    if f is u or (f0 is ZERO and f.kind in (PRODUCT, POWER)):
        return per_capita(f, u)
    kind, args = f.kind, f.args
    if kind == POWER and args[1].has(u):
        kind, args = "exp", (args[1] * function("log", args[0]),)
    slopes = [slope for part in args if (slope := _divided_difference(part, u)) is not None]
    if len(slopes) < len(args):
        return None
    starts = [_at_zero(part, u) for part in args]
    if kind == SUM:
        return add(*slopes)
    if kind == PRODUCT:
        return add(*(multiply(*starts[:k], slope, *args[k + 1 :]) for k, slope in enumerate(slopes)))
    (a, *_), (a0, *_), (slope, *_) = args, starts, slopes
    if kind == POWER and args[1].is_whole and abs(count := args[1].value) <= _MOST_PARTS_TO_EXPAND:
        rise = slope * add(*(a**k * a0 ** (abs(count) - 1 - k) for k in range(abs(count))))
        return rise if count > 0 else -rise * f * f0

    def near_zero(change: Term, quotient: Term, reach: float = 0.5) -> Term:
        """Further out nothing cancels, and this form may overflow or be undefined."""
        return function("where", function("less", change**2, term(reach) ** 2), quotient, (f - f0) / u)

    change = _times(u, slope)
    if kind == POWER:
        change = _times(u, slope / a0)
        growth = function("expm1_over", args[1] * function("log1p", change))
        return near_zero(change, multiply(f0, args[1], slope, a0**-1, function("log1p_over", change), growth))
    if kind in ("exp", "expm1"):
        quotient = multiply(function("exp", a0), slope, function("expm1_over", change))
        return quotient if a0 is ZERO else near_zero(change, quotient)
    if kind in ("log", "log1p"):
        share = slope / (a0 + int(kind == "log1p"))
        return share * function("log1p_over", _times(u, share))
    if kind == "tanh":
        return multiply(slope, function("tanh_over", change), ONE - f * f0)
    is_smooth, skipped = kind in FUNCTIONS and not FUNCTIONS[kind].pieces, 1 + kind.endswith("_over")
    if a0 is ZERO and (is_smooth or skipped == 2):
        series = taylor_coefficients(kind.removesuffix("_over"), ZERO, skipped + _SERIES_TERMS)[skipped:]
        return near_zero(a, slope * _horner(series, a), _SERIES_REACH)
    if is_smooth:
        series = taylor_coefficients(kind, a0, 1 + _SHIFTED_TERMS)[1:]
        return near_zero(change, slope * _horner(series, change), _SHIFTED_REACH)
    return None
