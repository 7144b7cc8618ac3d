"""A run as the figures see it: the chosen species and frames, with their labels and scales."""

from __future__ import annotations

import math
import re
import textwrap
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray

from rdchain.arrays import Floats
from rdchain.errors import InputError, RdchainWarning, suggestion
from rdchain.expressions.parser import plain
from rdchain.input.text_files import toml_tables
from rdchain.plots.colours import Scale, species_colour
from rdchain.results.format import STEERED, cell_weights, check_result, frame_chunks
from rdchain.simulation.stored_frames import frames_warning

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from rdchain.input.measured.table import Measured

_DECADES_FOR_LOG, _FEW_FRAMES = 4, 12


def with_units(text: str, variable: xarray.DataArray) -> str:
    units = variable.attrs.get("units", "1")
    return text if units == "1" else f"{text} ({units})"


def _finite(values: Floats) -> Floats:
    """An output need not have a value in every frame."""
    return values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)


@dataclass(frozen=True, eq=False)
class Shown:
    """One species or output. `index` is its place in the model, which gives it its colour."""

    index: int
    variable: xarray.DataArray
    weights: Floats | None = None
    """The cells' volumes, if they differ."""
    is_output: bool = False
    is_uniform: bool = False
    """Whether it is an output with one value for the whole domain."""

    @property
    def name(self) -> str:
        return str(self.variable.name)

    @property
    def colour(self) -> str:
        return species_colour(self.index)

    def label(self, width: int = 16, lines: int = 4, *, units: bool = True) -> str:
        """The units are kept whole, even where a long name is cut."""
        label = str(self.variable.attrs.get("long_name", self.name))
        text = self.name if label == self.name else f"{label}, {self.name}"
        whole = with_units(text, self.variable) if units else text
        if len(textwrap.wrap(whole, width)) <= lines and (len(whole) <= width or text == whole):
            return textwrap.fill(whole, width)
        end = textwrap.wrap(whole[len(text) :].strip(), width, max_lines=2, placeholder="…")
        return "\n".join(
            [*textwrap.wrap(text, width, max_lines=max(1, lines - len(end)), placeholder="…"), *end]
        )

    @cached_property
    def summary(self) -> Floats:
        """Return each frame's least, mean, greatest and least positive value."""
        parts = []
        for _, values in frame_chunks(self.variable):
            cells = values.reshape(len(values), -1)
            known = np.isfinite(cells).any(axis=0) if self.is_output else np.isfinite(cells[0])
            inside = cells[:, known] if np.isnan(cells[0]).any() and known.any() else cells
            mean = np.average(inside, 1, None if self.weights is None else self.weights[known | ~known.any()])
            positive = np.where(inside > 0, inside, math.inf)
            parts.append([np.fmin.reduce(inside, 1), mean, np.fmax.reduce(inside, 1), positive.min(1)])
        return np.hstack(parts)

    @property
    def mean(self) -> Floats:
        return np.asarray(self.summary[1])

    def scale(self, *, log: bool) -> Scale:
        """Return one colour scale for all frames."""
        return common_scale([self], log=log)


def common_scale(shown: Sequence[Shown], *, log: bool, measured: Measured | None = None) -> Scale:
    """Return one colour scale for a species in several runs, which reaches to its measurements too."""
    parts = [one.summary for one in shown]
    if measured is not None:
        parts.append(
            np.array([*[measured.values] * 3, np.where(measured.values > 0, measured.values, math.inf)])
        )
    low, _, high, positive = np.hstack(parts)
    return Scale(shown[0].index, _finite(low).min(), positive.min(), _finite(high).max(), log=log)


@dataclass(frozen=True, eq=False)
class View:
    run: xarray.Dataset
    species: list[Shown]
    chosen: bool
    """Whether the user named the species."""
    log: bool | None
    times: Sequence[float] | None
    energy: bool | None = None
    """Whether the user wants the panel of the energies."""
    measured: Mapping[str, Measured] = field(default_factory=dict)
    caution: str = ""
    """A line for the title."""

    @property
    def axes(self) -> tuple[str, ...]:
        return tuple(str(name) for name in self.species[0].variable.dims[1:])

    @property
    def time(self) -> Floats:
        return np.asarray(self.run["time"].values)

    @property
    def title(self) -> str:
        return str(self.run.attrs["title"]) + self.remarks

    @property
    def remarks(self) -> str:
        """What a reader must know of this run, in brackets, to follow a title or a label."""
        status = self.run.attrs["status"]
        remarks = [] if status == "complete" else [f"incomplete: {status}"]
        remarks += ["steered by hand"] if STEERED in self.run.attrs else []
        return "".join(f" ({one})" for one in filter(None, [*remarks, self.caution]))

    @cached_property
    def document(self) -> dict[str, Any]:
        """The tables of its scenario, unchecked, or none if they are damaged."""
        try:
            return toml_tables(str(self.run.attrs.get("scenario", "")))
        except ValueError:
            return {}

    @property
    def is_steady(self) -> bool:
        return "stability" in self.run.attrs

    @property
    def marker(self) -> str:
        """A few frames are drawn as dots, so that the lines between them are not taken for the run."""
        return "o" if len(self.time) < _FEW_FRAMES else ""

    def span_time(self, axes: Axes) -> None:
        if len(self.time) > 1:
            axes.set_xlim(self.time[0], self.time[-1])

    def scale_of(self, *shown: Shown) -> Scale:
        return common_scale(shown, log=bool(self.log), measured=self.measured.get(shown[0].name))

    def named(self, name: str) -> Shown | None:
        return next((one for one in self.species if one.name == name), None)

    def without(self, test: Callable[[Shown], bool]) -> View:
        """Leave out what a kind of figure has no use for, unless the user named it."""
        return (
            self
            if self.chosen
            else replace(self, species=[one for one in self.species if not test(one)] or self.species)
        )

    def checked(self) -> View:
        """Check the frames for a figure that joins them. Too few give a warning, and a note in the title."""
        if (warning := frames_warning(self.run)) is None:
            return self
        warnings.warn(warning, RdchainWarning, stacklevel=3)
        needed = re.search(r"time\.frames = (\d+)", warning)
        return replace(self, caution="too few frames" + (f": it needs {needed[1]}" if needed else ""))

    def label(self, coordinate: str) -> str:
        return textwrap.shorten(with_units(coordinate, self.run[coordinate]), 24, placeholder="…)")

    def clock(self, frame: int) -> str:
        """Write the time with enough digits to tell the frames apart."""
        gap = np.diff(self.time).min(initial=math.inf)
        digits = max(4, math.ceil(math.log10(self.time[-1] / gap)) + 1) if 0 < gap < math.inf else 6
        units = self.run["time"].attrs.get("units", "1")
        return f"t = {self.time[frame]:.{digits}g}" + ("" if units == "1" else f" {units[:16]}")

    def frames(self, count: int) -> list[int]:
        """Pick the frames nearest the chosen times, or else `count` of them from the first to the last."""
        wanted = np.linspace(self.time[0], self.time[-1], count) if self.times is None else self.times
        for time in wanted:
            if not self.time[0] <= time <= self.time[-1]:
                raise InputError(
                    f"there is no frame at t = {time:g}; choose from {self.time[0]:g} to {self.time[-1]:g}"
                )
        return sorted({int(np.abs(self.time - time).argmin()) for time in wanted})

    def wants_log(self, values: Floats) -> bool:
        """The scale is logarithmic if the user says so, or if values span decades and no count is zero."""
        positive = values[values > 0]
        if np.nanmin(values) < 0 or not len(positive):
            return False
        if self.log is None and any((one.values <= 0).any() for one in self.measured.values()):
            return False
        return bool(positive.max() / 10**_DECADES_FOR_LOG > positive.min()) if self.log is None else self.log

    def stream(self) -> Iterator[list[Floats]]:
        """Yield each frame's values for each species, read from the file a few frames at a time."""
        for chunks in zip(*(frame_chunks(one.variable) for one in self.species), strict=True):
            yield from map(list, zip(*(values for _, values in chunks), strict=True))


def chosen_species(present: list[str], species: str | Sequence[str] | None) -> list[str]:
    names = present if species is None else species.split(",") if isinstance(species, str) else species
    names = list(dict.fromkeys(plain(name).strip() for name in names))
    for name in names:
        if name not in present:
            raise InputError(f"the result has no species {name!r}; {suggestion(name, present)}")
    return names


def view_of(
    run: xarray.Dataset,
    species: str | Sequence[str] | None = None,
    *,
    log: bool | None = None,
    times: float | Sequence[float] | None = None,
    after: float | None = None,
    energy: bool | None = None,
) -> View:
    check_result(run, "the dataset")
    if run.attrs.get("kind") != "run":
        raise InputError(f"this is a result of `{run.attrs.get('kind')}`; give one from `rdchain run`")
    if "time" not in run.dims:
        run = run.expand_dims("time")
    if after is not None:
        if not (run["time"] >= after).any():
            raise InputError(f"there is no frame after t = {after:g}; choose an earlier time")
        run = run.isel(time=slice(int(np.argmax(run["time"].values >= after)), None))
    outputs = str(run.attrs.get("outputs", "")).split()
    order = run.attrs["species"].split() + outputs
    present = [name for name in order if name in run]
    names = chosen_species(present, species)
    if not names or not run.sizes["time"]:
        raise InputError("the result has no frames of any species to draw")
    fullest, shown = max((run[name] for name in present), key=lambda one: one.ndim).transpose("time", ...), []
    weights = cell_weights(fullest, run.attrs.get("geometry"))
    for name in names:
        is_uniform = run[name].ndim < fullest.ndim
        variable = run[name].broadcast_like(fullest) if is_uniform else run[name]
        shown.append(
            Shown(order.index(name), variable.transpose(*fullest.dims), weights, name in outputs, is_uniform)
        )
    return View(
        run, shown, species is not None, log, None if times is None else np.ravel(times).tolist(), energy
    )


def as_a_run(state: xarray.Dataset, time: float = 0.0) -> xarray.Dataset:
    """A steady state or a sweep's last field is drawn as a run's one frame is."""
    return state.expand_dims(time=[time]).assign_attrs(kind="run")
