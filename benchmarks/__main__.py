"""`python -m benchmarks [--brief] [--targets] [WORD ...]`: time all jobs, or some.

Words choose the jobs by name, and `--targets` those that have a target.
"""

import os
import platform
import sys
import timeit
import warnings
from importlib.util import find_spec

import numpy as np

import ics
from benchmarks import (
    cluster_jobs,
    command_jobs,
    fastica_jobs,
    ica_jobs,
    inference_jobs,
    table_jobs,
)
from benchmarks.harness import measure, peak_bytes
from benchmarks.jobs import JOBS, icspylab_fit
from benchmarks.workloads import mixture


def report_small_table() -> None:
    X = mixture(150, 4)[0]
    ours = min(timeit.repeat(lambda: ics.fit(X), number=200)) / 200
    print(f"\nfit on 150 x 4: {ours * 1e3:.2f} ms")
    if find_spec("icspylab"):
        theirs = min(timeit.repeat(lambda: icspylab_fit(X), number=200)) / 200
        print(f"icspylab: {theirs * 1e3:.2f} ms ({theirs / ours:.1f}x)")


def report_memory() -> None:
    X = mixture(1_000_000, 32)[0]
    extra = peak_bytes(lambda: ics.fit(X)) / X.nbytes - 1
    print(f"\nfit on 1,000,000 x 32, memory beyond input and scores: {extra:.1%} of the input")


def main(arguments: list[str]) -> None:
    words = [word for word in arguments if not word.startswith("--")]
    warnings.simplefilter("ignore")
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, NumPy {np.__version__}")
    print("\n| job | size | seconds | target | peak MB | 10x rows | peers |")
    print("|---" * 7 + "|")
    for job in (
        JOBS
        + fastica_jobs.JOBS
        + ica_jobs.JOBS
        + inference_jobs.JOBS
        + cluster_jobs.JOBS
        + table_jobs.JOBS
        + command_jobs.JOBS
    ):
        if "--targets" in arguments and not job.target:
            continue
        if not words or any(word.lower() in job.name.lower() for word in words):
            print(measure(job, "--brief" in arguments), flush=True)
    if not arguments:
        report_small_table()
        report_memory()


main(sys.argv[1:])
