"""Several runs or steady states in one figure."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.lines import Line2D

from rdchain.errors import InputError
from rdchain.model.scenario import DEPTH
from rdchain.plots import energies, fields, phase, points, series, style
from rdchain.plots.canvas import Canvas
from rdchain.plots.colours import species_colour
from rdchain.plots.grids import Cell, Grid, at_frame
from rdchain.plots.view import Shown, View


@dataclass(frozen=True)
class Comparison:
    views: list[View]
    labels: list[str]

    def __post_init__(self) -> None:
        for name in dict.fromkeys(
            ["time", *(axis for view in self.views for axis in view.axes), *self.names]
        ):
            stated = {
                view.run[name].attrs.get("units", "1") for view in self.views if name in view.run.variables
            }
            if len(units := sorted(stated - {"1"})) > 1:
                raise InputError(
                    f"the runs have {name} in different units, {units[0]} and {units[1]}, so one axis cannot "
                    "show both; give their scenarios the same units, or draw each by itself"
                )

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(one.name for view in self.views for one in view.species))

    @property
    def whole(self) -> View:
        """A view that has each species once, for the panels' labels."""
        species = [next(filter(None, (view.named(name) for view in self.views))) for name in self.names]
        return replace(self.views[0], species=species)

    def having(self, name: str) -> list[tuple[int, View, Shown]]:
        found = ((number, view, view.named(name)) for number, view in enumerate(self.views))
        return [(number, view, one) for number, view, one in found if one is not None]

    def keys(self, **look: Any) -> list[Artist]:
        return [
            Line2D([], [], label=label, **_look(number) | look) for number, label in enumerate(self.labels)
        ]

    def frames(self) -> tuple[list[int], str]:
        """Return each run's frame at the chosen time, or the last that all reach, and words that say so."""
        if self.views[0].is_steady:
            return [0] * len(self.views), "Steady states"
        times = self.views[0].times or [min(view.time[-1] for view in self.views)]
        if len(times) > 1:
            raise InputError("runs are compared in space at one time; give only one in --times")
        frames = [replace(view, times=times).frames(1)[0] for view in self.views]
        clocks = [view.clock(frame) for view, frame in zip(self.views, frames, strict=True)]
        return frames, f"At {clocks[0]}" if len(
            set(clocks)
        ) == 1 else f"In this order, at {', '.join(clocks)}"


def _look(number: int) -> dict[str, Any]:
    return {"color": species_colour(number), "ls": style.dashes(number)}


def draw_series(canvas: Canvas, runs: Comparison) -> None:
    measured, first = list[Artist](), runs.views[0]
    is_calm = series.can_be_dashed([one for view in runs.views for one in view.species])
    plain: dict[str, Any] = {} if is_calm else {"ls": "-", "lw": 0.9}
    panels = canvas.stacked(len(runs.names) + bool(first.energy), first.label("time"))
    for axes, species in zip(panels, runs.whole.species, strict=False):
        having = runs.having(species.name)
        log = first.wants_log(np.concatenate([one.mean for *_, one in having]))
        for number, view, one in having:
            series.mean_curve(axes, view, one, log=log, label=runs.labels[number], **_look(number) | plain)
        measured += points.in_time(axes, first, species)
        axes.set_ylabel(species.label(), **style.AS_TEXT)
    if first.energy:
        canvas.beneath.append(panels[-1])
        _energy_curves(panels[-1], runs)
    _span_time(canvas.given or panels[:1], runs)
    note = series.BANDS if any(view.axes for view in runs.views) else None
    canvas.legend([*runs.keys(**plain), *measured[:1]], columns=4, title=note)


def draw_energy(canvas: Canvas, runs: Comparison) -> None:
    panels = canvas.stacked(1, runs.views[0].label("time"))
    _energy_curves(panels[0], runs)
    _span_time(panels, runs)
    canvas.legend(runs.keys(), columns=4)


def _energy_curves(axes: Any, runs: Comparison) -> None:
    stored = [energies.stored_in(replace(view, energy=True)) for view in runs.views]
    name = next((one for one in ("energy", "energy_spatial") if all(one in names for names in stored)), None)
    if name is None:
        raise InputError("only some of these runs have a distance from equilibrium; draw each by itself")
    for number, view in enumerate(runs.views):
        axes.semilogy(view.time, energies.drawable(view.run[name].values), lw=1.4, **_look(number))
    axes.set_ylabel(energies.axis_label([name]))
    style.tidy(axes)


def _span_time(panels: Sequence[Any], runs: Comparison) -> None:
    if np.ptp(times := np.concatenate([view.time for view in runs.views])):
        for axes in panels:
            axes.set_xlim(times.min(), times.max())


def draw_profiles(canvas: Canvas, runs: Comparison) -> None:
    (frames, when), measured, first = runs.frames(), list[Artist](), runs.views[0]
    ends = np.concatenate([style.edges(view.run[view.axes[0]].values) for view in runs.views])
    for axes, species in zip(fields.profile_panels(canvas, runs.whole), runs.whole.species, strict=True):
        drawn = []
        for number, view, one in runs.having(species.name):
            fields.profile(axes, view, one, frames[number], label=runs.labels[number], **_look(number))
            drawn.append(one.variable[frames[number]].values)
        measured += points.along_the_line(axes, first, species, frames[0])
        fields.scale_densities(axes, first, np.concatenate(drawn))
        if first.axes == (DEPTH,):
            axes.set_ylim(ends.max(), ends.min())
        else:
            axes.set_xlim(ends.min(), ends.max())
    canvas.legend([*runs.keys(), *measured[:1]], columns=4, title=when)


def draw_phase(canvas: Canvas, runs: Comparison) -> None:
    """Each run has nullclines of its own, so only the paths are drawn."""
    axes, first = canvas.panel(), runs.views[0]
    pair, handles = phase.choose(runs.whole, 2, "a phase plane"), list[Artist]()
    for number, view in enumerate(runs.views):
        if None in (own := [view.named(one.name) for one in pair]):
            raise InputError(
                f"not every run has {pair[0].name} and {pair[1].name}; choose two with --species"
            )
        path = np.array([one.mean for one in own if one is not None])
        handles += axes.plot(*path, label=runs.labels[number], **_look(number) | phase.path_style(path))
        axes.plot(*path[:, :1], "s", color=species_colour(number), ms=4.5)
    for species, axis in zip(pair, "xy", strict=True):
        if first.wants_log(np.concatenate([one.mean for *_, one in runs.having(species.name)])):
            axes.set(**{f"{axis}scale": "log"})
        getattr(axes, f"set_{axis}label")(species.label(32, 3), **style.AS_TEXT)
    handles += points.draw(axes, **points.pairs(first, *pair))
    style.tidy(axes, grid=False)
    means = " Paths are of the spatial means." if any(view.axes for view in runs.views) else ""
    canvas.legend(handles, columns=4, title=f"A square marks the start.{means}")


def grid_of(runs: Comparison, *, in_time: bool) -> Grid:
    """Give each species a row and each run a column: of heatmaps in time, or else of snapshots."""
    views, caption = runs.views, ""
    if not in_time:
        frames, when = runs.frames()
        planes = [fields.as_plane(at_frame(*one)) for one in zip(runs.views, frames, strict=True)]
        views, caption = [view for view, _ in planes], when + planes[0][1]
    cells = [
        Cell(view, name, "" if row else label)
        for row, name in enumerate(runs.names)
        for view, label in zip(views, runs.labels, strict=True)
    ]
    return Grid(cells, len(views), in_time, caption)
