"""The separations of real recordings that are timed."""

from typing import Any

import numpy as np

import ics
from benchmarks import fastica_jobs
from benchmarks.harness import Job, Work, timed
from benchmarks.recordings import load
from benchmarks.release import released
from benchmarks.series_study import MIXED, sources
from benchmarks.workloads import DATA

RECORDINGS = DATA / "more" / "recordings"


def picard(X: np.ndarray) -> np.ndarray:
    """Return the unmixing matrix of Infomax, as Picard solves it."""
    from picard import picard

    whitener, unmixer, _ = picard(X.T, ortho=False, extended=False, random_state=0)
    return unmixer @ whitener


def on_recording(
    name: str, shape: tuple[int, int], title: str, ours: Work, peer: Any, target: float
) -> Job:
    def table() -> np.ndarray:
        return load(RECORDINGS / f"{name}.npz")[0]

    return Job(f"{title}, {name}", *shape, ours, peer, linear=False, load=table, target=target)


def errors_job(phi: float) -> Job:
    """Time the standard errors alone, for sources with this autocorrelation."""

    def table() -> np.ndarray:
        return sources(MIXED * 11, 100_000, phi, np.random.default_rng(0))[:, :32]

    fits: dict[int, ics.Result] = {}

    def ours(X: np.ndarray) -> object:
        return (fits.get(id(X)) or fits.setdefault(id(X), ics.jade(X))).standard_errors()

    peer = released("fitted.standard_errors()", "e02435f", "fitted = ics.jade(X)")
    name = "standard errors of JADE" + ", a series" * bool(phi)
    return Job(name, 100_000, 32, ours, peer, linear=False, load=table, target=1)


EEGS = {"eeg_eeglab": (20_392, 30), "eeg_bci2000": (10_624, 64)}
JOBS = [
    *(on_recording(*each, "ica", ics.ica, {"Picard": timed(picard)}, 0.7) for each in EEGS.items()),
    *(
        on_recording(*each, "FastICA, tanh", fastica_jobs.ours, fastica_jobs.PEERS, 0.7)
        for each in EEGS.items()
    ),
    on_recording(
        "eeg_bci2000", EEGS["eeg_bci2000"], "JADE", ics.jade, released("ics.jade(X)"), 0.5
    ),
    *map(errors_job, (0, 0.9)),
    Job("ica", 100_000, 32, ics.ica, {"Picard": timed(picard)}),
]
