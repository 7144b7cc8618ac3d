"""Machine code for a stencil: cell by cell with its derivatives, or along a row in vectors."""

import itertools
from functools import lru_cache
from typing import Any

from rdchain.codegen.cache import MachineCode, Notes, machine_code
from rdchain.codegen.layout import LANES
from rdchain.expressions.tree import TIME
from rdchain.space.stencil import Stencil


@lru_cache(maxsize=256)
def cell_code(stencil: Stencil, order: tuple[int, ...] | None = None) -> MachineCode:
    """Return `rates`, `jacobian` and `dfdt` as a Reaction has them, over y[cell][slot].

    The Jacobian has only the (rate, slot) pairs in the notes' `entries`. With `order`, the stencil holds the
    fluxes through a line's faces, and the kernels work in lanes on rows that have the species in that order.
    """
    return machine_code(
        f"cells {order} {stencil.key}", "the movement", lambda: _build_for_cells(stencil, order)
    )


def row_code(stencil: Stencil, last_axis: int) -> MachineCode:
    """row(t, rows, out, other, f, p, weights, pitch, length): out = a·rates + b·y + c·other, along one row.

    `weights` are a, b and c. `rows` has the address of the row, and then of each in the notes' `neighbours`.
    In a row, and in the fields f, one quantity lies `pitch` after the other.
    """
    return machine_code(
        f"row {last_axis} {stencil.key}", "the equations", lambda: _build_for_rows(stencil, last_axis)
    )


def _expressions(stencil: Stencil) -> tuple[Any, list[Any]]:
    import sympy

    from rdchain.codegen.source import Inputs, under_roots, with_accurate_responses
    from rdchain.expressions.symbolic import to_sympy

    counts = {"y": len(stencil.slots), "p": len(stencil.constants), "f": len(stencil.fields)}
    slots, constants, fields = (sympy.symbols(f"{letter}:{count}") for letter, count in counts.items())
    symbols = {str(symbol): symbol for symbol in (*slots, *constants, *fields)} | {TIME: sympy.Symbol("t")}
    own, neighbours = slots[: len(stencil.rates)], slots[len(stencil.rates) :]
    rates = []
    for rate in stencil.rates:
        local, moving = to_sympy(rate, symbols).as_independent(*neighbours, as_Add=True)
        rates.append(with_accurate_responses(local, own) + moving)
    densities = {
        symbol for symbol, slot in zip(slots, stencil.slots, strict=True) if not stencil.signed[slot[0]]
    }
    return Inputs(slots, constants, fields, frozenset(densities & under_roots(rates))), rates


def _build_for_cells(stencil: Stencil, order: tuple[int, ...] | None) -> tuple[bytes, Notes]:
    import sympy

    from rdchain.codegen.compiler import compile_source, pointwise_arguments
    from rdchain.codegen.source import derivative, pointwise_function

    inputs, rates = _expressions(stencil)
    entries = itertools.product(enumerate(rates), enumerate(inputs.species))
    slopes = {(i, j): derivative(rate, slot) for (i, rate), (j, slot) in entries}
    slopes = {entry: slope for entry, slope in slopes.items() if slope != 0}
    faces = None
    if order is not None:
        faces = len(order), [shift * len(order) + order.index(species) for species, _, shift in stencil.slots]
        rates = [rates[species] for species in order]
    outputs = {
        "rates": rates,
        "jacobian": list(slopes.values()),
        "dfdt": [rate.diff(sympy.Symbol("t")) for rate in rates],
    }
    source = "\n\n".join(
        pointwise_function(name, inputs, values, rare=False, faces=faces) for name, values in outputs.items()
    )
    arguments = dict.fromkeys(outputs, pointwise_arguments(LANES if faces else 1))
    return compile_source(source, arguments), {"entries": list(slopes), "source": source}


def _build_for_rows(stencil: Stencil, last_axis: int) -> tuple[bytes, Notes]:
    from numba import types

    from rdchain.codegen.compiler import compile_source
    from rdchain.codegen.source import assignments

    inputs, rates = _expressions(stencil)
    neighbours = list(dict.fromkeys(slot[1:] for slot in stencil.slots if slot[2] and slot[1] != last_axis))
    lines = [
        "def row(t, rows, out, other, f, p, weights, pitch, length):",
        "    a, b, c = weights[0], weights[1], weights[2]",
    ]
    lines += [f"    {symbol} = p[{at}]" for at, symbol in enumerate(inputs.parameters)]
    lines += [f"    r{at} = doubles(rows[{at}])" for at in range(1 + len(neighbours))]
    body = []
    for symbol, (species, axis, shift) in zip(inputs.species, stencil.slots, strict=True):
        row, along = (1 + neighbours.index((axis, shift)), 0) if (axis, shift) in neighbours else (0, shift)
        body.append(f"{symbol} = v{symbol} = load(r{row}, {species} * pitch + i + {along})")
        body += [f"{symbol} = larger(0.0, {symbol})"] if symbol in inputs.clamped else []
    body += [f"{symbol} = load(f, {at} * pitch + i)" for at, symbol in enumerate(inputs.fields)]
    shared, texts = assignments(rates, inputs.species[: len(rates)])
    body += shared + [
        f"store(out, {at} * pitch + i, a * {text} + b * vy{at} + c * load(other, {at} * pitch + i))"
        for at, text in enumerate(texts)
    ]
    source = (
        "\n".join([*lines, f"    for i in range(0, length, {LANES}):", *(f"        {line}" for line in body)])
        + "\n"
    )
    pointer = types.CPointer(types.float64)
    arguments = (types.float64, types.CPointer(types.int64), *[pointer] * 5, types.int64, types.int64)
    return compile_source(source, {"row": arguments}, fuse=True), {"neighbours": neighbours, "source": source}
