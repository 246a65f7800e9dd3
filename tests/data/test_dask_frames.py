"""Dask frames whose partitions differ in their columns, or whose rows change order."""

import pickle

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ics
from ics._rows.dask_frames import is_shuffled
from tests.support import skewed_sources

NAMES = ["a", "b", "c"]
TABLE = pd.DataFrame(skewed_sources(240, 3) + np.array([0, 100, 1000]), columns=NAMES)
TABLE.loc[[7, 100, 200], "a"] += 200
KEYED = TABLE.assign(
    day=np.arange(240) % 10, w=1.0 + np.arange(240) % 7, serial=np.arange(240) * 7 % 240
)
DAYS = pd.DataFrame({"day": range(10), "shift": np.arange(10) % 3})
SHUFFLES = {
    "set_index": lambda frame: frame.set_index("day"),
    "shuffle": lambda frame: frame.shuffle("day"),
    "merge": lambda frame: frame.merge(dd.from_pandas(DAYS, 2), on="day", broadcast=False),
}


def of_parts(*parts):
    return dd.from_map(
        lambda i: parts[i], range(len(parts)), meta=parts[0][:0], enforce_metadata=False
    )


def shuffled(name):
    return SHUFFLES[name](dd.from_pandas(KEYED, 2))


def test_columns_are_matched_by_name_in_each_partition():
    frame, expected = of_parts(TABLE[:100], TABLE[100:][["c", "a", "b"]]), ics.fit(TABLE)
    assert_allclose(ics.fit(frame).location, TABLE.mean())
    assert_allclose(expected.transform(frame).compute(), expected.scores, atol=1e-8)


@pytest.mark.parametrize(
    ("part", "message"),
    [
        (TABLE[["a", "b"]], "lacks column 'c'.*partition"),
        (TABLE.assign(d=1), "surplus column 'd'.*partition"),
        (TABLE.assign(b="text"), "Column 'b' holds"),
    ],
    ids=["missing", "surplus", "text"],
)
def test_a_partition_with_other_columns_is_refused(part, message):
    with dask.config.set({"dataframe.convert-string": False}):
        for call in (ics.fit, ics.fit(TABLE).transform):
            with pytest.raises(ics.DataError, match=message):
                call(of_parts(TABLE, part))


@pytest.mark.parametrize("first", ["float32", "int64", "Float32"])
def test_a_partition_keeps_the_digits_of_its_own_type(first):
    head = TABLE[:100].astype(first)
    expected = np.vstack([head.to_numpy(float), TABLE[100:]]).mean(axis=0)
    assert_allclose(ics.fit(of_parts(head, TABLE[100:])).location, expected, rtol=1e-12)


@pytest.mark.parametrize("name", SHUFFLES)
def test_each_kind_of_shuffle_is_noticed_in_a_frame_and_in_its_array(name):
    frame = shuffled(name)[NAMES]
    assert is_shuffled(frame) and is_shuffled(frame.to_dask_array())


@pytest.mark.parametrize(("name", "as_array"), [("shuffle", False), ("set_index", True)])
def test_all_that_is_said_of_a_shuffled_row_is_of_that_row(name, as_array, tmp_path):
    frame = shuffled(name)[NAMES]
    found = ics.screen(frame.to_dask_array() if as_array else frame, control="fdr")
    # Each of these is a computation of its own.
    rows = found.fit.inverse_transform(found.fit.scores.compute())
    expected = ics.screen(rows, control="fdr")
    assert np.asarray(found.flagged.compute())[np.asarray(rows)[:, 0] > 100].tolist() == [True] * 3
    assert_allclose(found.log_pvalues.compute(), expected.log_pvalues, rtol=1e-5, atol=1e-6)
    found.save(tmp_path / "found.nc")
    for each in (pickle.loads(pickle.dumps(found)), ics.load(tmp_path / "found.nc")):
        assert_allclose(np.asarray(each.distances), expected.distances, rtol=1e-5)
    if not as_array:
        assert found.flagged.compute().index.equals(rows.index)
        assert_allclose(rows.sort_index(), TABLE)
        assert str(found.summary()) == str(expected.summary())


def test_a_sorted_frame_keeps_its_order():
    frame = dd.from_pandas(KEYED, 4).sort_values("serial")[NAMES]
    assert_allclose(ics.amuse(frame).kurtosis, ics.amuse(frame.compute()).kurtosis, atol=1e-9)


def test_rows_that_change_without_a_shuffle_are_refused():
    generator = np.random.default_rng(0)
    frame = dd.from_map(lambda _: TABLE.iloc[generator.permutation(240)], [0], meta=TABLE[:0])
    with pytest.raises(ics.DataError, match=r"change from one computation.*persist"):
        ics.screen(frame)
    assert_allclose(ics.fit(frame.persist()).location, TABLE.mean())


def test_weights_follow_unique_labels_through_a_shuffle():
    expected = np.average(TABLE, axis=0, weights=KEYED.w)
    frame, by_serial = shuffled("shuffle"), dd.from_pandas(KEYED, 2).set_index("serial")
    for table, weights in [
        (frame[NAMES], frame.w),
        (frame[NAMES], KEYED.w),
        (TABLE, frame.w),
        (by_serial[NAMES], by_serial.w),
        (by_serial[NAMES], by_serial.w.compute().to_numpy()),
    ]:
        assert_allclose(ics.fit(table, weights=weights).location, expected)


def test_values_that_only_their_places_would_pair_are_refused_after_a_shuffle():
    frame, merged = shuffled("set_index"), shuffled("merge")
    for table, options in [
        (frame[NAMES], {"weights": frame.w}),
        (merged[NAMES], {"scatter2": "sir", "y": merged.w}),
        (frame[NAMES], {"scatter2": "sir", "y": frame.w.compute().to_numpy()}),
        (frame[NAMES].compute(), {"weights": frame.w}),
        (frame[NAMES].to_dask_array(), {"weights": frame.w.to_dask_array()}),
    ]:
        with pytest.raises(ics.DataError, match=r"cannot be paired.*persist"):
            ics.fit(table, **options)
    frame = frame.persist()
    found = ics.fit(frame[NAMES], weights=frame.w)
    assert_allclose(found.location, np.average(TABLE, axis=0, weights=KEYED.w))
