"""Refusing work that cannot fit in memory, before anything is allocated."""

import contextlib
import os
import resource
import sys
from pathlib import Path

from decfast._running import cgroups

# Below this, asking the system would cost more than the work that it guards.
_ALWAYS_FITS = 2**24
# The limits of `ulimit -v` and `ulimit -d`, each with the place in /proc/self/statm of the pages that count against it.
_PROCESS_LIMITS = {resource.RLIMIT_AS: 0, resource.RLIMIT_DATA: 5}
# NumPy first makes a range into a list: a Python integer, a pointer to it and the array's entry.
_BYTES_IN_RANGE = 48


class TooLargeError(MemoryError, ValueError):
    """The input is past a size limit. Nothing was allocated."""


def _mapped_pages(place: int) -> int:
    try:
        return int(Path("/proc/self/statm").read_text().split()[place])
    except OSError:
        return 0


def usable_bytes() -> float:
    """The memory that is free or, where that is less, the job's limit or what is left of the process's."""
    page = os.sysconf("SC_PAGE_SIZE")
    limits = [os.sysconf("SC_PHYS_PAGES") * page, cgroups.memory_limit()]
    for kind, place in _PROCESS_LIMITS.items():
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            limits.append(max(limit - page * _mapped_pages(place), 0))
    with contextlib.suppress(OSError, IndexError):
        limits.append(1024 * int(Path("/proc/meminfo").read_text().partition("MemAvailable:")[2].split()[0]))
    return min(limits)


def format_bytes(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def fits(size: float) -> bool:
    return size <= _ALWAYS_FITS or size <= usable_bytes()


def ensure_fits(size: float, what: str) -> None:
    if not fits(size):
        raise TooLargeError(
            f"{what} would need {format_bytes(size)} of memory, and there is {format_bytes(usable_bytes())}"
        )


def ensure_range_fits(name: str, value: object) -> None:
    """A range takes no memory until NumPy looks at it, even for its shape."""
    if isinstance(value, range):
        ensure_fits(_BYTES_IN_RANGE * min((value.stop - value.start) // value.step, sys.maxsize), name)
