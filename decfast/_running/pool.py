"""Threads that take chunks of work until none is left, while the caller's stays free for Ctrl-C."""

import atexit
import math
import sys
import threading
import time
from collections.abc import Callable, Sequence

# Members differ in cost, so each thread takes many short chunks; a thousand members hide a chunk's overhead.
_CHUNKS_PER_THREAD = 16
_LONGEST_CHUNK = 1024
_WAKE_SECONDS = 0.1
# After Ctrl-C, a thread inside a long LAPACK call is left to stop by itself once that returns.
_PATIENCE_SECONDS = 0.4
THREAD_NAME = "decfast"

# Called now and then with the seconds, the iterations and the cost so far. It raises to stop the work.
Pulse = Callable[[float, int, float], None]
# Does the members from a start to a stop.
Worker = Callable[[int, int, Pulse], None]


def running_threads() -> list[threading.Thread]:
    return [thread for thread in threading.enumerate() if thread.name == THREAD_NAME]


@atexit.register
def _wait_for_threads() -> None:
    """BLAS frees its buffers at exit, under any thread still in it. Dying of Ctrl-C skips that, and the wait."""
    if getattr(sys, "last_type", None) is not KeyboardInterrupt:
        for thread in running_threads():
            thread.join()


class _Cancelled(Exception):
    pass


class Pool:
    """A thread for each worker. Chunks are multiples of `grain` where every thread still gets one.

    Each thread calls `adjust` before it begins, and at each pulse.
    """

    def __init__(self, workers: Sequence[Worker], members: int, adjust: Callable[[], None], grain: int = 1) -> None:
        self._workers, self._members, self._adjust = workers, members, adjust
        self._chunk = min(-(-members // (_CHUNKS_PER_THREAD * len(workers))), _LONGEST_CHUNK)
        if members >= grain * len(workers):
            self._chunk += -self._chunk % grain
        self._lock = threading.Lock()
        self._next = self.done = 0
        self.latest = (0, math.nan)  # the iterations and the cost of the last pulse
        self._cancelled = False
        self._errors: list[BaseException] = []

    def _pulse(self, _seconds: float, iterations: int, cost: float) -> None:
        self.latest = (iterations, cost)
        if self._cancelled:
            raise _Cancelled
        self._adjust()

    def _take_chunks(self, worker: Worker) -> None:
        start = stop = 0
        try:
            self._adjust()
            while not self._cancelled:
                with self._lock:
                    self.done += stop - start
                    start = self._next
                    stop = self._next = min(start + self._chunk, self._members)
                if start == stop:
                    return
                worker(start, stop, self._pulse)
        except BaseException as error:
            self._errors.append(error)
            self._cancelled = True

    def work(self, watch: Callable[[], None]) -> None:
        """`watch` is called in this thread, ten times a second."""
        threads = [
            threading.Thread(target=self._take_chunks, args=(worker,), name=THREAD_NAME, daemon=True)
            for worker in self._workers
        ]
        try:
            for thread in threads:
                thread.start()
            for thread in threads:
                while thread.is_alive():
                    thread.join(_WAKE_SECONDS)
                    watch()
        except BaseException:
            self._cancelled = True
            deadline = time.monotonic() + _PATIENCE_SECONDS
            for thread in filter(threading.Thread.is_alive, threads):
                thread.join(max(deadline - time.monotonic(), 0))
            raise
        if self._errors:
            raise self._errors[0]
