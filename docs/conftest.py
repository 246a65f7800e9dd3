import pytest

from ics._scatters import registry


@pytest.fixture(autouse=True)
def private_registry(monkeypatch):
    """Keep what a page's examples register from reaching other tests."""
    monkeypatch.setattr(registry, "_registered", dict(registry._registered))
