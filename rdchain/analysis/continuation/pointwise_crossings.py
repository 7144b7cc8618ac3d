"""The places on a branch of steady states where a disturbance of a single point starts to grow."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rdchain.analysis.continuation.crossings import Crossing
from rdchain.analysis.continuation.spatial_curves import steady_curve

_NEAR, _NUDGE = 1e-3, 1e-6


def pointwise_apart(found: list[Crossing]) -> tuple[list[Crossing], list[tuple[Crossing, int]]]:
    """Return the ordinary crossings, and the pointwise ones with the number of cells that each is in.

    The growth rates of all short waves cross at a pointwise one, which is given once.
    """
    ordinary, by_step = [], dict[int, Crossing]()
    for one in found:
        if _is_pointwise(one):
            by_step[one.step] = one
        else:
            ordinary.append(one)
    counted = []
    for one in map(_refined, by_step.values()):
        values = steady_curve(one.point).pointwise(one.point.x).values
        leading, margin = values.flat[values.real.argmax()], _NEAR * _change(one)
        cells = int((values.real >= leading.real - margin).any(axis=1).sum())
        counted.append((replace(one, value=1j * abs(leading.imag)), cells))
        ordinary += [
            replace(one, value=value) for value in _hidden_oscillations(one, abs(leading.imag), margin)
        ]
    return ordinary, counted


def _refined(crossing: Crossing) -> Crossing:
    """Take a step of Newton's method, since the search ignores a pointwise rate that is nearly zero."""
    point = crossing.point
    here, ahead = (
        steady_curve(point).pointwise(point.x + step * point.tangent).values.real.max()
        for step in (0, _NUDGE)
    )
    step = -here * _NUDGE / (ahead - here)
    return (
        replace(crossing, point=replace(point, x=point.x + step * point.tangent))
        if abs(step) < 1e-4
        else crossing
    )


def _change(crossing: Crossing) -> float:
    """Return how much the pointwise rate changes between the sides, or 0 if it keeps its sign."""
    before, after = (steady_curve(side).pointwise(side.x).leading or 0j for side in crossing.sides)
    return abs(after.real - before.real) if before.real * after.real < 0 else 0.0


def _is_pointwise(crossing: Crossing) -> bool:
    if crossing.transverse or not (change := _change(crossing)):
        return False
    here = steady_curve(crossing.point).pointwise(crossing.point.x).leading or 0j
    return abs(here.real) < _NEAR * change


def _hidden_oscillations(crossing: Crossing, frequency: float, margin: float) -> list[complex]:
    """The Hopf point of a consumer and a resource that does not move is often at the very same place."""
    within = steady_curve(crossing.point).spectra(crossing.point.x).within
    values = np.zeros(0, complex) if within is None else within.values
    is_neutral = np.abs(values.real) < margin
    is_another = (values.imag > 0) & ~np.isclose(values.imag, frequency, rtol=0.1, atol=0)
    return [1j * value.imag for value in values[is_neutral & is_another]]
