"""The operations of `records`, as a method writes them. None stands for the scratch row."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rdchain.arrays import Floats
from rdchain.codegen.layout import address_of
from rdchain.solvers.grid.records import COMBINE, JUDGE, MOST_TERMS, OPERATION, RATE, SCRATCH

Term = tuple[float, Floats | None]
Operation = tuple[Any, ...]
Pass = list[Operation]


class Arrays(NamedTuple):
    y: Floats
    trial: Floats
    temporary: Callable[[int, int], Floats]
    """Work array number n; or if pipelined, a new ring for rows that are read so many passes later."""


def _operation(kind: int, out: Floats | None, terms: Sequence[Term], t: float = 0.0) -> Operation:
    weights, arrays = zip(*terms, strict=True)
    places = [
        (SCRATCH, 0) if array is None else (address_of(array), array.shape[1] if array.ndim == 4 else 0)
        for array in (out, *arrays)
    ]
    spare = MOST_TERMS - len(arrays)
    return kind, len(arrays), places + [(SCRATCH, 0)] * spare, t, [*weights, *[0] * spare]


def rate(
    out: Floats | None, t: float, y: Floats, weight: float = 1, own: float = 0, other: Term | None = None
) -> Operation:
    """out = weight f(t, y) + own y + other."""
    return _operation(RATE, out, [(weight, y), (own, y), other or (0, y)], t)


def combine(out: Floats | None, *terms: Term) -> Operation:
    return _operation(COMBINE, out, terms)


def judge(out: Floats | None, y: Floats, result: Floats, error: Term | None = None) -> Operation:
    return _operation(JUDGE, out, [(0, y), (0, result), error or (0, y)])


def program(passes: Iterable[Pass]) -> NDArray[np.void]:
    return np.array([(one[0], one is each[-1], *one[1:]) for each in passes for one in each], OPERATION)
