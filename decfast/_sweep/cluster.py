"""Chunks on Dask distributed. Results come back to the caller, who alone writes them."""

import itertools
import logging
import math
import pickle
import queue
import time
import uuid
import warnings
from collections.abc import Callable, Generator, Iterator
from typing import Any

from decfast._base.extras import require
from decfast._sweep.chunk import Results, Task
from decfast._sweep.grid import Grid, Region

# An adaptive cluster asks for a worker for every five seconds of work that it can see. With three times that in
# flight for each thread it keeps growing, and memory still does not depend on the size of the grid.
_SECONDS_IN_FLIGHT = 15
# One chunk running and one waiting keep a thread busy. The most keeps tiny chunks from flooding the scheduler.
_LEAST_PER_THREAD, _MOST_PER_THREAD = 2, 64
# Before any chunk has been timed, this many show a cluster work for a dozen workers.
_LEAST_IN_FLIGHT = 64
# How often a wait looks for new workers, and how long it is silent without any: as long as a local one takes to start.
_WAKE_SECONDS, _PATIENCE_SECONDS = 1.0, 5.0


def check_client(client: Any) -> None:
    if not isinstance(client, require("distributed", "cluster").Client):
        raise TypeError(f"client must be a dask.distributed.Client; found {type(client).__name__}")
    if client.asynchronous:
        raise ValueError("client is asynchronous; expected one that blocks, since sweep does")


def chunks_in_flight(threads: int, chunk_seconds: float) -> int:
    per_thread = _SECONDS_IN_FLIGHT / max(chunk_seconds, _SECONDS_IN_FLIGHT / _MOST_PER_THREAD)
    return max(threads * max(math.ceil(per_thread), _LEAST_PER_THREAD), _LEAST_IN_FLIGHT)


def solve_on_cluster(
    client: Any, task: Task, grid: Grid, regions: Iterator[Region]
) -> Generator[tuple[Region, Results], None, None]:
    """In the order in which they finish. Dask runs the chunks of a lost worker again."""
    first = next(regions, None)
    if first is None:
        return
    regions = itertools.chain([first], regions)
    shared, solve, workforce = _send_once(client, task), _remote_solver(), _Workforce(client)
    in_flight: dict[Any, Region] = {}
    # Dask's own `wait` needs a default client.
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    seconds = math.inf
    try:
        while True:
            room = chunks_in_flight(workforce.threads(), seconds) - len(in_flight)
            for region in itertools.islice(regions, max(room, 0)):
                future = client.submit(solve, shared, pickle.dumps(grid.part(region)), key=_new_key("chunk"))
                in_flight[future] = region
                future.add_done_callback(finished.put)
            if not in_flight:
                return
            try:
                future = finished.get(timeout=_WAKE_SECONDS)
            except queue.Empty:
                continue
            results, seconds = future.result()
            yield in_flight.pop(future), results
            future.release()
    finally:
        if client.status == "running":
            client.cancel([*in_flight, shared])


def _new_key(kind: str) -> str:
    """Dask learns how long tasks take by the words that their keys start with."""
    return f"decfast_{kind}-{uuid.uuid4().hex}"


def _send_once(client: Any, task: Task) -> Any:
    """As a task's result, which Dask can make again. Scattered data needs a worker at once, and is lost with it."""
    try:
        pickled = require("cloudpickle", "cluster").dumps(task)
    except (TypeError, pickle.PicklingError) as error:
        raise TypeError(f"build, solver and options must be picklable to reach a cluster: {error}") from error
    with warnings.catch_warnings():  # Dask's advice is to scatter it
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(bytes, pickled, key=_new_key("build"))


def _remote_solver() -> Callable[[bytes, bytes], tuple[Any, float]]:
    """A local function travels by value, and its arguments are bytes, so a scheduler needs none of our modules."""

    def solve(pickled_task: bytes, pickled_part: bytes) -> tuple[Any, float]:
        try:
            # Afresh for each chunk, so that the threads of a worker never share a `build` that changes its own data.
            task, part = pickle.loads(pickled_task), pickle.loads(pickled_part)
        except ImportError as error:
            raise ImportError(
                f"a worker of the cluster cannot load the sweep: {error}. Every worker needs the same decfast as "
                "the caller, and the modules that build and solver come from"
            ) from error
        began = time.monotonic()
        return task.solve(part), time.monotonic() - began

    return solve


class _Workforce:
    """Counts a cluster's threads, and says when it has had none for a while. It may yet get some, so that is all."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._deadline = time.monotonic() + _PATIENCE_SECONDS

    def threads(self) -> int:
        threads: int = sum(self._client.nthreads().values())
        if threads:
            self._deadline = time.monotonic() + _PATIENCE_SECONDS
        elif time.monotonic() >= self._deadline:
            self._deadline = math.inf
            logging.getLogger("decfast").warning(
                "decfast: the cluster has no workers, and the sweep is waiting for one. "
                "Start some, as with cluster.scale(2) or cluster.adapt(), or stop with Ctrl-C"
            )
        return threads
