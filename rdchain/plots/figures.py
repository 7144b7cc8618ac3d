"""`plot`: the figure that suits a result, or the kind that is asked for."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import xarray
from matplotlib.figure import Figure, FigureBase, SubFigure

from rdchain.errors import InputError, suggestion
from rdchain.plots import (
    bifurcations,
    dispersion,
    dynamics,
    fields,
    phase,
    regions,
    series,
    spread,
    steady,
    style,
    sweeps,
)
from rdchain.plots.stability import draw_map
from rdchain.plots.view import View, view_of
from rdchain.results.format import open_result


class _Kind(NamedTuple):
    draw: Callable[[FigureBase, View], None]
    size: Callable[[View], tuple[float, float]]
    axes: tuple[int, ...] = (0, 1, 2, 3)
    """How many axes the run's domain may have."""


def _stacked(view: View) -> tuple[float, float]:
    return style.stacked_size(series.panel_count(view))


# The first that suits a run is its default.
KINDS = {
    "heatmap": _Kind(fields.draw_heatmaps, _stacked, axes=(1,)),
    "snapshots": _Kind(fields.draw_snapshots, fields.snapshots_size, axes=(2, 3)),
    "series": _Kind(series.draw_series, _stacked),
    "profiles": _Kind(fields.draw_profiles, fields.profiles_size, axes=(1,)),
    "phase": _Kind(phase.draw_phase, lambda view: (6.2, 5.8)),
    "attractor": _Kind(phase.draw_attractor, lambda view: (6.6, 5.8)),
    "energy": _Kind(series.draw_energy, lambda view: (7.2, 6.0)),
}


def _draw_map(figure: FigureBase, plane: xarray.Dataset, kind: str | None = None) -> None:
    kinds = {"regions": regions.draw_regions, "decay": draw_map}
    if (kind := kind or ("regions" if regions.has_thresholds(plane) else "decay")) not in kinds:
        raise InputError(f"a map has no kind {kind!r}; choose regions or decay")
    kinds[kind](figure, plane)


def _draw_stability(figure: FigureBase, result: Any, kind: str | None = None) -> None:
    if result.map is not None:
        _draw_map(figure, result.map, kind)
    elif kind is not None:
        raise InputError("kind applies only to a map of two parameters; leave it out")
    else:
        (dispersion.draw_values if result._compared else dispersion.draw_dispersion)(figure, result)


def _stability_size(result: Any, **_: Any) -> tuple[float, float]:
    return (6.5, 4.4) if result.map is None else (7, 5.6)


# By a dataset's kind or a result's class: how to draw it, its size, and the options that apply.
_ANALYSES: dict[str, tuple[Callable[..., object], Callable[..., tuple[float, float]], tuple[str, ...]]] = {
    "Stability": (_draw_stability, _stability_size, ("kind",)),
    "stability_map": (_draw_map, lambda *_, **__: (7, 5.6), ("kind",)),
    "list of Stability": (dispersion.draw_results, lambda _: (6.5, 4.6), ()),
    "Bifurcations": (bifurcations.draw_diagram, bifurcations.diagram_size, ("species", "log")),
    "SpatialBifurcations": (steady.draw_diagram, steady.diagram_size, ("species", "log")),
    "steady": (steady.draw_state, steady.state_size, ("species", "log")),
    "Spread": (spread.draw_spread, lambda _: (6.6, 6.2), ()),
    "BifurcationCurves": (bifurcations.draw_curves, lambda _: (6.6, 5.6), ()),
    "Exponents": (dynamics.draw_exponents, dynamics.exponents_size, ()),
    "orbits": (
        dynamics.draw_orbits,
        lambda result, **_: (7.2, 6.2 if "exponent" in result else 4.8),
        ("log",),
    ),
    "sweep": (sweeps.draw_sweep, sweeps.sweep_size, ("kind", "species", "log")),
}


def plot(
    result: Any,
    output: str | os.PathLike[str] | None = None,
    *,
    kind: str | None = None,
    species: str | Sequence[str] | None = None,
    times: float | Sequence[float] | None = None,
    after: float | None = None,
    log: bool | None = None,
    figure: Figure | SubFigure | None = None,
) -> Figure:
    """Draw a run, a result file or an analysis, and save it if `output` (.png, .svg or .pdf) is given.

    A list of results of `stability` gives their dispersion curves together.

    kind: for a run, "heatmap", "snapshots", "series", "profiles", "phase", "attractor" or "energy".
        For a sweep, "mean", "final", "least", "greatest", "variance", "survived", "extinction" or "decay".
        For a map of stability, "regions" or "decay".
    species: those to show, in this order.
    times: those of the profiles or snapshots. The nearest frames are drawn.
    after: leave out the frames before this time.
    log: whether densities have a log scale. By default series and phase planes do, over four decades.
    figure: an empty figure or subfigure to draw in, with constrained layout. It gets no title.
    """
    options: dict[str, Any] = {"species": species, "times": times, "after": after, "log": log}
    if isinstance(result, str | os.PathLike):
        with open_result(result) as dataset:
            return plot(dataset, output, kind=kind, figure=figure, **options)
    if output is not None:
        style.check_path(output)
    draw: Callable[[FigureBase, Any], object]
    result = result.dataset if type(result).__name__ == "SteadyState" else result
    subject: Any = result
    name = result.attrs.get("kind", "run") if isinstance(result, xarray.Dataset) else type(result).__name__
    if isinstance(result, list | tuple) and len({type(one) for one in result}) == 1:
        name = f"list of {type(result[0]).__name__}"
    if name == "run":
        subject = view_of(subject, **options)
        kind = _kind_for(subject, kind)
        if kind in ("snapshots", "profiles"):
            subject = subject.without(lambda one: one.is_uniform)
        elif kind in ("phase", "attractor", "energy"):
            subject = subject.without(lambda one: one.is_output)
        # A single frame is right however far it lies from the next.
        if subject.times is None:
            subject = subject.checked()
        draw, size, title = KINDS[kind].draw, KINDS[kind].size(subject), subject.title
    elif name in _ANALYSES:
        draw, size_of, allowed = _ANALYSES[name]
        given = {key: value for key, value in {"kind": kind, **options}.items() if value is not None}
        if refused := [key for key in given if key not in allowed]:
            raise InputError(f"{refused[0]} does not apply to this figure; leave it out")
        draw, size = partial(draw, **given), size_of(result, **given)
        first = result[0] if isinstance(result, list | tuple) else result
        title = first.attrs["title"] if isinstance(first, xarray.Dataset) else first.title
    else:
        raise InputError(
            f"cannot draw {name}; give a run, a sweep, or a result of `stability`, `stability_map`, "
            "`steady`, `spread`, `bifurcations`, `exponents` or `orbit_diagram`"
        )
    target = figure or style.new_figure(*size, title, to_scale=kind == "snapshots")
    draw(target, subject)
    while isinstance(target, SubFigure):
        target = target.figure
    if output is not None:
        style.save(target, output)
    return target


def _kind_for(view: View, kind: str | None) -> str:
    suited = [name for name, one in KINDS.items() if len(view.axes) in one.axes]
    if kind is None and all(one.is_uniform for one in view.species) and not view.times:
        kind = "series"
    elif kind is None:
        kind = "profiles" if len(view.axes) == 1 and (view.times or len(view.time) == 1) else suited[0]
    if kind not in KINDS:
        raise InputError(f"unknown kind of figure {kind!r}; {suggestion(kind, KINDS)}")
    if kind not in suited:
        needed = "on a line" if KINDS[kind].axes == (1,) else "on a plane or in a volume"
        raise InputError(f"the kind {kind!r} needs a run {needed}; choose from {', '.join(suited)}")
    if view.times is not None and kind not in ("profiles", "snapshots"):
        raise InputError(f"times apply to profiles and snapshots, not to the kind {kind!r}; leave them out")
    return kind
