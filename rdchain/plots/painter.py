"""A scene's frames as pixels. What stays the same is drawn once, and heatmaps bypass matplotlib."""

from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.image import AxesImage
from numpy.typing import NDArray

from rdchain.plots.scenes import Frame, Scene


class Painter:
    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        canvas = FigureCanvasAgg(scene.figure)
        moving = [*scene.images, *scene.overlays]
        for artist in moving:
            artist.set_visible(False)
        canvas.draw()
        for artist in moving:
            artist.set_visible(True)
        self._pixels = np.asarray(canvas.buffer_rgba())
        self._background = self._pixels.copy()
        self._windows = [_Window(image, self._pixels) for image in scene.images]
        self.height, self.width = self._pixels.shape[:2]

    def paint(self, index: int, frame: Frame) -> NDArray[np.uint8]:
        """RGBA rows from the top. They are overwritten by the next call."""
        self._scene.show(index, frame)
        self._pixels[:] = self._background
        for window in self._windows:
            window.paint()
        for artist in self._scene.overlays:
            self._scene.figure.draw_artist(artist)
        return self._pixels


class _Window:
    """The pixels inside an image's frame. Each shows the cell under it, or the cells' mean."""

    def __init__(self, image: AxesImage, pixels: NDArray[np.uint8]) -> None:
        assert image.axes is not None
        left, bottom, right, top = image.axes.bbox.extents
        rows = np.arange(round(len(pixels) - top) + 1, round(len(pixels) - bottom))
        columns = np.arange(round(left) + 1, round(right))
        self._image = image
        self._area = pixels.view(np.uint32)[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1, 0]
        places = (len(pixels) - rows - 0.5 - bottom) / (top - bottom), (columns + 0.5 - left) / (right - left)
        if image.axes.yaxis_inverted():
            places = 1 - places[0], places[1]
        counts = np.shape(image.get_array())  # type: ignore[arg-type]
        # Showing one cell in several would make false patterns.
        self._groups = [max(1, count // len(place)) for count, place in zip(counts, places, strict=True)]
        self._cells = [
            (place * count // group).astype(int).clip(0, count // group - 1)
            for place, count, group in zip(places, counts, self._groups, strict=True)
        ]

    def paint(self) -> None:
        values: Any = self._image.get_array()
        if self._groups != [1, 1]:
            (rows, columns), (tall, wide) = values.shape, self._groups
            blocks = values[: rows - rows % tall, : columns - columns % wide]
            values = blocks.reshape(rows // tall, tall, -1, wide).mean(axis=(1, 3))
        colours = self._image.to_rgba(values, bytes=True).view(np.uint32)[..., 0]
        self._area[:] = colours.take(self._cells[1], axis=1).take(self._cells[0], axis=0)
