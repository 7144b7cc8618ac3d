"""Normal draws that depend on a seed and a counter alone, in all lanes at once.

The bits are Philox4x32-10, from Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy as 1, 2, 3".
Box and Muller's method turns them into two independent normal numbers.
"""

from __future__ import annotations

import math
from typing import Any

from rdchain.codegen.elementary import log
from rdchain.codegen.lanes import from_bits, sqrt
from rdchain.codegen.translate import rolled, unrolled

_LOW = 2**32 - 1
_MULTIPLIERS, _KEY_STEPS, _ROUNDS = (0xD2511F53, 0xCD9E8D57), (0x9E3779B9, 0xBB67AE85), 10
_BITS_OF_ONE = 0x3FF << 52
# Taylor's series, which reach round-off within a quarter of a turn.
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(11))


def philox(seed: int, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any, Any, Any]:
    """Each word of the counter and of the result has 32 bits."""
    first, second = seed & _LOW, seed >> 32
    for _ in unrolled(_ROUNDS):
        left, right = (a & _LOW) * _MULTIPLIERS[0], (c & _LOW) * _MULTIPLIERS[1]
        a, b, c, d = right >> 32 ^ b ^ first, right, left >> 32 ^ d ^ second, left
        first, second = (first + _KEY_STEPS[0]) & _LOW, (second + _KEY_STEPS[1]) & _LOW
    return a & _LOW, b & _LOW, c & _LOW, d & _LOW


def _from_one_to_two(high: Any, low: Any) -> Any:
    return from_bits(high << 20 | low >> 12 | _BITS_OF_ONE)


def _series(terms: Any, x: Any) -> Any:
    total = terms[len(terms) - 1]
    for k in unrolled(len(terms) - 2, -1, -1):
        total = total * x + terms[k]
    return total


def _normals(seed: int, node: Any, step: Any, level: int, species: int) -> tuple[Any, Any]:
    a, b, c, d = philox(seed, node, step & _LOW, step >> 32, level << 16 | species)
    radius, half = sqrt(-2.0 * log(2.0 - _from_one_to_two(a, b))), math.pi * (_from_one_to_two(c, d) - 1.5)
    sine, cosine = half * _series(_SINE, half * half), _series(_COSINE, half * half)
    return radius * (cosine - sine) * (cosine + sine), radius * 2.0 * sine * cosine


def kicks(seed: int, node: Any, step: Any, halvings: int, species: int) -> tuple[Any, Any]:
    """Return the two kicks of a double step, each of variance 1.

    They are W/2 ± √3 H, for the increment W of a Brownian path and its space-time area H. Halving a step
    keeps the path, by Foster's bridge for the two.
    """
    w = h = 0.0
    for level in rolled(halvings + 1):
        z, n = _normals(seed, node, step >> min(halvings - level + 1, halvings), level, species)
        if level:
            # The lowest bit becomes the sign of 1: plus for the first half, and minus for the second.
            side = from_bits(step >> (halvings - level) << 63 | _BITS_OF_ONE)
            w, h = 0.5 * w + side * (1.5 * h + 0.25 * z), 0.25 * h - 0.125 * z + side * n / math.sqrt(48)
            w, h = math.sqrt(2) * w, math.sqrt(2) * h
        else:
            w, h = z, n / math.sqrt(12)
    return math.sqrt(0.5) * w + math.sqrt(6) * h, math.sqrt(0.5) * w - math.sqrt(6) * h
