import json
import re
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright
from support import HOSTILE, QUIET_BROWSER, case, tables

import rdchain
from rdchain import InputError
from rdchain.cli.main import main
from rdchain.expressions.parser import parse
from rdchain.reports import sections, statement
from rdchain.reports.blocks import Section
from rdchain.reports.mathml import typeset


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    settings = {"domain.cells": 64, "time.frames": 11, "title": HOSTILE, "species.P.label": HOSTILE}
    settings |= {"species.P.units": "<b>g</b>"}
    path = tmp_path_factory.mktemp("report") / "page.html"
    return rdchain.report(rdchain.load("diffusive-chain", settings), path, vary={"beta2": (0.05, 0.2)})


@pytest.mark.slow
def test_the_findings_are_the_models(made):
    assert made.missing == {}
    assert made.findings[0].startswith("In space, the run")
    text = " ".join(made.findings)
    for expected in (
        "(P, N1, N2) = (2, 1.2, 0.4) is stable",
        "weighted Poincaré bound holds",
        "is globally stable",
        "Bifurcations found in space",
        "sharp Poincaré bound fails",
        "branch point at 0.0918367",
    ):
        assert expected in text


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("chromium") is None, reason="needs Chromium on the PATH")
def test_in_a_browser_it_works_offline_and_text_stays_text(made):
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET_BROWSER)
        page, requests, problems = browser.new_context(offline=True).new_page(), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: problems.append(message.text))
        page.goto(made.path.as_uri())
        assert page.title() == page.inner_text("h1") == HOSTILE
        assert (page.locator("script, b").count(), problems) == (0, [])
        assert [url for url in requests if not url.startswith("data:")] == [made.path.as_uri()]
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) == 9 and min(widths) > 500
        assert (
            page.evaluate(
                "async () => { const v = document.querySelector('video'); await v.play(); return v.duration }"
            )
            > 2
        )
        above, below = (page.locator("mfrac > *").nth(at).bounding_box() for at in (0, 1))
        assert above["y"] + above["height"] <= below["y"]
        for width in (1280, 360):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        Path("scenario.toml").write_text(page.locator("pre").first.text_content(), encoding="utf-8")
        browser.close()
    assert rdchain.load("scenario.toml").title == HOSTILE


@pytest.mark.slow
def test_what_fails_or_does_not_apply_says_so_and_the_rest_appears(monkeypatch, capsys):
    monkeypatch.setattr(sections, "exponents", lambda _: 1 / 0)
    assert main(["report", str(case("blow-up")), "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    missing, page = printed["missing"], Path(printed["output"]).read_text(encoding="utf-8")
    assert "grows without bound" in missing["Run"] and missing["Run"] in printed["findings"]
    assert "well mixed" in missing["Poincaré bounds"] and "ZeroDivisionError" in missing["Lyapunov exponents"]
    assert "Equilibria" not in missing and "<img" in page and "Save this as" in page


@pytest.mark.slow
def test_a_warning_is_among_the_findings():
    made = rdchain.report(tables({"u": ("-1", 1)}, end=2, frames=3), verify=False)
    assert any(line.startswith("Warning: The model takes u below zero") for line in made.findings)
    assert "&lt;h1&gt;" in made._repr_html_()


def test_wrong_input_is_refused_before_the_work():
    Path("mine.html").write_text("<p>mine</p>")
    for options, message in (
        ({"output": "mine.html"}, "not made by rdchain"),
        ({"output": "page.pdf"}, "must end in .html"),
        ({"vary": {"kk": (1, 2)}}, "did you mean 'k'"),
    ):
        with pytest.raises(InputError, match=message):
            rdchain.report("logistic", **options)


@pytest.mark.parametrize(
    ("formula", "read"),
    [
        ("a - (b - c)*(d + e)", "a−(b−c)(d+e)"),
        ("a - (b + c)", "a−(b+c)"),
        ("a*-b", "a(−b)"),
        ("(a*b)^2", "(ab)2"),
        ("2*3*x", "2·3x"),
        ("prey*h", "prey·h"),
        ("alpha1*Gamma*lambda", "α1Γλ"),
        ("2.5e-7*u", "2.5×10−7u"),
        ("where(u > 1, a, b)", "[a if 1<u, else b]"),
    ],
)
def test_typesetting_keeps_the_meaning(formula, read):
    assert " ".join(re.sub("<[^>]*>", "", typeset(parse(formula))).replace("&lt;", "<").split()) == read


def test_every_side_is_stated():
    species = {"rate": "0", "initial": 1, "diffusion": 1, "boundary": {"value": 0, "left": "no-flux"}}
    scenario = rdchain.load(
        tables({"u": species}, cells=[4, 4], size=[1, 1]), {"domain.periodic": [False, True]}
    )
    statement.model(section := Section("Model"), scenario)
    stated = section.blocks[-2]["rows"][0][2].striptags()
    assert stated == "left: no flux; right: value 0; bottom: periodic; top: periodic"


@pytest.mark.slow
def test_a_species_that_is_lost_on_a_cycle_is_among_the_findings():
    species = {
        "u": ("u*(1 - u) - u*v/(0.1 + u)", 0.5),
        "v": ("u*v/(0.1 + u) - 0.3*v - v*w", 0.2),
        "w": ("w*(v/(0.01 + v) - 0.92)", 0.01),
    }
    scenario = tables(species, end=2000, frames=9)
    assert rdchain.equilibria(scenario).persistence.verdict == "not persistent"
    text = " ".join(rdchain.report(scenario, verify=False).findings)
    assert "w stays below" in text and "is not persistent" in text
