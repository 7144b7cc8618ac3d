"""The stability and the Hopf points of branches of equilibria, in a model with delays.

The branches, their folds and their branch points are those of the model without the delays. Along each, the
characteristic roots are followed, and a stretch is halved while a root may cross the imaginary axis in it.
The first Lyapunov coefficient is from Bosschaert, Janssens and Kuznetsov, "Switching to nonhyperbolic cycles
from codimension two bifurcations of equilibria of delay differential equations".
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import brentq

from rdchain.analysis.continuation.arclength import Point, Step, between
from rdchain.analysis.continuation.equilibrium_curves import Trace, face_of
from rdchain.analysis.continuation.points import by_species, value_of
from rdchain.analysis.continuation.results import Bifurcation, EquilibriumBranch
from rdchain.analysis.equilibria.characteristic import among, characteristic_matrix, linearised, roots
from rdchain.analysis.equilibria.delayed import without_zeros
from rdchain.analysis.equilibria.eigenvalues import Complex, kind_of
from rdchain.arrays import Floats
from rdchain.expressions.series import taylor
from rdchain.input.parameters import with_parameters
from rdchain.model.inputs import Delayed
from rdchain.model.limits import lag_of
from rdchain.model.scenario import Scenario

NO_CYCLES = (
    "Cycles are not followed in a model with a delay; `rdchain orbits` shows those that runs settle on."
)
_MOST_HALVINGS, _ROOTS_SHOWN, _NUDGE = 6, 6, 1e-3


@dataclass(frozen=True, eq=False)
class _Sample:
    """A point of a branch. `model` has its delays."""

    model: Scenario
    point: Point

    @cached_property
    def scenario(self) -> Scenario:
        return with_parameters(self.model, face_of(self.point).field.values(self.point.x[-1:]))

    @cached_property
    def state(self) -> Floats:
        return face_of(self.point).state(self.point.x[:-1])

    @cached_property
    def matrices(self) -> dict[float, Floats]:
        return linearised(self.scenario, self.state).matrices()

    @cached_property
    def within(self) -> Complex:
        """The roots of the species that are present, from which cycles can be born."""
        face = face_of(self.point)
        return without_zeros(
            roots(among(self.matrices, face.inside), face.size + 8), face.size - face.dimension
        )

    @cached_property
    def all_roots(self) -> Complex:
        values = np.concatenate([self.within, roots(among(self.matrices, face_of(self.point).outside))])
        return values[np.lexsort([-values.imag, -values.real])]

    @property
    def rising(self) -> int:
        return int((self.within.real > 0).sum())

    def real_part(self, rank: int) -> float:
        return float(self.within[rank].real) if 0 <= rank < len(self.within) else math.nan


def delayed_branch(model: Scenario, branch: Trace) -> tuple[EquilibriumBranch, list[Bifurcation]]:
    """Return the branch with its stability, and its Hopf points."""
    samples, kinds, found = [_Sample(model, branch.points[0])], dict[int, str](), list[Bifurcation]()
    for step in branch.path.steps:
        last = _Sample(model, step[1])
        for part, rank in sorted(_crossings(model, step, (0.0, samples[-1]), (1.0, last), _MOST_HALVINGS)):
            sample = _at(model, step, part)
            if sample is not None and sample.within[rank].imag >= 0:
                others = np.delete(sample.all_roots, np.argsort(np.abs(sample.all_roots.real))[:2])
                kinds[len(samples)] = "unstable" if (others.real > 0).any() else "neutral"
                samples.append(sample)
                found += [_bifurcation(step, part, sample, rank)] if sample.within[rank].imag else []
        samples.append(last)
    shown = np.full((len(samples), _ROOTS_SHOWN), np.nan, complex)
    for row, sample in zip(shown, samples, strict=True):
        row[: len(sample.all_roots)] = sample.all_roots[:_ROOTS_SHOWN]
    result = EquilibriumBranch(
        values=np.array([value_of(one.point) for one in samples]),
        states=by_species(face_of(branch.points[0]).field, np.array([one.state for one in samples])),
        eigenvalues=shown,
        stability=[kinds.get(at) or kind_of(one.all_roots.real) for at, one in enumerate(samples)],
        ends=(branch.start, branch.path.end),
    )
    return result, found


def _at(model: Scenario, step: Step, part: float) -> _Sample | None:
    point = step[int(part)] if part in (0, 1) else between(*step, part)
    return None if point is None else _Sample(model, point)


def _crossings(
    model: Scenario, step: Step, low: tuple[float, _Sample], high: tuple[float, _Sample], halvings: int
) -> Iterator[tuple[float, int]]:
    """Yield the parts of the step at which a root crosses, with that root's rank."""
    part, first, last = (low[0] + high[0]) / 2, low[1], high[1]
    if halvings and (middle := _at(model, step, part)) is not None:
        nearest = np.array(
            [[one.real_part(first.rising + by) for by in (-1, 0)] for one in (first, middle, last)]
        )
        bends = np.abs(nearest[0] - 2 * nearest[1] + nearest[2])
        is_monotonic = min(first.rising, last.rising) <= middle.rising <= max(first.rising, last.rising)
        if (
            not is_monotonic
            or abs(first.rising - last.rising) > 2
            or (np.abs(nearest).min(axis=0) < bends).any()
        ):
            yield from _crossings(model, step, low, (part, middle), halvings - 1)
            yield from _crossings(model, step, (part, middle), high, halvings - 1)
            return
    for rank in range(*sorted((first.rising, last.rising))):

        def real_part(part: float, rank: int = rank) -> float:
            sample = _at(model, step, part)
            value = math.nan if sample is None else sample.real_part(rank)
            return -1e-300 if value == 0 or math.isnan(value) else value

        is_pair = (first if first.rising > last.rising else last).within[rank].imag
        if is_pair >= 0 and real_part(low[0]) * np.sign(real_part(high[0])) < 0:
            yield brentq(real_part, low[0], high[0], xtol=1e-11), rank


def _bifurcation(step: Step, part: float, sample: _Sample, rank: int) -> Bifurcation:
    root, value = complex(sample.within[rank]), value_of(sample.point)
    state = dict(zip(sample.scenario.equations.species, sample.state.tolist(), strict=True))
    if abs(root.real) > 1e-6 * abs(root):
        return Bifurcation("kink", value, state)
    before, after = (_at(sample.model, step, part + by) for by in (-_NUDGE, _NUDGE))
    speed = math.nan
    if before is not None and after is not None and (moved := value_of(after.point) - value_of(before.point)):
        first, second = (one.within[np.abs(one.within - root).argmin()].real for one in (before, after))
        speed = float((second - first) / moved)
    return Bifurcation(
        "hopf", value, state, 2 * math.pi / root.imag, _first_lyapunov(sample, root.imag), speed
    )


def _first_lyapunov(sample: _Sample, omega: float) -> float:
    """A past q exp(λθ) moves each delayed value by q exp(-λτ). As without delays, q has length 1."""
    scenario, inside = sample.scenario, face_of(sample.point).inside
    matrices, names = among(sample.matrices, inside), scenario.equations.species
    reads = {name: (names.index(name), 0.0) for name in names}
    reads |= {
        name: (names.index(one.species), lag_of(scenario, one))
        for name, one in scenario.inputs.items()
        if isinstance(one, Delayed)
    }
    base: Mapping[str, float] = {
        **scenario.parameters,
        **{name: float(sample.state[at]) for name, (at, _) in reads.items()},
    }
    moving = {
        name: (int(np.searchsorted(inside, at)), lag) for name, (at, lag) in reads.items() if at in inside
    }
    rates = [scenario.equations.rates[at] for at in inside]

    def past(vector: Any, root: complex) -> Complex:
        return np.array([vector[at] * np.exp(-root * lag) for at, lag in moving.values()])

    def derivative(order: int, direction: Complex) -> Complex:
        return np.asarray(
            taylor(rates, base, dict(zip(moving, direction, strict=True)))[order] * math.factorial(order)
        )

    def second(u: Complex, v: Complex) -> Complex:
        weight = float(np.linalg.norm(v) / np.linalg.norm(u)) or 1.0
        return (derivative(2, v + weight * u) - derivative(2, v - weight * u)) / (4 * weight)

    def response(root: complex, side: Complex) -> Complex:
        return past(np.linalg.lstsq(characteristic_matrix(matrices, root)[0], side, rcond=1e-13)[0], root)

    matrix, slope = characteristic_matrix(matrices, 1j * omega)
    left, _, right = np.linalg.svd(matrix)
    q = right[-1].conj()
    p, wave = left[:, -1].conj() / (left[:, -1].conj() @ slope @ q), past(q, 1j * omega)
    if not np.isfinite(derivative(3, wave)).all():
        return math.nan
    bar = wave.conj()
    terms = [
        p @ (derivative(3, wave + bar) - derivative(3, wave - bar) - 2 * derivative(3, bar)) / 6,
        2 * p @ second(wave, response(0, second(wave, bar))),
        p @ second(bar, response(2j * omega, derivative(2, wave))),
    ]
    total = float(sum(terms).real)
    return 0.0 if abs(total) <= 1e-8 * sum(map(abs, terms)) else total / (2 * omega)
