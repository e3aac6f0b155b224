"""Running a compiled job over a batch: memory, threads, progress and Ctrl-C."""

import atexit
import contextlib
import functools
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from decfast._kernels.jobs.job import Batch, Job
from decfast._problem.arrays import Array
from decfast._running import progress
from decfast._running.cores import FreeCores
from decfast._running.memory import ensure_fits, fits
from decfast._running.threads import limit_blas, worker_count

# Members differ in cost, so each thread takes many short chunks; a thousand members hide a chunk's overhead.
_CHUNKS_PER_THREAD = 16
_LONGEST_CHUNK = 1024
# Below this size the threads of BLAS gain a fifth or so, which is not worth last digits that vary with the load.
_LEAST_SHARED_SIZE = 300
_WAKE_SECONDS = 0.1
# After Ctrl-C, a thread inside a long LAPACK call is left to stop by itself once that returns.
_PATIENCE_SECONDS = 0.4
_THREAD_NAME = "decfast"

Result = TypeVar("Result")
# Called now and then with the seconds, the iterations and the cost so far. It raises to stop the work.
Pulse = Callable[[float, int, float], None]


class _WithinTask(threading.local):
    """A thread of `run_each` keeps its pulse here, and runs its jobs itself."""

    pulse: Pulse | None = None


_within_task = _WithinTask()


def run(
    kind: Callable[..., Job],
    batch: Batch,
    shape: tuple[int, ...],
    options: tuple[Any, ...],
    workers: int | None,
) -> list[Array]:
    """The outputs of ``kind(batch, shape, *options)`` for every member of a batch of this shape."""
    job = kind(batch, shape, *options)
    members = math.prod(shape)
    output_bytes = members * job.output_bytes
    ensure_fits(job.workspace_bytes + output_bytes, "this batch" if shape else "this problem")
    outputs = [np.empty(shape + core) for core in job.output_shapes]

    if pulse := _within_task.pulse:
        job.run(outputs, 0, members, pulse)
        return outputs

    helpers = 0 if shape or job.most_threads < 2 else min(worker_count(workers), job.most_threads) - 1
    if helpers:
        with limit_blas(1), _helping(job, helpers):
            _crew_of([job], outputs, members).work()
    elif not shape and batch.is_small:
        if workers is not None:
            worker_count(workers)
        try:
            job.run(outputs, 0, 1, progress.show_iterations)
        finally:
            if job.seconds > 1:
                progress.erase(job.seconds)
    elif not shape:
        with limit_blas(1 if workers is None else worker_count(workers)) as use_threads:
            follows_load = workers is None and batch.size >= _LEAST_SHARED_SIZE
            _crew_of([job], outputs, members).work(FreeCores(use_threads) if follows_load else None)
    else:
        threads = min(worker_count(workers), members)
        while threads > 1 and not fits(threads * job.workspace_bytes + output_bytes):
            threads //= 2
        with limit_blas(1):
            _crew_of([job, *(kind(batch, shape, *options) for _ in range(threads - 1))], outputs, members).work()
    return outputs


def _crew_of(jobs: list[Job], outputs: list[Array], members: int) -> "_Crew":
    return _Crew([functools.partial(job.run, outputs) for job in jobs], members, grain=jobs[0].grain)


def run_each(tasks: Sequence[Callable[[], Result]], workers: int | None, show: Callable[[], None]) -> list[Result]:
    """The results of functions that call `run`, on several threads. `show` is called ten times a second."""
    results: dict[int, Result] = {}

    def run_some(start: int, stop: int, pulse: Pulse) -> None:
        _within_task.pulse = pulse
        for index in range(start, stop):
            check_cancelled()
            results[index] = tasks[index]()

    if tasks:
        with limit_blas(1):
            _Crew([run_some] * min(worker_count(workers), len(tasks)), len(tasks), show).work()
    return [results[index] for index in range(len(tasks))]


def check_cancelled() -> None:
    """For a long loop in a task of `run_each`."""
    if pulse := _within_task.pulse:
        pulse(0, 0, math.nan)


@contextlib.contextmanager
def _helping(job: Job, count: int) -> Iterator[None]:
    """Threads that share the plants of the job's one family."""
    job.enlist()
    try:
        for _ in range(count):
            threading.Thread(target=job.assist, name=_THREAD_NAME, daemon=True).start()
        yield
    finally:
        job.dismiss()


def running_threads() -> list[threading.Thread]:
    return [thread for thread in threading.enumerate() if thread.name == _THREAD_NAME]


@atexit.register
def _wait_for_threads() -> None:
    """BLAS frees its buffers at exit, under any thread still in it. Dying of Ctrl-C skips that, and the wait."""
    if getattr(sys, "last_type", None) is not KeyboardInterrupt:
        for thread in running_threads():
            thread.join()


class _Cancelled(Exception):
    pass


class _Crew:
    """A thread for each job, taking chunks until none is left, while the caller's stays free for Ctrl-C.

    With `show`, the progress line is the caller's to write and to erase.
    """

    def __init__(
        self, jobs: Sequence[Callable[[int, int, Pulse], None]], members: int, show: Callable[[], None] | None = None, grain: int = 1
    ) -> None:
        self._jobs, self._members, self._own_show = jobs, members, show
        self._chunk = min(-(-members // (_CHUNKS_PER_THREAD * len(jobs))), _LONGEST_CHUNK)
        if members >= grain * len(jobs):
            self._chunk += -self._chunk % grain
        self._lock = threading.Lock()
        self._next = self._done = 0
        self._latest = (0, math.nan)
        self._cancelled = False
        self._errors: list[BaseException] = []

    def _pulse(self, _seconds: float, iterations: int, cost: float) -> None:
        self._latest = (iterations, cost)
        if self._cancelled:
            raise _Cancelled

    def _take_chunks(self, job: Callable[[int, int, Pulse], None]) -> None:
        start = stop = 0
        try:
            while not self._cancelled:
                with self._lock:
                    self._done += stop - start
                    start = self._next
                    stop = self._next = min(start + self._chunk, self._members)
                if start == stop:
                    return
                job(start, stop, self._pulse)
        except BaseException as error:
            self._errors.append(error)
            self._cancelled = True

    def _show(self, seconds: float) -> None:
        if self._own_show is not None:
            self._own_show()
        elif self._members == 1:
            progress.show_iterations(seconds, *self._latest)
        else:
            progress.show_members(seconds, self._done, self._members)

    def work(self, cores: FreeCores | None = None) -> None:
        began = time.monotonic()
        threads = [
            threading.Thread(target=self._take_chunks, args=(job,), name=_THREAD_NAME, daemon=True)
            for job in self._jobs
        ]
        try:
            for thread in threads:
                thread.start()
            for thread in threads:
                while thread.is_alive():
                    thread.join(_WAKE_SECONDS)
                    self._show(time.monotonic() - began)
                    if cores is not None:
                        cores.look()
        except BaseException:
            self._cancelled = True
            deadline = time.monotonic() + _PATIENCE_SECONDS
            for thread in filter(threading.Thread.is_alive, threads):
                thread.join(max(deadline - time.monotonic(), 0))
            raise
        finally:
            if self._own_show is None:
                progress.erase(time.monotonic() - began)
        if self._errors:
            raise self._errors[0]
