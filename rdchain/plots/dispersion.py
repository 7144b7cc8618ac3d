"""Dispersion relations: the growth of a wave against its wavenumber."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from rdchain.arrays import Floats
from rdchain.errors import InputError
from rdchain.plots import style
from rdchain.plots.canvas import Canvas
from rdchain.plots.colours import COLOURS, ink
from rdchain.plots.differences import labels_of
from rdchain.plots.look import users_colour_map

if TYPE_CHECKING:
    from rdchain.analysis.equilibria.eigenvalues import Complex
    from rdchain.analysis.stability.dispersion import Dispersion
    from rdchain.analysis.stability.results import Stability

_MOST_DOTS, _POINTS = 60, 600


def _require_domain(result: Stability) -> None:
    if result.poincare.constant is None:
        raise InputError("a well-mixed model has no dispersion relation to draw; give it a [domain]")


def waves_and_modes(result: Stability, count: int) -> tuple[Floats, Floats]:
    """Return the wavenumbers that are worth drawing, and (k, growth rate) of the modes among them."""
    lowest = [mode.wavenumber_squared for mode in result.modes if mode.wavenumber_squared][:3] or [1.0]
    waves = np.linspace(0, max(_shortest_of_interest(result._waves), 1.05 * math.sqrt(lowest[-1])), count)
    modes = np.array([[math.sqrt(mode.wavenumber_squared), mode.growth_rate] for mode in result.modes])
    return waves, modes[modes[:, 0] <= waves[-1]]


def leading_roots(relation: Dispersion, waves: Floats) -> Complex:
    return relation.spectrum(np.maximum(waves, 1e-6 * waves[1]) ** 2, roughly=True)[:, 0]


def draw_dispersion(canvas: Canvas, result: Stability) -> None:
    """Growth against k, on which a line's modes are evenly spaced. It is dashed where the wave oscillates."""
    from rdchain.analysis.stability.findings import INSTABILITY_NAMES

    _require_domain(result)
    axes = canvas.panel()
    waves, modes = waves_and_modes(result, _POINTS)
    growth = _curve(axes, result._waves, waves, COLOURS[1], "any wave")
    size = 4.5 if len(modes) <= _MOST_DOTS else 1.5
    axes.plot(*modes.T, "o", color=ink(), ms=size, clip_on=False, label="this domain's modes")
    if (growth > 0).any():
        axes.fill_between(waves, growth, where=growth > 0, color=COLOURS[2], alpha=0.3, lw=0, label="growth")
    if result.short_wave_limit is not None and math.isfinite(result.short_wave_limit):
        axes.axhline(result.short_wave_limit, color=ink(0.5), ls=":", label="short-wave limit")
    if (bound := result.poincare.weighted) is not None and bound.holds:
        ends = np.array([math.sqrt(result.modes[1].wavenumber_squared), waves[-1]])
        axes.plot(ends, [-bound.margin] * 2, "-.", color=COLOURS[0], label="weighted Poincaré bound")
    verdict = INSTABILITY_NAMES.get(str(result.instability), result.verdict)
    axes.set_title(f"Dispersion relation: {verdict}", fontsize="medium")
    _finish(canvas, axes, waves)


def draw_values(canvas: Canvas, result: Stability) -> None:
    """A curve for each of a few values of the varied parameter."""
    from rdchain.analysis.stability.findings import THRESHOLD_NAMES

    kinds = {one.value: f" ({THRESHOLD_NAMES[one.kind]})" for one in result.thresholds or ()}
    labels = [f"{result.parameter} = {value:.5g}{kinds.get(value, '')}" for value, _ in result._compared]
    _draw_several(canvas, labels, [waves for _, waves in result._compared])


def draw_results(canvas: Canvas, results: Sequence[Stability], labels: list[str] | None = None) -> None:
    """A curve for each result, labelled by the parameters in which they differ."""
    for one in results:
        _require_domain(one)
    labels = labels or labels_of([one._scenario.document for one in results], [one.title for one in results])
    _draw_several(canvas, labels, [one._waves for one in results])


def _draw_several(canvas: Canvas, labels: list[str], relations: list[Dispersion]) -> None:
    axes = canvas.panel()
    waves = np.linspace(0, max(map(_shortest_of_interest, relations), default=1.0), _POINTS)
    colours = (users_colour_map() or colormaps["viridis"])(np.linspace(0, 0.88, len(labels)))
    curves = np.array(
        [_curve(axes, one, waves, *look) for one, *look in zip(relations, colours, labels, strict=True)]
    )
    # The curve that falls fastest must not flatten the rest.
    low = max(
        curves.min(), min(curves.max(axis=0).min(), curves[:, 0].min()) - 0.5 * np.ptp(curves.max(axis=0))
    )
    high = max(curves.max(), 0)
    if high > low:
        axes.set_ylim(low - 0.03 * (high - low), high + 0.08 * (high - low))
    _finish(canvas, axes, waves)


def _curve(axes: Axes, relation: Dispersion, waves: Floats, colour: object, label: str) -> Floats:
    roots = leading_roots(relation, waves)
    swings = roots.imag != 0
    joined = swings | np.roll(swings, 1) | np.roll(swings, -1)
    axes.plot(waves, np.where(swings, np.nan, roots.real), color=colour, lw=1.6, label=label)
    if swings.any():
        axes.plot(
            waves, np.where(joined, roots.real, np.nan), color=colour, lw=1.6, ls=(0, (3, 1)), gid="swings"
        )
    return roots.real


def _finish(canvas: Canvas, axes: Axes, waves: Floats) -> None:
    axes.axhline(0, color=ink(0.3), lw=0.8)
    axes.set(xlabel="wavenumber $k$", ylabel="growth rate", xlim=(0, waves[-1]))
    style.tidy(axes)
    note = "A dashed wave oscillates." if any(line.get_gid() for line in axes.lines) else None
    canvas.legend(axes.get_legend_handles_labels()[0], columns=3, title=note)


def _shortest_of_interest(relation: Dispersion) -> float:
    """Return the wavenumber by which growth has ended, or has come near its limit."""
    squares = relation.grid()
    growth, limit = relation.growth(squares, roughly=True), float(relation.short_waves())
    floor = -1.5 * max(abs(growth[0]), growth.max(), 1e-3 * float(relation.own_rate()))
    if limit > floor or (math.isfinite(limit) and growth.max() < 0 and limit > 10 * floor):
        lively = np.abs(growth - limit) > 0.15 * np.abs(growth - limit).max()
    else:
        lively = growth > floor
    return 1.15 * math.sqrt(squares[lively].max(initial=squares[0]))
