"""The command on files, against the readers of pandas alone.

Both sides run in this process, so neither pays for starting Python. Each file is written once.
"""

import contextlib
import io
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.csv

import ics
from benchmarks.harness import Job, timed
from benchmarks.inference_jobs import REPORT
from benchmarks.workloads import mixture
from ics._cli import main
from ics._rows.simulation import clear_cache


@cache
def folder() -> tempfile.TemporaryDirectory:
    return tempfile.TemporaryDirectory()


@cache
def file_of(shape: tuple[int, int], suffix: str) -> Path:
    path = Path(folder().name, f"{shape[0]}{suffix}")
    frame = pd.DataFrame(mixture(*shape)[0]).add_prefix("x")
    if suffix == ".csv":
        # These are the digits that pandas writes, in a tenth of the time.
        pyarrow.csv.write_csv(pyarrow.table(frame), path)
    else:
        frame.to_excel(path, index=False)
    return path


def fit_file(path: Path, command: str = "fit") -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        if main([command, str(path)]):
            raise RuntimeError(f"The command refused {path.name}.")


def verdict_and_cause(X: np.ndarray) -> None:
    np.save(path := Path(folder().name, "wide.npy"), X)
    clear_cache()
    fit_file(path, "test")


def file_job(
    name: str, shape: tuple[int, int], suffix: str, share: float, peers: dict[str, Callable]
) -> Job:
    """Return the job of `ics fit`, whose target is a `share` of the first peer's time."""

    def table() -> np.ndarray:
        # This writes the file before any clock starts.
        file_of(shape, suffix)
        return np.empty((0, 0))

    def on_file(work: Callable[[Path], object]) -> Callable[[np.ndarray], object]:
        return lambda _: work(file_of(shape, suffix))

    timers = {peer: timed(on_file(read)) for peer, read in peers.items()}
    return Job(name, *shape, on_file(fit_file), timers, False, table, target=share)


JOBS = [
    Job(
        "ics test after a rejection",
        2000,
        100,
        verdict_and_cause,
        {"its tests alone": timed(REPORT)},
        linear=False,
        make=lambda n, p: np.random.default_rng(0).gamma(3, size=(n, p)),
        target=2,
    ),
    file_job(
        "command on a CSV",
        (1_000_000, 30),
        ".csv",
        1.5,
        {
            "pandas.read_csv": pd.read_csv,
            "that, then fit and summary": lambda path: ics.fit(pd.read_csv(path)).summary(),
        },
    ),
    file_job(
        "command on an xlsx",
        (20_000, 20),
        ".xlsx",
        0.5,
        {
            "pandas.read_excel, openpyxl": lambda path: pd.read_excel(path, engine="openpyxl"),
            "pandas.read_excel, calamine": lambda path: pd.read_excel(path, engine="calamine"),
        },
    ),
]
