"""The limits that a container or a batch scheduler sets, through Linux's control groups."""

import math
import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath
from typing import NamedTuple


class Limits(NamedTuple):
    """Bytes of memory, and cores' worth of processor time. No limit is infinity."""

    memory: float
    cores: float


@cache
def container_limits(root: str = "/") -> Limits:
    """Return the tightest limits on this process, of control groups of version 1 or 2."""
    memory = [
        _numbers(folder / name)
        for folder in _folders(Path(root), "memory")
        for name in ("memory.max", "memory.limit_in_bytes")
    ]
    # Each is a quota of time, and the period in which it may be spent.
    shares = [
        _numbers(folder / "cpu.max")
        or _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        for folder in _folders(Path(root), "cpu")
    ]
    return Limits(
        # Version 1 writes "no limit" as a number just below 2⁶³.
        min((found[0] for found in memory if found and found[0] < 2**62), default=math.inf),
        min((share[0] / share[1] for share in shares if len(share) == 2), default=math.inf),
    )


def _folders(root: Path, controller: str) -> Iterator[Path]:
    """Yield the folders of this process's group and of those above it, whose limits bind it too."""
    groups: dict[str, PurePosixPath] = {}
    for line in _text(root / "proc/self/cgroup").splitlines():
        if found := re.fullmatch(r"\d+:([^:]*):(.*)", line):
            # Version 2 has one tree for all controllers, and names none.
            groups |= dict.fromkeys(found[1].split(","), PurePosixPath(found[2]))
    for line in _text(root / "proc/self/mountinfo").splitlines():
        found = re.fullmatch(r"(?:\S+ ){3}(\S+) /(\S*) .* - (cgroup2?) \S* (\S+)", line)
        if not found or (found[3] == "cgroup" and controller not in found[4].split(",")):
            continue
        top, mount = _unescaped(found[1]), root / _unescaped(found[2])
        own = groups.get(controller if found[3] == "cgroup" else "")
        # A container may see only its own part of the tree, under another name.
        visible = own is not None and own.is_relative_to(top) and ".." not in own.parts
        below = own.relative_to(top) if own and visible else PurePosixPath()
        yield from (mount / group for group in (below, *below.parents))


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda found: chr(int(found[1], 8)), path)


def _numbers(file: Path) -> list[int]:
    """Return the positive numbers in a file, or none if it says "max" or -1, or is absent."""
    words = _text(file).split()
    return list(map(int, words)) if all(word.isdecimal() and int(word) for word in words) else []


def _text(file: Path) -> str:
    try:
        return os.fsdecode(file.read_bytes())
    except OSError:
        return ""
