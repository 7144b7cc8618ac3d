import os

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    # Kernels are kept between test runs, but apart from the user's own.
    folder = config.rootpath / ".pytest_cache" / "kernels"
    os.environ.setdefault("RDCHAIN_CACHE_DIR", str(folder))
    # The workers already fill the cores.
    os.environ.setdefault("RDCHAIN_THREADS", "1")


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
