"""What each release pickled or saved opens, and gives what it gave then."""

import inspect
import pickle
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

import ics
from tests.store.stored import FORMATS, rows, uses

pytestmark = pytest.mark.usefixtures("no_trial")

PICKLES = {
    (path.stem, key): content
    for path in sorted(FORMATS.glob("*.pickle"))
    for key, content in pickle.loads(path.read_bytes()).items()
}


# scikit-learn warns about estimators that another of its versions pickled.
@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
@pytest.mark.parametrize(("release", "key"), PICKLES)
def test_a_stored_pickle_gives_what_it_gave(release, key):
    stored = pickle.loads(PICKLES[release, key])
    for each in (pickle.loads(pickle.dumps(stored)), stored):
        assert_gives_what_it_gave(each, release, key)


def assert_gives_what_it_gave(stored, release, key):
    assert repr(stored)
    with np.load(FORMATS / f"{release}.npz") as expected:
        found = uses(stored)
        count = sum(name.startswith(f"{key}/") for name in expected)
        assert count
        for place in range(count):
            value, wanted = found[place], expected[f"{key}/{place}"]
            if wanted.dtype.kind == "f":
                np.testing.assert_allclose(value, wanted, rtol=1e-5, atol=1e-7)
            else:
                assert np.asarray(value).tolist() == wanted.tolist()


@pytest.mark.parametrize("path", sorted(FORMATS.glob("*/*.nc")), ids=lambda path: path.stem)
def test_a_saved_file_gives_what_it_gave(path):
    release, (key, _, without_rows) = path.parent.name, path.stem.replace("_", " ").partition("-")
    loaded = ics.load(path)
    if without_rows:
        whole = pickle.loads(PICKLES[release, key])
        np.testing.assert_allclose(*(each.score(rows(1)).distances for each in (loaded, whole)))
    else:
        assert_gives_what_it_gave(loaded, release, key)


@pytest.mark.parametrize("release", ["first_release", "release_1dbe191"])
def test_a_pickle_opens_in_a_program_that_has_not_imported_ics(release):
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).fit.rank)"
    run = subprocess.run(
        [sys.executable, "-c", code], input=PICKLES[release, "outliers"], capture_output=True
    )
    assert run.stdout.strip() == b"3", run.stderr


def test_the_tasks_in_the_first_releases_lazy_results_are_still_there():
    # Dask's own pickles change from one of its versions to the next, so none is stored.
    named = b"cics._inference.flags\n_measure_block\n.", b"cics._numerics.chunks\n_guarded\n."
    measure, guarded = map(pickle.loads, named)
    found = guarded(partial(measure, 2), np.geterr(), np.array([[3.0, 4, 5]]))
    assert found.tolist() == [[25, 3, 4]]


@pytest.mark.parametrize(
    ("module", "name", "arguments"),
    [
        ("_data.cells", "as_numbers", "columns start locate block"),
        ("_data.cells", "unmasked", "data"),
        ("_data.lazy_frames", "_numbers", "columns partition"),
        ("_data.missing", "_guard", "columns places nan_policy block"),
        ("_inference.clusters.mixture", "Mixtures.probabilities", "self block"),
        ("_inference.outliers.flagged_rows", "_measure_block", "k scores"),
        (
            "_inference.outliers.flagged_rows",
            "_measure_unseen",
            "location unmixing k reach flat block",
        ),
        ("_inference.outliers.sampling", "_patch", "places column new block block_info"),
        ("_outliers.screen_model", "ScreenModel.measure", "self unseen cells"),
        ("_first_pickles", "_measures", "k scores"),
        ("_first_pickles", "_rebuilt", "location mixing scores"),
        ("_numerics.rows", "Rows._map_chunk", "self kernel shape chunk"),
    ],
)
def test_the_tasks_in_the_second_releases_lazy_results_take_what_they_took(module, name, arguments):
    task = pickle.loads(f"\x80\x04cics.{module}\n{name}\n.".encode("latin-1"))
    parameters = inspect.signature(task).parameters.values()
    given = len(arguments.split())
    assert [each.name for each in parameters][:given] == arguments.split()
    assert all(each.default is not each.empty for each in list(parameters)[given:])
