"""Equal forms of an expression that keep their digits where species are rare or absent."""

from collections import defaultdict
from collections.abc import Sequence

import sympy
from sympy.codegen.cfunctions import expm1, log1p, log10

from rdchain.expressions.operations import FUNCTIONS
from rdchain.expressions.symbolic import Equal, Expression, Step, Where


class Over(sympy.Function):
    """A quotient that is worked out before the product around it."""

    nargs = 2


class Share(Over):
    """Part of a sum over the whole sum. It stays bounded as the sum vanishes."""


def for_rare_species(expression: Expression, species: Sequence[Expression], *, slope: bool) -> Expression:
    """`slope` says that it is a derivative, which has higher powers of each divisor."""
    expression = _with_early_quotients(_with_vanishing_logs(with_natural_logs(expression), species), species)
    return with_expm1_and_log1p(_with_saturated_ratios(expression, species, 1e-100 if slope else 1e-300))


def _with_saturated_ratios(expression: Expression, species: Sequence[Expression], tiny: float) -> Expression:
    """A response to a ratio, as tanh(u/v) is, takes its limit where v is 0, by dividing by `tiny` there."""

    def ratios(part: Expression) -> dict[Expression, Expression]:
        """Return each with its divisor."""
        found = {one: one.base for one in part.atoms(sympy.Pow) if one.exp.could_extract_minus_sign()}
        found |= {one: one.args[1] for one in part.atoms(Over)}
        return {one: divisor for one, divisor in found.items() if divisor in species}

    if not (found := ratios(expression)):
        return expression
    responses = [
        *(one for one in expression.atoms(sympy.Function) if _may_saturate(type(one).__name__)),
        *(one.base for one in expression.atoms(sympy.Pow) if one.base.is_Add and one.exp.is_negative),
    ]
    divisors = {divisor for response in responses for divisor in ratios(response).values()}
    guarded = {one: Where(Equal(one, 0), tiny, one) for one in divisors}
    return expression.xreplace({one: one.xreplace(guarded) for one, by in found.items() if by in divisors})


def _may_saturate(name: str) -> bool:
    return name == "expm1" or "_over" in name or (name in FUNCTIONS and bool(FUNCTIONS[name].levels))


def _with_vanishing_logs(expression: Expression, species: Sequence[Expression]) -> Expression:
    """u·log(K/u) is 0 where u is."""

    def guarded(product: Expression) -> Expression:
        logged = {one for log in product.atoms(sympy.log) for one in log.free_symbols}
        for base, power in product.as_powers_dict().items():
            if base in logged and base in species and sympy.S(power).is_positive:
                rest = product / base**power
                if not rest.xreplace(dict.fromkeys(rest.atoms(sympy.log), sympy.Dummy())).has(base):
                    return Where(Equal(base, 0), 0, product)
        return product

    return expression.replace(lambda part: part.is_Mul, guarded) if expression.has(sympy.log) else expression


def with_natural_logs(expression: Expression) -> Expression:
    """log10(a) as log(a)/log(10), except under a step: floor(log10(1000)) must be 3."""
    if isinstance(expression, Step) or not expression.has(log10):
        return expression
    parts = [with_natural_logs(part) for part in expression.args]
    return sympy.log(*parts) / sympy.log(10) if isinstance(expression, log10) else expression.func(*parts)


def with_expm1_and_log1p(expression: Expression) -> Expression:
    """c·exp(z) - c as c·expm1(z), and log(1 + z) as log1p(z)."""

    def paired(total: Expression) -> Expression:
        for term in total.args:
            powers = [factor for factor in sympy.Mul.make_args(term) if isinstance(factor, sympy.exp)]
            for chosen in [[one] for one in powers] + ([powers] if len(powers) > 1 else []):
                # Dividing would not do, since sympy leaves exp(a + b)/exp(a + b) as two factors.
                weight = sympy.Mul(*(factor for factor in sympy.Mul.make_args(term) if factor not in chosen))
                if -weight in total.args:
                    return total - term + weight + weight * expm1(sum(one.args[0] for one in chosen))
        return total

    if expression.has(sympy.exp):
        expression = expression.replace(lambda part: part.is_Add, paired)
    return expression.replace(
        lambda part: isinstance(part, sympy.log) and part.args[0].is_Add and 1 in part.args[0].args,
        lambda part: log1p(part.args[0] - 1),
    )


def _with_early_quotients(expression: Expression, species: Sequence[Expression]) -> Expression:
    """u·v/(u + v) as v·(u/(u + v)), which does not underflow before v does, and is 0 where v is."""

    def has_ratio(part: Expression) -> bool:
        return any(power.base in species and power.exp.is_negative for power in part.atoms(sympy.Pow))

    def rewritten(product: Expression) -> Expression:
        for divisor, power in product.as_powers_dict().items():
            for _ in range(min(-power, 4) if power.is_Integer else 0):
                if (part := _part_of(divisor, product, species)) is not None:
                    product = product * divisor / part * (Share if divisor.is_Add else Over)(part, divisor)
        rest = sympy.Mul(*(factor for factor in sympy.Mul.make_args(product) if not factor.has(Share)))
        if product.has(Share) and rest.has(*species):
            return Where(Equal(rest.as_independent(*species, as_Add=False)[1], 0), 0, product)
        return product

    expression = expression.replace(
        lambda part: part.is_Pow and part.exp.is_negative and part.base.is_Add and has_ratio(part.base),
        lambda part: sympy.together(part.base) ** part.exp,
    )
    return expression.replace(lambda part: part.is_Mul, rewritten)


def _part_of(divisor: Expression, product: Expression, species: Sequence[Expression]) -> Expression | None:
    """Return a factor of the product that is as small as a divisor that vanishes with the species, if any."""
    powers = defaultdict(lambda: sympy.S.Zero, product.as_powers_dict())
    if divisor in species:
        return next((one for one in species if (powers[one] - 1).is_nonnegative), None)
    terms = _monomials(divisor, species)
    for term in terms:
        if all((powers[base] - power).is_nonnegative for base, power in term.as_powers_dict().items()):
            return term
    for factor in sympy.Mul.make_args(product):
        if (parts := _monomials(factor, species)) and set(parts) <= set(terms):
            return factor
    return None


def _monomials(total: Expression, species: Sequence[Expression]) -> list[Expression]:
    """Return a sum's terms without their coefficients, if each is a product of species."""
    terms = [term.as_independent(*species, as_Add=False)[1] for term in total.args] if total.is_Add else []
    powers = [pair for term in terms for pair in term.as_powers_dict().items()]
    return terms if all(base in species and not sympy.S(power).is_negative for base, power in powers) else []
