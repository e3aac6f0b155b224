"""How many threads there are, and keeping those of BLAS out of their way."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator
from typing import Any

from decfast._problem.arrays import as_count

# Far more than any machine gains from, and few enough for any system to start.
MAX_WORKERS = 4096


def allowed_cpus() -> set[int]:
    """The CPUs that this process may run on."""
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def worker_count(workers: int | None) -> int:
    """As asked for or, by default, the number of CPUs that this process may run on."""
    return len(allowed_cpus()) if workers is None else as_count("workers", workers, most=MAX_WORKERS)


@functools.cache
def _libraries() -> list[Any]:
    """Finding the loaded libraries takes a millisecond, so it is done once."""
    from threadpoolctl import ThreadpoolController

    return [
        library for library in ThreadpoolController().select(user_api="blas").lib_controllers if library.num_threads
    ]


def _set_threads(library: Any, threads: int) -> None:
    """From threadpoolctl 3.8, `set_num_threads` gives OpenBLAS to the calling thread and ignores all others.

    Overlapping calls set the count in one thread and restore it in another, and must not lock out the user's own
    limits, so they take the setter beneath that rule.
    """
    getattr(library, "_real_set_num_threads", library.set_num_threads)(threads)


class _BlasLimit:
    """BLAS has one thread count for the whole process, so overlapping calls share it: the least wins."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        # For each call, its count, and whether that may exceed the user's own.
        self._requests: dict[object, tuple[int, bool]] = {}
        # For each library that is limited, the user's own count, and those that we may have left it at.
        self._limited: dict[Any, tuple[int, tuple[int, ...]]] = {}

    def _apply(self) -> None:
        for library in _libraries():
            now = library.num_threads
            own, ours = self._limited.get(library, (now, ()))
            if now not in ours:  # the user has set it since
                own = now
            counts = (count if may_exceed else min(count, own) for count, may_exceed in self._requests.values())
            wanted = min(counts, default=own)
            # Recorded first, since Ctrl-C or a fork may come between any two of these lines.
            self._limited[library] = (own, (now, wanted))
            _set_threads(library, wanted)
            self._limited[library] = (own, (library.num_threads,) if self._requests else ())

    def _request(self, call: object, threads: int, may_exceed: bool = False) -> None:
        with self._lock:
            self._requests[call] = (threads, may_exceed)
            self._apply()

    def forget_other_threads(self) -> None:
        """In the child of a fork, the threads that held the lock or a limit no longer exist."""
        self._lock = threading.Lock()
        self._requests = {}
        if any(ours for _, ours in self._limited.values()):
            self._apply()

    @contextlib.contextmanager
    def __call__(self, threads: int) -> Iterator[Callable[[int], None]]:
        """Gives a function that asks for another count, which the user's own then caps."""
        call = object()
        try:
            self._request(call, threads, may_exceed=True)
            yield functools.partial(self._request, call)
        finally:
            with self._lock:
                self._requests.pop(call, None)
                self._apply()


limit_blas = _BlasLimit()
os.register_at_fork(after_in_child=limit_blas.forget_other_threads)
