"""Equal forms of a term that keep their digits where species are rare or absent.

Two functions are quotients that are worked out before the product around them. One is `over`. The other is
`share`, part of a sum over the whole sum, which stays bounded as the sum vanishes.
"""

from collections.abc import Sequence

from rdchain.codegen.terms import (
    NUMBER,
    ONE,
    POWER,
    PRODUCT,
    SUM,
    ZERO,
    Term,
    add,
    function,
    multiply,
    replaced,
    rewritten,
    symbol,
    term,
)
from rdchain.expressions.operations import FUNCTIONS

QUOTIENTS = ("over", "share")


def for_rare_species(whole: Term, species: Sequence[Term], *, slope: bool) -> Term:
    """`slope` says that it is a derivative, which has higher powers of each divisor."""
    species = [one for one in species if one in whole.symbols]
    whole = _with_early_quotients(_with_vanishing_logs(whole, species), species)
    return with_expm1_and_log1p(_with_saturated_ratios(whole, species, 1e-100 if slope else 1e-300))


def _unless_zero(test: Term, instead: Term, otherwise: Term) -> Term:
    return function("where", function("equal", test, ZERO), instead, otherwise)


def _with_saturated_ratios(whole: Term, species: Sequence[Term], tiny: float) -> Term:
    """A response to a ratio, as tanh(u/v) is, takes its limit where v is 0, by dividing by `tiny` there."""

    def ratios(part: Term) -> dict[Term, Term]:
        """Return each with its divisor."""
        found = {one: one.args[0] for one in part.parts(POWER) if one.args[1].has_minus_sign}
        found |= {one: one.args[1] for one in part.parts(*QUOTIENTS)}
        return {one: divisor for one, divisor in found.items() if divisor in species}

    if not (found := ratios(whole)):
        return whole
    responses = [
        *(one for one in whole.parts() if _may_saturate(one.kind)),
        *(one.args[0] for one in whole.parts(POWER) if _is_inverse_of_sum(one)),
    ]
    divisors = {divisor for response in responses for divisor in ratios(response).values()}
    guarded = {one: _unless_zero(one, term(tiny), one) for one in divisors}
    return replaced(whole, {one: replaced(one, guarded) for one, by in found.items() if by in divisors})


def _is_inverse_of_sum(power: Term) -> bool:
    return power.args[0].kind == SUM and power.args[1].is_below_zero


def _may_saturate(name: str) -> bool:
    return name == "expm1" or "_over" in name or (name in FUNCTIONS and bool(FUNCTIONS[name].levels))


def _with_vanishing_logs(whole: Term, species: Sequence[Term]) -> Term:
    """u·log(K/u) is 0 where u is."""

    def guarded(product: Term) -> Term:
        logs = [one for one in product.parts("log") if one.symbols]
        for base, exponent in product.powers.items():
            if base in species and _is_at_least(exponent, ZERO) and any(one.has(base) for one in logs):
                rest = product / base**exponent
                if not replaced(rest, dict.fromkeys(logs, symbol("(log)"))).has(base):
                    return _unless_zero(base, ZERO, product)
        return product

    return rewritten(whole, guarded, PRODUCT) if whole.parts("log") else whole


def with_expm1_and_log1p(whole: Term) -> Term:
    """c·exp(z) - c as c·expm1(z), and log(1 + z) as log1p(z)."""

    def paired(part: Term) -> Term:
        if part.kind == "log":
            inner = part.args[0]
            return function("log1p", inner - 1) if inner.kind == SUM and ONE in inner.args else part
        for one in part.args:
            powers = [factor for factor in one.factors if factor.kind == "exp"]
            for chosen in [[power] for power in powers] + ([powers] if len(powers) > 1 else []):
                weight = multiply(*(factor for factor in one.factors if factor not in chosen))
                if -weight in part.args:
                    rise = function("expm1", add(*(power.args[0] for power in chosen)))
                    return add(part, -one, weight, weight * rise)
        return part

    return rewritten(whole, paired, SUM, "log")


def _over_one_divisor(total: Term) -> tuple[Term, Term]:
    """Return a sum's numerator and denominator."""
    lowest: dict[Term, Term] = {}
    for one in total.args:
        for base, exponent in one.powers.items():
            if exponent.is_below_zero and exponent.value < lowest.get(base, ZERO).value:
                lowest[base] = exponent
    divisor = multiply(*(base**-exponent for base, exponent in lowest.items()))
    return add(*(one * divisor for one in total.args)), divisor


def _with_early_quotients(whole: Term, species: Sequence[Term]) -> Term:
    """u·v/(u + v) as v·(u/(u + v)), which does not underflow before v does, and is 0 where v is."""

    def without_inner_ratios(power: Term) -> Term:
        inner = power.args[0].parts(POWER) if _is_inverse_of_sum(power) else []
        if not any(one.args[0] in species and one.args[1].is_below_zero for one in inner):
            return power
        above, below = _over_one_divisor(power.args[0])
        return (above / below) ** power.args[1]

    def early(product: Term) -> Term:
        for divisor, exponent in product.powers.items():
            for _ in range(min(-exponent.value, 4) if exponent.is_whole else 0):
                if (part := _part_of(divisor, product, species)) is not None:
                    quotient = function("share" if divisor.kind == SUM else "over", part, divisor)
                    product = multiply(product, divisor, part**-1, quotient)
        rest = [factor for factor in product.factors if not factor.parts("share")]
        if len(rest) < len(product.factors) and (varying := [one for one in rest if one.has(*species)]):
            return _unless_zero(multiply(*varying), ZERO, product)
        return product

    if not any(one.args[1].is_below_zero for one in whole.parts(POWER)):
        return whole
    return rewritten(rewritten(whole, without_inner_ratios, POWER), early, PRODUCT)


def _is_at_least(exponent: Term, least: Term) -> bool:
    return (excess := exponent - least).kind == NUMBER and excess.value >= 0


def _part_of(divisor: Term, product: Term, species: Sequence[Term]) -> Term | None:
    """Return a factor of the product that is as small as a divisor that vanishes with the species, if any."""
    powers = product.powers
    if divisor in species:
        return next((one for one in species if _is_at_least(powers.get(one, ZERO), ONE)), None)
    monomials = _monomials(divisor, species)
    for one in monomials:
        if all(_is_at_least(powers.get(base, ZERO), exponent) for base, exponent in one.powers.items()):
            return one
    for factor in product.factors if monomials else ():
        if (parts := _monomials(factor, species)) and set(parts) <= set(monomials):
            return factor
    return None


def _monomials(total: Term, species: Sequence[Term]) -> list[Term]:
    """Return a sum's terms without their coefficients, if each is a product of species."""
    if total.kind != SUM or not all(one.has(*species) for one in total.args):
        return []
    found = [multiply(*(factor for factor in one.factors if factor.has(*species))) for one in total.args]
    powers = [pair for one in found for pair in one.powers.items()]
    return found if all(base in species and not exponent.is_below_zero for base, exponent in powers) else []
