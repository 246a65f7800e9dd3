"""A real cluster of two worker processes, on the loopback address."""

import os
from functools import partial

import dask.array as da
import dask.dataframe as dd
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_worker

import ics
from ics._numerics.row_order import is_shuffled
from tests.calls import BLOCKWISE, assert_same, gentle, of_fit
from tests.support import skewed_sources

X = skewed_sources(4000, 4)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster,
        Client(cluster) as client,
    ):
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


def test_a_frame_on_the_cluster_is_fitted_and_saved(client, tmp_path):
    frame = pd.DataFrame(X, pd.date_range("2020", periods=len(X)), list("abcd"))
    result = ics.fit(dd.from_pandas(frame, 4).persist())
    result.save(tmp_path / "fit.nc")
    for scores in (result.scores.compute(), ics.load(tmp_path / "fit.nc").scores):
        pd.testing.assert_frame_equal(scores, ics.fit(frame).scores, check_freq=False)


def fatal_weight(marker, r2):
    """The second call, on whichever worker, ends that worker's process."""
    for name, fatal in (("first", False), ("stopped", True)):
        try:
            (marker / name).touch(exist_ok=False)
        except FileExistsError:
            continue
        if fatal:
            os._exit(1)
        break
    return gentle(r2)


def test_a_worker_that_stops_in_mid_fit_changes_nothing(client, tmp_path):
    before = set(client.run(os.getpid).values())
    data = da.from_array(X, chunks=(500, 4)).persist()
    found = ics.fit(data, "cov", ics.weighted_scatter(partial(fatal_weight, tmp_path)))
    assert_same(of_fit(found), BLOCKWISE["fit of a weight"](X), 1e-10)
    assert (tmp_path / "stopped").exists()
    assert len(before - set(client.run(os.getpid).values())) == 1


def test_rows_that_the_workers_shuffle_keep_their_places(client):
    frame = dd.from_pandas(pd.DataFrame(X, columns=list("abcd")), 4)
    frame = frame.assign(key=frame.a.round()).shuffle("key")[list("abcd")]
    for data in (frame, frame.to_dask_array()):
        assert is_shuffled(data)
        scores = ics.fit(data).scores
        assert_same([scores.compute()], [scores.compute()])
