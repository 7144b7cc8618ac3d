"""Each species' colour, and a colour scale in the same hue."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np
from matplotlib import colormaps, rcParams
from matplotlib.colors import Colormap, ListedColormap, LogNorm, Normalize, to_hex, to_rgb, to_rgba_array
from numpy.typing import NDArray

from rdchain.arrays import Floats
from rdchain.plots.look import users_colour_map, users_setting

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLOURS = ("#009E73", "#0072B2", "#D55E00", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
OUTSIDE = "#c8bfae"
"""For what lies outside a habitat. No scale comes near it."""
CURSOR = "#D55E00"
MOST_DECADES = 12

# Björn Ottosson's Oklab, in which equal distances look equally large: from linear sRGB, and from cube roots.
_TO_CONES = np.array(
    [
        [0.4122214708, 0.5363325363, 0.0514459929],
        [0.2119034982, 0.6806995451, 0.1073969566],
        [0.0883024619, 0.2817188376, 0.6299787005],
    ]
)
_TO_OKLAB = np.array(
    [
        [0.2104542553, 0.7936177850, -0.0040720468],
        [1.9779984951, -2.4285922050, 0.4505937099],
        [0.0259040371, 0.7827717662, -0.8086757660],
    ]
)


def species_colour(index: int) -> str:
    own = users_setting("axes.prop_cycle")
    colours = own.by_key().get("color", COLOURS) if own else COLOURS
    return to_hex(colours[index % len(colours)])


def ink(grey: float = 0.0) -> str:
    """Return the colour of text at 0, that of the panels' ground at 1, or a shade between them.

    By default these are black and white. A dark style has them the other way round.
    """
    ground = to_rgba_array(rcParams["axes.facecolor"])[0]
    paper = ground[:3] if ground[3] else np.ones(3)
    return to_hex((1 - grey) * np.array(to_rgb(rcParams["text.color"])) + grey * paper)


def is_dark() -> bool:
    return sum(to_rgb(ink(1))) < sum(to_rgb(ink(0)))


def species_scale(index: int) -> Colormap:
    """Return a scale from almost white to dark, with evenly falling lightness, so it reads in grey too."""
    return _scale_in(species_colour(index))


@cache
def _scale_in(colour: str) -> Colormap:
    rgb = np.array(to_rgb(colour))
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    hue = (_TO_OKLAB @ np.cbrt(_TO_CONES @ linear))[1:]
    place = np.linspace(0, 1, 256)[:, None]
    lightness = 0.985 - 0.70 * place
    tint = 0.95 * hue * np.sin(np.pi * (0.01 + 0.82 * place)) ** 1.1
    for _ in range(60):
        linear = (np.hstack([lightness, tint]) @ np.linalg.inv(_TO_OKLAB).T) ** 3 @ np.linalg.inv(_TO_CONES).T
        tint[((linear < 0) | (linear > 1)).any(axis=1)] *= 0.98
    linear = linear.clip(0, 1)
    colours = np.where(linear > 0.0031308, 1.055 * linear ** (1 / 2.4) - 0.055, 12.92 * linear)
    return ListedColormap(colours, f"scale in {colour}").with_extremes(bad=OUTSIDE)


def gif_palette(scales: Sequence[Scale]) -> NDArray[np.uint8]:
    """16 × 16 RGBA colours: greys, the plain colours, and as many levels of each scale as fit."""
    plain = [
        *dict.fromkeys([*map(species_colour, range(len(COLOURS))), CURSOR.lower()]),
        OUTSIDE,
        *(str(grey) for grey in np.linspace(0, 1, 22)),
    ]
    maps = list({scale.colours.name: scale.colours for scale in scales}.values())
    levels = np.linspace(0, 1, (255 - len(plain)) // len(maps))
    colours = np.vstack([to_rgba_array(plain), *(colours(levels) for colours in maps)])
    palette = np.ones((256, 4))
    # The transparent entry lets a frame store only what has changed.
    palette[: len(colours)], palette[-1] = colours, (0, 1, 0, 0)
    return np.round(255 * palette).astype(np.uint8).reshape(16, 16, 4)


class Scale:
    """How one species' values become colours and positions, given their extremes."""

    def __init__(self, index: int, low: float, least_positive: float, high: float, *, log: bool) -> None:
        self.log = log and low >= 0 and 10 * least_positive < high
        self.colours = species_scale(index)
        if self.log:
            self.low, self.high = max(least_positive, high * 10.0**-MOST_DECADES), high
        elif low < 0 < high:
            self.colours = colormaps["RdBu_r"].with_extremes(bad=OUTSIDE)
            self.low, self.high = min(low, -high), max(-low, high)
        elif high - low <= 1e-9 * abs(high):  # round-off is not a pattern
            self.low, self.high = sorted([0.0, 2 * high or 1.0])
        else:
            self.low, self.high = low, high
        if (own := users_colour_map()) is not None:
            self.colours = own.with_extremes(bad=OUTSIDE)
        self.cut_off = low < self.low
        self.norm = (LogNorm if self.log else Normalize)(self.low, self.high)

    def shown(self, values: Floats) -> Floats:
        """On a log scale, zero takes the lowest colour, and not that of a missing value."""
        return np.maximum(values, self.low) if self.log else values
