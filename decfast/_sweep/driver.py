"""Running a sweep: which chunks are missing, where they are solved, and where their results go."""

import contextlib
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decfast._base.extras import require
from decfast._base.status import SUCCESSFUL, Status
from decfast._problem.excitation import UNEXCITED
from decfast._problem.sparse import SparseProblem
from decfast._running.threads import worker_count
from decfast._sweep import cluster
from decfast._sweep.chunk import MESSAGE, Task
from decfast._sweep.grid import Grid
from decfast._sweep.identity import identity_of
from decfast._sweep.memory import InMemory
from decfast._sweep.resume import missing_chunks
from decfast._sweep.store import Store, locked

# A chunk should take about a second, which hides the cost of storing it and loses little to a failure.
# That is this much of n^3 times the number of points.
_CHUNK_WORK = 2e6
_LARGEST_CHUNK = {True: 16_384, False: 2_048}  # by `vectorized`: one call of build each takes longer
# A small sweep is still cut up, where a progress bar, a store or a cluster gains by it, but into no fewer points.
_LEAST_CHUNKS, _LEAST_POINTS = 16, 16


def new_chunk_shape(task: Task, grid: Grid, chunk_size: int | None, is_watched: bool = True) -> tuple[int, ...]:
    if chunk_size is not None:
        return grid.chunk_shape(chunk_size)
    batches = task.builder(grid, np.array([0])).batches
    if batches and isinstance(batches[0][1], SparseProblem):  # which has every thread to itself
        return grid.chunk_shape(1)
    states = batches[0][1].A.shape[-1] if batches else 10
    plants = math.prod(batches[0][1].batch_shape) if batches else 1
    size = min(_CHUNK_WORK / plants / states**3, _LARGEST_CHUNK[task.builder.vectorized])
    size = min(size, max(grid.size / (_LEAST_CHUNKS if is_watched else 1), _LEAST_POINTS))
    return grid.chunk_shape(max(int(size), worker_count(task.workers)))


class Tally:
    """The number of points with each status, shown on a progress bar."""

    def __init__(self) -> None:
        self.counts = np.zeros(len(Status), dtype=np.int64)
        self.remarks = 0  # solved points whose real loop does not settle
        self.unexcited: list[str] = []  # the first message of a point that nothing moves

    def add(self, status: NDArray[Any]) -> None:
        self.counts += np.bincount(status.ravel(), minlength=len(Status))

    @property
    def failures(self) -> dict[str, int]:
        return {"failed": int(self.counts.sum() - self.counts[list(SUCCESSFUL)].sum())}


def run_sweep(
    task: Task, grid: Grid, path: Path | None, client: Any, chunk_size: int | None, progress: bool
) -> tuple[Any, Tally]:
    require("xarray", "sweep")
    with warnings.catch_warnings():  # in a notebook without widgets, the bar of text does as well
        warnings.filterwarnings("ignore", "IProgress not found")
        tqdm = require("tqdm.auto", "sweep").tqdm
    tally = Tally()
    with contextlib.ExitStack() as stack:
        output: InMemory | Store
        if path is None:
            output = InMemory(grid)
            missing = grid.regions(new_chunk_shape(task, grid, chunk_size, progress or client is not None))
        else:
            stack.enter_context(locked(path))
            output = Store(path, grid, identity_of(grid, task.solver, task.options, task.keep))
            if output.chunk_shape is None:
                output.chunk_shape = new_chunk_shape(task, grid, chunk_size)
                missing = grid.regions(output.chunk_shape)
            else:
                missing = iter(missing_chunks(output, task, grid, tally.add))

        done = int(tally.counts.sum())
        bar = tqdm(total=grid.size, initial=done, unit=" points", postfix=tally.failures, disable=not progress)
        stack.enter_context(bar)
        if client is None:
            solved = ((region, task.solve(grid.part(region))) for region in missing)
        else:
            solved = stack.enter_context(contextlib.closing(cluster.solve_on_cluster(client, task, grid, missing)))
        for region, results in solved:
            output.write(region, results)
            tally.add(results["status"])
            remarks = list(filter(None, results[MESSAGE][results["status"] == Status.SOLVED]))
            unexcited = [remark for remark in remarks if UNEXCITED in remark]
            tally.remarks += len(remarks) - len(unexcited)
            tally.unexcited = tally.unexcited or unexcited[:1]
            bar.set_postfix(tally.failures, refresh=False)
            bar.update(results["status"].size)
        return output.dataset(), tally
