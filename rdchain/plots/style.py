"""What all figures share: colours, labels, and saving."""

from __future__ import annotations

import os
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rdchain.arrays import Floats
from rdchain.errors import InputError

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLOURS = ("#009E73", "#0072B2", "#D55E00", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
FORMATS = (".png", ".svg", ".pdf")
# A user's $ is a dollar sign, not the start of a formula.
AS_TEXT: dict[str, Any] = {"parse_math": False}


def new_figure(width: float, height: float, title: str) -> Figure:
    """A figure that belongs to no window, so it needs no screen."""
    figure = Figure(figsize=(width, height), dpi=150, layout="constrained")
    figure.suptitle(textwrap.fill(title, int(10 * width), max_lines=3), **AS_TEXT)
    return figure


def species_colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def with_units(text: str, variable: xarray.DataArray) -> str:
    units = variable.attrs.get("units", "1")
    return text if units == "1" else f"{text} ({units})"


def species_label(variable: xarray.DataArray) -> str:
    name, label = str(variable.name), str(variable.attrs.get("long_name", variable.name))
    return textwrap.fill(with_units(name if label == name else f"{label}, {name}", variable), 20, max_lines=3)


def edges(centres: Floats) -> Floats:
    if len(centres) == 1:
        return centres[0] + np.array([-1, 1]) * (centres[0] or 0.5)
    middles = (centres[1:] + centres[:-1]) / 2
    return np.array([2 * centres[0] - middles[0], *middles, 2 * centres[-1] - middles[-1]])


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.92", linewidth=0.6)
    axes.set_axisbelow(True)


def check_figure_path(output: str | os.PathLike[str]) -> Path:
    path = Path(output)
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{output}: a figure's name must end in {', '.join(FORMATS)}")
    return path


def save(figure: Figure, output: str | os.PathLike[str]) -> None:
    path = check_figure_path(output)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path)
    except OSError as error:
        raise InputError(f"{output}: cannot be written ({error.strerror}); choose another place") from None
