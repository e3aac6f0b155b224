"""How many threads there are, and keeping those of BLAS out of their way."""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from typing import Any

from decfast._problem.arrays import as_count

# Far more than any machine gains from, and few enough for any system to start.
MAX_WORKERS = 4096


def worker_count(workers: int | None) -> int:
    """As asked for or, by default, the number of CPUs that this process may run on."""
    if workers is not None:
        return as_count("workers", workers, most=MAX_WORKERS)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def _controller() -> Any:
    """Finding the loaded libraries takes a millisecond, so it is done once."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _BlasLimit:
    """BLAS has one thread count for the whole process, so overlapping calls share it: the least wins."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._requests: list[int] = []
        self._original: Any = None

    def _apply(self) -> None:
        if self._requests:
            limiter = _controller().limit(limits=min(self._requests), user_api="blas")
            self._original = self._original or limiter
        elif self._original is not None:
            self._original.restore_original_limits()
            self._original = None

    def forget_other_threads(self) -> None:
        """In the child of a fork, the threads that held the lock or a limit no longer exist."""
        self._lock = threading.Lock()
        self._requests = []
        self._apply()

    @contextlib.contextmanager
    def __call__(self, threads: int) -> Iterator[None]:
        with self._lock:
            requests = self._requests
            requests.append(threads)
            self._apply()
        try:
            yield
        finally:
            with self._lock:
                requests.remove(threads)
                self._apply()


limit_blas = _BlasLimit()
os.register_at_fork(after_in_child=limit_blas.forget_other_threads)
