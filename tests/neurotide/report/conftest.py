import pytest


@pytest.fixture(autouse=True)
def strict(monkeypatch):
    """A section that cannot be made raises, instead of saying so on the page."""
    monkeypatch.setenv("NEUROTIDE_DEBUG", "1")
