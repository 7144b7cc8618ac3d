import runpy
from pathlib import Path

import pytest

import rdchain

FOLDER = Path(__file__).parent.parent / "scenarios"


@pytest.mark.parametrize("script", sorted(FOLDER.glob("*.py")), ids=lambda path: path.name)
def test_a_script_leaves_its_pictures(script):
    runpy.run_path(str(script), run_name="__main__")
    assert all(path.stat().st_size > 5000 for path in Path("outputs").iterdir())
    assert list(Path("outputs").glob("*.png"))


@pytest.mark.parametrize("file", sorted(FOLDER.glob("*.toml")), ids=lambda path: path.name)
def test_a_file_runs(file):
    assert rdchain.simulate(file).attrs["status"] == "complete"
