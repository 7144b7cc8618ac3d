"""Formulas with their parameters as exact fractions."""

from collections.abc import Mapping
from fractions import Fraction

from rdchain.expressions.operations import ARITHMETIC
from rdchain.expressions.tree import Call, Formula, Number, call, evaluate, names_in


def with_values(formula: Formula, parameters: Mapping[str, float]) -> Formula:
    def constant(part: Formula) -> bool:
        return all(name in parameters for name in names_in(part))

    if not (isinstance(formula, Call) and formula.operation in ARITHMETIC) and constant(formula):
        return _as_meant(float(evaluate(formula, parameters)))
    if not isinstance(formula, Call):
        return formula
    if formula.operation == "where" and constant(formula.arguments[0]):
        return with_values(
            formula.arguments[1 if evaluate(formula.arguments[0], parameters) else 2], parameters
        )
    return Call(formula.operation, tuple(with_values(part, parameters) for part in formula.arguments))


def _as_meant(value: float) -> Formula:
    """0.3333333333333333 is 1/3. Round-off in a parameter would break up a curve or a double root."""
    if 0 < abs(value) < 1e9:
        simple = Fraction(value).limit_denominator(100_000)
        if abs(float(simple) - value) <= 5e-16 * abs(value):
            return call("divide", Number(float(simple.numerator)), Number(float(simple.denominator)))
    return Number(value)
