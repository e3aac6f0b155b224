"""How many threads there are, and keeping those of BLAS out of their way."""

import contextlib
import functools
import math
import os
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from decfast._base import cgroups, system
from decfast._base.arrays import as_count

# Far more than any machine gains from, and few enough for any system to start.
MAX_WORKERS = 4096


def allowed_cpus() -> set[int]:
    """The CPUs that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    if system.IS_WINDOWS:
        import psutil

        if cpus := psutil.Process().cpu_affinity():  # none, for a process that spans several groups of 64
            return set(cpus)
    return set(range(os.cpu_count() or 1))


def usable_cpus() -> float:
    """Their number, or the job's quota where that is less."""
    return min(len(allowed_cpus()), cgroups.cpu_quota())


def worker_count(workers: int | None) -> int:
    """As asked for or, by default, enough to use every CPU that this process may."""
    return math.ceil(usable_cpus()) if workers is None else as_count("workers", workers, most=MAX_WORKERS)


@functools.cache
def _libraries() -> list[Any]:
    """Finding the loaded libraries takes a millisecond, so it is done once, under the lock of `limit_blas`."""
    from threadpoolctl import ThreadpoolController

    return [
        library for library in ThreadpoolController().select(user_api="blas").lib_controllers if library.num_threads
    ]


class _ThreadCount(NamedTuple):
    """The getter and the setter of a count that holds for the calling thread alone."""

    get: Callable[[], int]
    set: Callable[[int], object]


def _count_by_thread(library: Any) -> _ThreadCount | None:
    """For MKL and OpenMP builds of OpenBLAS. Whether threadpoolctl takes these functions depends on its version."""
    with contextlib.suppress(AttributeError):
        if library.internal_api == "mkl":
            return _ThreadCount(library.dynlib.MKL_Get_Max_Threads, library.dynlib.MKL_Set_Num_Threads_Local)
        if library.internal_api == "openblas" and library.threading_layer == "openmp":
            return _ThreadCount(library.dynlib.omp_get_max_threads, library.dynlib.omp_set_num_threads)
    return None


def _set_threads(library: Any, threads: int) -> None:
    """From threadpoolctl 3.8, `set_num_threads` gives OpenBLAS to the calling thread and ignores all others.

    Overlapping calls set the count in one thread and restore it in another, and must not lock out the user's own
    limits, so they take the setter beneath that rule.
    """
    getattr(library, "_real_set_num_threads", library.set_num_threads)(threads)


class Limit:
    """What one call allows BLAS. Only its first count may exceed the user's own."""

    def __init__(self, threads: int, by_thread: list[_ThreadCount], apply: Callable[[], None]) -> None:
        self._request, self._apply = (threads, True), apply
        self._by_thread = [(count, count.get()) for count in by_thread]  # with the calling thread's own

    def threads(self, own: int) -> int:
        threads, may_exceed = self._request
        return threads if may_exceed else min(threads, own)

    def change(self, threads: int) -> None:
        self._request = (threads, False)
        self._apply()

    def obey(self) -> None:
        """For a thread that works for the call and ends with it, since nothing restores its own counts."""
        for count, own in self._by_thread:
            count.set(self.threads(own))


class _BlasLimit:
    """Where BLAS has one thread count for the whole process, overlapping calls share it: the least wins.

    Where it has one for each thread, the caller's is never touched, and each worker sets its own.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._limits: set[Limit] = set()
        # For each library that is limited, the user's own count, and those that we may have left it at.
        self._limited: dict[Any, tuple[int, tuple[int, ...]]] = {}

    def _apply(self) -> None:
        with self._lock:
            for library in _libraries():
                if _count_by_thread(library):
                    continue
                now = library.num_threads
                own, ours = self._limited.get(library, (now, ()))
                if now not in ours:  # the user has set it since
                    own = now
                wanted = min((limit.threads(own) for limit in self._limits), default=own)
                # Recorded first, since Ctrl-C may come between any two of these lines.
                self._limited[library] = (own, (now, wanted))
                _set_threads(library, wanted)
                self._limited[library] = (own, (library.num_threads,) if self._limits else ())

    def hold(self) -> None:
        """Before a fork, whose child would wait for ever on an import or a lock that another thread was inside."""
        self._lock.acquire()

    def release(self) -> None:
        with contextlib.suppress(RuntimeError):  # Ctrl-C broke off `hold`
            self._lock.release()

    def forget_other_threads(self) -> None:
        """In the child of a fork, the threads that held a limit no longer exist."""
        self._lock, self._limits = threading.RLock(), set()
        if any(ours for _, ours in self._limited.values()):
            self._apply()

    @contextlib.contextmanager
    def __call__(self, threads: int) -> Iterator[Limit]:
        with self._lock:
            limit = Limit(threads, list(filter(None, map(_count_by_thread, _libraries()))), self._apply)
        try:
            with self._lock:
                self._limits.add(limit)
                self._apply()
            yield limit
        finally:
            with self._lock:
                self._limits.discard(limit)
                self._apply()


limit_blas = _BlasLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=limit_blas.hold, after_in_parent=limit_blas.release, after_in_child=limit_blas.forget_other_threads
    )
