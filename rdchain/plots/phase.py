"""Runs in the space of the densities: phase lines, phase planes and attractors."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from rdchain.analysis.equilibria.initial_state import why_no_equilibria
from rdchain.arrays import Floats
from rdchain.errors import InputError
from rdchain.expressions.tree import evaluate
from rdchain.model.scenario import Scenario
from rdchain.plots import points, style
from rdchain.plots.canvas import Canvas
from rdchain.plots.colours import ink
from rdchain.plots.look import text_scale
from rdchain.plots.view import Shown, View
from rdchain.results.format import scenario_in

if TYPE_CHECKING:
    from rdchain.analysis.equilibria.rest_points import Equilibrium

_GRID = 300
_FILLS = {"stable": "full", "neutral": "left", "unstable": "none"}
_TRANSIENT = 0.2
_TOO_FEW = "The frames are too far apart to join; raise time.frames."


def choose(view: View, count: int, kind: str) -> list[Shown]:
    if len(view.species) < count or (view.chosen and len(view.species) > count):
        example = ",".join(one.name for one in view.species[:count])
        remedy = (
            f"name them, as in --species {example}" if len(view.species) > count else "choose another kind"
        )
        raise InputError(f"{kind} shows {count} species, not {len(view.species)}; {remedy}")
    return view.species[:count]


def path_style(path: Floats) -> dict[str, Any]:
    """Joining frames that lie far apart would draw a path that the run never took."""
    steps = np.diff(path / (np.ptp(path, axis=1, keepdims=True) + 1e-300))
    lengths = np.linalg.norm(steps, axis=0)
    cosines = (steps[:, 1:] * steps[:, :-1]).sum(axis=0) / (lengths[1:] * lengths[:-1] + 1e-300)
    cut_corners = (
        np.mean((cosines < 0.7) & (np.minimum(lengths[1:], lengths[:-1]) > 0.1)) if len(cosines) else 1
    )
    return {"ls": "", "marker": ".", "ms": 3} if cut_corners > 0.1 else {"lw": 1.0}


def _equilibria(scenario: Scenario) -> list[Equilibrium]:
    from rdchain.analysis.equilibria.rest_points import find_equilibria

    return (
        [] if why_no_equilibria(scenario) else [one for one in find_equilibria(scenario)[0] if one.feasible]
    )


def _mark(axes: Axes, equilibria: Sequence[Equilibrium], spots: Floats) -> list[Artist]:
    """Mark those of spots[equilibrium, axis] that are in view."""
    limits = np.array([axes.get_xlim(), axes.get_ylim()])
    visible = ((spots >= limits[:, 0]) & (spots <= limits[:, 1])).all(axis=1)
    handles: list[Artist] = []
    for kind, fill in _FILLS.items():
        chosen = spots[visible & np.array([one.stability == kind for one in equilibria], dtype=bool)]
        look: dict[str, Any] = {"fillstyle": fill, "mfcalt": ink(1)} if fill != "none" else {"mfc": ink(1)}
        if len(chosen):
            handles += axes.plot(
                *chosen.T,
                "o",
                color=ink(),
                ms=7.5,
                zorder=6 + (fill == "full"),
                clip_on=False,
                label=f"{kind} equilibrium",
                **look,
            )
    return handles


def _limits(path: Floats, rests: Floats, *, log: bool) -> tuple[float, float]:
    """Around the path, with zero and the equilibria too if they are not far off."""
    values = np.log(path[path > 0]) if log else path
    near = np.log(rests[rests > 0]) if log else np.append(rests, 0.0)
    reach = 2 * (np.ptp(values) or np.abs(values).max() or 1.0)
    shown = np.append(values, near[(near > values.min() - reach) & (near < values.max() + reach)])
    margin = 0.06 * (np.ptp(shown) or reach)
    low, high = shown.min() - margin, shown.max() + margin
    return (np.exp(low), np.exp(high)) if log else (max(low, 0.0) if shown.min() >= 0 else low, high)


def draw_phase(canvas: Canvas, view: View) -> None:
    scenario = scenario_in(view.run)
    axes = canvas.panel()
    style.tidy(axes, grid=False)
    if len(scenario.species) == 1:
        _phase_line(canvas, axes, view, scenario)
        return
    pair, found = choose(view, 2, "a phase plane"), _equilibria(scenario)
    rests = np.array([[one.state[species.name] for species in pair] for one in found]).reshape(-1, 2)
    grids, measured = [], points.pairs(view, *pair)
    for species, axis, column in zip(pair, "xy", rests.T, strict=True):
        log = view.wants_log(species.mean)
        values = np.concatenate([species.mean, species.summary[[0, 2], -1], measured[axis]])
        limits = _limits(values, column, log=log)
        axes.set(**{f"{axis}scale": "log" if log else "linear", f"{axis}lim": limits})
        getattr(axes, f"set_{axis}label")(species.label(32, 3), **style.AS_TEXT)
        grids.append((np.geomspace if log else np.linspace)(*limits, _GRID))
    path = np.array([species.mean for species in pair])
    look = path_style(path)
    handles: list[Artist] = [
        *axes.plot(*path, color=ink(), zorder=4, label="spatial mean" if view.axes else "run", **look),
        *axes.plot(*path[:, :1], "s", color=ink(), ms=4.5, zorder=5, clip_on=False, label="start"),
    ]
    if view.axes:
        cells = [species.variable[-1].values.ravel() for species in pair]
        every = slice(None, None, max(1, len(cells[0]) // 5000))
        handles += axes.plot(
            cells[0][every], cells[1][every], ".", color=ink(0.5), ms=2, label="cells at the end"
        )
    handles += points.draw(axes, **measured)
    notes = [] if "lw" in look else [_TOO_FEW]
    if why_no_equilibria(scenario) is None:
        held = {
            name: view.run[name].attrs.get("reference", float(view.run[name][-1].mean()))
            for name in scenario.equations.species
            if name not in (pair[0].name, pair[1].name)
        }
        handles += _nullclines(axes, scenario, pair, grids, held)
        if held:
            others = ", ".join(f"{name} = {value:.4g}" for name, value in held.items())
            notes.append(
                textwrap.shorten(f"A projection; the nullclines are for {others}", 150, placeholder=" …")
            )
    handles += _mark(axes, found, rests)
    canvas.legend(handles, columns=3, title="\n".join(notes) or None)


def _nullclines(
    axes: Axes, scenario: Scenario, pair: list[Shown], grids: list[Floats], held: dict[str, float]
) -> list[Artist]:
    handles: list[Artist] = []
    mesh = np.meshgrid(*grids)
    values = {**scenario.parameters, **held, pair[0].name: mesh[0], pair[1].name: mesh[1]}
    rates = [evaluate(scenario.equations.rates[one.index], values) + 0 * mesh[0] for one in pair]
    for species, rate, own, grid, line in zip(
        pair, rates, mesh, grids, (axes.axvline, axes.axhline), strict=True
    ):
        look: dict[str, Any] = {"color": species.colour, "lw": 1.8}
        if grid[0] == 0 and not np.nan_to_num(rate[own == 0]).any():
            line(0, clip_on=False, zorder=3, **look)
            with np.errstate(all="ignore"):
                rate = rate / own
        if (rate < 0).any() and (rate > 0).any():
            axes.contour(*mesh, np.ma.masked_invalid(rate), [0], colors=species.colour, linewidths=1.8)
        handles.append(Line2D([], [], label=f"nullcline of {species.name[:14]}", **look))
    if not held and axes.get_xscale() == axes.get_yscale() == "linear":
        flow = [np.nan_to_num(rate, posinf=0, neginf=0) for rate in rates]
        axes.streamplot(
            grids[0],
            grids[1],
            flow[0],
            flow[1],
            color=ink(0.8),
            linewidth=0.6,
            arrowsize=0.8,
            density=0.9,
            zorder=1,
        )
    return handles


def _phase_line(canvas: Canvas, axes: Axes, view: View, scenario: Scenario) -> None:
    """Draw a single species' rate against its density."""
    if (obstacle := why_no_equilibria(scenario)) is not None:
        raise InputError(f'{obstacle}, so one species has no phase line; use the kind "series"')
    (species,), found = view.species, _equilibria(scenario)
    rests = np.array([one.state[species.name] for one in found])
    density = np.linspace(*_limits(species.mean, rests, log=False), _GRID)

    def rate(values: Floats) -> Floats:
        return (
            evaluate(scenario.equations.rates[0], {**scenario.parameters, species.name: values}) + 0 * values
        )

    axes.axhline(0, color=ink(0.5), lw=0.7)
    handles: list[Artist] = [
        *axes.plot(density, rate(density), color=species.colour, lw=1.8, label="rate"),
        *axes.plot(species.mean[:1], rate(species.mean[:1]), "s", color=ink(), ms=4.5, label="start"),
    ]
    axes.set_xlim(density[0], density[-1])
    axes.set_xlabel(species.label(32, 3), **style.AS_TEXT)
    axes.set_ylabel("rate of change")
    canvas.legend(handles + _mark(axes, found, np.column_stack([rests, 0 * rests])), columns=3)


def draw_attractor(canvas: Canvas, view: View) -> None:
    """The first part of a whole run is drawn faintly, as its transient."""
    trio = choose(view, 3, "an attractor")
    axes: Any = canvas.panel("3d", computed_zorder=False)
    logs = [view.log and view.wants_log(species.mean) for species in trio]
    with np.errstate(divide="ignore"):
        path = np.array(
            [np.log10(one.mean) if log else one.mean for one, log in zip(trio, logs, strict=True)]
        )
    kept = np.isfinite(path).all(axis=0)
    path, time = path[:, kept], view.time[kept]
    look = path_style(path)
    settled = int(np.searchsorted(time, _TRANSIENT * time[-1])) if time[0] == 0 else 0
    handles = []
    if settled:
        handles += axes.plot(
            *path[:, : settled + 1], color=ink(0.7), label=f"until t = {time[settled]:g}", **look
        )
    look |= {"lw": 0.7} if "lw" in look else {}
    handles += axes.plot(
        *path[:, settled:], color=ink(0.15), label="spatial mean" if view.axes else "run", **look
    )
    handles += axes.plot(*path[:, -1:], "o", color="#D55E00", ms=5, label="end")
    for species, log, axis in zip(trio, logs, (axes.xaxis, axes.yaxis, axes.zaxis), strict=True):
        axis.set_label_text(("log₁₀ of " if log else "") + species.label(28, 2), **style.AS_TEXT)
        axis.labelpad = 4 + 6 * axis.get_label_text().count("\n")
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10], prune="lower"))
        axis.set_pane_color(ink(0.975))
        axis.set_rotate_label(True)
    axes.view_init(22, -56)
    axes.set_box_aspect(None, zoom=0.92 if text_scale() >= 1 else 0.8)
    canvas.legend(handles, columns=3, title=None if "lw" in look else _TOO_FEW)
