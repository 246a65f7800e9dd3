"""What each release pickled or saved opens, and gives what it gave then."""

import pickle
import subprocess
import sys
from shutil import copy, which
from zipfile import ZipFile

import numpy as np
import pytest

import ics
from tests.store import lazy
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


@pytest.mark.parametrize("release", ["7c9735f", "1dbe191", "e02435f"])
def test_the_lazy_results_of_each_release_give_what_they_gave(release, tmp_path):
    # Dask's own pickles change from one of its versions to the next, so these are made anew.
    archive = ["git", "archive", "-o", tmp_path / "ics.zip", release, "ics"]
    if not which("git") or subprocess.run(archive, cwd=FORMATS.parents[2]).returncode:
        pytest.skip("needs the project's git history")
    ZipFile(tmp_path / "ics.zip").extractall(tmp_path)
    subprocess.run([sys.executable, copy(lazy.__file__, tmp_path), tmp_path / "made"], check=True)
    made = pickle.loads((tmp_path / "made").read_bytes())
    # The first release took only one of the tables, and had six of the calls.
    assert len(made) >= 6
    for content, expected in made:
        for found, wanted in zip(lazy.computed(pickle.loads(content)), expected, strict=True):
            np.testing.assert_allclose(found, wanted, rtol=1e-7, atol=1e-9)


def test_a_public_function_is_found_under_its_earlier_module():
    assert pickle.loads(b"cics._results.fit\nfit\n.") is ics.fit
    assert pickle.loads(b"cics._normality.report\nkurtosis_test\n.") is ics.normality.kurtosis_test
