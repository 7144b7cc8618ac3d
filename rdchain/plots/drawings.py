"""Which figure a result gets: the one that suits it, or the kind that is asked for."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import xarray

from rdchain.errors import InputError, listed, suggestion
from rdchain.plots import (
    bifurcations,
    comparison,
    dispersion,
    dynamics,
    energies,
    fields,
    phase,
    points,
    regions,
    series,
    spread,
    steady,
    style,
    sweeps,
)
from rdchain.plots.canvas import Canvas
from rdchain.plots.differences import labels_of
from rdchain.plots.grids import Grid, draw_grid
from rdchain.plots.stability import draw_map
from rdchain.plots.sweep_fields import sweep_grid
from rdchain.plots.view import View, as_a_run, chosen_species, view_of

Size = tuple[float, float]
Options = dict[str, Any]
"""The arguments of `plot` that say what to draw, without those that were left out."""


class Drawing(NamedTuple):
    draw: Callable[[Canvas], object]
    size: Size
    title: str
    to_scale: bool = False


class _Kind(NamedTuple):
    draw: Callable[[Canvas, View], None]
    size: Callable[[View], Size]
    axes: tuple[int, ...] = (0, 1, 2, 3)
    """How many axes the run's domain may have."""


def _stacked(view: View) -> Size:
    return style.stacked_size(series.panel_count(view))


# The first that suits a run is its default.
KINDS = {
    "heatmap": _Kind(fields.draw_heatmaps, _stacked, axes=(1,)),
    "snapshots": _Kind(fields.draw_snapshots, fields.snapshots_size, axes=(2, 3)),
    "series": _Kind(series.draw_series, _stacked),
    "together": _Kind(series.draw_together, lambda view: (7.2, 4.2)),
    "profiles": _Kind(fields.draw_profiles, fields.profiles_size, axes=(1,)),
    "phase": _Kind(phase.draw_phase, lambda view: (6.2, 5.8)),
    "attractor": _Kind(phase.draw_attractor, lambda view: (6.6, 5.8)),
    "energy": _Kind(energies.draw_energy, lambda view: (7.2, 6.0)),
}
_OF_A_RUN = ("kind", "species", "times", "after", "log", "energy", "data")
_AT_TIMES = ("profiles", "snapshots")


def _draw_map(canvas: Canvas, plane: xarray.Dataset, kind: str | None = None) -> None:
    kinds = {"regions": regions.draw_regions, "decay": draw_map}
    if (kind := kind or ("regions" if regions.has_thresholds(plane) else "decay")) not in kinds:
        raise InputError(f"a map has no kind {kind!r}; choose regions or decay")
    kinds[kind](canvas, plane)


def _draw_stability(canvas: Canvas, result: Any, kind: str | None = None) -> None:
    if result.map is not None:
        _draw_map(canvas, result.map, kind)
    elif kind is not None:
        raise InputError("kind applies only to a map of two parameters; leave it out")
    else:
        (dispersion.draw_values if result._compared else dispersion.draw_dispersion)(canvas, result)


def _stability_size(result: Any, **_: Any) -> Size:
    return (6.5, 4.4) if result.map is None else (7, 5.6)


# By a dataset's kind or a result's class: how to draw it, its size, and the options that apply.
_ANALYSES: dict[str, tuple[Callable[..., object], Callable[..., Size], tuple[str, ...]]] = {
    "Stability": (_draw_stability, _stability_size, ("kind",)),
    "stability_map": (_draw_map, lambda *_, **__: (7, 5.6), ("kind",)),
    "list of Stability": (dispersion.draw_results, lambda *_, **__: (6.5, 4.6), ("labels",)),
    "Bifurcations": (bifurcations.draw_diagram, bifurcations.diagram_size, ("species", "log")),
    "SpatialBifurcations": (steady.draw_diagram, steady.diagram_size, ("species", "log")),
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


def drawing_of(results: Sequence[Any], options: Options, panels: int) -> Drawing:
    """`panels` counts the user's own axes, which settle what the options leave open."""
    results = [one.dataset if type(one).__name__ == "SteadyState" else one for one in results]
    kinds = {
        one.attrs.get("kind", "run") if isinstance(one, xarray.Dataset) else type(one).__name__
        for one in results
    }
    first, name = results[0], listed(sorted(kinds))
    if name != "run" and options.get("energy") is False:
        # A script may turn that panel off for all its figures.
        options = {key: value for key, value in options.items() if key != "energy"}
    is_list = len(results) > 1 or "labels" in options
    if name in ("run", "steady"):
        _refuse(options, (*(_OF_A_RUN if name == "run" else ("species", "log", "data")), "labels"))
        views = _views(results, options)
        if is_list:
            return _of_several(views, options)
        return _of_a_run(views[0], options.get("kind"), panels) if name == "run" else _of_a_state(views[0])
    if is_list and (name := f"list of {name}") not in _ANALYSES:
        raise InputError(
            f"cannot compare a {name}; give several runs, several steady states, or several results of "
            "`stability`"
        )
    if name not in _ANALYSES:
        raise InputError(
            f"cannot draw {name}; give a run, a sweep, or a result of `stability`, `stability_map`, "
            "`steady`, `spread`, `bifurcations`, `exponents` or `orbit_diagram`"
        )
    draw, size_of, allowed = _ANALYSES[name]
    _refuse(options, allowed)
    title = first.attrs["title"] if isinstance(first, xarray.Dataset) else first.title
    if name == "sweep" and options.get("kind") == "snapshots":
        return _of_a_grid(sweep_grid(first, options.get("species"), options.get("log")), title)
    subject = results if is_list else first
    return Drawing(lambda canvas: draw(canvas, subject, **options), size_of(subject, **options), title)


def _refuse(options: Options, allowed: Sequence[str]) -> None:
    if refused := [key for key in options if key not in allowed]:
        raise InputError(f"{refused[0]} does not apply to this figure; leave it out")


def _views(results: Sequence[xarray.Dataset], options: Options) -> list[View]:
    settings = {key: options.get(key) for key in ("log", "times", "after", "energy")}
    runs = [as_a_run(one) if one.attrs.get("kind") == "steady" else one for one in results]
    views = [view_of(run, **settings) for run in runs]
    if "species" in options:
        present = list(dict.fromkeys(one.name for view in views for one in view.species))
        names = chosen_species(present, options["species"])
        # A run that lacks all of them is left to refuse the first.
        own = ([name for name in names if view.named(name)] or names for view in views)
        views = [view_of(run, some, **settings) for run, some in zip(runs, own, strict=True)]
    if "data" in options:
        measured = points.measurements_for(views, options["data"], options.get("after"))
        views = [replace(view, measured=measured) for view in views]
    return views


def _of_a_state(view: View) -> Drawing:
    _require_places(view, "steady")
    return Drawing(lambda canvas: steady.draw_state(canvas, view), steady.state_size(view), view.title)


def _of_a_run(view: View, kind: str | None, panels: int) -> Drawing:
    view = _for_kind(view, kind := _kind_for(view, kind, panels))
    if panels and view.energy is None and kind in ("series", "heatmap"):
        view = replace(view, energy=panels == len(view.species) + 1)
    if kind in _AT_TIMES:
        view = points.at_measured_times(view)
        if panels == len(view.species) and kind == "snapshots" and view.times is None:
            view = replace(view, times=[view.time[-1]])
    # A single frame is right however far it lies from the next.
    if view.times is None:
        view = view.checked()
    draw, size, _ = KINDS[kind]
    return Drawing(
        lambda canvas: draw(canvas, view), size(view), view.title, kind in ("snapshots", "attractor")
    )


def _kind_for(view: View, kind: str | None, panels: int) -> str:
    if kind is None:
        measured = points.coordinates(view)
        if not view.times and (all(one.is_uniform for one in view.species) or measured == {"time"}):
            kind = "series"
        elif len(view.axes) == 1 and (view.times or len(view.time) == 1 or measured == {*view.axes}):
            kind = "profiles"
        else:
            kind = next(name for name, one in KINDS.items() if len(view.axes) in one.axes)
    return "together" if kind == "series" and panels == 1 < len(view.species) else kind


def _for_kind(view: View, kind: str) -> View:
    """Check that the run and the options suit this kind, and leave out what it has no use for."""
    if kind not in KINDS:
        raise InputError(f"unknown kind of figure {kind!r}; {suggestion(kind, KINDS)}")
    if len(view.axes) not in KINDS[kind].axes:
        suited = [name for name, one in KINDS.items() if len(view.axes) in one.axes]
        needed = "on a line" if KINDS[kind].axes == (1,) else "on a plane or in a volume"
        raise InputError(f"the kind {kind!r} needs a run {needed}; choose from {', '.join(suited)}")
    if view.times is not None and kind not in _AT_TIMES:
        raise InputError(f"times apply to profiles and snapshots, not to the kind {kind!r}; leave them out")
    if view.energy and kind not in ("heatmap", "series", "energy"):
        raise InputError(
            f"the panel of energies goes with heatmaps and series, not the kind {kind!r}; leave it out"
        )
    _require_places(view, kind)
    if kind in _AT_TIMES:
        return view.without(lambda one: one.is_uniform)
    return view.without(lambda one: one.is_output) if kind in ("phase", "attractor", "energy") else view


def _require_places(view: View, kind: str) -> None:
    """Raise InputError unless the measurements, if there are any, have a place in this kind of figure."""
    if not view.measured:
        return
    is_flat = kind in ("attractor", "energy") or (kind == "phase" and len(view.species) == 1)
    if is_flat or (len(view.axes) == 3 and kind in ("snapshots", "steady")):
        raise InputError(f"measurements cannot be drawn in this figure ({kind}); choose the kind 'series'")
    in_time = ("time",) if kind in ("series", "together", "heatmap") else ()
    points.require(view, (*in_time, *(view.axes if kind in ("heatmap", "steady", *_AT_TIMES) else ())), kind)


def _of_a_grid(grid: Grid, title: str) -> Drawing:
    return Drawing(partial(draw_grid, grid=grid), grid.size, title, len(grid.cells[0].view.axes) == 2)


def _of_several(views: list[View], options: Options) -> Drawing:
    first, kind = views[0], options.get("kind")
    if kind is None and (first.is_steady or first.times is not None):
        kind = "profiles" if len(first.axes) == 1 else "snapshots"
    if (kind := kind or "series") in ("together", "attractor"):
        raise InputError(f"runs cannot be compared in the kind {kind!r}; choose series or phase")
    views = [_for_kind(view, kind) for view in views]
    if kind in ("heatmap", *_AT_TIMES) and len({view.axes for view in views}) > 1:
        raise InputError(f"the kind {kind!r} needs runs with the same axes; choose the kind 'series'")
    if (kind == "heatmap" and first.energy) or (kind == "snapshots" and first.measured):
        raise InputError(
            f"{'energy' if first.energy else 'data'} does not apply to runs side by side; leave it out"
        )
    if kind == "profiles" and first.measured and not first.is_steady:
        # Measurements without times are of the last time that all runs reach.
        shortest = min(views, key=lambda view: view.time[-1])
        views = [replace(view, times=points.at_measured_times(shortest, 1).times) for view in views]
    if kind not in _AT_TIMES:
        views = [view.checked() for view in views]
    files = [Path(view.run.encoding.get("source", "")).stem for view in views]
    labels = options.get("labels") or labels_of(
        [view.document for view in views], files if all(files) else [""] * len(views)
    )
    runs = comparison.Comparison(
        views, [label + view.remarks for label, view in zip(labels, views, strict=True)]
    )
    titles = {str(view.run.attrs["title"]) for view in views}
    title = titles.pop() if len(titles) == 1 else ""
    if kind in ("heatmap", "snapshots"):
        return _of_a_grid(comparison.grid_of(runs, in_time=kind == "heatmap"), title)
    draw, size = {
        "series": (comparison.draw_series, style.stacked_size(len(runs.names) + bool(first.energy))),
        "profiles": (comparison.draw_profiles, fields.profiles_size(runs.whole)),
        "phase": (comparison.draw_phase, (6.2, 5.8)),
        "energy": (comparison.draw_energy, (7.2, 4.2)),
    }[kind]
    return Drawing(partial(draw, runs=runs), size, title)
