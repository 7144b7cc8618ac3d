"""The Python source of a model's kernels, written from its formulas.

The source holds numbered symbols only (y0, p0, f0), never a user's text.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from rdchain.codegen.assignments import VOCABULARY, Assignments
from rdchain.codegen.cache import Notes
from rdchain.codegen.calculus import derivative, to_term
from rdchain.codegen.compiler import compile_source, pointwise_arguments
from rdchain.codegen.per_capita import per_capita, without_cancelling_terms
from rdchain.codegen.rare import for_rare_species, with_expm1_and_log1p
from rdchain.codegen.terms import POWER, UNDEFINED, ZERO, Term, is_polynomial, symbol
from rdchain.expressions import tree
from rdchain.model.scenario import Equations

TIME = symbol("t")


@dataclass(frozen=True)
class Inputs:
    species: Sequence[Term]
    parameters: Sequence[Term]
    fields: Sequence[Term]
    clamped: frozenset[Term]
    """Densities under a root, which a solver's trial values must not make negative."""
    typed: dict[Term, int]
    """The order in which summands were written."""

    def read(self, species: Sequence[str], fields: Sequence[str]) -> dict[Term, str]:
        """Return the source for the first species and the fields, given that of their plain values."""
        found = dict(zip(self.species, species, strict=False)) | dict(zip(self.fields, fields, strict=True))
        return {one: f"larger(0.0, {text})" if one in self.clamped else text for one, text in found.items()}


def write_source(equations: Equations, divided: Sequence[bool]) -> tuple[str, Notes]:
    """Source for `rates`, `jacobian` and, if the rates use t, `dfdt`, and notes on their structure.

    The kernels give the per-capita rate for each species marked in `divided` that has one.
    """
    inputs, rates = _terms_of(equations)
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
        functions.append(pointwise_function("dfdt", inputs, [derivative(one, TIME) for one in outputs]))
    notes = {
        "proportional": [quotient is not None for quotient in quotients],
        "pattern": [slope is not ZERO for slope in derivatives],
        "linear": all(is_polynomial(output, species) for output in outputs)
        and not any(slope.has(*species) for slope in derivatives),
    }
    return "\n\n".join(functions), notes


def write_plainly(equations: Equations) -> str:
    """Return source for `rates` alone, with the formulas as they stand."""
    inputs, outputs = _terms_of(equations)
    return pointwise_function("rates", inputs, outputs, rare=False)


def compile_pointwise(source: str, width: int) -> str:
    arguments = dict.fromkeys(("rates", "jacobian", "dfdt"), pointwise_arguments(width))
    return compile_source(source, VOCABULARY, arguments)


def numbered(letter: str, count: int) -> list[Term]:
    return [symbol(f"{letter}{index}") for index in range(count)]


def _terms_of(equations: Equations) -> tuple[Inputs, list[Term]]:
    species = numbered("y", len(equations.species))
    parameters, fields = numbered("p", len(equations.parameters)), numbered("f", len(equations.axes))
    names = (*equations.species, *equations.parameters, *equations.axes, tree.TIME)
    symbols = dict(zip(names, (*species, *parameters, *fields, TIME), strict=True))
    typed: dict[Term, int] = {}
    rates = [to_term(rate, symbols, typed) for rate in equations.rates]
    densities = {one for one, signed in zip(species, equations.signed, strict=True) if not signed}
    return Inputs(species, parameters, fields, frozenset(densities & under_roots(rates)), typed), rates


def with_accurate_responses(rate: Term, species: Sequence[Term]) -> Term:
    """Rewrite a rate so that neither it nor its derivatives have terms that cancel as a species vanishes."""
    return without_cancelling_terms(with_expm1_and_log1p(rate), species)


def under_roots(rates: Sequence[Term]) -> set[Term]:
    roots = [power for rate in rates for power in rate.parts(POWER) if not power.args[1].is_whole]
    return {one for root in roots for one in root.args[0].symbols}


def finite_or_zero(slope: Term, text: str) -> str:
    """An infinite slope, as of sqrt(u) at 0, is left to the error control."""
    is_finite = slope is not UNDEFINED and is_polynomial(slope, slope.symbols)
    return text if is_finite else f"where(equal({text} - {text}, 0.0), {text}, 0.0)"


def pointwise_function(
    name: str,
    inputs: Inputs,
    outputs: Sequence[Term],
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
    lines += [f"    {one.value} = p[{index}]" for index, one in enumerate(inputs.parameters)]
    body = [f"y_row = offset(y, row * {stride})", f"out_row = offset(out, row * {len(outputs)})"]
    if name == "jacobian" and ZERO in outputs:
        body += [f"for entry in range({len(outputs)}):", "    out_row[entry] = 0.0"]
    species = [f"y_row[{index}]" for index in reads]
    fields = [f"f[row * {len(inputs.fields)} + {index}]" for index in range(len(inputs.fields))]
    values = Assignments(inputs.read(species, fields), inputs.typed)
    for index, output in enumerate(outputs):
        if output is ZERO:
            continue
        text = values.text(
            for_rare_species(output, inputs.species, slope=name == "jacobian") if rare else output
        )
        text = text if name == "rates" else finite_or_zero(output, text)
        body += values.new_lines()
        if faces and name != "jacobian":
            lines.append(f"    inflow{index} = 0.0")
            body += [f"flux{index} = {text}", f"out_row[{index}] += inflow{index} - flux{index}"]
            body.append(f"inflow{index} = flux{index}")
        else:
            body.append(f"out_row[{index}] {'=' if name == 'jacobian' else '+='} {text}")
    return "\n".join([*lines, "    for row in range(rows):", *(f"        {line}" for line in body)]) + "\n"
