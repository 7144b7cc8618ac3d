"""Measurements as points over a run. Each function returns the legend's entry, if it has drawn any."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from rdchain.arrays import Floats
from rdchain.errors import InputError, RdchainWarning, counted
from rdchain.model.scenario import DEPTH
from rdchain.plots import style
from rdchain.plots.colours import Scale, ink
from rdchain.plots.view import Shown, View
from rdchain.results.units import factor_between

if TYPE_CHECKING:
    from rdchain.input.measured.table import Measured

_MOST_TIMES, _SHAPES = 6, "D^vP<>X"
# A measurement is of a frame's time if it lies within this part of the run's length.
_SAME_TIME = 0.01


def measurements_for(views: Sequence[View], data: Any, after: float | None) -> dict[str, Measured]:
    """Read the table, and keep what lies within the runs' time and domain."""
    from rdchain.input.measured.names import Names, Sought
    from rdchain.input.measured.table import read_measurements

    def sought(name: str, view: View) -> Sought:
        about = view.run[name].attrs
        return Sought(name, str(about.get("long_name", name)), about.get("units", "1"), factor_between)

    species = {one.name: sought(one.name, view) for view in views for one in view.species}
    axes = {axis: sought(axis, view) for view in views for axis in view.axes}
    if len({str(view.document.get("time", {}).get("start_date")) for view in views} - {"None"}) > 1:
        raise InputError(
            "these runs start on different dates, so a measurement has no one time; draw each by itself"
        )
    hidden = [
        Sought(name, str(entry.get("label", name)) if isinstance(entry, dict) else name, "1", factor_between)
        for view in views
        for name, entry in (view.document.get("species", {}) | view.document.get("outputs", {})).items()
        if name not in species
    ]
    found = read_measurements(data, Names([*species.values()], [*axes.values()], hidden), views[0].document)
    spans = {} if views[0].is_steady else {"time": np.concatenate([view.time for view in views])}
    for axis in axes:
        spans[axis] = np.concatenate(
            [style.edges(view.run[axis].values) for view in views if axis in view.axes]
        )
    for axis, span in spans.items():
        found = _within(found, axis, span.min(), span.max(), after if axis == "time" else None)
    if not any(len(one.values) for one in found.values()):
        raise InputError("the table has no measurement of these species to draw; check its columns")
    if views[0].log and (zeros := sum(np.count_nonzero(one.values <= 0) for one in found.values())):
        message = f"A log scale has no place for zero, so {zeros} of the measurements cannot be shown on one."
        warnings.warn(message, RdchainWarning, stacklevel=5)
    return found


def _within(
    found: dict[str, Measured], axis: str, low: float, high: float, after: float | None
) -> dict[str, Measured]:
    if not (places := [one.places[axis] for one in found.values() if axis in one.places]):
        return found
    if after is not None:
        found = {name: one.where(one.places[axis] >= low) for name, one in found.items()}
    slack, every = 1e-9 * (high - low), np.concatenate(places)
    kept = {
        name: one.where((one.places[axis] >= low - slack) & (one.places[axis] <= high + slack))
        for name, one in found.items()
    }
    total, left = (sum(len(one.values) for one in some.values()) for some in (found, kept))
    if left < total:
        spans = (
            f"The table's {axis} goes from {every.min():g} to {every.max():g}, and the run's from {low:g} "
            f"to {high:g}"
        )
        if not left:
            remedy = (
                f"say which is t = 0, as with --data-key start={every.min():g}"
                if axis == "time"
                else "check the units"
            )
            raise InputError(f"{spans}; {remedy}")
        message = f"{spans}, so {total - left} of its {total} measurements are not drawn."
        warnings.warn(message, RdchainWarning, stacklevel=5)
    return kept


def coordinates(view: View) -> set[str]:
    """Return those that the measurements have, such as time and x."""
    return {axis for one in view.measured.values() for axis in one.places}


def require(view: View, needed: Sequence[str], kind: str) -> None:
    if view.measured and (lacking := [axis for axis in needed if axis not in coordinates(view)]):
        raise InputError(
            f"the kind {kind!r} needs a column {lacking[0]!r} in the table of measurements; add one, "
            f"name it with --data-key {'time' if lacking[0] == 'time' else f'columns.{lacking[0]}'}=NAME, or "
            "choose another kind"
        )


def at_measured_times(view: View, most: int = _MOST_TIMES) -> View:
    """Unless the user has chosen the times of profiles or snapshots, they are those of the measurements."""
    if "time" not in coordinates(view):
        if view.measured and view.times is not None and len(view.times) > 1:
            raise InputError("the table of measurements has no times, so give one time to draw them at")
        return replace(view, times=view.times or [view.time[-1]]) if view.measured else view
    times = np.unique(np.concatenate([one.places["time"] for one in view.measured.values()]))
    is_met = np.abs(times[:, None] - view.time).min(axis=1) <= _SAME_TIME * view.time[-1]
    if view.times is not None:
        if not any(
            len(_at(view, one, frame).values) for one in view.measured.values() for frame in view.frames(0)
        ):
            raise InputError(
                "the table has no measurement at the times of these frames; choose others, or leave them out"
            )
        return view
    if not is_met.all():
        raise InputError(
            f"the run has no frame near t = {times[~is_met][0]:g}, where there are measurements; raise "
            "time.frames, or list their times in time.at"
        )
    if len(times) > most:
        choice = "one" if most == 1 else "some"
        raise InputError(f"the table has measurements at {len(times)} times; choose {choice} with --times")
    return replace(view, times=times.clip(view.time[0], view.time[-1]).tolist())


def _at(view: View, measured: Measured, frame: int | None) -> Measured:
    """Return the measurements that are of this frame's time."""
    if frame is None or view.is_steady or "time" not in measured.places:
        return measured
    gaps = np.abs(measured.places["time"][:, None] - view.time)
    return measured.where((gaps.argmin(axis=1) == frame) & (gaps[:, frame] <= _SAME_TIME * view.time[-1]))


def _look(colour: Any = None, shape: int = 0) -> dict[str, Any]:
    """Circles would be taken for equilibria, or for a run's few frames."""
    return {
        "marker": _SHAPES[shape % len(_SHAPES)],
        "ls": "",
        "ms": 4,
        "mec": ink(),
        "mew": 0.8,
        "mfc": colour or ink(1),
        "zorder": 5,
    }


def _key() -> list[Artist]:
    return [Line2D([], [], label="measured", **_look())]


def draw(axes: Axes, x: Floats, y: Floats, colour: Any = None, shape: int = 0, **errors: Any) -> list[Artist]:
    if not len(x):
        return []
    axes.plot(x, y, label="measured", clip_on=False, in_layout=False, **_look(colour, shape))
    if any(one is not None for one in errors.values()):
        axes.errorbar(x, y, fmt="none", ecolor=ink(), elinewidth=0.8, zorder=4, **errors)
    return _key()


def in_time(axes: Axes, view: View, species: Shown) -> list[Artist]:
    if (one := view.measured.get(species.name)) is None:
        return []
    return draw(axes, one.places["time"], one.values, yerr=one.errors)


def among_others(axes: Axes, view: View, species: Shown) -> list[Artist]:
    """In a shared panel each species has a shape of its own, so that the figure reads in grey too."""
    if (one := view.measured.get(species.name)) is None:
        return []
    look, label = (species.colour, species.index), f"measured {species.label(60, 1, units=False)}"
    is_drawn = draw(axes, one.places["time"], one.values, *look, yerr=one.errors)
    return [Line2D([], [], label=label, **_look(*look))] if is_drawn else []


def along_the_line(axes: Axes, view: View, species: Shown, frame: int, colour: Any = None) -> list[Artist]:
    if species.name not in view.measured:
        return []
    one = _at(view, view.measured[species.name], frame)
    if view.axes == (DEPTH,):
        return draw(axes, one.values, one.places[DEPTH], colour, xerr=one.errors)
    return draw(axes, one.places[view.axes[0]], one.values, colour, yerr=one.errors)


def on_a_map(
    axes: Axes, view: View, species: Shown, scale: Scale, along: Sequence[str], frame: int | None = None
) -> list[Artist]:
    """A dot has its value's colour, so it vanishes into the map where the run agrees with it."""
    if species.name not in view.measured or not len(
        (one := _at(view, view.measured[species.name], frame)).values
    ):
        return []
    x, y = (one.places[axis] for axis in along)
    look: dict[str, Any] = {
        "cmap": scale.colours,
        "norm": scale.norm,
        "edgecolors": "black",
        "linewidths": 0.8,
    }
    axes.scatter(x, y, 20, scale.shown(one.values), marker="D", clip_on=False, zorder=5, **look)
    return _key()


def pairs(view: View, first: Shown, second: Shown) -> dict[str, Any]:
    """Return the two species' values and errors in the samples that have both, as arguments of `draw`."""
    if not view.measured:
        return {"x": np.zeros(0), "y": np.zeros(0)}
    rule = "In a long table, two rows are of one sample if they agree in all other columns"
    if first.name in view.measured and second.name in view.measured:
        one, other = view.measured[first.name], view.measured[second.name]
        shared, here, there = np.intersect1d(one.lines, other.lines, return_indices=True)
        if len(shared):
            if alone := len(one.lines) + len(other.lines) - 2 * len(shared):
                message = (
                    f"A phase plane needs {first.name} and {second.name} from one sample, so it leaves out "
                    f"{counted(alone, 'measurement')}. {rule}."
                )
                warnings.warn(message, RdchainWarning, stacklevel=2)
            one, other = one.where(here), other.where(there)
            return {"x": one.values, "y": other.values, "xerr": one.errors, "yerr": other.errors}
    raise InputError(
        f"no sample in the table has both {first.name} and {second.name}; choose the kind 'series'. {rule}"
    )
