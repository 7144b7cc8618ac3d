"""exp, expm1, log, log1p, tanh and powers on all lanes at once, to a few units in the last place.

Each splits off a power of two, and takes a polynomial of what is left (Muller, "Elementary Functions"). The
polynomials are Chebyshev interpolants, with their lowest term first. A lane with an unusual argument, such as
a subnormal one, gets the C library's value. So do plain floats, and all lanes on a processor that has no
fused multiply-add.
"""

import math
from typing import Any

from rdchain.codegen.compiler import shared
from rdchain.codegen.ir import VECTOR, Builder, Intrinsic, type_of
from rdchain.codegen.lanes import (
    absolute,
    at_most,
    bits_of,
    copysign,
    equal,
    fma,
    from_bits,
    in_all_lanes,
    is_lanes,
    larger,
    less,
    library_function,
    smaller,
    where,
)
from rdchain.codegen.target import has_fused_multiply_add
from rdchain.codegen.translate import unrolled

# fmt: off
# (eʳ - 1 - r)/r², for |r| up to ln(2)/2.
_EXP = (
    0.5000000000000001, 0.16666666666666669, 0.04166666666662413, 0.008333333333330062, 0.0013888888917213717,
    0.00019841269863053618, 2.4801521295954376e-05, 2.7557268459997064e-06, 2.7620088445409746e-07,
    2.510038549551032e-08)
# (2ʳ - 1)/r, for |r| up to 1/2.
_EXP2 = (
    0.6931471805599453, 0.24022650695910097, 0.0555041086648216, 0.009618129107606854, 0.0013333558146416916,
    0.00015403530441794136, 1.525273382986708e-05, 1.3215442552522291e-06, 1.0178062426976924e-07,
    7.072593027878997e-09, 4.4549643712692967e-10)
# (2 artanh(s) - 2s)/s³ in s², for |s| up to 0.1716.
_ARTANH = (
    0.666666666666667, 0.39999999999899444, 0.2857142862600327, 0.22222211130259878, 0.18182889455674947,
    0.15331710618210773, 0.14616585424888623)
# fmt: on
# These constants have a second part, which holds what the first lost in rounding.
_LN2, _LN2_REST = 0.6931471805599453, 2.3190468138462996e-17
_TWO_LOG2E, _TWO_LOG2E_REST = 2.8853900817779268, 4.0710547481862066e-17
_ARTANH_IN_BASE_2 = tuple(term / _LN2 for term in _ARTANH)
# Adding this rounds a number, and leaves the exponent's field of 2 to that power in the lowest bits.
_ROUNDER = 1.5 * 2.0**52 + 1023
_BITS_OF_ONE, _BITS_OF_ROOT_HALF, _BITS_OF_2_TO_52 = 0x3FF << 52, 0x3FE6A09E667F3BCD, 0x433 << 52
_ORDINARY = 1020.0
"""Powers of two within this range are far from overflow and underflow."""
# A power magnifies the error of its logarithm. Beyond the first exponent that needs two parts.
_MILD_EXPONENT, _GREATEST_EXPONENT = 2.0, 128.0

_one_pow = library_function("pow")
_c_expm1, _c_log, _c_log1p, _c_pow = (
    shared(f"each_{name}", library_function(name), rare=True) for name in ("expm1", "log", "log1p", "pow")
)


def _polynomial(terms: Any, x: Any, square: Any) -> Any:
    """Pairs of terms are summed apart, which halves the chain of operations that wait for each other."""
    count = len(terms)
    total = terms[count - 1] if count % 2 else fma(terms[count - 1], x, terms[count - 2])
    for k in unrolled((count - 1) // 2 * 2 - 2, -1, -2):
        total = fma(total, square, fma(terms[k + 1], x, terms[k]))
    return total


def _reduced(x: Any) -> tuple[Any, Any]:
    """Return k + _ROUNDER and p, where eˣ = 2ᵏ (1 + p)."""
    rounded = fma(x, 1 / _LN2, _ROUNDER)
    k = rounded - _ROUNDER
    r = fma(k, -_LN2_REST, fma(k, -_LN2, x))
    square = r * r
    return rounded, fma(square, _polynomial(_EXP, r, square), r)


def _two_to(rounded: Any) -> Any:
    return from_bits(bits_of(rounded) << 52)


def _exp(x: Any) -> Any:
    """The power of two is applied in halves, so that the result may be subnormal or infinite."""
    rounded, p = _reduced(smaller(710.0, larger(-746.0, x)))
    half = fma(rounded - _ROUNDER, 0.5, _ROUNDER)
    first = _two_to(half)
    return fma(first, p, first) * _two_to(rounded - half + _ROUNDER)


def _expm1_below_overflow(x: Any) -> Any:
    rounded, p = _reduced(larger(-700.0, x))
    scale = _two_to(rounded)
    return fma(scale, p, scale - 1.0)


def _expm1(x: Any) -> Any:
    result, ordinary = _expm1_below_overflow(x), less(x, 700.0)
    return result if in_all_lanes(ordinary) else where(ordinary, result, _c_expm1(x))


def _tanh(x: Any) -> Any:
    fall = _expm1_below_overflow(-2.0 * absolute(x))
    return copysign(fall / (fall + 2.0), x)


def _split(x: Any) -> tuple[Any, Any]:
    """Return k and f, where x = 2ᵏ (1 + f) and 1 + f is within √2 of 1. |k| is large unless x is ordinary."""
    shifted = bits_of(x) + (_BITS_OF_ONE - _BITS_OF_ROOT_HALF)
    k = from_bits(shifted >> 52 | _BITS_OF_2_TO_52) - (2.0**52 + 1023)
    return k, from_bits((shifted & (2**52 - 1)) + _BITS_OF_ROOT_HALF) - 1.0


def _log_of_parts(k: Any, f: Any, extra: Any) -> Any:
    """ln(1 + f) = 2 artanh(s) for s = f/(2 + f), and 2s = f - s f."""
    s = f / (2.0 + f)
    z = s * s
    small = fma(s, fma(z, _polynomial(_ARTANH, z, z * z), -f), fma(k, _LN2_REST, extra))
    return fma(k, _LN2, f + small)


def _log(x: Any) -> Any:
    k, f = _split(x)
    result, ordinary = _log_of_parts(k, f, -0.0), less(absolute(k), _ORDINARY)
    if in_all_lanes(ordinary):
        return result
    result, ordinary = where(equal(x, 0.0), -math.inf, result), ordinary + equal(x, 0.0)
    return result if in_all_lanes(ordinary) else where(ordinary, result, _c_log(x))


def _log1p(x: Any) -> Any:
    whole = 1.0 + x
    k, f = _split(whole)
    result, ordinary = _log_of_parts(k, f, (x - (whole - 1.0)) / whole), less(absolute(k), _ORDINARY)
    return result if in_all_lanes(ordinary) else where(ordinary, result, _c_log1p(x))


def _pow(x: Any, y: Any) -> Any:
    """x^y = 2^(y k + y log₂(1 + f)). The whole part is taken off y k before anything is rounded."""
    k, f = _split(x)
    divisor = 2.0 + f
    s = f / divisor
    z = s * s
    series = _polynomial(_ARTANH_IN_BASE_2, z, z * z)
    if not is_lanes(y) and abs(y) <= _MILD_EXPONENT:
        part = (y * s) * fma(z, series, _TWO_LOG2E)
        power = fma(y, k, part)
        rounded = power + _ROUNDER
        r, size = fma(y, k, _ROUNDER - rounded) + part, absolute(power)
    else:
        s_rest = fma(-s, f, fma(-2.0, s, f)) / divisor
        high = s * _TWO_LOG2E
        low = fma(s_rest, fma(z, _TWO_LOG2E, _TWO_LOG2E), fma(s, _TWO_LOG2E, -high))
        low = fma(s, fma(z, series, _TWO_LOG2E_REST), low)
        total = k + high
        low += (k - total) + high
        power = y * (total + low)
        rounded = power + _ROUNDER
        r = fma(y, low, fma(y, total, _ROUNDER - rounded))
        size = where(at_most(absolute(y), _GREATEST_EXPONENT), absolute(power), math.inf)
    scale = _two_to(rounded)
    result = fma(scale, r * _polynomial(_EXP2, r, r * r), scale)
    ordinary = less(larger(absolute(k), size), _ORDINARY)
    if in_all_lanes(ordinary):
        return result
    if not is_lanes(y):
        result, ordinary = where(equal(x, 0.0), _one_pow(0.0, y), result), ordinary + equal(x, 0.0)
    return result if in_all_lanes(ordinary) else where(ordinary, result, _c_pow(x, y))


def _vectorised(name: str, function: Any) -> Intrinsic:
    one_by_one, together = library_function(name), shared(name, function)

    def emit(builder: Builder, *values: Any) -> Any:
        if VECTOR in map(type_of, values) and has_fused_multiply_add():
            return together.emit(builder, builder.cast(values[0], VECTOR), *values[1:])
        return one_by_one.emit(builder, *values)

    return Intrinsic(emit)


exp, expm1, tanh = _vectorised("exp", _exp), _vectorised("expm1", _expm1), _vectorised("tanh", _tanh)
log, log1p, power = _vectorised("log", _log), _vectorised("log1p", _log1p), _vectorised("pow", _pow)
