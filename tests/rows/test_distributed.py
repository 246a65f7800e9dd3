"""A real cluster on the loopback address, with one worker in this process and one in another."""

import os
from functools import partial

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, Nanny, Scheduler, SpecCluster, Worker, get_worker

import ics
from ics._rows.dask_arrays import fold_chunks, map_chunks
from ics._rows.dask_frames import is_shuffled
from tests.calls import BLOCKWISE, assert_same, gentle, of_fit
from tests.support import skewed_sources

X = skewed_sources(2000, 4)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None}
    workers = {
        kind.__name__: {"cls": kind, "options": options | {"nthreads": 1}}
        for kind in (Worker, Nanny)
    }
    scheduler = {"cls": Scheduler, "options": options | {"dashboard": False}}
    with SpecCluster(workers, scheduler, silence_logs=50) as cluster, Client(cluster) as client:
        client.wait_for_workers(2)
        yield client


def signed(folder, block):
    """Leave the worker's name in `folder`. Outside a worker this fails."""
    (folder / str(get_worker().name)).touch()
    return block


def test_the_callers_cluster_gives_the_answer_in_memory(client, tmp_path):
    data = da.from_array(X, chunks=(500, 4)).map_blocks(partial(signed, tmp_path), meta=X[:0])
    for name in ("fit", "jade", "outliers", "mardia_skewness_test"):
        assert_same(BLOCKWISE[name](data), BLOCKWISE[name](X))
    assert len(list(tmp_path.iterdir())) == 2


class Tallied:
    """A function that leaves a mark in a file for each copy that is made of it."""

    def __init__(self, file):
        self.file = file

    def __setstate__(self, state):
        self.file = state["file"]
        with self.file.open("ab") as tally:
            tally.write(b".")

    def __call__(self, chunk):
        return chunk


@pytest.mark.parametrize(
    "run",
    [
        lambda data, work: map_chunks(data, work, (4,)).compute(),
        lambda data, work: fold_chunks(data, work, np.add),
    ],
    ids=["map", "fold"],
)
def test_the_work_of_a_pass_is_not_copied_for_each_chunk(client, tmp_path, run):
    data = da.from_array(X, chunks=(50, 4))
    run(data, Tallied(tmp_path / "copies"))
    assert 0 < (tmp_path / "copies").stat().st_size < data.numblocks[0] / 4


def test_a_frame_on_the_cluster_is_fitted_and_saved(client, tmp_path):
    frame = pd.DataFrame(X, pd.date_range("2020", periods=len(X)), list("abcd"))
    result = ics.fit(dd.from_pandas(frame, 4).persist())
    result.save(tmp_path / "fit.nc")
    for scores in (result.scores.compute(), ics.load(tmp_path / "fit.nc").scores):
        pd.testing.assert_frame_equal(scores, ics.fit(frame).scores, check_freq=False)


def test_rows_that_the_workers_shuffle_keep_their_places(client):
    frame = dd.from_pandas(pd.DataFrame(X, columns=list("abcd")), 2)
    frame = frame.assign(key=frame.a.round()).shuffle("key")[list("abcd")]
    for data in (frame, frame.to_dask_array()):
        assert is_shuffled(data)
        scores = ics.fit(data).scores
        assert_same([scores.compute()], [scores.compute()])


def fatal_weight(survivor, marker, r2):
    """The first call outside the process `survivor` ends its own."""
    if os.getpid() != survivor and not marker.exists():
        marker.touch()
        os._exit(1)
    return gentle(r2)


def test_a_worker_that_stops_in_mid_fit_changes_nothing(client, tmp_path):
    data = da.from_array(X, chunks=(500, 4)).persist()
    weight = partial(fatal_weight, os.getpid(), tmp_path / "stopped")
    found = ics.fit(data, "cov", ics.weighted_scatter(weight))
    assert_same(of_fit(found), BLOCKWISE["fit of a weight"](X), 1e-10)
    assert (tmp_path / "stopped").exists()
