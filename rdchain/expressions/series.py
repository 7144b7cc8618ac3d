"""Taylor series of formulas along a complex direction."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import flint
import numpy as np

from rdchain.expressions.operations import ARITHMETIC
from rdchain.expressions.rules import applied, rule
from rdchain.expressions.tree import Call, Formula, Name, Number, evaluate

_TERMS = 4


def taylor(rates: Sequence[Formula], base: Mapping[str, float], steps: Mapping[str, complex]) -> np.ndarray:
    """Return the coefficients of the rates at base + t·steps, as [order, rate] up to the third order."""
    coefficients = np.zeros((_TERMS, len(rates)), complex)
    with flint.ctx.workprec(100):
        names: dict[str, Any] = dict(base)
        names |= {
            name: flint.acb_series([base[name], complex(step)], prec=_TERMS) for name, step in steps.items()
        }
        for column, rate in enumerate(rates):
            try:
                series = _series(rate, names)
            except (ValueError, ZeroDivisionError):
                series = flint.acb_series([flint.acb(math.nan)] * _TERMS, prec=_TERMS)
            for order, value in enumerate(
                [series] if isinstance(series, float) else series.coeffs()[:_TERMS]
            ):
                coefficients[order, column] = complex(value)
    return coefficients


def _series(node: Formula, names: Mapping[str, Any]) -> Any:
    """Return a series, or a float for what does not move. A switch keeps the piece that it is on."""
    if isinstance(node, Number | Name):
        return node.value if isinstance(node, Number) else names[node.name]
    name, entry = node.operation, node.entry
    if entry.pieces:
        gap = _constant_term(_series(applied(entry.gap, node), names))
        piece = entry.pieces[0 if entry.is_periodic else (gap >= 0) + (gap > 0)]
        return _series(applied(piece, node, n=Number(float(np.floor(gap)))), names)
    parts = [_series(part, names) for part in node.arguments]
    vanishes = name in ("divide", "power") and isinstance(parts[0], float) and parts[0] == 0
    if vanishes or all(isinstance(part, float) for part in parts):
        return float(evaluate(Call(name, tuple(Number(_constant_term(part)) for part in parts)), {}))
    if name == "power":
        whole = isinstance(parts[1], float) and parts[1].is_integer()
        return flint.acb_series(parts[0], prec=_TERMS) ** (int(parts[1]) if whole else parts[1])
    if function := ARITHMETIC.get(name) or getattr(flint.acb_series, name, None):
        return function(*parts)
    return _series(rule(str(entry.definition)), dict(zip("abc", parts, strict=False)))


def _constant_term(part: Any) -> float:
    return part if isinstance(part, float) else complex([*part.coeffs(), 0][0]).real
