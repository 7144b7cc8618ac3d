"""The Python source of a model's kernels, written from its sympy expressions.

The source holds numbered symbols only (y0, p0, f0), never a user's text.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import sympy

from rdchain.codegen.cache import Notes
from rdchain.codegen.per_capita import per_capita, without_cancelling_terms
from rdchain.codegen.rare import Over, for_rare_species, with_expm1_and_log1p, with_natural_logs
from rdchain.expressions.operations import FUNCTIONS
from rdchain.expressions.symbolic import Expression, to_sympy
from rdchain.expressions.tree import TIME
from rdchain.model.scenario import Equations

_FUNCTIONS = {"Less": "less", "AtMost": "at_most", "Equal": "equal", "Floor": "floor", "Where": "where"}
_FUNCTIONS |= {"Abs": "absolute"}
_FUNCTIONS |= {name: name for name in (*FUNCTIONS, "expm1", "log1p")}
_FUNCTIONS |= {
    name: name for kind in ("expm1", "log1p", "tanh") for name in (f"{kind}_over", f"{kind}_over_slope")
}
_TIME = sympy.Symbol("t")


@dataclass(frozen=True)
class Inputs:
    species: Sequence[Expression]
    parameters: Sequence[Expression]
    fields: Sequence[Expression]
    clamped: frozenset[Expression]
    """Densities under a root or a logarithm, which a solver's trial values must not make negative."""


def write_source(equations: Equations, divided: Sequence[bool]) -> tuple[str, Notes]:
    """Source for `rates`, `jacobian` and, if the rates use t, `dfdt`, and notes on their structure.

    The kernels give the per-capita rate for each species marked in `divided` that has one.
    """
    inputs, rates = _symbolic(equations)
    species = inputs.species
    rates = [with_accurate_responses(rate, species) for rate in rates]
    quotients = [per_capita(rate, density) for rate, density in zip(rates, species, strict=True)]
    outputs = [
        quotient if wanted and quotient is not None else rate
        for rate, quotient, wanted in zip(rates, quotients, divided, strict=True)
    ]
    derivatives = [derivative(output, density) for output in outputs for density in species]
    functions = [
        pointwise_function("rates", inputs, outputs),
        pointwise_function("jacobian", inputs, derivatives),
    ]
    if not equations.autonomous:
        functions.append(pointwise_function("dfdt", inputs, [output.diff(_TIME) for output in outputs]))
    notes = {
        "proportional": [quotient is not None for quotient in quotients],
        "pattern": [slope != 0 for slope in derivatives],
        "linear": not any(slope.has(*species) for slope in derivatives)
        and not any(step.has(*species) for output in outputs for step in output.atoms(sympy.Function)),
    }
    return "\n\n".join(functions), notes


def write_plainly(equations: Equations) -> str:
    """Return source for `rates` alone, with the formulas as they stand."""
    inputs, outputs = _symbolic(equations)
    return pointwise_function("rates", inputs, outputs, rare=False)


def _symbolic(equations: Equations) -> tuple[Inputs, list[Expression]]:
    species = sympy.symbols(f"y:{len(equations.species)}")
    parameters = sympy.symbols(f"p:{len(equations.parameters)}")
    fields = sympy.symbols(f"f:{len(equations.axes)}")
    names = (*equations.species, *equations.parameters, *equations.axes, TIME)
    symbols = dict(zip(names, (*species, *parameters, *fields, _TIME), strict=True))
    rates = [to_sympy(rate, symbols) for rate in equations.rates]
    densities = {symbol for symbol, signed in zip(species, equations.signed, strict=True) if not signed}
    return Inputs(species, parameters, fields, frozenset(densities & under_roots(rates))), rates


def with_accurate_responses(rate: Expression, species: Sequence[Expression]) -> Expression:
    """Rewrite a rate so that neither it nor its derivatives have terms that cancel as a species vanishes."""
    return without_cancelling_terms(with_expm1_and_log1p(with_natural_logs(rate)), species)


def derivative(expression: Expression, symbol: Expression) -> Expression:
    """sympy writes the slope of u^p as p u^p / u, which is 0/0 at u = 0; this is p u^(p - 1)."""
    if not expression.has(symbol):
        return sympy.S.Zero
    slope = expression.diff(symbol)
    if any(not power.exp.is_number for power in slope.atoms(sympy.Pow)):
        return sympy.powsimp(slope, combine="exp", deep=True)
    return slope


def under_roots(rates: Sequence[Expression]) -> set[Expression]:
    bases = [power.base for rate in rates for power in rate.atoms(sympy.Pow) if not power.exp.is_Integer]
    return {symbol for base in bases for symbol in base.free_symbols}


def pointwise_function(
    name: str,
    inputs: Inputs,
    outputs: Sequence[Expression],
    *,
    rare: bool = True,
    faces: tuple[int, Sequence[int]] | None = None,
) -> str:
    """Return the source of one kernel. `rates` and `dfdt` add to their output, and `jacobian` overwrites it.

    With `faces`, a row is the face after a cell of a line, and the outputs are fluxes, of which each cell
    gains the difference. It gives the length of a row of the state, and where each input lies from the row's
    start.
    """
    stride, reads = faces or (len(inputs.species), range(len(inputs.species)))
    lines = [f"def {name}(t, y, out, p, f, rows):"]
    lines += [f"    {symbol} = p[{index}]" for index, symbol in enumerate(inputs.parameters)]
    body = [
        f"y_row = offset(y, row * {stride})",
        f"out_row = offset(out, row * {len(outputs)})",
    ]
    for index, symbol in zip(reads, inputs.species, strict=True):
        value = f"y_row[{index}]"
        body.append(f"{symbol} = larger(0.0, {value})" if symbol in inputs.clamped else f"{symbol} = {value}")
    body += [f"{symbol} = f[row * {len(inputs.fields)} + {k}]" for k, symbol in enumerate(inputs.fields)]
    shared, texts = assignments(outputs, inputs.species if rare else (), slopes=name == "jacobian")
    body += shared
    if name == "jacobian" and any(output == 0 for output in outputs):
        body += [f"for entry in range({len(outputs)}):", "    out_row[entry] = 0.0"]
    for index, (output, text) in enumerate(zip(outputs, texts, strict=True)):
        if output == 0:
            continue
        if name != "rates" and not output.is_polynomial():
            # An infinite slope, as of sqrt(u) at 0, is left to the error control.
            slope = f"slope{index}"  # numba's time grows with the square of one name's assignments
            body.append(f"{slope} = {text}")
            text = f"where(equal({slope} - {slope}, 0.0), {slope}, 0.0)"
        if faces and name != "jacobian":
            lines.append(f"    inflow{index} = 0.0")
            body += [f"flux{index} = {text}", f"out_row[{index}] += inflow{index} - flux{index}"]
            body.append(f"inflow{index} = flux{index}")
        else:
            body.append(f"out_row[{index}] {'=' if name == 'jacobian' else '+='} {text}")
    return "\n".join([*lines, "    for row in range(rows):", *(f"        {line}" for line in body)]) + "\n"


def assignments(
    outputs: Sequence[Expression], rare: Sequence[Expression], *, slopes: bool = False
) -> tuple[list[str], list[str]]:
    """Lines for what the outputs share, and each output. They keep their digits where `rare` are small."""
    accurate = [for_rare_species(output, rare, slope=slopes) for output in outputs] if rare else outputs
    shared, reduced = sympy.cse(accurate, sympy.numbered_symbols("s"), order="none")
    return [f"{symbol} = {_text(value)}" for symbol, value in shared], list(map(_text, reduced))


def _text(expression: Expression) -> str:
    if expression.is_Symbol:
        return str(expression)
    if expression.is_Atom:
        value = float(expression) if expression.is_real else math.nan
        return repr(value) if math.isfinite(value) else "nan"
    if expression.is_Add:
        terms = sorted(expression.args, key=lambda term: term.could_extract_minus_sign())
        text = _text(terms[0])
        for term in terms[1:]:
            negative = term.is_Mul and term.args[0].is_Number and term.args[0].is_negative
            text += f" - {_text(-term)}" if negative else f" + {_text(term)}"
        return f"({text})"
    if expression.is_Mul or expression.is_Pow:
        return _product_text(sympy.Mul.make_args(expression))
    if isinstance(expression, Over):
        return f"({_text(expression.args[0])} / ({_text(expression.args[1])}))"
    return f"{_FUNCTIONS[type(expression).__name__]}({', '.join(map(_text, expression.args))})"


def _product_text(factors: Sequence[Expression]) -> str:
    above, below = [], []
    for factor in factors:
        if not factor.is_Pow:
            above.append(_text(factor))
        elif factor.exp.is_Number and factor.exp.is_negative:
            below.append(_power_text(factor.base, -factor.exp))
        else:
            above.append(_power_text(factor.base, factor.exp))
    numerator = " * ".join(above) or "1.0"
    return f"({numerator} / ({' * '.join(below)}))" if below else f"({numerator})"


def _power_text(base: Expression, exponent: Expression) -> str:
    text = _text(base)
    if exponent.is_Rational and exponent.q <= 2 and exponent <= 8:
        return " * ".join([text] * (exponent.p // exponent.q) + [f"sqrt({text})"] * (exponent.q - 1))
    return f"power({text}, {_text(exponent)})"
