import gc
import os

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

# OpenBLAS's idle threads would otherwise spin on the core of the other test process.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "10")
# With so many libraries loaded, the default spends much of the run in full collections.
gc.set_threshold(50_000)

settings.register_profile("quick", max_examples=8, deadline=None, derandomize=True)
settings.register_profile("thorough", max_examples=200, deadline=None)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture
def no_trial(monkeypatch):
    """Open sound HDF5 files without first trying each in a child process, which is slow."""
    monkeypatch.setattr("ics._io.hdf5.require_sound", lambda _: None)


@pytest.fixture(scope="module")
def one_blas_thread():
    """On busy cores BLAS's threads spin for one another, which slows many small products."""
    with threadpool_limits(1, user_api="blas"):
        yield
