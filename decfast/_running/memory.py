"""Refusing work that cannot fit in memory, before anything is allocated."""

import contextlib
import functools
import os
import resource
from pathlib import Path

# Below this, asking the system would cost more than the work that it guards.
_ALWAYS_FITS = 2**24
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLargeError(MemoryError, ValueError):
    """The input is past a size limit. Nothing was allocated."""


@functools.cache
def _installed_bytes() -> int:
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for path in _CONTAINER_LIMITS:
        try:
            limits.append(int(Path(path).read_text()))
        except (OSError, ValueError):  # no container, or one whose limit reads "max"
            continue
    return min(limits)


def usable_bytes() -> int:
    """The memory that is free, or the limit of the container or process where that is less."""
    limits = [_installed_bytes()]
    address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
    if address_space != resource.RLIM_INFINITY:
        limits.append(address_space)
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
