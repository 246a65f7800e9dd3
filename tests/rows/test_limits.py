"""A container's limits, `ulimit` and CPU affinity."""

import math
import os
import subprocess
import sys
import threading

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController, threadpool_limits

import ics
from ics._rows import machine
from ics._rows.machine import Limits, container_limits
from tests.support import skewed_sources

GIB = 2**30
NONE = Limits(math.inf, math.inf)
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")


def version_2(top="/", mount="/cg"):
    return f"30 23 0:26 {top} {mount} rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"


def version_1(top="/"):
    return (
        f"33 32 0:30 {top} /cg/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
        f"35 32 0:32 {top} /cg/cpuset rw - cgroup cgroup rw,cpuset\n"
        f"36 32 0:33 {top} /cg/memory rw - cgroup cgroup rw,memory\n"
    )


def quota(time):
    return {"cpu,cpuacct/cpu.cfs_quota_us": time, "cpu,cpuacct/cpu.cfs_period_us": 100_000}


SYSTEMS = {
    "a container, version 2": (
        "0::/",
        version_2(),
        {"memory.max": GIB, "cpu.max": "150000 100000"},
        Limits(GIB, 1.5),
    ),
    "no limit, version 2": (
        "0::/user",
        version_2(),
        {"user/memory.max": "max", "user/cpu.max": "max 100000", "other/memory.max": GIB},
        NONE,
    ),
    "a batch job, limited above its own group": (
        "0::/job:7/step/task",
        version_2(),
        {
            "job:7/memory.max": 2 * GIB,
            "job:7/step/memory.max": 3 * GIB,
            "job:7/step/cpu.max": "400000 100000",
            "job:7/step/task/memory.max": "max",
        },
        Limits(2 * GIB, 4),
    ),
    "a container that sees its own part, version 1": (
        "4:memory:/docker/abc\n3:cpuset:/\n2:cpu,cpuacct:/docker/abc",
        version_1("/docker/abc"),
        {"memory/memory.limit_in_bytes": GIB, **quota(50_000)},
        Limits(GIB, 0.5),
    ),
    "no limit, version 1": (
        "4:memory:/\n2:cpu,cpuacct:/",
        version_1(),
        {"memory/memory.limit_in_bytes": 2**63 - 4096, **quota(-1)},
        NONE,
    ),
    "both versions": (
        "4:memory:/job\n2:cpu,cpuacct:/\n0::/",
        version_1() + version_2(mount="/cg/unified"),
        {"memory/job/memory.limit_in_bytes": GIB},
        Limits(GIB, math.inf),
    ),
    "a space in the mount": (
        "0::/",
        version_2(mount=r"/cg/a\040b"),
        {"a b/memory.max": GIB},
        Limits(GIB, math.inf),
    ),
    "nonsense": ("?", "?\n" + version_2(), {"memory.max": "", "cpu.max": "1 0"}, NONE),
}


@pytest.mark.parametrize(("groups", "mounts", "files", "expected"), SYSTEMS.values(), ids=SYSTEMS)
def test_control_groups_are_read(tmp_path, groups, mounts, files, expected):
    files = {f"cg/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert container_limits(str(tmp_path)) == expected


def test_a_system_without_control_groups_has_no_limits(tmp_path):
    assert container_limits(str(tmp_path)) == NONE


def test_a_job_beyond_a_containers_memory_is_refused(monkeypatch):
    monkeypatch.setattr(machine, "container_limits", lambda: Limits(GIB, math.inf))
    with pytest.raises(ics.DataError, match="k-JADE"):
        ics.jade(skewed_sources(500, 100))
    assert ics.jade(skewed_sources(500, 4)).converged


@linux
@pytest.mark.parametrize("kind", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_ulimit_counts_what_the_process_holds_already(kind):
    # JADE needs 0.9 GiB here, which the limit would allow but for the array that is held.
    program = f"""
import resource, ics, numpy as np
resource.setrlimit(resource.{kind}, (2**31, 2**31))
held = np.empty(5 * 2**28, np.uint8)
ics.jade(np.random.default_rng(0).exponential(size=(500, 80)))
"""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, env=environment)
    assert b"DataError" in run.stderr
    assert b"k-JADE" in run.stderr


def pool_size():
    with machine.borrow_blas_threads() as threads:
        return threads


@pytest.fixture
def unknown_blas(monkeypatch):
    """Sixteen cores, and a BLAS that threadpoolctl does not know."""
    nothing = ThreadpoolController().select(user_api="none")
    monkeypatch.setattr(machine, "_blas", lambda: nothing)
    monkeypatch.setattr(machine, "container_limits", lambda: NONE)
    monkeypatch.setattr(os, "cpu_count", lambda: 16)
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    for name in ("VECLIB_MAXIMUM_THREADS", "OMP_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize(
    ("variables", "threads"),
    [
        ({}, 16),
        ({"OMP_NUM_THREADS": "4,2"}, 4),
        ({"VECLIB_MAXIMUM_THREADS": "3", "OMP_NUM_THREADS": "1"}, 3),
        ({"VECLIB_MAXIMUM_THREADS": "0", "OMP_NUM_THREADS": "many"}, 16),
        ({"OMP_NUM_THREADS": "64"}, 16),
    ],
)
def test_the_environment_limits_an_unknown_blas(unknown_blas, monkeypatch, variables, threads):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert pool_size() == threads


def test_affinity_a_quota_and_ulimit_limit_an_unknown_blas(unknown_blas, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(6)), raising=False)
    assert pool_size() == 6
    monkeypatch.setattr(machine, "container_limits", lambda: Limits(math.inf, 2.5))
    assert pool_size() == 3
    monkeypatch.setattr(machine, "_room_under_ulimit", lambda: GIB / 2)
    assert pool_size() == 2


@linux
def test_affinity_that_is_set_after_blas_has_started():
    before = os.sched_getaffinity(0)
    with threadpool_limits(2):
        os.sched_setaffinity(0, {min(before)})
        try:
            assert pool_size() == 1
        finally:
            os.sched_setaffinity(0, before)


@pytest.mark.parametrize("allowed", [0, 1])
def test_a_fit_goes_on_where_no_more_threads_may_start(unknown_blas, monkeypatch, allowed):
    X, start, asked = skewed_sources(65_000, 8), threading.Thread.start, []
    expected = ics.fit(X, progress=False).scores

    def rationed(thread):
        asked.append(thread)
        if len(asked) > allowed:
            raise RuntimeError("can't start new thread")
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", rationed)
    assert np.array_equal(ics.fit(X, progress=False).scores, expected)
    assert len(asked) > allowed
