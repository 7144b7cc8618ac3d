"""The page in headless Chromium."""

import contextlib
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
from PIL import Image
from playwright.sync_api import expect, sync_playwright
from support import HOSTILE, QUIET_BROWSER, tables

import rdchain
from rdchain.cli.main import main

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(shutil.which("chromium") is None, reason="needs Chromium on the PATH"),
]
PATIENCE = 120_000
expect.set_options(timeout=PATIENCE)
KEEP_SOCKETS = "WebSocket = class extends WebSocket { constructor(to) { super(to); window.socket = this; } }"
# A chart knows where its values lie. The tests check that against the colours and the results.
PIXEL_OF = """async (canvas, [x, y]) => {
  const { chartOf } = await import(new URL("chart.js", document.querySelector("script").src));
  return { x: chartOf(canvas).axes.across(x), y: chartOf(canvas).axes.upright(y) };
}"""
# The map moves a little when it is refined, so it is aimed at and clicked in one go.
CLICK_AT = f"""async (canvas, values) => {{
  const {{ x, y }} = await ({PIXEL_OF})(canvas, values), {{ left, top }} = canvas.getBoundingClientRect();
  canvas.dispatchEvent(new MouseEvent("click", {{ clientX: left + x, clientY: top + y }}));
}}"""
COLOUR_AT = "(canvas, { x, y }) => [...canvas.getContext('2d').getImageData(x, y, 1, 1).data].slice(0, 3)"


@contextlib.contextmanager
def opened(scenario):
    with rdchain.explore(scenario, browser=False) as explorer, sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET_BROWSER)
        page, faults, requests = browser.new_page(viewport={"width": 1366, "height": 768}), [], []
        page.set_default_timeout(PATIENCE)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("request", lambda request: requests.append(request.url))
        page.add_init_script(KEEP_SOCKETS)
        page.goto(explorer.url)
        settle(page)
        yield explorer, page
        for width in 1366, 1024, 768, 390:
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        browser.close()
    assert not faults
    assert all(url.removeprefix("blob:").startswith(explorer.url.partition("?")[0]) for url in requests)


def settle(page):
    page.wait_for_selector("#run[aria-busy=false]")


def control(page, key, part="textarea, [role=spinbutton]"):
    return page.locator(f'[data-key="{key}"]').locator(part)


def enter(page, key, text):
    control(page, key).fill(text)
    control(page, key).press("Enter")
    settle(page)


def drag(page, target, first, last):
    box = target.bounding_box()
    page.mouse.move(box["x"] + first["x"], box["y"] + first["y"])
    page.mouse.down()
    page.mouse.move(box["x"] + last["x"], box["y"] + last["y"], steps=8)
    page.mouse.up()


def kept(page, what):
    with page.expect_download() as download:
        page.click(f"#keep-{what}")
    download.value.save_as(download.value.suggested_filename)
    return download.value.suggested_filename


def test_a_line():
    settings = {
        "domain.cells": 32,
        "title": HOSTILE,
        "species.P.label": HOSTILE,
        "species.P.units": "<b>g</b>",
    }
    with opened(rdchain.load("diffusive-chain", settings)) as (explorer, page):
        assert page.title() == page.inner_text("h1") == HOSTILE
        expect(page.locator("#verdict")).to_have_text("stable")
        expect(page.locator("#bounds")).to_contain_text("classical: fails, and needs 117× the diffusion")

        (chart := page.locator("#map canvas")).wait_for()
        chart.evaluate(CLICK_AT, [30, 0.1])
        settle(page)
        assert [explorer.scenario.parameters[name] for name in ("D1", "D2")] == pytest.approx(
            [30, 0.1], rel=0.08
        )

        slider = control(page, "parameters.beta2", "[type=range]")
        drag(page, slider, {"x": 30, "y": 8}, {"x": 300, "y": 8})
        slider.press("ArrowLeft")
        settle(page)
        assert (
            explorer.scenario.parameters["beta2"]
            == float(control(page, "parameters.beta2").input_value())
            == 0.498
        )
        # The predator's equilibrium is gamma2/beta2.
        expect(page.locator("#equilibrium tr").nth(2)).to_contain_text("0.240964")

        good = explorer.scenario
        control(page, "parameters.r").clear()
        control(page, "parameters.r").press_sequentially("0,4\n")
        expect(control(page, "parameters.r", ".error")).to_contain_text("no commas")
        page.keyboard.press("Escape")
        expect(control(page, "parameters.r", ".error")).to_be_empty()
        enter(page, "species.N2.rate", "<img src=x> beta2*N1*N2")
        expect(control(page, "species.N2.rate", ".error")).not_to_be_empty()
        assert explorer.scenario is good
        enter(page, "species.N2.rate", "N2^2")
        expect(page.locator("#status")).to_contain_text("N2 grows without bound")
        expect(control(page, "species.N2.rate", ".error")).to_be_empty()
        assert page.locator("img, b, body script").count() == 0

        # The change is made while the page has no connection.
        control(page, "species.N2.rate").fill("beta2*N1*N2 - gamma2*N2 - 0.01*N2^2")
        page.evaluate("socket.close()")
        control(page, "species.N2.rate").press("Enter")
        settle(page)
        expect(page.locator("#status")).to_be_empty()
        page.reload()
        settle(page)
        expect(control(page, "species.N2.rate")).to_have_value(re.compile("0.01"))

        assert main(["run", kept(page, "scenario"), "-o", "command.nc"]) == 0
        run = xarray.load_dataset(kept(page, "run"))
        xarray.testing.assert_equal(run, xarray.load_dataset("command.nc"))
        heatmap = page.locator("#views canvas").nth(4)
        heatmap.hover(position=heatmap.evaluate(PIXEL_OF, [2, 4.7]))
        value, x = map(
            float, re.match(r"N2 ≈ (\S+) at x = (\S+), t = 0$", page.inner_text("#readout")).groups()
        )
        assert value == pytest.approx(0.1 + np.exp(-((x - 5) ** 2) / 4), abs=1e-3)
        with Image.open(kept(page, "picture")) as picture:
            assert min(picture.size) > 1000 and np.asarray(picture).std() > 20

        page.click("#reset")
        settle(page)
        expect(control(page, "species.N2.rate")).to_have_value("beta2*N1*N2 - gamma2*N2")
        expect(control(page, "parameters.beta2")).to_have_value("0.1")


def test_a_plane(no_theory):
    scenario = tables({"u": ("a*u", "1 + y/20", 0)}, cells=[40, 20], size=[40, 20], end=1000, frames=101, a=0)
    with opened(scenario) as (_, page):
        page.select_option("#speed", "0.125")
        page.click("#restart")
        settle(page)
        expect(page.locator("#clock")).not_to_have_text(re.compile("t = 0 "))
        page.locator("#play").press("Enter")
        expect(page.locator("#play")).to_have_text("Play")
        page.click("#restart")
        expect(page.locator("#clock")).to_have_text("t = 0 of 1000")
        chart = page.locator("#views canvas")
        low, high = (sum(chart.evaluate(COLOUR_AT, chart.evaluate(PIXEL_OF, [20, y]))) for y in (2, 18))
        assert high < low

        page.fill("#brush-amount", "10")
        drag(page, chart, chart.evaluate(PIXEL_OF, [5, 15]), chart.evaluate(PIXEL_OF, [15, 15]))
        expect(page.locator("#status")).to_contain_text("Steered by hand")
        page.select_option("#brush-mode", "remove")
        for key in "Shift+ArrowRight", "Shift+ArrowDown", "Shift+ArrowDown", "Enter":
            chart.press(key)
        u = xarray.load_dataset(kept(page, "run"))["u"][-1]
        assert u.sel(x=[5.5, 10.5, 14.5, 30.5], y=15.5).values == pytest.approx(
            [11.775, 11.775, 11.775, 1.775]
        )
        assert u.sel(x=[23.5, 24.5], y=[5.5, 6.5]).max() == 0
        assert "steered by hand from t = 0 on, by the brush" in Path(kept(page, "scenario")).read_text(
            "utf-8"
        )

        page.click("#restart")
        page.select_option("#speed", "8")
        page.click("#play")
        expect(page.locator("#status")).to_have_text("The run has reached its end.")
        page.get_by_role("button", name="Play on").click()
        expect(page.locator("#clock")).to_have_text(re.compile(r"t = [2-9]\d\d\d"))


def test_a_well_mixed_model_by_mouse_and_by_keyboard(no_theory):
    with opened(rdchain.load("rosenzweig-macarthur", {"time.frames": 11})) as (explorer, page):
        page.click("#more-frames")
        settle(page)
        assert explorer.scenario.auto_frames
        chart = page.locator(".phase canvas")
        chart.click(position=chart.evaluate(PIXEL_OF, [0.6, 1.1]))
        settle(page)
        assert chart.evaluate(COLOUR_AT, chart.evaluate(PIXEL_OF, [0.6, 1.1])) == [0xD5, 0x5E, 0]
        start = xarray.load_dataset(kept(page, "run")).isel(time=0)
        assert [start["u"], start["v"]] == pytest.approx([0.6, 1.1], abs=0.01)

        page.locator("#log").focus()
        for key in "Tab", "Tab", "Tab", "Shift+ArrowLeft", "Enter":
            page.keyboard.press(key)
        settle(page)
        shown = page.inner_text("#readout")
        assert shown == "Start from u = {}, v = {}".format(
            *(one.initial.value for one in explorer.scenario.species)
        )

        # A path of 100,001 frames that leap across the cycle would take minutes to draw as one line.
        enter(page, "time.end", "2e5")
        expect(page.locator("#warnings")).to_contain_text("The frames are too few")
        expect(page.locator("#warnings")).to_be_in_viewport()
