"""`rdchain.animate` against a plain FuncAnimation of the same figure, with the same encoder settings."""

import tempfile
from functools import partial
from pathlib import Path

import imageio_ffmpeg
import matplotlib
import numpy as np
import xarray
from matplotlib.animation import FFMpegWriter, FuncAnimation

import rdchain
from benchmarks.common import TRANSECT, print_table, seconds, sized
from rdchain.plots.encoding import MP4_OPTIONS
from rdchain.plots.scenes import scene_of
from rdchain.plots.view import view_of

FRAMES = sized(101, 3)


def _plain(run: xarray.Dataset, path: Path) -> None:
    """Its layout is fixed beforehand, and its artists are updated, not made anew."""
    scene, view = scene_of(view_of(run))
    scene.figure.set_layout_engine(None)
    frames = list(view.stream())
    movie = FuncAnimation(scene.figure, lambda index: scene.show(index, frames[index]), len(frames))
    movie.save(path, FFMpegWriter(fps=25, codec="libx264", extra_args=MP4_OPTIONS), dpi=120)


def _on_a_plane(line: xarray.Dataset) -> xarray.Dataset:
    plane = line.assign_coords(y=("y", line["x"].values))
    return plane.assign({name: line[name] * (2 + np.cos(plane["y"])) for name in ("P", "N1", "N2")})


def main() -> None:
    matplotlib.rcParams["animation.ffmpeg_path"] = imageio_ffmpeg.get_ffmpeg_exe()
    line = rdchain.simulate(rdchain.load(TRANSECT, {"time.frames": FRAMES}))
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, run in ("line, 256 cells", line), ("plane, 256² cells", _on_a_plane(line)):
            ours = seconds(partial(rdchain.animate, run, Path(folder, "ours.mp4")))
            plain = seconds(partial(_plain, run, Path(folder, "plain.mp4")))
            rows.append([name, f"{ours:.1f}", f"{plain:.1f}", f"{plain / ours:.1f}"])
    print_table(["Run", "rdchain, s", "FuncAnimation, s", "Times rdchain's"], rows)
