import runpy
from pathlib import Path

import pytest

import rdchain

ROOT = Path(__file__).parent.parent


@pytest.mark.slow
def test_the_gallery_runs_every_script_and_is_small(capsys, monkeypatch):
    def few_frames(run, output, **options):
        # The gallery keeps no MP4, and the movies' own tests look at every frame.
        return animate(run.isel(time=slice(5)) if output.endswith(".mp4") else run, output, **options)

    animate = rdchain.animate
    monkeypatch.setattr(rdchain, "animate", few_frames)
    runpy.run_path(str(ROOT / "scenarios" / "gallery.py"))
    printed = capsys.readouterr().out
    assert all(script.name in printed for script in ROOT.glob("scenarios/*.py") if script.stem != "gallery")
    made = {path.name: path.stat().st_size for path in Path("outputs/gallery").iterdir()}
    assert set(made) == {path.name for path in ROOT.glob("outputs/gallery/*")}
    assert min(made.values()) > 10_000 and sum(made.values()) < 5_000_000


@pytest.mark.parametrize("file", sorted(ROOT.glob("scenarios/*.toml")), ids=lambda path: path.name)
def test_a_file_runs(file):
    assert (
        rdchain.simulate(rdchain.load(file, {"time.end": 5, "time.frames": 2})).attrs["status"] == "complete"
    )
