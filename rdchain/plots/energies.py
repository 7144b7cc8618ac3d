"""A run's distance from equilibrium, which mathematicians call its energy, and what changes that."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from rdchain.arrays import Floats
from rdchain.errors import InputError
from rdchain.plots import style
from rdchain.plots.canvas import Canvas
from rdchain.plots.colours import ink
from rdchain.plots.view import View, with_units
from rdchain.results.format import STEERED, scenario_in
from rdchain.simulation.budget import BUDGET, energy_budget, weighted_course

# Each has its label, its shade of grey or its colour, and its dashes.
ENERGIES: dict[str, tuple[str, float | str, str]] = {
    "energy": ("as a sum of squares, G", 0.0, "-"),
    "energy_spatial": ("patchiness (from the spatial mean)", 0.35, "--"),
    "energy_volterra": ("by Volterra's measure, V", 0.6, "-"),
    "energy_lyapunov": ("by a Lyapunov function, V", "#CC79A7", "-"),
}
# Below this part of its greatest value, a squared distance is mostly the solver's error.
LEAST_PART = 1e-18
_NONE_TO_DRAW = (
    "this run has no distance from an equilibrium to draw, since it has no uniform one or starts on it; "
    "name a state to measure from in energy.about, and run it again"
)


def drawable(values: Floats) -> Floats:
    return np.where(np.isfinite(values) & (values > 0), values, np.nan)


def stored_in(view: View) -> list[str]:
    """Return the energies that have something to draw. Asking for them is an error if there is none."""
    run = view.run
    names = [name for name in ENERGIES if name in run and name not in run.attrs["species"].split()]
    names = [name for name in names if run[name].ndim == 1 and np.isfinite(drawable(run[name].values)).any()]
    if view.energy and not names:
        raise InputError(_NONE_TO_DRAW)
    is_same = {"energy_volterra", "energy_lyapunov"} <= {*names} and np.allclose(
        run[names[-1]], run[names[-2]], 1e-9, 0
    )
    return names[:-1] if is_same else names


def shown_in(view: View) -> list[str]:
    """Return the energies for a panel beneath the species. By default they are those that tell something.

    They go with the whole model, so they are left out when species are picked.
    """
    if view.energy is not None:
        return stored_in(view) if view.energy else []
    names = [] if view.chosen else stored_in(view)
    # A uniform run has a patchiness of round-off.
    if not any((one.summary[2] - one.summary[0] > 1e-9 * np.abs(one.mean)).any() for one in view.species):
        names = [name for name in names if name != "energy_spatial"]
    distances = [name for name in names if name != "energy_spatial"]
    if "about" in view.document.get("energy", {}) or any(_dies_away(view, name) for name in distances):
        return names
    patchiness = [name for name in names if name not in distances]
    return [name for name in patchiness if _dies_away(view, name) or _builds_up(view, name)]


def _fifths(view: View, name: str) -> Floats:
    """Return the greatest finite value in each fifth of the frames, so that a cycle looks level."""
    values = np.nan_to_num(view.run[name].values, posinf=0)
    return np.array([part.max() for part in np.array_split(values, min(5, len(values)))])


def _dies_away(view: View, name: str) -> bool:
    """It must still be falling at the end. One that levels off is of a state that the run never reaches."""
    peaks = _fifths(view, name)
    is_falling = peaks[-1] < 0.8 * peaks[len(peaks) // 2]
    return bool(peaks[-1] < 1e-5 * peaks.max() or (is_falling and peaks[-1] < 0.5 * peaks[0]))


def _builds_up(view: View, name: str) -> bool:
    """So patterns do, from a slight disturbance."""
    values = view.run[name].values
    return bool(0 < 1e3 * values[: max(1, len(values) // 2)].min() < values[-1])


def curves(axes: Axes, view: View, names: list[str]) -> list[Line2D]:
    lines = []
    for name in names:
        label, shade, dashes = ENERGIES[name]
        colour, values = shade if isinstance(shade, str) else ink(shade), drawable(view.run[name].values)
        lines += axes.semilogy(
            view.time, values, color=colour, ls=dashes, marker=view.marker, lw=1.4, label=label
        )
    low, high = axes.get_ylim()
    if low < LEAST_PART * high:
        highest = max(np.nanmax(line.get_ydata()) for line in lines)
        axes.set_ylim(LEAST_PART * highest, 10 * highest)
    axes.set_ylabel(axis_label(names))
    style.tidy(axes)
    return lines


def axis_label(names: list[str]) -> str:
    return "patchiness" if names == ["energy_spatial"] else "distance from\nequilibrium"


def _weighted_curves(axes: Axes, view: View) -> list[Line2D]:
    if (found := weighted_course(view.run)) is None or not np.isfinite(values := drawable(found[0])).any():
        return []
    first = int(np.isfinite(values).argmax())
    lines = axes.semilogy(
        view.time,
        values,
        color="#009E73",
        lw=1.6,
        marker=view.marker,
        label="weighted patchiness",
    )
    limits, times = axes.get_ylim(), view.time[first:]
    bound = values[first] * np.exp(-2 * found[1] * (times - times[0]))
    lines += axes.semilogy(
        times, drawable(bound), ":", color="#009E73", lw=1.2, label="its Poincaré bound, near equilibrium"
    )
    axes.set_ylim(limits)
    return lines


def draw_energy(canvas: Canvas, view: View) -> None:
    if not (names := stored_in(view)):
        raise InputError(_NONE_TO_DRAW)
    if (is_steered := STEERED in view.run.attrs) or not BUDGET.covers(scenario_in(view.run)):
        (axes,) = canvas.stacked(1, view.label("time"))
        note = "Frames do not hold the past, so with a delay the rate of change is not shown."
        note = "The run was steered by hand, so the rate of change is not known." if is_steered else note
        canvas.legend(curves(axes, view, names), columns=3, title=note)
        view.span_time(axes)
        return
    above, below = canvas.stacked(2, view.label("time"))
    view.span_time(below)
    lines = curves(above, view, names)
    name, reaction, transport = energy_budget(view.run)
    lines += _weighted_curves(above, view)
    marker = view.marker
    parts = [(reaction, "reaction", "#D55E00")] + ([(transport, "diffusion", "#0072B2")] if view.axes else [])
    for values, label, colour in parts:
        lines += below.plot(view.time, values, color=colour, lw=1.3, marker=marker, label=f"{label} part")
    if view.axes:
        lines += below.plot(
            view.time, reaction + transport, ":", color=ink(), lw=1.3, marker=marker, label="sum of the parts"
        )
    elif len(lines) % 2:
        lines.append(Line2D([], [], ls="", label=" "))
    sizes = np.abs(reaction) + np.abs(transport)
    if view.log and sizes.any():
        floor = max(float(np.quantile(sizes[sizes > 0], 0.1)), 1e-8 * sizes.max())
        below.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(floor)), linscale=1.2)
        below.yaxis.get_major_locator().set_params(numticks=9)  # type: ignore[call-arg]
    below.axhline(0, color=ink(0.5), lw=0.7, zorder=1)
    below.set_ylabel("rate of change of G" if name == "energy" else "rate of change of patchiness")
    if not view.chosen and len({view.run[one].attrs["units"] for one in names}) == 1:
        above.set_ylabel(with_units(axis_label(names), view.run[names[0]]), **style.AS_TEXT)
    style.tidy(below)
    canvas.legend(lines, columns=2)
    view.span_time(above)
