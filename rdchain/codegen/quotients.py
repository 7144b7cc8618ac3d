"""(eᶻ - 1)/z, ln(1 + z)/z and tanh(z)/z with their slopes, for floats or lanes.

A slope is the difference of two terms that cancel as z vanishes, so near zero its Taylor series is used.
"""

from typing import Any

from rdchain.codegen.elementary import exp, expm1, log1p, tanh
from rdchain.codegen.lanes import absolute, equal, less, where

_NEAR_ZERO = 0.01


def expm1_over(z: Any) -> Any:
    return where(equal(z, 0.0), 1.0, expm1(z) / z)


def expm1_over_slope(z: Any) -> Any:
    series = 1 / 2 + z * (1 / 3 + z * (1 / 8 + z * (1 / 30 + z * (1 / 144 + z * (1 / 840)))))
    return where(less(absolute(z), _NEAR_ZERO), series, (exp(z) - expm1_over(z)) / z)


def log1p_over(z: Any) -> Any:
    return where(equal(z, 0.0), 1.0, log1p(z) / z)


def log1p_over_slope(z: Any) -> Any:
    series = -1 / 2 + z * (2 / 3 - z * (3 / 4 - z * (4 / 5 - z * (5 / 6 - z * (6 / 7 - z * (7 / 8))))))
    return where(less(absolute(z), _NEAR_ZERO), series, (1.0 / (1.0 + z) - log1p_over(z)) / z)


def tanh_over(z: Any) -> Any:
    return where(equal(z, 0.0), 1.0, tanh(z) / z)


def tanh_over_slope(z: Any) -> Any:
    square, value = z * z, tanh(z)
    series = z * (-2 / 3 + square * (8 / 15 - square * (34 / 105 - square * (496 / 2835))))
    return where(less(absolute(z), _NEAR_ZERO), series, (1.0 - value * value - value / z) / z)
