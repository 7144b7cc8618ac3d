"""Curves against time: the species, the energies, and what changes the energy."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.lines import Line2D

from rdchain.arrays import Floats
from rdchain.errors import InputError
from rdchain.plots import style
from rdchain.plots.view import Shown, View, with_units
from rdchain.results.format import scenario_in
from rdchain.simulation.budget import BUDGET, energy_budget, weighted_course

_ENERGIES = {
    "energy": ("G, from equilibrium", "0.0", "-"),
    "energy_spatial": ("from the spatial mean", "0.35", "--"),
    "energy_volterra": ("V, Volterra functional", "0.6", "-"),
    "energy_lyapunov": ("V, Lyapunov functional", "#CC79A7", "-"),
}
_FEW_FRAMES = 12


def _drawable(values: Floats) -> Floats:
    return np.where(np.isfinite(values) & (values > 0), values, np.nan)


def energies_in(view: View) -> list[str]:
    run = view.run
    names = [name for name in _ENERGIES if name in run and name not in run.attrs["species"].split()]
    names = [name for name in names if run[name].ndim == 1 and np.isfinite(_drawable(run[name].values)).any()]
    is_same = {"energy_volterra", "energy_lyapunov"} <= {*names} and np.allclose(
        run[names[-1]], run[names[-2]], 1e-9, 0
    )
    return names[:-1] if is_same else names


def _marker(view: View) -> str:
    return "o" if len(view.time) < _FEW_FRAMES else ""


def span_time(axes: Axes, view: View) -> None:
    if len(view.time) > 1:
        axes.set_xlim(view.time[0], view.time[-1])


def energy_curves(axes: Axes, view: View) -> list[Line2D]:
    lines = []
    for name in energies_in(view):
        label, colour, dashes = _ENERGIES[name]
        values = _drawable(view.run[name].values)
        lines += axes.semilogy(
            view.time, values, color=colour, ls=dashes, marker=_marker(view), lw=1.4, label=label
        )
    axes.set_ylabel("energy")
    style.tidy(axes)
    return lines


def species_curve(axes: Axes, view: View, species: Shown) -> None:
    """In space, draw the mean, within a band from the least to the greatest value."""
    low, mean, high, _ = species.summary
    axes.plot(view.time, mean, color=species.colour, lw=1.2, marker=_marker(view))
    if log := view.wants_log(mean):
        axes.set_yscale("log", nonpositive="mask")
    if view.axes:
        floor = np.maximum(low, 1e-3 * mean) if log else low
        axes.fill_between(view.time, floor, high, color=species.colour, alpha=0.2, lw=0)
    axes.set_ylabel(species.label(), **style.AS_TEXT)
    style.tidy(axes)


def panel_count(view: View) -> int:
    """The energies go with the whole model, so they are left out when species are picked."""
    return len(view.species) + bool(energies_in(view) and not view.chosen)


def draw_series(figure: FigureBase, view: View) -> None:
    panels = style.stacked_panels(figure, panel_count(view), view.label("time"))
    for axes, species in zip(panels, view.species, strict=False):
        species_curve(axes, view, species)
    lines = energy_curves(panels[-1], view) if len(panels) > len(view.species) else []
    note = "Lines are spatial means, and bands the range in space." if view.axes else None
    if lines or note:
        style.legend(figure, lines or [Line2D([], [], ls="", label=" ")], columns=3, title=note)
    span_time(panels[0], view)


def _weighted_curves(axes: Axes, view: View) -> list[Line2D]:
    if (found := weighted_course(view.run)) is None or not np.isfinite(values := _drawable(found[0])).any():
        return []
    first = int(np.isfinite(values).argmax())
    lines = axes.semilogy(
        view.time,
        values,
        color="#009E73",
        lw=1.6,
        marker=_marker(view),
        label="weighted, from the spatial mean",
    )
    limits, times = axes.get_ylim(), view.time[first:]
    bound = values[first] * np.exp(-2 * found[1] * (times - times[0]))
    lines += axes.semilogy(
        times, _drawable(bound), ":", color="#009E73", lw=1.2, label="its Poincaré bound, near equilibrium"
    )
    axes.set_ylim(limits)
    return lines


def draw_energy(figure: FigureBase, view: View) -> None:
    if not energies_in(view):
        raise InputError("this run has no energy above zero; name a state in energy.about, and run it again")
    if not BUDGET.covers(scenario_in(view.run)):
        (axes,) = style.stacked_panels(figure, 1, view.label("time"))
        note = "Frames do not hold the past, so with a delay the energy's rate of change is not shown."
        style.legend(figure, energy_curves(axes, view), columns=3, title=note)
        span_time(axes, view)
        return
    above, below = style.stacked_panels(figure, 2, view.label("time"))
    lines = energy_curves(above, view)
    name, reaction, transport = energy_budget(view.run)
    lines += _weighted_curves(above, view)
    marker = _marker(view)
    parts = [(reaction, "reaction", "#D55E00")] + ([(transport, "diffusion", "#0072B2")] if view.axes else [])
    for values, label, colour in parts:
        lines += below.plot(view.time, values, color=colour, lw=1.3, marker=marker, label=f"{label} part")
    if view.axes:
        lines += below.plot(
            view.time, reaction + transport, "k:", lw=1.3, marker=marker, label="sum of the parts"
        )
    elif len(lines) % 2:
        lines.append(Line2D([], [], ls="", label=" "))
    sizes = np.abs(reaction) + np.abs(transport)
    if view.log and sizes.any():
        floor = max(float(np.quantile(sizes[sizes > 0], 0.1)), 1e-8 * sizes.max())
        below.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(floor)), linscale=1.2)
        below.yaxis.get_major_locator().set_params(numticks=9)  # type: ignore[call-arg]
    below.axhline(0, color="0.5", lw=0.7, zorder=1)
    below.set_ylabel("dG/dt" if name == "energy" else "rate of change of energy_spatial")
    if not view.chosen and len({view.run[one].attrs["units"] for one in energies_in(view)}) == 1:
        above.set_ylabel(with_units("energy", view.run[energies_in(view)[0]]), **style.AS_TEXT)
    style.tidy(below)
    style.legend(figure, lines, columns=2)
    span_time(above, view)
