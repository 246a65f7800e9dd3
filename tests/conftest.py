import gc
import os

from hypothesis import settings

# OpenBLAS's idle threads would otherwise spin on the core of the other test process.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "10")
# With so many libraries loaded, the default spends much of the run in full collections.
gc.set_threshold(50_000)

settings.register_profile("quick", max_examples=4, deadline=None, derandomize=True)
settings.register_profile("thorough", max_examples=200, deadline=None)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))
