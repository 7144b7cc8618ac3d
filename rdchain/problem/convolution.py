"""How a convolution is worked out: by direct sums, axis by axis, or by a fast Fourier transform.

The box is padded by the kernel's reach and laid out flat, so that each weight of the kernel has one offset.
A transform leaves round-off in every cell, which could grow into a false invasion. So what it gives below its
own error is zero, and if a species could arise from small values, those are summed directly.
"""

from __future__ import annotations

import math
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
from rdchain.space.kernels import kernel_of

# A sum takes `count` weights at their offsets, for the stretches of `length` places from each of `starts`.
SUM = struct_type(integers="offsets weights count starts stretches length source target")
CONVOLUTION = struct_type(
    floats="bound",
    integers="""
        spread gather sums sum_count padded size span half points real imaginary twiddles spectrum tails
    """,
)
BLOCK = 4 * LANES
"""A direct sum works on so many places at once."""
# A transform costs about as much for each of its points and halvings as so many terms of a direct sum.
_TERMS_PER_BUTTERFLY = 12


def new_convolution(scenario: Scenario, name: str, one: Integral) -> dict[str, Any]:
    """Return the fields of an input that is this convolution."""
    domain = scenario.domain
    if domain.is_radial:
        raise InputError(
            f"{scenario.source}, domain.geometry: convolve cannot take a polar or spherical domain; use a "
            "plane or a box with a round domain.habitat"
        )
    plan = _Plan(domain, kernel_of(scenario, one.kernel).weights)
    plan.struct["tails"] = _needs_tails(scenario, name)
    return {
        "data": plan.struct,
        "operate": solver_code("problem.convolution", "the convolution").address("convolve"),
    }


class _Plan:
    def __init__(self, domain: Domain, weights: Floats) -> None:
        self._domain, self._reach = domain, np.array(weights.shape) // 2
        self._shape = tuple(int(count) for count in domain.cells + 2 * self._reach)
        size = math.prod(self._shape)
        require_memory(
            200 * size, "use fewer cells, or a narrower kernel", f"a convolution over {size:,} cells"
        )
        self._strides = np.array([math.prod(self._shape[axis + 1 :]) for axis in range(len(self._shape))])
        span = int(self._reach @ self._strides)
        buffers = aligned_zeros(2, LANES * (-(-size // LANES)) + 2 * BLOCK + LANES)
        self.struct = struct = Struct(
            CONVOLUTION, padded=buffers, size=size, span=span, bound=np.abs(weights).sum()
        )
        sums, factors = [self._sum(weights, 0, *buffers)], _factors(weights)
        if factors is not None:
            # The integrand is copied anew for each use, so the sums can pass it to and fro.
            spare = aligned_zeros(2, buffers.shape[1])
            arrays = [buffers[0], *spare[: len(factors) - 1], buffers[1]]
            axes = range(len(factors) - 1, -1, -1)
            apart = [self._sum(factors[axis], axis, *arrays[at : at + 2]) for at, axis in enumerate(axes)]
        half = LANES * -(-(size - 2 * span) // (2 * LANES))
        points = max(2 * LANES, 1 << (half + 2 * span - 1).bit_length())
        costs = {"whole": _terms(sums), "transform": _TERMS_PER_BUTTERFLY * points * math.log2(points)}
        costs |= {} if factors is None else {"apart": _terms(apart) / 2}
        if (best := min(costs, key=costs.__getitem__)) == "apart":
            sums = apart
        elif best == "transform":
            struct.update(half=half, **_transform(sums[0], span, points))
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
        numbers = np.where(domain.inside, np.cumsum(domain.inside).reshape(domain.cells) - 1, -1)
        for axis, (reach, wraps) in enumerate(zip(self._reach, domain.periodic, strict=True)):
            widths = [(reach * (at == axis),) * 2 for at in range(numbers.ndim)]
            numbers = np.pad(numbers, widths, mode="wrap" if wraps else "symmetric")
        filled = np.flatnonzero(numbers >= 0)
        self.struct["spread"] = new_copy(
            [copy_runs(8 * numbers.ravel()[filled], address_of(buffers[0]) + 8 * filled)]
        )
        own: Indices = (np.argwhere(domain.inside) + self._reach) @ self._strides
        self.struct["gather"] = new_copy(
            [copy_runs(address_of(buffers[1]) + 8 * own, 8 * np.arange(len(own)))]
        )


def _terms(sums: list[Struct]) -> float:
    return float(sum(one["count"] * one["stretches"] * (one["length"] + BLOCK) for one in sums))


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


def _transform(whole: Struct, span: int, points: int) -> dict[str, Any]:
    """Each lane holds every eighth value, and is transformed by itself. So a frequency has a small matrix.

    Its entry for lanes l and m is the transform of the weights at l - m, l - m + 8 and so on.
    """
    count, kernel = points // LANES, np.zeros(points)
    np.add.at(kernel, -whole["offsets"] % points, whole["weights"])
    places = (LANES * np.arange(count)[:, None] + np.arange(1 - LANES, LANES + 1)) % points
    order = np.zeros(1, int)
    while len(order) < count:
        order = np.concatenate([2 * order, 2 * order + 1])
    spectrum = np.fft.fft(kernel[places], axis=0)[order] / count
    angles = np.concatenate([[0.0], *(np.arange(2**k) / 2**k for k in range(count.bit_length() - 1))]) * np.pi
    return {
        "points": points,
        "real": aligned_zeros(points + LANES),
        "imaginary": aligned_zeros(points + 5 * LANES)[4 * LANES :],
        "twiddles": np.column_stack([np.cos(angles), -np.sin(angles)]),
        "spectrum": np.ascontiguousarray(np.stack([spectrum.real, spectrum.imag], axis=1)),
    }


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
    known = {one: 0.4142 + 0.0137 * at for at, one in enumerate(names_in(rate))} | dict(scenario.parameters)
    absent = evaluate(rate, known | {species: 0.0})
    at_zero, near_zero, usual = (evaluate(rate, known | {name: value}) for value in (0.0, 1e-30, known[name]))
    return bool(absent == 0 and abs(near_zero - at_zero) <= 1e-12 * abs(usual - at_zero) and at_zero != 0)
