"""The limits that Linux's control groups put on this process: those of a container, a Slurm job or a systemd unit.

Groups are nested, and the tightest limit between the process's own group and the top holds.
"""

import contextlib
import functools
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_ROOT = Path("/")


def _lines(name: str) -> list[str]:
    try:
        return os.fsdecode((_ROOT / "proc/self" / name).read_bytes()).splitlines()
    except OSError:
        return []


def _unescaped(path: str) -> str:
    """The table of mounts writes a space or a backslash in octal."""
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)


def _folders(controller: str) -> Iterator[Path]:
    """Of the process's group and each above it. Version 1 has a tree for each controller, and 2 one without a name."""
    rows = (line.split(":", 2) for line in _lines("cgroup"))
    groups = {name: PurePosixPath(path) for _, names, path in rows for name in names.split(",")}
    for line in _lines("mountinfo"):
        mount, _, source = (part.split(" ") for part in line.partition(" - "))
        if source[0] == "cgroup2":
            group = groups.get("")
        elif source[0] == "cgroup" and controller in source[-1].split(","):
            group = groups.get(controller)
        else:
            continue
        top, place = map(_unescaped, mount[3:5])  # a container mounts only its own part of the tree
        if group is not None and group.is_relative_to(top) and ".." not in (below := group.relative_to(top)).parts:
            yield from (_ROOT / place.lstrip("/") / folder for folder in (below, *below.parents))


def _limits(controller: str, *versions: tuple[str, ...]) -> Iterator[list[int]]:
    """The numbers in each version's files, for each group that has a limit."""
    for folder in _folders(controller):
        for files in versions:
            with contextlib.suppress(OSError, ValueError):  # the other version's files, or a limit that reads "max"
                numbers = [int(word) for file in files for word in (folder / file).read_text().split()]
                if min(numbers) > 0:
                    yield numbers


@functools.cache
def memory_limit() -> float:
    """In bytes."""
    return min((size for (size,) in _limits("memory", ("memory.max",), ("memory.limit_in_bytes",))), default=math.inf)


@functools.cache
def cpu_quota() -> float:
    """In CPUs, of which it may be a fraction."""
    quotas = _limits("cpu", ("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))
    return min((time / period for time, period in quotas), default=math.inf)
