"""Films the live page in Chromium, in real time, into docs/images/explore.gif."""

import base64
import io
import shutil
from pathlib import Path

import numpy as np
from PIL import Image
from playwright.sync_api import sync_playwright

import rdchain

DOCS = Path(__file__).parent
SCREEN, PICTURE, FRAMES_A_SECOND, COLOURS = {"width": 1280, "height": 720}, (896, 504), 8, 255
# A headless browser draws no pointer.
POINTER = """addEventListener("pointermove", ({ clientX, clientY }) => {
  window.ring ??= document.body.appendChild(document.createElement("div"));
  Object.assign(ring.style, { position: "fixed", left: `${clientX - 9}px`, top: `${clientY - 9}px`,
    padding: "7px", border: "2px solid black", borderRadius: "50%", pointerEvents: "none" });
})"""


def drag(page, target, places):
    """The places are fractions of the target's width and height."""
    box = target.bounding_box()
    for at, (across, down) in enumerate(places):
        page.mouse.move(box["x"] + across * box["width"], box["y"] + down * box["height"])
        if not at:
            page.mouse.down()
        page.wait_for_timeout(40)
    page.mouse.up()


def on_a_line(page):
    slider = page.get_by_role("slider", name="beta2")
    drag(page, slider, [(across, 0.5) for across in np.linspace(0.22, 0.6, 20)])
    page.wait_for_timeout(500)
    (rate := page.get_by_label("prey, P rate")).click()
    rate.press("End")
    rate.press_sequentially("/(1 + P/20)\n", delay=60)
    page.wait_for_timeout(1500)


def on_a_plane(page):
    turns = np.linspace(0, 4.5, 18)
    drag(
        page,
        page.locator("#views canvas").nth(1),
        np.c_[0.5 + 0.17 * np.cos(turns), 0.45 + 0.2 * np.sin(turns)],
    )
    page.click("#play")
    page.wait_for_timeout(4000)


def filmed(browser, scenario, act):
    with rdchain.explore(scenario, browser=False) as explorer, browser.new_page(viewport=SCREEN) as page:
        page.add_init_script(POINTER)
        page.goto(explorer.url)
        page.wait_for_selector("#run[aria-busy=false]")
        if page.is_visible("#play"):
            page.get_by_role("button", name="Play on").wait_for()
            page.click("#restart")
            page.get_by_role("button", name="Pause").click()
        page.wait_for_selector("#map:not([hidden])", timeout=300_000)
        page.locator("#map-notes", has_text="finer").wait_for(state="detached", timeout=300_000)
        camera, shots = page.context.new_cdp_session(page), []

        def keep(shot):
            shots.append(shot)
            camera.send("Page.screencastFrameAck", {"sessionId": shot["sessionId"]})

        camera.on("Page.screencastFrame", keep)
        camera.send("Page.startScreencast", {"format": "png", "everyNthFrame": 2})
        act(page)
        camera.send("Page.stopScreencast")
    times = np.array([shot["metadata"]["timestamp"] for shot in shots])
    wanted = np.searchsorted(times, np.arange(times[0], times[-1] + 0.5, 1 / FRAMES_A_SECOND), "right") - 1
    frames = [Image.open(io.BytesIO(base64.b64decode(shots[at]["data"]))).convert("RGB") for at in wanted]
    frames = [frame.resize(PICTURE, Image.Resampling.BOX) for frame in frames]
    # With one palette, a frame stores only what has changed.
    palette = Image.fromarray(np.vstack(frames[::6])).quantize(COLOURS, Image.Quantize.MEDIANCUT, kmeans=2)
    return [frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames]


plane = {"title": "Predators invading a plane", "domain": {"size": [150, 150], "cells": [120, 120]}}
plane |= {"species.u.initial": 1, "species.v.initial": 0, "time.end": 200, "time.frames": 2}
plane |= {"species.u.diffusion": 1, "species.v.diffusion": 1, "solver.rtol": 1e-3}
with sync_playwright() as driver:
    chromium = driver.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
    first, *rest = [
        *filmed(chromium, "diffusive-chain", on_a_line),
        *filmed(chromium, rdchain.load("rosenzweig-macarthur", plane), on_a_plane),
    ]
first.save(
    DOCS / "images" / "explore.gif",
    save_all=True,
    append_images=rest,
    duration=1000 // FRAMES_A_SECOND,
    loop=0,
)
