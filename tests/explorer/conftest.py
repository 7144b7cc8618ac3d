import pytest

from rdchain.explorer.analyst import Analyst


@pytest.fixture
def no_theory(monkeypatch):
    """The analysts' processes would only slow a test that does not look at their answers."""
    monkeypatch.setattr(Analyst, "start", lambda _: None)
