"""`plot`: a result as a figure, in a file, a notebook or the user's own axes."""

import math
import os
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure, SubFigure

from rdchain.errors import InputError
from rdchain.plots import style
from rdchain.plots.canvas import Canvas, users_canvas
from rdchain.plots.drawings import drawing_of
from rdchain.plots.look import Look
from rdchain.plots.notebook import show_after_the_cell
from rdchain.results.opening import opened, warn_of_remarks

# A lower figure, in inches, needs all its room for the species.
_LEAST_HEIGHT_WITH_ENERGIES = 3.0


def plot(
    result: Any,
    output: str | os.PathLike[str] | None = None,
    *,
    kind: str | None = None,
    species: str | Sequence[str] | None = None,
    times: float | Sequence[float] | None = None,
    after: float | None = None,
    log: bool | None = None,
    energy: bool | None = None,
    data: Any = None,
    labels: str | Sequence[str] | None = None,
    figure: Figure | SubFigure | None = None,
    ax: Axes | Sequence[Axes] | None = None,
    size: str | float | Sequence[float] | None = None,
    dpi: float | None = None,
    font_size: float | None = None,
    title: str | None = None,
    cmap: str | Colormap | None = None,
    xlim: Sequence[float] | None = None,
    ylim: Sequence[float] | None = None,
) -> Figure:
    """Draw a run, a sweep or an analysis, or compare several runs.

    What is not given here follows matplotlib's ``rcParams``, where you have changed those.

    Parameters
    ----------
    result : xarray.Dataset, path, analysis, or a list or dict of them
        Several runs, steady states or results of `stability` are compared. A dict's keys are their labels.
    output : path, optional
        A ``.png``, ``.svg``, ``.pdf`` or ``.tif`` file to write.
    kind : str, optional
        For a run: ``"heatmap"``, ``"snapshots"``, ``"series"``, ``"together"``, ``"profiles"``, ``"phase"``,
        ``"attractor"`` or ``"energy"``. For a sweep: ``"mean"``, ``"final"``, ``"least"``, ``"greatest"``,
        ``"variance"``, ``"survived"``, ``"extinction"``, ``"decay"`` or ``"snapshots"``. For a map of
        stability: ``"regions"`` or ``"decay"``.
    species : str or list of str, optional
        Those to show, in this order.
    times : float or list of float, optional
        Those of the profiles or snapshots. The nearest frames are drawn.
    after : float, optional
        Leave out the frames before this time.
    log : bool, optional
        Whether densities have a log scale. By default series and phase planes do, over four decades.
    energy : bool, optional
        Whether to add the panel of the distance from equilibrium. By default it is there if the run settles.
    data : path, pandas.DataFrame or dict, optional
        Measurements to draw as points, with a column of times and one for each species. A dict has the
        table as ``"file"``, and how to read it, as in ``{"file": "pelts.csv", "start": 1900}``.
    labels : list of str, optional
        The names of compared runs. By default they say what differs.
    figure : matplotlib.figure.Figure or SubFigure, optional
        An empty one to draw in, best with constrained layout.
    ax : matplotlib.axes.Axes or a list of them, optional
        Your own axes to draw in, one for each panel. The series of all species can share one.
    size : tuple of float, float or str, optional
        The width and height in inches, the width alone, or text such as ``"85x60mm"``.
    dpi : float, optional
        Dots an inch. The default is 150, and 300 for the heatmaps within a PDF or an SVG.
    font_size : float, optional
        In points. The default is 10, and down to 7 in a small figure.
    title : str, optional
        In place of the scenario's. ``""`` gives none, as do `figure` and `ax` by default.
    cmap : str or matplotlib.colors.Colormap, optional
        For all heatmaps, in place of each species' own hue.
    xlim, ylim : tuple of float, optional
        The ends of the horizontal and of the vertical axis, in every panel.

    Returns
    -------
    matplotlib.figure.Figure
        In a notebook it shows when the cell ends, unless it has been saved.

    Examples
    --------
    >>> import rdchain
    >>> runs = [rdchain.simulate(rdchain.load("logistic", {"r": r})) for r in (0.2, 0.4)]
    >>> figure = rdchain.plot(runs, "growth.pdf", size="85x60mm", title="")
    >>> [text.get_text() for text in figure.legends[0].get_texts()]
    ['r = 0.2', 'r = 0.4']
    """
    if output is not None:
        style.check_path(output)
    look, canvas = Look.of(size, dpi, font_size, title, cmap, xlim, ylim), users_canvas(figure, ax)
    if canvas is not None and size is not None:
        raise InputError("size is for a new figure; give it to your own when you make that")
    asked: dict[str, Any] = {"kind": kind, "species": species, "times": times, "after": after, "log": log}
    drawn = draw(result, asked | {"energy": energy, "data": data, "labels": labels}, look, canvas)
    if output is not None:
        style.save(drawn, output, look)
    elif canvas is None:
        show_after_the_cell(drawn)
    return drawn


def save_as(result: Any, outputs: Sequence[str], options: dict[str, Any], look: Look) -> None:
    """Draw it once, for any number of files."""
    for output in outputs:
        style.check_path(output)
    drawn = draw(result, options, look)
    for output in outputs:
        style.save(drawn, output, look)


def draw(result: Any, options: dict[str, Any], look: Look, canvas: Canvas | None = None) -> Figure:
    results, labels = _listed(result, options.get("labels"))
    options = {key: value for key, value in (options | {"labels": labels}).items() if value is not None}
    with ExitStack() as files:
        results = [files.enter_context(opened(one)) for one in results]
        if (look.asked_size()[1] or math.inf) < _LEAST_HEIGHT_WITH_ENERGIES:
            options = {"energy": False} | options
        drawing = drawing_of(results, options, len(canvas.given) if canvas else 0)
        files.enter_context(look.applied(None if canvas else drawing.size))
        if is_new := canvas is None:
            title, is_exact = (
                drawing.title if look.title is None else look.title,
                look.asked_size()[1] is not None,
            )
            canvas = Canvas(
                style.new_figure(
                    *look.size_for(drawing.size, to_scale=drawing.to_scale),
                    title,
                    to_scale=drawing.to_scale,
                    exact=is_exact,
                )
            )
        assert canvas is not None
        # The usual title would have said so.
        for result in results if look.title is not None or not is_new else ():
            warn_of_remarks(result, "figure")
        drawing.draw(canvas)
        if look.title and not is_new:
            (canvas.given[0].set_title if canvas.given else canvas.figure.suptitle)(
                look.title, **style.AS_TEXT
            )
        for axis, ends in look.limits.items():
            canvas.limit(axis, ends)
        canvas.finish()
        if is_new and look.asked_size()[0] is not None:
            canvas.fit_labels()
        return canvas.root


def _listed(result: Any, labels: str | Sequence[str] | None) -> tuple[list[Any], list[str] | None]:
    if isinstance(result, dict):
        result, labels = list(result.values()), list(result) if labels is None else labels
    results = list(result) if isinstance(result, list | tuple) else [result]
    if not results:
        raise InputError("the list is empty, so there is nothing to draw")
    if labels is None:
        return results, None
    names = [str(one).strip() for one in (labels.split(",") if isinstance(labels, str) else labels)]
    if len(names) != len(results):
        raise InputError(f"there are {len(names)} labels for {len(results)} results; give one for each")
    return results, names
