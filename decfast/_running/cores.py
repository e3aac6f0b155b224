"""Giving BLAS only the cores that nothing else is using.

Its threads spin while they wait for each other, so one that has to share a core slows them all tenfold.
"""

import collections
import contextlib
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from decfast._base import system
from decfast._running.threads import allowed_cpus, usable_cpus

_CPU_TIMES = Path("/proc/stat")
# Idle time is counted in about hundredths of a second, so a shorter look is too coarse.
_SHORTEST_LOOK_SECONDS = 0.08
# Others may use this much of a core that counts as free, which allows for that coarseness and for small tasks.
_TOLERATED_USE = 0.25
# A core that was busy must look free this many times in a row, so that work in bursts does not lure BLAS back.
_REMEMBERED_LOOKS = 3


class Clocks(NamedTuple):
    """In seconds: on the wall, of idleness on the allowed CPUs together, and of work by this process."""

    wall: float
    idle: float
    worked: float


def _idle_seconds(cpus: set[int]) -> float:
    """Where the system does not tell, no core seems idle."""
    if not system.IS_LINUX:
        import psutil

        return float(sum(times.idle for number, times in enumerate(psutil.cpu_times(percpu=True)) if number in cpus))
    names, ticks = {f"cpu{number}" for number in cpus}, 0
    with contextlib.suppress(OSError, ValueError):
        rows = (line.split() for line in _CPU_TIMES.read_text().splitlines() if line.startswith("cpu"))
        ticks = sum(int(idle) + int(awaiting_disk) for name, _, _, _, idle, awaiting_disk, *_ in rows if name in names)
    return ticks / os.sysconf("SC_CLK_TCK")


def read_clocks() -> Clocks:
    idle = _idle_seconds(allowed_cpus())
    return Clocks(time.monotonic(), idle, time.process_time())


class FreeCores:
    """Starts from one thread, and calls `use` whenever another count suits the load."""

    def __init__(self, use: Callable[[int], None]) -> None:
        self._use, self._threads = use, 1
        self._most = usable_cpus()
        self._before = read_clocks()
        self._looks: collections.deque[float] = collections.deque(maxlen=_REMEMBERED_LOOKS)

    def look(self) -> None:
        now = read_clocks()
        wall, idle, worked = (later - earlier for later, earlier in zip(now, self._before, strict=True))
        if wall < _SHORTEST_LOOK_SECONDS:
            return
        self._before = now
        # Work beyond what this solve's threads can do is that of other threads in the process.
        self._looks.append(idle / wall + min(worked / wall, self._threads))
        threads = max(int(min(self._most, *self._looks) + _TOLERATED_USE), 1)
        if threads != self._threads:
            self._threads = threads
            self._use(threads)
