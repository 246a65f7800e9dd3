"""Saved files that are damaged, and saves that find no room or a read-only file.

`FUZZ_SEEDS=10000` tries a hundred times as many kinds of damage.
"""

import errno
import os
import random
import signal
import subprocess
import sys
import tempfile
import tracemalloc
from contextlib import contextmanager
from pathlib import Path

import dask.array as da
import h5py
import numpy as np
import pytest

import ics
from ics._cli import main
from ics._io import hdf5
from ics._io.store import shield
from tests.store.stored import FORMATS
from tests.support import skewed_sources

X = skewed_sources(60, 3)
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
    (tmp_path / "fit.nc").write_bytes(whole)
    np.testing.assert_array_equal(ics.load(tmp_path / "fit.nc").scores, expected.scores)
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


@pytest.mark.parametrize("owner, name", [(sys, "executable"), (hdf5, "_READER")])
def test_a_sound_file_opens_where_no_trial_can_run(tmp_path, monkeypatch, owner, name):
    monkeypatch.setattr(owner, name, str(tmp_path / "absent"))
    assert ics.load(FORMATS / "frame-2.nc").n_obs == 24


@pytest.fixture
def started(monkeypatch):
    """The programs that are started. Each answers as a trial that has failed."""
    programs = []

    def run(command, **_):
        programs.append(command[0])
        return subprocess.CompletedProcess(command, 1, b"started")

    monkeypatch.setattr(subprocess, "run", run)
    return programs


@pytest.fixture(params=["application", "python-studio", "frozen", "", None])
def embedded(request, tmp_path, monkeypatch):
    if host := request.param:
        host = str(tmp_path / ("python" if host == "frozen" else host))
        Path(host).touch(0o755)
    monkeypatch.setattr(sys, "frozen", request.param == "frozen", raising=False)
    monkeypatch.setattr(sys, "executable", host)


def test_a_host_without_an_interpreter_starts_nothing(embedded, started, tmp_path, monkeypatch):
    for name in "exec_prefix", "base_exec_prefix":
        monkeypatch.setattr(sys, name, str(tmp_path))
    assert ics.load(FORMATS / "frame-2.nc").n_obs == 24
    assert started == []


def test_a_host_leaves_the_trial_to_its_installations_interpreter(embedded, started):
    with pytest.raises(ics.DataError, match="damaged"):
        ics.load(FORMATS / "frame-2.nc")
    (program,) = started
    assert program != sys.executable
    assert subprocess.check_call([program, "-S", "-c", ""]) == 0


def test_the_trial_runs_in_the_interpreter_that_was_found(tmp_path, monkeypatch):
    (tmp_path / "fit.nc").write_bytes((FORMATS / "frame-2.nc").read_bytes()[:2000])
    monkeypatch.setattr(sys, "executable", None)
    with pytest.raises(ValueError, match="truncated"):
        hdf5.require_sound(tmp_path / "fit.nc")


@contextmanager
def as_ordinary_user(folder):
    """The administrator may write to any file, so become nobody, who then owns the folder."""
    if not hasattr(os, "geteuid") or os.geteuid() != 0:
        yield
        return
    for path in folder, *folder.iterdir():
        os.chown(path, 65534, -1)
    os.seteuid(65534)
    try:
        yield
    finally:
        os.seteuid(0)


@pytest.fixture
def folder():
    # Nobody else may enter pytest's own folders.
    with tempfile.TemporaryDirectory() as name:
        yield Path(name)


def check_read_only_is_kept(folder, name, write):
    target, link = folder / name, folder / f"link-{name}"
    # This also imports what is needed, from folders that may be closed to others.
    write(target)
    paths = [target]
    if sys.platform != "win32":
        link.symlink_to(target)
        paths.append(link)
    before = sorted(folder.iterdir())
    with as_ordinary_user(folder):
        target.write_text("kept")
        target.chmod(0o444)
        for path in paths:
            with pytest.raises(PermissionError, match="read-only") as caught:
                write(path)
            assert path.name in str(caught.value)
        assert (target.read_text(), sorted(folder.iterdir())) == ("kept", before)
        target.chmod(0o644)
        write(paths[-1])
        assert target.read_bytes() != b"kept"


@pytest.mark.parametrize("make", [ics.fit, ics.screen, ics.outliers, ics.cluster, ics.report])
def test_no_save_replaces_a_read_only_file(folder, make):
    check_read_only_is_kept(folder, "result", make(X).save)


@pytest.mark.parametrize(
    "flag, name", [("--output", "a.csv"), ("--plot", "a.svg"), ("--save", "a.nc")]
)
def test_no_output_of_the_command_replaces_a_read_only_file(folder, capsys, flag, name):
    def write(path):
        if main(["fit", str(folder / "table.npy"), flag, str(path)]):
            raise PermissionError(capsys.readouterr().err)

    np.save(folder / "table.npy", X)
    check_read_only_is_kept(folder, name, write)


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
