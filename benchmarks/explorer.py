"""`rdchain explore`, timed by the page's own clock in headless Chromium, with the theory at work beside it.

With RDCHAIN_PLAY_MINUTES, it instead plays with a line and a plane for so long, and watches the memory.
"""

import contextlib
import itertools
import os
import shutil
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import psutil
from playwright.sync_api import Browser, Page, sync_playwright

import rdchain
from benchmarks.common import SPIRAL, TRANSECT, print_table, seconds, sized

# The clock runs from the input event until the browser has painted the frame that holds the whole new run.
_TIMED_CHANGE = """([key, text]) => new Promise((resolve) => {
  const input = document.querySelector(`[data-key="${key}"] :is([type=range], textarea)`);
  const run = document.getElementById("run"), begun = performance.now();
  const watcher = new MutationObserver(() => {
    if (run.ariaBusy !== "false") return;
    watcher.disconnect();
    requestAnimationFrame(() => setTimeout(() => resolve(performance.now() - begun)));
  });
  watcher.observe(run, { attributeFilter: ["aria-busy"] });
  input.value = text;
  input.dispatchEvent(new Event("input"));
  input.dispatchEvent(new KeyboardEvent("keydown", { key: "Enter" }));
})"""
# The clock's text changes with each new frame that is drawn.
_FRAME_TIMES = """(seconds) => new Promise((resolve) => {
  const times = [], watcher = new MutationObserver(() => times.push(performance.now() / 1000));
  watcher.observe(document.getElementById("clock"), { childList: true });
  setTimeout(() => (watcher.disconnect(), resolve(times)), 1000 * seconds);
})"""
_SLIDERS = {"r": (0.1, 0.5), "beta2": (0.05, 0.5), "gamma2": (0.05, 0.2), "D1": (-2, 2), "L": (5, 50)}
_CELLS = sized(256, 16)


@contextlib.contextmanager
def _opened(browser: Browser, scenario: Any, *, with_map: bool = True) -> Iterator[Page]:
    with (
        rdchain.explore(scenario, browser=False) as explorer,
        browser.new_page(viewport={"width": 1366, "height": 768}) as page,
    ):
        page.goto(explorer.url)
        page.wait_for_selector("#run[aria-busy=false]", timeout=120_000)
        if with_map:
            page.wait_for_selector("#map:not([hidden])", timeout=120_000)
        yield page


def _new_rate(generator: np.random.Generator, formula: str) -> str:
    """A number that no earlier run has had makes a kernel that is in no cache."""
    return formula.format(f"{generator.uniform(0.01, 0.1):.9f}")


def _changes(page: Page) -> None:
    values, fresh, rows = np.random.default_rng(0), np.random.default_rng(), []
    # A plain run of the transect between the trials shows how fast the machine is at the time.
    transect = rdchain.load(TRANSECT)

    def timed(label: str, changes: list[tuple[str, str]]) -> None:
        times, bare = [], []
        for change in changes:
            # After some pauses the theory is still at work, and after others the map.
            page.wait_for_timeout(sized(values.uniform(50, 900), 0))
            times.append(page.evaluate(_TIMED_CHANGE, change))
            bare.append(1e3 * seconds(partial(rdchain.simulate, transect)))
        figures = [*np.quantile(times, [0.5, 0.9, 1]), np.median(bare)]
        rows.append([label, *(f"{one:.0f}" for one in figures)])
        page.click("#reset")

    for name, ends in sized(_SLIDERS, {"r": _SLIDERS["r"]}).items():
        places = values.permutation(np.linspace(*ends, sized(20, 2)))
        timed(f"slider {name}", [(f"parameters.{name}", f"{place + 0.003:.3f}") for place in places])
    formula = "r*P*(1 - P/k) - alpha1*P*N1/(1 + {}*P)"
    timed("new equation", [("species.P.rate", _new_rate(fresh, formula)) for _ in range(sized(20, 1))])
    print_table(["Change", "Median, ms", "90%, ms", "Slowest, ms", "`simulate` meanwhile, ms"], rows)


def _stroke(page: Page, generator: np.random.Generator) -> None:
    box = page.locator("#views canvas").first.bounding_box()
    assert box is not None
    first, last = generator.uniform(0.3, 0.7, (2, 2)) * [box["width"], box["height"]] + [box["x"], box["y"]]
    page.mouse.move(*first)
    page.mouse.down()
    page.mouse.move(*last, steps=10)
    page.mouse.up()


def _film(browser: Browser) -> None:
    rows = []
    for cells, end in sized([(256, 150), (256, 1000), (400, 150), (512, 150)], [(_CELLS, 150)]):
        scenario = rdchain.load(SPIRAL, {"domain.cells": [cells] * 2, "time.end": end})
        with _opened(browser, scenario, with_map=False) as page:
            gaps = np.diff(page.evaluate(_FRAME_TIMES, sized(8, 0.5)))
            rows.append([f"{cells}²", end, f"{1 / gaps.mean():.1f}", f"{1e3 * np.quantile(gaps, 0.99):.0f}"])
    print_table(["Spiral's cells", "time.end", "Frames a second", "99% of gaps within, ms"], rows)


def _megabytes() -> list[float]:
    """Return the memory of rdchain with its workers, and that of the browser."""
    own, sums = psutil.Process(), [0.0, 0.0]
    for one in own, *own.children(recursive=True):
        with contextlib.suppress(psutil.Error):
            if one == own or "rdchain.explorer" in " ".join(one.cmdline()):
                sums[0] += one.memory_info().rss / 1e6
            elif "chrom" in one.name():
                sums[1] += one.memory_full_info().pss / 1e6
    return sums


def _play(browser: Browser, minutes: float) -> None:
    """Each second, both pages get a slider's move and the plane a stroke. Each tenth, both get an edit."""
    generator, samples = np.random.default_rng(), []
    plane = rdchain.load(SPIRAL, {"domain.cells": [_CELLS] * 2, "time.frames": 101})
    with _opened(browser, TRANSECT) as line, _opened(browser, plane) as film:
        begun = time.monotonic()
        for turn in itertools.takewhile(lambda _: time.monotonic() - begun < 60 * minutes, itertools.count()):
            line.evaluate(_TIMED_CHANGE, ("parameters.r", f"{generator.uniform(0.1, 0.5):.3f}"))
            film.evaluate(_TIMED_CHANGE, ("parameters.gamma", f"{generator.uniform(0.5, 0.7):.2f}"))
            _stroke(film, generator)
            if turn % 10 == 0:
                rate = _new_rate(generator, "r*P*(1 - P/k) - alpha1*P*N1/(1 + {}*P)")
                line.evaluate(_TIMED_CHANGE, ("species.P.rate", rate))
                film.evaluate(
                    _TIMED_CHANGE, ("species.u.rate", _new_rate(generator, "u*(1 - u) - uptake - {}*u"))
                )
                samples.append(_megabytes())
            line.wait_for_timeout(max(0, 1e3 * (begun + turn + 1 - time.monotonic())))
    rows = [
        [f"{minutes * at / 6:g} to {minutes * (at + 1) / 6:g}"]
        + [f"{np.median(one):.0f} ({one.max():.0f})" for one in part.T]
        for at, part in enumerate(np.array_split(np.array(samples), 6))
    ]
    print_table(["Minutes", "rdchain: median (most), MB", "Browser, MB"], rows)


def main() -> None:
    with sync_playwright() as driver:
        quiet = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        if minutes := float(os.environ.get("RDCHAIN_PLAY_MINUTES", 0)):
            _play(browser, minutes)
            return
        with _opened(browser, TRANSECT, with_map=sized(True, False)) as page:
            _changes(page)
        _film(browser)
