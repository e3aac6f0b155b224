"""Running a compiled job over a batch: memory, threads, progress and Ctrl-C."""

import contextlib
import functools
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from decfast._base.arrays import Array
from decfast._base.memory import ensure_fits, ensure_left, fits
from decfast._kernels.jobs.job import Batch, Job
from decfast._running import progress
from decfast._running.cores import FreeCores
from decfast._running.pool import THREAD_NAME, Pool, Pulse
from decfast._running.threads import Limit, limit_blas, worker_count

# Below this size the threads of BLAS gain a fifth or so, which is not worth last digits that vary with the load.
_LEAST_SHARED_SIZE = 300
# Of a workspace's spare part, no more than this share is first touched between two looks at the memory.
_RESERVE = 0.05

Result = TypeVar("Result")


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
    size = job.workspace_bytes + (math.prod(shape) * job.output_bytes if shape else job.output_bytes)
    if not fits(size):
        ensure_fits(size, "this batch" if shape else "this problem", job.spare_bytes)
    outputs = job.new_outputs()

    if pulse := _within_task.pulse:
        job.run(outputs, 0, math.prod(shape), pulse)
    elif shape:
        _run_batch(job, functools.partial(kind, batch, shape, *options), outputs, math.prod(shape), workers)
    elif batch.is_small and (job.most_threads < 2 or worker_count(workers) == 1):
        if workers is not None:
            worker_count(workers)
        try:
            job.run(outputs, 0, 1, progress.show_iterations)
        finally:
            if job.seconds > 1:
                progress.erase(job.seconds)
    else:
        _run_one(job, outputs, batch.size, workers)
    return outputs


def _run_batch(job: Job, another: Callable[[], Job], outputs: list[Array], members: int, workers: int | None) -> None:
    threads = min(worker_count(workers), members)
    while threads > 1 and not fits(threads * job.workspace_bytes + members * job.output_bytes):
        threads //= 2
    jobs = [job, *(another() for _ in range(threads - 1))]
    with limit_blas(1) as limit:
        _run_in_threads(jobs, outputs, members, limit)


def _run_one(job: Job, outputs: list[Array], size: int, workers: int | None) -> None:
    """One problem that threads can help with: those that share the plants of a family, or else those of BLAS."""
    if job.most_threads > 1 and (helpers := min(worker_count(workers), job.most_threads) - 1):
        with limit_blas(1) as limit, _helping(job, helpers, limit):
            _run_in_threads([job], outputs, 1, limit)
    else:
        with limit_blas(1 if workers is None else worker_count(workers)) as limit:
            follows_load = workers is None and size >= _LEAST_SHARED_SIZE
            _run_in_threads([job], outputs, 1, limit, FreeCores(limit.change) if follows_load else None)


def _run_in_threads(
    jobs: list[Job], outputs: list[Array], members: int, limit: Limit, cores: FreeCores | None = None
) -> None:
    pool = Pool([functools.partial(job.run, outputs) for job in jobs], members, limit.obey, jobs[0].grain)
    began, may_run_out = time.monotonic(), not fits(jobs[0].workspace_bytes)

    def watch() -> None:
        if may_run_out:  # it was let in for the part of its workspace that most problems touch
            ensure_left(_RESERVE * jobs[0].spare_bytes, "this problem needs more memory than most of its size")
        if members == 1:
            progress.show_iterations(time.monotonic() - began, *pool.latest)
        else:
            progress.show_members(time.monotonic() - began, pool.done, members)
        if cores is not None:
            cores.look()

    try:
        pool.work(watch)
    finally:
        progress.erase(time.monotonic() - began)


def run_each(tasks: Sequence[Callable[[], Result]], workers: int | None, show: Callable[[], None]) -> list[Result]:
    """The results of functions that call `run`, on several threads. `show` is called ten times a second."""
    results: dict[int, Result] = {}

    def run_some(start: int, stop: int, pulse: Pulse) -> None:
        _within_task.pulse = pulse
        for index in range(start, stop):
            check_cancelled()
            results[index] = tasks[index]()

    if tasks:
        with limit_blas(1) as limit:
            Pool([run_some] * min(worker_count(workers), len(tasks)), len(tasks), limit.obey).work(show)
    return [results[index] for index in range(len(tasks))]


def check_cancelled() -> None:
    """For a long loop in a task of `run_each`."""
    if pulse := _within_task.pulse:
        pulse(0, 0, math.nan)


@contextlib.contextmanager
def _helping(job: Job, count: int, limit: Limit) -> Iterator[None]:
    """Threads that share the plants of the job's one family."""

    def assist() -> None:
        limit.obey()
        job.assist()

    job.enlist()
    try:
        for _ in range(count):
            threading.Thread(target=assist, name=THREAD_NAME, daemon=True).start()
        yield
    finally:
        job.dismiss()
