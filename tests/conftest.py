import gc
import os

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    # Kernels are kept between test runs, but apart from the user's own.
    folder = config.rootpath / ".pytest_cache" / "kernels"
    os.environ.setdefault("RDCHAIN_CACHE_DIR", str(folder))
    os.environ.setdefault("MPLBACKEND", "agg")
    # The workers already fill the cores.
    for name in "RDCHAIN_THREADS", "OPENBLAS_NUM_THREADS":
        os.environ.setdefault(name, "1")


def pytest_collection_modifyitems(items):
    # The gallery and the manual take longest. If they came last, the other workers would wait for them.
    items.sort(key=lambda item: item.path.name not in ("test_scenarios.py", "test_docs.py"))


def pytest_collection_finish():
    # The collector would otherwise search all the imported libraries again and again.
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
