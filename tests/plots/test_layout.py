"""No text runs into other text or off the figure, whatever the species are called and however many."""

import itertools
from functools import cache

import numpy as np
import pytest
from matplotlib.text import Text
from support import case, on_a_plane, tables

import rdchain

ODD = r"$\nonsense{ and $5_"


@cache
def run(count, space):
    species = {
        f"_u{i}": {
            "rate": f"_u{i}*(1 - _u{i}/1e{3 * i - 9})",
            "initial": f"1e{3 * i - 9}*(1.5 + cos(x))",
            "diffusion": 1,
            "label": f"{ODD} a long-winded name for species {i}",
            "units": "mg $C$ m-3",
        }
        for i in range(count)
    }
    scenario = tables(species, cells=32, size=6, end=3, frames=7) | {"title": f"{ODD} and a long title " * 4}
    scenario["time"]["units"] = scenario["domain"]["units"] = "$\\a$"
    result = rdchain.simulate(rdchain.load(scenario, well_mixed=space == "mixed"))
    return on_a_plane(result) if space == "plane" else result


def drawn_texts(figure, monkeypatch):
    """The box of each text that is really drawn, which leaves out ticks beyond an axis's ends."""
    boxes, draw = {}, Text.draw

    def recording(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip() and getattr(text.axes, "name", "") != "3d":
            boxes[text] = text.get_window_extent(renderer).padded(-1)

    figure.canvas.draw()
    figure.set_layout_engine("none")
    monkeypatch.setattr(Text, "draw", recording)
    figure.canvas.draw()
    return boxes


def assert_tidy(figure, monkeypatch, *, slanted=False):
    boxes = drawn_texts(figure, monkeypatch)
    assert any(ODD in text.get_text() for text in boxes)
    for text, box in boxes.items():
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max), text
    for first, second in () if slanted else itertools.combinations(boxes, 2):
        assert not boxes[first].overlaps(boxes[second]), (first, second)


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 8])
@pytest.mark.parametrize(
    ("space", "kind"),
    [
        *(("line", kind) for kind in ("heatmap", "profiles", "series", "phase", "energy")),
        ("mixed", "series"),
        ("plane", "snapshots"),
    ],
)
def test_figures(count, space, kind, monkeypatch):
    assert_tidy(rdchain.plot(run(count, space), kind=kind), monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize("analysis", ["diagram", "curves", "exponents", "orbits"])
def test_figures_of_bifurcations_and_attractors(analysis, monkeypatch):
    species = {
        "_u": {"rate": "_u*(1 - _u/K) - _u*v/(1 + _u)", "initial": 1, "label": ODD, "units": "mg $C$"},
        "v": ("_u*v/(1 + _u) - d*v", 1),
    }
    scenario = tables(species, K=3, d=0.4, end=500) | {"title": f"{ODD} and a long title " * 4}
    result = {
        "diagram": lambda: rdchain.bifurcations(scenario, {"K": (0.2, 4)}),
        "curves": lambda: rdchain.bifurcations(scenario, {"K": (0.2, 4), "d": (0.2, 0.6)}),
        "exponents": lambda: rdchain.exponents(scenario),
        "orbits": lambda: rdchain.orbit_diagram(scenario, "K", [1, 2, 3, 4], of="_u", exponent=True),
    }[analysis]()
    assert_tidy(rdchain.plot(result), monkeypatch)


@pytest.mark.slow
def test_the_letters_of_coinciding_patterns_stand_apart(monkeypatch):
    # A pattern with its peak in the middle and one with its peaks at the ends are equally high.
    settings = {"domain.size": [9.7], "domain.cells": [32], "title": ODD}
    result = rdchain.bifurcations(
        rdchain.load(case("schnakenberg-branches"), settings), {"lam": (3, 3.3)}, spatial=True
    )
    figure = rdchain.plot(result)
    spots = [text.xy for text in figure.axes[0].texts if text.get_text().islower()]
    assert len(np.unique(np.round(spots, 2), axis=0)) < len(spots)
    assert_tidy(figure, monkeypatch)


def test_an_attractor(monkeypatch):
    assert_tidy(rdchain.plot(run(8, "line"), kind="attractor"), monkeypatch, slanted=True)


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 8])
@pytest.mark.parametrize("space", ["mixed", "line", "plane"])
def test_movies(count, space, monkeypatch):
    assert_tidy(rdchain.animate(run(count, space)).figure, monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize("size", [None, "170mm", "85mm"])
@pytest.mark.parametrize(("space", "kind"), [("line", "series"), ("line", "heatmap"), ("plane", "snapshots")])
def test_comparisons_also_at_a_journals_widths(space, kind, size, monkeypatch):
    runs = {f"{ODD} {number}": run(1, space) for number in range(2)}
    assert_tidy(rdchain.plot(runs, kind=kind, size=size), monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["heatmap", "together", "profiles", "phase"])
def test_figures_as_wide_as_a_journals_column(kind, monkeypatch):
    assert_tidy(rdchain.plot(run(3, "line"), kind=kind, size="85mm"), monkeypatch)
