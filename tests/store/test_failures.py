"""Saved files that are damaged, and saves that find no room.

`FUZZ_SEEDS=10000` tries a hundred times as many kinds of damage.
"""

import errno
import os
import random
import signal
import subprocess
import sys
import tracemalloc
from pathlib import Path

import dask.array as da
import h5py
import numpy as np
import pytest

import ics
from ics._store import shield, trial
from tests.support import skewed_sources

X = skewed_sources(60, 3)
FORMATS = Path(__file__).parent / "formats"
SEEDS = range(int(os.environ.get("FUZZ_SEEDS", "100")) // 25)


def test_a_file_on_which_hdf5_loops_is_refused(tmp_path):
    ics.fit(X).save(path := tmp_path / "fit.nc")
    data = bytearray(path.read_bytes())
    start = data.index(b"GCOL") + 16
    data[start : start + 512] = bytes(512)
    path.write_bytes(data)
    with pytest.raises(ics.DataError, match="damaged"):
        ics.load(path)


@pytest.mark.parametrize("name", ["frame-1.nc", "release_1dbe191/fit.nc"])
def test_a_damaged_file_gives_the_same_fit_or_is_refused(tmp_path, name):
    whole, expected = (FORMATS / name).read_bytes(), ics.load(FORMATS / name)
    for seed in SEEDS:
        draw, data = random.Random(seed), bytearray(whole)
        at, width = draw.randrange(len(data)), draw.choice([4, 64, 512])
        blocks = bytes(width), b"\xff" * width, draw.randbytes(width), bytes([data[at] ^ 16])
        data[at : at + len(blocks[seed % 4])] = blocks[seed % 4]
        (tmp_path / "fit.nc").write_bytes(data)
        try:
            loaded = ics.load(tmp_path / "fit.nc")
        except ics.DataError:
            continue
        np.testing.assert_array_equal(loaded.scores, expected.scores)
        np.testing.assert_array_equal(loaded.unmixing, expected.unmixing)


def test_damage_to_lazy_scores_is_noticed(tmp_path):
    ics.fit(da.from_array(X, chunks=25)).save(tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc", "r+") as file:
        file["scores"][30] = 0
    with pytest.raises(ics.DataError, match="not those that were saved"):
        ics.load(tmp_path / "fit.nc")


def test_a_file_as_it_was_saved_starts_no_process(tmp_path, monkeypatch):
    ics.fit(X).save(tmp_path / "fit.nc")
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: pytest.fail("It was tried."))
    assert ics.load(tmp_path / "fit.nc").n_obs == len(X)


@pytest.mark.parametrize("owner, name", [(sys, "executable"), (trial, "_READER")])
def test_a_sound_file_opens_where_no_trial_can_run(tmp_path, monkeypatch, owner, name):
    monkeypatch.setattr(owner, name, str(tmp_path / "absent"))
    assert ics.load(FORMATS / "frame-2.nc").n_obs == 24


NO_ROOM = """
import os, resource, sys
import dask.array as da, numpy as np, pandas as pd
import ics

X = np.random.default_rng(0).exponential(size=(3000, 3))
for table in pd.DataFrame(X, map(str, range(3000))), da.from_array(X, chunks=1000):
    result = ics.fit(table)
    result.save("fit.nc")
    earlier = open("fit.nc", "rb").read()
    for size in 0, 100, 3000, len(earlier) // 2, len(earlier) - 1000, len(earlier) - 1:
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, -1))
        try:
            result.save("fit.nc")
        except OSError as error:
            whole = open("fit.nc", "rb").read() == earlier
            print(error.errno, error.filename, *os.listdir(), whole)
        resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on a file's size")
def test_a_save_without_room_raises_and_harms_nothing(tmp_path):
    # Without -B, the limit would cut Python's own cache files short.
    command = [sys.executable, "-B", "-c", NO_ROOM]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.splitlines() == [f"{errno.EFBIG} fit.nc fit.nc True"] * 12


def test_ctrl_c_amid_a_write_waits_for_the_library(tmp_path, monkeypatch):
    write, escaped = shield.ShieldedFile.write, []

    def interrupted(file, data):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            escaped.append(len(data))
        return write(file, data)

    monkeypatch.setattr(shield.ShieldedFile, "write", interrupted)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            ics.fit(X).save(tmp_path / "fit.nc")
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, usual)
    assert (escaped, list(tmp_path.iterdir())) == ([], [])


def test_a_save_holds_no_copy_of_the_scores(tmp_path):
    result = ics.fit(np.random.default_rng(0).exponential(size=(400_000, 10)))
    # The first save also imports.
    result.save(tmp_path / "fit.nc")
    tracemalloc.start()
    try:
        result.save(tmp_path / "fit.nc")
        assert tracemalloc.get_traced_memory()[1] < result.scores.nbytes / 10
    finally:
        tracemalloc.stop()
