"""A kernel of `convolve`: its integral, its Fourier transform, and its integral over each cell."""

from __future__ import annotations

import math
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np

from rdchain.arrays import Floats
from rdchain.errors import InputError
from rdchain.expressions.printing import text_of
from rdchain.expressions.tree import TIME, Formula, Name, evaluate, names_in, substitute
from rdchain.model.breakpoints import switch_times
from rdchain.model.inputs import DISTANCE, TYPED_DISTANCE
from rdchain.model.scenario import Domain, Equations, Scenario

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
# Distances are followed over so many decades on either side of the domain's size.
_DECADES, _PANELS_PER_DECADE = 12, 8
# A kernel ends where this part of it is left.
_NEGLIGIBLE_TAIL = 1e-20
_MOST_WAVE_PANELS = 20_000
# By the number of axes: the points across a cell that holds an edge of the kernel.
_FINE_POINTS = {2: 24, 3: 8}


def kernel_of(scenario: Scenario, formula: Formula) -> Kernel:
    values = tuple((name, scenario.parameters[name]) for name in names_in(formula) if name != DISTANCE)
    domain = scenario.domain
    try:
        return _kernel(
            formula, values, Domain(domain.axes, domain.size, domain.cells, periodic=domain.periodic)
        )
    except InputError as error:
        shown = text_of(formula).replace(DISTANCE, TYPED_DISTANCE)
        raise InputError(f"{scenario.source}, convolve: the kernel {shown} {error}") from None


class Kernel:
    def __init__(self, formula: Formula, parameters: tuple[tuple[str, float], ...], box: Domain) -> None:
        self._formula, self._parameters, self._box = formula, dict(parameters), box
        self._axes, length = len(box.axes), math.hypot(*box.size)
        # Its edges and peaks are found as those of a rate in time are.
        timed = Equations((), (substitute(formula, {DISTANCE: Name(TIME)}),), (), ())
        self._breaks = switch_times(timed, self._parameters, {}, 4 * length).mean(axis=1)
        self._breaks = self._breaks[self._breaks > length * 10.0**-_DECADES]
        spread = length * np.logspace(-_DECADES, _DECADES, 2 * _DECADES * _PANELS_PER_DECADE + 1)
        beside = 1 + np.outer([-1, 1], 2.0 ** -np.arange(1, 24)).ravel()
        edges = np.unique([0.0, *spread, *self._breaks, *np.outer(self._breaks[:64], beside).ravel()])
        terms = self._masses(edges)
        masses, sizes = terms.sum(axis=1), np.abs(terms).sum(axis=1)
        if not np.isfinite(masses[edges[1:] <= length]).all():
            raise InputError("has no value at some distances; correct it")
        masses, sizes = np.nan_to_num(masses), np.nan_to_num(sizes)
        if sizes[-_PANELS_PER_DECADE:].sum() > 1e-4 * sizes.sum() or sizes[0] > 1e-3 * sizes.sum():
            raise InputError(
                "has no finite integral; make it fall off with distance, or cut it off, as with *(distance "
                "< 5)"
            )
        beyond = np.cumsum(sizes[::-1])[::-1]
        self._edges = edges[: max(1, int((beyond > _NEGLIGIBLE_TAIL * beyond[0]).sum())) + 1]
        self.integral = float(masses.sum())
        """Over all space, which is what it makes of a uniform 1."""
        self.width = float(edges[1 + np.argmax(np.cumsum(sizes) >= 0.9 * sizes.sum())])
        """The distance within which nine tenths of it lie."""

    def _at(self, distance: Floats) -> Floats:
        return np.asarray(evaluate(self._formula, {**self._parameters, DISTANCE: distance}) + 0 * distance)

    def _points(self, edges: Floats) -> Floats:
        return edges[:-1, None] + np.diff(edges)[:, None] * (1 + _NODES) / 2

    def moment(self, steepness: float) -> float:
        """Return what it makes of exp(-steepness x) on a line. That is infinite if its tail is too long."""
        far = self._edges[-1] + np.geomspace(1e-3, 2e3, 400) * self.width
        edges = np.unique([*self._edges, *far, *np.linspace(0, 60 * self.width, 600)])
        points = self._points(edges)
        with np.errstate(all="ignore"):
            values = np.nan_to_num(self._at(points))
            integrand = np.where(values != 0, np.cosh(steepness * points) * values, 0.0)
            terms = integrand @ _WEIGHTS * np.diff(edges)
            # What is left where the kernel fades into underflow must be nothing.
            is_faint = ((np.abs(values) < 1e-200) & (values != 0)).any(axis=1)
            fading = np.abs(terms[is_faint]).sum() + abs(terms[-1])
            return float(terms.sum()) if fading <= 1e-9 * np.abs(terms).sum() < math.inf else math.inf

    def _masses(self, edges: Floats) -> Floats:
        """Return the terms [panel, point] of Gauss's rule, for the integral over the shells between edges."""
        r = self._points(edges)
        surface = (2.0, 2 * math.pi * r, 4 * math.pi * r * r)[self._axes - 1]
        with np.errstate(all="ignore"):
            return self._at(r) * surface * np.diff(edges)[:, None] * _WEIGHTS / 2

    def transform(self, wavenumber: float) -> float:
        """Return the factor by which it multiplies a wave."""
        from scipy.special import j0

        if wavenumber == 0:
            return self.integral
        # Further out, the waves are so short beside the kernel's own scale that they cancel.
        reach = min(self._edges[-1], 3 * _MOST_WAVE_PANELS / wavenumber)
        edges = np.union1d(self._edges[self._edges < reach], [*np.arange(0, reach, 3 / wavenumber), reach])
        phase = wavenumber * self._points(edges)
        waves = (np.cos, j0, lambda x: np.sinc(x / np.pi))[self._axes - 1](phase)
        return float((np.nan_to_num(self._masses(edges)) * waves).sum())

    @cached_property
    def weights(self) -> Floats:
        """Its integral over each cell, with its own centre in the middle. They add up to `integral`.

        Beyond the box the density repeats, mirrored or not, so a wider kernel is folded into one period.
        """
        box = self._box
        periods = [count * (1 if wraps else 2) for count, wraps in zip(box.cells, box.periodic, strict=True)]
        most = [
            max(64 * period, 2**17) if self._axes == 1 else (2 * period + 8) // (self._axes - 1)
            for period in periods
        ]
        needed = [math.ceil(self._edges[-1] / step - 0.5) for step in box.spacing]
        reach = list(map(min, needed, most))
        quadrant = self._on_a_line(reach[0]) if self._axes == 1 else self._on_a_grid(reach, reach == needed)
        whole = np.pad(quadrant, [(one, 0) for one in reach], mode="reflect")
        for axis, period in enumerate(periods):
            whole = _folded(whole, axis, period) if 2 * reach[axis] >= period else whole
        if reach != needed:
            shares = reduce(
                np.multiply.outer, [_period_shares(n, p) for n, p in zip(whole.shape, periods, strict=True)]
            )
            whole = whole + (self.integral - whole.sum()) * shares / shares.sum()
        return whole

    def _on_a_line(self, reach: int) -> Floats:
        faces = (np.arange(reach + 1) + 0.5) * self._box.spacing[0]
        edges = np.union1d(self._edges[self._edges < faces[-1]], faces)
        halves = np.nan_to_num(self._masses(edges)).sum(axis=1) / 2
        weights = np.bincount(np.searchsorted(faces, edges[1:]), halves).astype(float)
        weights[0] *= 2
        return weights

    def _on_a_grid(self, reach: list[int], is_whole: bool) -> Floats:
        """Gauss's rule serves the cells where it is smooth. The others are sampled, and make up the rest."""
        steps = np.array(self._box.spacing)
        centres = np.moveaxis(np.indices([one + 1 for one in reach]), 0, -1) * steps
        nearest = np.linalg.norm(np.maximum(centres - steps / 2, 0), axis=-1)
        farthest = np.linalg.norm(centres + steps / 2, axis=-1)
        weights = self._cell_integrals(centres, *np.polynomial.legendre.leggauss(4 if self._axes == 2 else 2))
        rough = np.searchsorted(self._breaks, nearest) < np.searchsorted(self._breaks, farthest)
        near, count = nearest < 2 * steps.max(), _FINE_POINTS[self._axes]
        weights[near] = self._cell_integrals(centres[near], *np.polynomial.legendre.leggauss(count))
        evenly = (2 * np.arange(count) + 1) / count - 1, np.full(count, 2 / count)
        weights[rough] = self._cell_integrals(centres[rough], *evenly)
        # The middle cell may hold a sharp peak, which the integral over a ball inside it catches.
        ball, middle = steps.min() / 2, (0,) * self._axes
        if rough[middle] or self.width < 4 * ball or not np.isfinite(self._at(np.zeros(1))).all():
            inside = self._masses(np.append(self._edges[self._edges < ball], ball)).sum()
            weights[middle] = inside + self._cell_integrals(centres[middle], *evenly, least=ball)
        copies = 2.0 ** np.count_nonzero(centres, axis=-1)
        shares = np.abs(weights) * (rough | near)
        if is_whole and shares.any():
            weights += (self.integral - (weights * copies).sum()) * shares / (shares * copies).sum()
        elif is_whole:
            weights[middle] += self.integral - (weights * copies).sum()
        return weights

    def _cell_integrals(self, centres: Floats, nodes: Floats, weights: Floats, least: float = 0.0) -> Any:
        steps, total = np.array(self._box.spacing), np.zeros(centres.shape[:-1])
        across = centres[..., -1:] + steps[-1] * nodes / 2
        for point in np.ndindex(*[len(nodes)] * (self._axes - 1)):
            others = np.square(centres[..., :-1] + steps[:-1] * nodes[list(point)] / 2).sum(axis=-1)
            distance = np.sqrt(others[..., None] + across**2)
            values = np.where(distance >= least, np.nan_to_num(self._at(distance)), 0.0)
            total = total + weights[list(point)].prod() * (values @ weights)
        return total * (steps / 2).prod()


_kernel = lru_cache(maxsize=16)(Kernel)


def _period_shares(count: int, period: int) -> Floats:
    """The two ends of an even period are one place."""
    shares = np.ones(count)
    shares[[0, -1]] = 0.5 if count > period else 1.0
    return shares


def wrapped(weights: Floats, axis: int, period: int) -> Floats:
    """Add up the weights that are a period apart. That axis comes first, and starts at the centre."""
    along = np.moveaxis(weights, axis, 0)
    sums = np.zeros((period, *along.shape[1:]))
    np.add.at(sums, (np.arange(len(along)) - len(along) // 2) % period, along)
    return sums


def _folded(weights: Floats, axis: int, period: int) -> Floats:
    sums, half = wrapped(weights, axis, period), period // 2
    folded = sums[np.arange(-half, half + 1) % period]
    return np.moveaxis((folded.T * _period_shares(len(folded), period)).T, 0, axis)
