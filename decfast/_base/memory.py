"""Refusing work that cannot fit in memory, before anything is allocated."""

import contextlib
import math
import os
import sys
from pathlib import Path

from decfast._base import cgroups, system

# Below this, asking the system would cost more than the work that it guards.
_ALWAYS_FITS = 2**24
# The places in /proc/self/statm of the pages that count against `ulimit -v`, a job's limit, and `ulimit -d`.
_MAPPED, _RESIDENT, _DATA = 0, 1, 5
# NumPy first makes a range into a list: a Python integer, a pointer to it and the array's entry.
_BYTES_IN_RANGE = 48


class TooLargeError(MemoryError, ValueError):
    """The input is past a size limit. Nothing was allocated."""


def _own_bytes(place: int) -> int:
    try:
        return int(Path("/proc/self/statm").read_text().split()[place]) * os.sysconf("SC_PAGE_SIZE")
    except OSError:
        return 0


def _free_addresses() -> float:
    if system.IS_WINDOWS:
        return math.inf
    import resource

    kinds = {resource.RLIMIT_AS: _MAPPED, resource.RLIMIT_DATA: _DATA}
    limits = ((resource.getrlimit(kind)[0], place) for kind, place in kinds.items())
    left = (max(limit - _own_bytes(place), 0) for limit, place in limits if limit != resource.RLIM_INFINITY)
    return min(left, default=math.inf)


def _free_memory() -> float:
    """On the machine or, where that is less, within the job's limit."""
    if not system.IS_LINUX:
        import psutil

        return float(psutil.virtual_memory().available)
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), cgroups.memory_limit() - _own_bytes(_RESIDENT)]
    with contextlib.suppress(OSError, IndexError):
        limits.append(1024 * int(Path("/proc/meminfo").read_text().partition("MemAvailable:")[2].split()[0]))
    return max(min(limits), 0)


def usable_bytes() -> float:
    return min(_free_memory(), _free_addresses())


def format_bytes(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def fits(size: float) -> bool:
    return size <= _ALWAYS_FITS or size <= usable_bytes()


def ensure_fits(size: float, what: str, spare: float = 0) -> None:
    """A `spare` part of the size is seldom touched, and until then takes addresses but no memory."""
    if size <= _ALWAYS_FITS or size <= _free_addresses():
        size -= spare
    if not fits(size):
        raise TooLargeError(
            f"{what} would need {format_bytes(size)} of memory, and there is {format_bytes(usable_bytes())}"
        )


def ensure_left(size: float, what: str) -> None:
    """For work that is under way, before the system would end the process."""
    if _free_memory() < size:
        raise TooLargeError(f"{what}, and was stopped with {format_bytes(_free_memory())} left")


def ensure_range_fits(name: str, value: object) -> None:
    """A range takes no memory until NumPy looks at it, even for its shape."""
    if isinstance(value, range):
        ensure_fits(_BYTES_IN_RANGE * min((value.stop - value.start) // value.step, sys.maxsize), name)
