"""`animate`: a run as a movie."""

import base64
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import xarray
from matplotlib.colors import Colormap
from matplotlib.figure import Figure

from rdchain.errors import InputError
from rdchain.files import unwritable
from rdchain.plots import style
from rdchain.plots.colours import gif_palette
from rdchain.plots.encoding import FORMATS, Pixels, encode
from rdchain.plots.look import Look
from rdchain.plots.painter import Painter
from rdchain.plots.scenes import scene_of
from rdchain.plots.view import View, view_of
from rdchain.results.opening import opened

_SECONDS, _LEAST_FPS, _MOST_FPS = 8, 4, 30
# Browsers slow down a GIF that is faster.
_MOST_GIF_FPS = 50


@dataclass(frozen=True, repr=False)
class Movie:
    """What `animate` returns. In a notebook it plays.

    Attributes
    ----------
    path : pathlib.Path or None
        Its file, if it was saved.
    frames : int
        How many pictures it has.
    fps : float
        How many of them it shows in a second.
    figure : matplotlib.figure.Figure
        The last picture.

    Examples
    --------
    >>> import rdchain
    >>> rdchain.animate(rdchain.simulate(rdchain.load("logistic", {"time.frames": 16})))
    <Movie: 16 frames at 4 a second>
    """

    path: Path | None
    frames: int
    fps: float
    figure: Figure
    _content: bytes | None = field(default=None)

    def _repr_html_(self) -> str:
        data = base64.b64encode(self.path.read_bytes() if self.path else self._content or b"").decode()
        if self.path and self.path.suffix.lower() == ".gif":
            return f'<img style="max-width:100%" src="data:image/gif;base64,{data}">'
        source = f"data:video/mp4;base64,{data}"
        return f'<video controls loop autoplay muted style="max-width:100%" src="{source}"></video>'

    def __repr__(self) -> str:
        return (
            f"<Movie: {self.frames} frames at {self.fps:g} a "
            f"second{f', in {self.path}' if self.path else ''}>"
        )


def animate(
    result: xarray.Dataset | str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    species: str | Sequence[str] | None = None,
    after: float | None = None,
    log: bool | None = None,
    fps: float | None = None,
    cmap: str | Colormap | None = None,
    energy: bool | None = None,
    progress: Callable[[float], None] | None = None,
) -> Movie:
    """Make a movie of every frame of a run. Scales are the same in all frames.

    Parameters
    ----------
    result : xarray.Dataset or path
        A run, or its file.
    output : path, optional
        An ``.mp4`` or ``.gif`` file to write.
    species : str or list of str, optional
        Those to show, in this order.
    after : float, optional
        Leave out the frames before this time.
    log : bool, optional
        Whether densities have a log scale.
    fps : float, optional
        Frames a second. By default the movie lasts 8 seconds, at 4 to 30 frames a second.
    cmap : str or matplotlib.colors.Colormap, optional
        For all heatmaps, in place of each species' own hue.
    energy : bool, optional
        Whether to add the distance from equilibrium. By default it is there if the run settles.
    progress : callable, optional
        Called now and then with the fraction that is done.

    Returns
    -------
    Movie
        It plays in a notebook.

    Examples
    --------
    >>> import rdchain
    >>> run = rdchain.simulate(rdchain.load("diffusive-chain", {"time.end": 10, "time.frames": 11}))
    >>> rdchain.animate(run, "chain.mp4").frames
    11
    """
    with opened(result) as run, Look.of(cmap=cmap).applied():
        return _animate(view_of(run, species, log=log, after=after, energy=energy), output, fps, progress)


def _animate(
    view: View,
    output: str | os.PathLike[str] | None,
    fps: float | None,
    progress: Callable[[float], None] | None,
) -> Movie:
    path = None if output is None else style.check_path(output, FORMATS)
    view = view.checked()
    count, most = len(view.time), _MOST_GIF_FPS if path and path.suffix.lower() == ".gif" else 240
    fps = min(max(round(count / _SECONDS), _LEAST_FPS), _MOST_FPS) if fps is None else fps
    if not 0.01 <= fps <= most:
        raise InputError(f"fps must be from 0.01 to {most}, not {fps:g}")
    if path is None:
        with tempfile.TemporaryDirectory() as folder:
            figure = _write(view, fps, draft := Path(folder) / "movie.mp4", progress)
            return Movie(None, count, fps, figure, draft.read_bytes())
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        return Movie(path, count, fps, _write(view, fps, path, progress))
    except OSError as error:
        raise unwritable(path, error) from None


def _write(view: View, fps: float, path: Path, progress: Callable[[float], None] | None) -> Figure:
    scene, view = scene_of(view)
    painter, count = Painter(scene), len(view.time)

    def frames() -> Iterator[Pixels]:
        for index, frame in enumerate(view.stream()):
            yield painter.paint(index, frame)
            if progress is not None:
                progress((index + 1) / count)

    palette = gif_palette([one.scale(log=False) for one in view.species])
    encode(frames(), palette, (painter.width, painter.height), fps, path)
    return scene.figure
