"""How a convolution is worked out: by direct sums, axis by axis, or by SciPy's fast transforms.

The box is padded by the kernel's reach and laid out flat, so that each weight of the kernel has one offset.
A transform leaves round-off in every cell, which could grow into a false invasion. So what it gives below its
own error is zero, and if a species could arise from small values, those are summed directly.
"""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from rdchain.arrays import Floats, Indices
from rdchain.codegen.cache import solver_code
from rdchain.codegen.layout import LANES, Struct, address_of, aligned_zeros, struct_array, struct_type
from rdchain.errors import InputError
from rdchain.expressions.tree import Formula, evaluate, names_in
from rdchain.machine import require_memory
from rdchain.model.inputs import Integral
from rdchain.model.scenario import Domain, Scenario
from rdchain.problem.columns import copy_runs, new_copy
from rdchain.space.kernels import kernel_of, wrapped
from rdchain.space.local_form import ordinary_values
from rdchain.space.neighbours import cell_numbers

# A sum takes `count` weights at their offsets, for the stretches of `length` places from each of `starts`.
SUM = struct_type(integers="offsets weights count starts stretches length source target")
CONVOLUTION = struct_type(integers="spread gather sums sum_count padded size span transform trusted tails")
BLOCK = 4 * LANES
"""A direct sum works on so many places at once."""
# A transform costs as much as so many terms of a direct sum: for each call, and for each cell and halving.
_TERMS_PER_CALL, _TERMS_PER_BUTTERFLY = 4e5, 12
# As parts of the largest value that the result could have: a transform's round-off, and its least good value.
_ROUND_OFF, _TRUSTED = 2e-14, 1e-7


def new_convolution(scenario: Scenario, name: str, one: Integral) -> dict[str, Any]:
    """Return the fields of an input that is this convolution."""
    domain = scenario.domain
    if domain.is_radial:
        raise InputError(
            f"{scenario.source}, domain.geometry: convolve cannot take a polar or spherical domain; use a "
            "plane or a box with a round domain.habitat"
        )
    plan = _Plan(domain, kernel_of(scenario, one.kernel).weights, _needs_tails(scenario, name))
    return {
        "data": plan.struct,
        "operate": solver_code("problem.convolution", "the convolution").address("convolve"),
    }


class _Plan:
    def __init__(self, domain: Domain, weights: Floats, needs_tails: bool) -> None:
        factors, cells = _factors(weights), domain.cell_count
        terms = np.count_nonzero(weights) if factors is None else sum(map(np.size, factors))
        is_direct = terms * cells < _TERMS_PER_CALL + _TERMS_PER_BUTTERFLY * cells * math.log2(cells)
        self._domain, self._reach = domain, np.array(weights.shape) // 2 * (is_direct or needs_tails)
        self._shape = tuple(int(count) for count in domain.cells + 2 * self._reach)
        size = math.prod(self._shape)
        require_memory(
            100 * size, "use fewer cells, or a narrower kernel", f"a convolution over {size:,} cells"
        )
        self._strides = np.array([math.prod(self._shape[axis + 1 :]) for axis in range(len(self._shape))])
        span = int(self._reach @ self._strides)
        buffers = aligned_zeros(2, LANES * (-(-size // LANES)) + 2 * BLOCK + LANES)
        self.struct = struct = Struct(CONVOLUTION, padded=buffers, size=size, span=span, tails=needs_tails)
        struct["trusted"] = trusted = np.zeros(1)
        sums = [self._sum(weights, 0, *buffers)] if is_direct or needs_tails else []
        if is_direct and factors is not None:
            arrays = [buffers[0], *aligned_zeros(len(factors) - 1, buffers.shape[1]), buffers[1]]
            axes = range(len(factors) - 1, -1, -1)
            sums = [self._sum(factors[axis], axis, *arrays[at : at + 2]) for at, axis in enumerate(axes)]
        elif not is_direct:
            box = (
                slice(reach, reach + count) for reach, count in zip(self._reach, domain.cells, strict=True)
            )
            source, target = buffers[:, :size].reshape(2, *self._shape)[:, *box]
            callback = ctypes.CFUNCTYPE(None)(_transform(domain, weights, source, target, trusted))
            struct["transform"] = ctypes.cast(callback, ctypes.c_void_p).value
            struct.keep(callback)
        struct.update(sums=struct_array(sums, SUM), sum_count=len(sums))
        struct.keep(sums)
        self._copies(buffers)

    def _sum(self, weights: Floats, first_axis: int, source: Floats, target: Floats) -> Struct:
        """The axes before `first_axis` are yet to be summed along, and so keep their padding."""
        places = np.nonzero(weights)
        offsets = sum(
            (one - count // 2) * stride
            for one, count, stride in zip(places, weights.shape, self._strides, strict=True)
        )
        rows = [
            np.arange(self._shape[axis]) if axis < first_axis else self._reach[axis] + np.arange(count)
            for axis, count in enumerate(self._domain.cells[:-1])
        ]
        starts = np.ravel(
            self._reach[-1]
            + sum(one * stride for one, stride in zip(np.ix_(*rows), self._strides, strict=False))
        )
        one = Struct(
            SUM, offsets=np.asarray(offsets, np.int64), weights=weights[places], count=len(places[0])
        )
        one.update(starts=starts.astype(np.int64), stretches=len(starts), length=self._domain.cells[-1])
        one.update(source=source, target=target)
        return one

    def _copies(self, buffers: Floats) -> None:
        """Their addresses on the side of the cells are counted from the integrand's and the result's."""
        domain = self._domain
        numbers = cell_numbers(domain)
        for axis, (reach, wraps) in enumerate(zip(self._reach, domain.periodic, strict=True)):
            widths = [(reach * (at == axis),) * 2 for at in range(numbers.ndim)]
            numbers = np.pad(numbers, widths, mode="wrap" if wraps else "symmetric")
        filled = np.flatnonzero(numbers >= 0)
        own: Indices = (np.argwhere(domain.inside) + self._reach) @ self._strides
        spread = copy_runs(8 * numbers.ravel()[filled], address_of(buffers[0]) + 8 * filled)
        gather = copy_runs(address_of(buffers[1]) + 8 * own, 8 * np.arange(len(own)))
        self.struct.update(spread=new_copy(spread), gather=new_copy(gather))


def _factors(weights: Floats) -> list[Floats] | None:
    """Return a kernel along each axis, if it is their product, as a Gaussian is."""
    if weights.ndim == 1 or not (total := weights.sum()):
        return None
    axes = range(weights.ndim)
    factors = [
        weights.sum(axis=tuple(other for other in axes if other != axis), keepdims=True) / total
        for axis in axes
    ]
    factors[0] *= total
    return factors if np.abs(reduce(np.multiply, factors) - weights).sum() <= 1e-7 * abs(total) else None


def _transform(
    domain: Domain, weights: Floats, source: Floats, target: Floats, trusted: Floats
) -> Callable[[], None]:
    """Return what fills the target and then says from what size on that is `trusted`.

    The kernel is even, so it only scales each cosine of a mirrored axis, and each wave of a periodic one.
    """
    from scipy import fft

    rings = [axis for axis, wraps in enumerate(domain.periodic) if wraps]
    walls = [axis for axis, wraps in enumerate(domain.periodic) if not wraps]
    spectrum, bound = weights, float(np.abs(weights).sum())
    for axis, count in enumerate(domain.cells):
        whole = wrapped(spectrum, axis, count * (1 if axis in rings else 2))
        kept = count // 2 + 1 if rings[-1:] == [axis] else count
        spectrum = np.moveaxis(fft.fft(whole, axis=0).real[:kept], 0, axis)
    spectrum, lengths = np.ascontiguousarray(spectrum), [domain.cells[axis] for axis in rings]

    def apply() -> None:
        with np.errstate(all="ignore"):
            values = source
            for axis in walls:
                values = fft.dct(values, axis=axis, overwrite_x=values is not source)
            values = fft.rfftn(values, axes=rings) if rings else values
            values *= spectrum
            values = fft.irfftn(values, lengths, rings, overwrite_x=True) if rings else values
            for axis in walls:
                values = fft.idct(values, axis=axis, overwrite_x=True)
            largest = bound * max(source.max(), -source.min())
            np.multiply(values, np.abs(values) >= _ROUND_OFF * largest, out=target)
            trusted[0] = _TRUSTED * largest

    return apply


def _needs_tails(scenario: Scenario, name: str) -> bool:
    """Tell whether its small values matter. They do not where it only adds to a per-capita rate."""
    rates = {f"species.{one.name}.rate": one.name for one in scenario.species}
    others = [one.formula for one in scenario.outputs] + [
        one.integrand for one in scenario.inputs.values() if isinstance(one, Integral)
    ]
    uses = [(key, formula) for key, formula in scenario.dynamics() if name in names_in(formula)]
    return name in names_in(*others) or any(
        key not in rates or not _is_harmless(scenario, formula, name, rates[key]) for key, formula in uses
    )


def _is_harmless(scenario: Scenario, rate: Formula, name: str, species: str) -> bool:
    known = ordinary_values(scenario, rate)
    absent = evaluate(rate, known | {species: 0.0})
    at_zero, near_zero, usual = (evaluate(rate, known | {name: value}) for value in (0.0, 1e-30, known[name]))
    return bool(absent == 0 and abs(near_zero - at_zero) <= 1e-12 * abs(usual - at_zero) and at_zero != 0)
