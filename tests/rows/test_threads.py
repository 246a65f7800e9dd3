"""Threads: the answer, the limits that callers set, and what is left behind."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import dask.array as da
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import ics
from ics._rows import machine, progress
from tests.calls import assert_same, gentle, of_fit
from tests.support import skewed_sources

# Four blocks.
X = skewed_sources(65_000, 8)
TABLES = pytest.mark.parametrize(
    "data", [X, da.from_array(X, chunks=17_000)], ids=["array", "dask"]
)


def blas_threads():
    return {x["filepath"]: x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def two_threads():
    """Whatever a test does, BLAS must have its threads back afterwards."""
    with threadpool_limits(2, user_api="blas"):
        before = blas_threads()
        yield
        assert before.items() <= blas_threads().items()


def threads_used(data):
    """How many threads computed the weights of one pass."""
    seen = set()

    def weight(r2):
        seen.add(threading.get_ident())
        threading.Event().wait(0.01)
        return gentle(r2)

    ics.weighted_scatter(weight)(data)
    return len(seen)


@TABLES
def test_fits_from_several_threads_at_once(data):
    fits = [ics.fit, ics.jade, ics.kjade]
    expected = [of_fit(fit(X)) for fit in fits]
    with ThreadPoolExecutor(len(fits)) as pool:
        for found, alone in zip(pool.map(lambda fit: fit(data), fits), expected, strict=True):
            assert_same(of_fit(found), alone)


def fail():
    raise ZeroDivisionError


def interrupt():
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)


@TABLES
@pytest.mark.parametrize(
    ("act", "error"), [(fail, ZeroDivisionError), (interrupt, KeyboardInterrupt)]
)
def test_after_an_error_or_ctrl_c_the_threads_are_free(data, act, error):
    once = threading.Lock()

    def weight(r2):
        if once.acquire(blocking=False):
            act()
        return gentle(r2)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(error):
            ics.fit(data, "cov", ics.weighted_scatter(weight))
    finally:
        signal.signal(signal.SIGINT, previous)
    assert threads_used(data) > 1


@TABLES
def test_a_callers_limit_is_respected(data):
    assert threads_used(data) == 2
    with threadpool_limits(1):
        assert threads_used(data) == 1


@pytest.mark.parametrize("fit", [ics.fit, ics.kjade, ics.fastica, ics.scatter("t")])
def test_blas_is_not_woken_between_passes(fit, monkeypatch):
    seen = set()

    def watched(solve, *arguments, **options):
        seen.update(blas_threads().values())
        return solve(*arguments, **options)

    for name in ("eigh", "eigvalsh", "svd"):
        monkeypatch.setattr(np.linalg, name, partial(watched, getattr(np.linalg, name)))
    fit(X)
    assert seen == {1}


def test_a_users_function_has_the_threads_of_blas():
    seen = []
    ics.fit(X, lambda rows: seen.append(blas_threads()) or np.cov(rows.T))
    assert seen == [blas_threads()]


def test_the_number_of_threads_does_not_change_a_digit():
    with threadpool_limits(1):
        alone = ics.fit(X)
    assert np.array_equal(alone.scores, ics.fit(X).scores)


def test_a_long_fit_shows_its_passes_on_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 3600)
    ics.fit(X)
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)
    ics.fit(X, progress=False)
    assert capsys.readouterr().err == ""
    ics.fit(X)
    assert "Fitting" in capsys.readouterr().err


def test_of_two_errors_the_earlier_tasks_is_raised_whichever_comes_first():
    later_failed = threading.Event()

    def work(task):
        if task == 1:
            later_failed.set()
            raise KeyError
        # With one thread the later task never runs.
        later_failed.wait(2)
        raise IndexError

    with pytest.raises(IndexError):
        machine.threaded_fold(work, [0, 1], max)


def test_a_pass_leaves_numpys_buffer_as_it_was():
    before = np.getbufsize()
    ics.fit(X)
    assert np.getbufsize() == before
