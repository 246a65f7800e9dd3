import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import ics
from ics._null.hypothesis import simulated_result
from ics._rows import simulation
from ics._rows.simulation import simulate


def uniform(generator, size):
    return generator.random(size)


def test_the_thread_count_does_not_change_the_answer():
    answers = []
    for threads in (1, 3):
        with threadpool_limits(threads):
            answers.append(simulate(uniform, 1001, cells=1))
    np.testing.assert_array_equal(*answers)
    assert len(np.unique(answers[0])) == 1001


def test_seeds_and_generators():
    def run(rng):
        return simulate(uniform, 5, cells=1, rng=rng, key="seeds").tolist()

    assert run(1) == run(1) != run(2)
    generator = np.random.default_rng(0)
    assert run(generator) == run(np.random.default_rng(0)) != run(generator)


def test_the_cache_keeps_what_was_used_last_within_its_bound(monkeypatch):
    monkeypatch.setattr(simulation, "_CACHE_BYTES", 2 * 800)
    simulation.clear_cache()
    first, second = (simulate(uniform, 100, cells=1, key=key) for key in "ab")
    assert simulate(uniform, 100, cells=1, key="a") is first
    simulate(uniform, 100, cells=1, key="c")
    assert simulate(uniform, 100, cells=1, key="a") is first
    assert simulate(uniform, 100, cells=1, key="b") is not second
    assert not first.flags.writeable


@pytest.mark.parametrize(("progress", "shown"), [(True, True), (False, False), ("auto", False)])
def test_the_progress_bar(capsys, progress, shown):
    simulate(uniform, 100, cells=1, progress=progress)
    assert ("Simulating" in capsys.readouterr().err) == shown


@pytest.mark.parametrize(
    "option", [{"count": 0}, {"count": 2.5}, {"count": 10**9}, {"rng": -1}, {"progress": "yes"}]
)
def test_bad_options(option):
    with pytest.raises(ics.DataError):
        simulate(uniform, **{"count": 10, "cells": 1, **option})


@pytest.mark.parametrize("rounding", [-1e-14, 0, 1e-14])
def test_a_simulated_tie_counts_as_extreme_on_either_side(rounding):
    simulated = np.arange(1.0, 20)
    assert simulated_result("", 17 + rounding, simulated).pvalue == (3 + 1) / 20
    for statistic in (3 + rounding, 17 + rounding):
        assert simulated_result("", statistic, simulated, two_sided=True).pvalue == 2 * (3 + 1) / 20
