"""Chunks on Dask distributed. Results come back to the caller, who alone writes them."""

import itertools
from collections.abc import Generator, Iterator
from typing import Any

from decfast._extras import require
from decfast._sweep.chunk import Results, Task
from decfast._sweep.grid import Grid, Region

# One chunk running and one waiting for each thread keep the workers busy and the caller's memory flat.
_IN_FLIGHT_PER_THREAD = 2


def check_client(client: Any) -> None:
    if not isinstance(client, require("distributed", "cluster").Client):
        raise TypeError(f"client must be a dask.distributed.Client; found {type(client).__name__}")


def solve_on_cluster(
    client: Any, task: Task, grid: Grid, regions: Iterator[Region]
) -> Generator[tuple[Region, Results], None, None]:
    """In the order in which they finish. Dask runs the chunks of a lost worker again."""
    wait = require("distributed", "cluster").wait
    in_flight: dict[Any, Region] = {}
    try:
        while True:
            room = _IN_FLIGHT_PER_THREAD * max(sum(client.nthreads().values()), 1) - len(in_flight)
            for region in itertools.islice(regions, max(room, 0)):
                in_flight[client.submit(_solve_chunk, task, grid.part(region), pure=False)] = region
            if not in_flight:
                return
            for future in wait(list(in_flight), return_when="FIRST_COMPLETED").done:
                yield in_flight.pop(future), future.result()
                future.release()
    finally:
        if in_flight and client.status == "running":
            client.cancel(list(in_flight))


def _solve_chunk(task: Task, grid: Grid) -> Results:
    return task.solve(grid)
