import pytest

from ics._scatters import registry

# It needs the extra `docs`, and holds no examples.
collect_ignore = ["docstrings.py"]


@pytest.fixture(autouse=True)
def private_registry(monkeypatch):
    """Keep what a page's examples register from reaching other tests."""
    monkeypatch.setattr(registry, "_registered", dict(registry._registered))
