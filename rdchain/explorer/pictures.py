"""A run as the page draws it, with the figures' colours and scales.

A field's values go as levels of its scale: 0 where it has no value, and then evenly from the scale's low end
to its high one. A film has only as many levels as colours, since its bytes cost the browser more than drawing
them does.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rdchain.arrays import Floats
from rdchain.errors import listed
from rdchain.explorer.planes import shown_axes
from rdchain.explorer.steps import View
from rdchain.model.scenario import DEPTH, Scenario
from rdchain.plots.colours import OUTSIDE, Scale, ink, species_colour
from rdchain.plots.energies import ENERGIES, LEAST_PART, drawable
from rdchain.results.format import Attributes, Layout
from rdchain.simulation.frame_check import TOO_FEW

_MOST_VALUES, _MOST_POINTS, _MOST_ALONG_AN_AXIS = 2**21, 2**20, 4096
FEW_FRAMES = 21
# A live scale is made anew when the values leave it, or fill less than this part of it.
_LEAST_FILL, _MARGIN = 0.4, 0.1


def remarks(attributes: Attributes) -> dict[str, Any]:
    warnings = attributes.get("warnings", "").splitlines()
    is_short = any(line.startswith(TOO_FEW) for line in warnings)
    return {"failure": attributes.get("failure"), "warnings": warnings, "misses_peaks": is_short}


def _extremes(values: Floats) -> tuple[float, float, float]:
    """Return the least, the least positive and the greatest of those that are finite."""
    low, high = float(values.min(initial=math.inf)), float(values.max(initial=-math.inf))
    if not math.isfinite(high - low):
        values = values[np.isfinite(values)]
        low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    return low, low if low > 0 else float(values.min(initial=math.inf, where=values > 0)), high


class SteadyScales:
    """Scales for a film, which change only now and then."""

    def __init__(self) -> None:
        self._ends: dict[int, tuple[float, float, float]] = {}

    def scale(self, index: int, values: Floats, *, log: bool) -> Scale:
        low, positive, high = _extremes(values)
        least, least_positive, most = self._ends.get(index, (math.inf, math.inf, -math.inf))
        fits = least <= low and high <= most and high - low >= _LEAST_FILL * (most - least)
        if not fits or (log and not least_positive <= positive <= 100 * least_positive):
            margin = _MARGIN * (high - low)
            least = max(low - margin, 0.0) if low >= 0 else low - margin
            most = min(high + margin, 0.0) if high <= 0 else high + margin
            self._ends[index] = least, positive / 3 if high > 10 * positive else positive, most
        return Scale(index, *self._ends[index], log=log)


def _label(layout: Layout, name: str, *, short: bool = False) -> str:
    attributes = layout.variables[name][1]
    text = name if short or attributes["long_name"] == name else f"{attributes['long_name']}, {name}"
    return text if attributes["units"] == "1" else f"{text} ({attributes['units']})"


def _axis(scenario: Scenario, layout: Layout, at: int, every: int = 1) -> dict[str, Any]:
    name, (low, high) = scenario.domain.axes[at], scenario.domain.bounds[at]
    centres = layout.centres[name][::every]
    label = _label(layout, name, short=True)
    return {"name": name, "label": label, "low": low, "high": high, "down": name == DEPTH, "centres": centres}


def _variables(scenario: Scenario, layout: Layout) -> list[dict[str, Any]]:
    names = [*scenario.equations.species, *(one.name for one in scenario.outputs)]
    return [
        {
            "name": name,
            "label": _label(layout, name),
            "colour": species_colour(index),
            "is_species": index < len(scenario.species),
            "is_field": len(layout.variables[name][0]) > 1,
            "signed": index >= len(scenario.species) or scenario.species[index].signed,
        }
        for index, name in enumerate(names)
    ]


def _field(values: Floats, scale: Scale, kind: type[np.unsignedinteger[Any]]) -> dict[str, Any]:
    steps = np.iinfo(kind).max - 1
    with np.errstate(all="ignore"):
        if scale.log:
            levels = np.log(values / scale.low) * (steps / math.log(scale.high / scale.low))
        else:
            levels = (values - scale.low) * (steps / (scale.high - scale.low))
        levels = np.fmax(levels.clip(0, steps) + 1.5, 0).astype(kind)
    colours = scale.colours(np.linspace(0, 1, 256), bytes=True)
    ends = {"low": scale.low, "high": scale.high, "log": scale.log, "cut_off": scale.cut_off}
    return ends | {"colours": colours, "levels": levels, "steps": steps}


def _shade(shade: float | str) -> str:
    return shade if isinstance(shade, str) else ink(shade)


def _energies(scenario: Scenario, layout: Layout, series: Mapping[str, Floats]) -> dict[str, Any]:
    own = {*scenario.equations.species, *(one.name for one in scenario.outputs)}
    curves = {name: drawable(series[name]) for name in ENERGIES if name in series and name not in own}
    if np.array_equal(curves.get("energy_lyapunov", 0), curves.get("energy_volterra", 1), equal_nan=True):
        del curves["energy_lyapunov"]
    return {
        "least_part": LEAST_PART,
        "curves": [
            {"label": label, "colour": _shade(shade), "dashed": dashes != "-", "values": curves[name]}
            for name, (label, shade, dashes) in ENERGIES.items()
            if name in curves and np.isfinite(curves[name]).any()
        ],
    }


def _common(scenario: Scenario, layout: Layout, series: Mapping[str, Floats]) -> dict[str, Any]:
    units = layout.variables["time"][1]["units"]
    return {
        "times": series["time"],
        "end": scenario.times[-1],
        "time_label": _label(layout, "time"),
        "time_units": "" if units == "1" else units,
        "energies": _energies(scenario, layout, series),
        "outside": OUTSIDE,
    }


def _strides(shape: tuple[int, ...], most: int) -> list[int]:
    """Return every how many to take along each axis, so that at most so many values remain."""
    every = [1] * len(shape)
    while True:
        sizes = [math.ceil(size / step) for size, step in zip(shape, every, strict=True)]
        if math.prod(sizes) <= max(most, 4) and (len(shape) == 1 or max(sizes) <= _MOST_ALONG_AN_AXIS):
            return every
        every[sizes.index(max(sizes))] *= 2


def _on_thinning(every: list[int], things: list[str]) -> str:
    parts = [f"one in {step} of the {thing}" for step, thing in zip(every, things, strict=True) if step > 1]
    return f"The picture has {listed(parts)}. The NetCDF file has them all." if parts else ""


def of_a_course(
    scenario: Scenario, layout: Layout, values: Mapping[str, Floats], view: View
) -> dict[str, Any]:
    """Describe a whole run on a line or well mixed, from each variable's values[frame, ...]."""
    variables, cells = _variables(scenario, layout), scenario.domain.cells
    most = (_MOST_VALUES if cells else _MOST_POINTS) // len(variables)
    every = _strides((len(scenario.times), *cells), most)
    thinned = {name: one[:: every[0]] for name, one in values.items()}
    for index, one in enumerate(variables):
        if one["is_field"]:
            scale = Scale(index, *_extremes(values[one["name"]]), log=view.log)
            one |= _field(thinned[one["name"]][:, :: every[1]], scale, np.uint16)
        else:
            one["values"] = thinned[one["name"]]
    return _common(scenario, layout, thinned) | {
        "kind": "line" if cells else "mixed",
        "variables": variables,
        "axes": [_axis(scenario, layout, 0, every[1])] if cells else [],
        "note": _on_thinning(every, ["frames", "cells"][: len(every)]),
        "few_frames": len(scenario.times) < FEW_FRAMES,
    }


def of_a_plane(
    scenario: Scenario,
    layout: Layout,
    values: Mapping[str, Floats],
    series: Mapping[str, Floats],
    view: View,
    scales: SteadyScales,
) -> dict[str, Any]:
    """Describe one frame from each variable's values, with the recent `series` of those that are numbers."""
    variables, domain = _variables(scenario, layout), scenario.domain
    order, layer = shown_axes(domain, view.slice)
    every = _strides(tuple(domain.cells[axis] for axis in order[:2]), _MOST_VALUES // len(variables))
    for index, one in enumerate(variables):
        if one["is_field"]:
            grid = np.reshape(values[one["name"]], domain.cells).transpose(order)
            plane = grid[..., layer] if grid.ndim == 3 else grid
            one |= _field(plane[:: every[0], :: every[1]], scales.scale(index, grid, log=view.log), np.uint8)
        else:
            one["values"] = series[one["name"]]
    return _common(scenario, layout, series) | {
        "kind": "plane",
        "variables": variables,
        "axes": [_axis(scenario, layout, *pair) for pair in zip(order, [*every, 1], strict=False)],
        "layer": layer,
        "note": _on_thinning(every, [f"cells along {domain.axes[axis]}" for axis in order[:2]]),
    }
