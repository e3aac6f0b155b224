"""Picking up a store: which chunks it lacks, and whether the same `build` and solver made the others."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decfast._status import Status
from decfast._sweep.building import fingerprints, same_fingerprint
from decfast._sweep.chunk import FINGERPRINT, Task
from decfast._sweep.grid import Grid, Region
from decfast._sweep.store import Store

# One stored point in twenty is built again, within these limits.
_REBUILT_SHARE, _LEAST_REBUILT, _MOST_REBUILT = 0.05, 8, 256
# Steps of the golden ratio do not fall in line with the rows of a grid.
_GOLDEN = 0.6180339887


def missing_chunks(store: Store, task: Task, grid: Grid, count: Callable[[NDArray[Any]], None]) -> list[Region]:
    """`count` is given the statuses of each finished chunk."""
    assert store.chunk_shape is not None
    finished, missing = [], []
    first_of: dict[Status, tuple[Region, int]] = {}
    for region in grid.regions(store.chunk_shape):
        status = store.finished(region)
        if status is None:
            missing.append(region)
            continue
        finished.append(region)
        count(status)
        for kind in {Status.SOLVED, Status.INVALID_PROBLEM} - first_of.keys():
            if (status == kind).any():
                first_of[kind] = (region, int(np.argmax(status == kind)))
    if finished:
        # An invalid point is the likeliest to have been mended since.
        for region, point in (*_sample(grid, finished), *first_of.values()):
            _check_build(store, task, grid.part(region), region, point)
    if Status.SOLVED in first_of and not getattr(task.solver, "__module__", "").startswith("decfast."):
        _check_solver(store, task, grid, *first_of[Status.SOLVED])
    return missing


def _sample(grid: Grid, regions: list[Region]) -> list[tuple[Region, int]]:
    """The first point of these chunks, the last, and others between."""
    starts = np.cumsum([0, *(grid.part(region).size for region in regions)])
    wanted = int(np.clip(_REBUILT_SHARE * starts[-1], _LEAST_REBUILT, _MOST_REBUILT))
    positions = np.unique(np.round((starts[-1] - 1) * np.append(np.arange(wanted - 1) * _GOLDEN % 1, 1)))
    chunks = np.searchsorted(starts, positions, side="right") - 1
    return [(regions[chunk], int(position - starts[chunk])) for chunk, position in zip(chunks, positions, strict=True)]


def _check_build(store: Store, task: Task, part: Grid, region: Region, point: int) -> None:
    batches = task.builder(part, np.array([point])).batches
    now = fingerprints(batches[0][1])[0] if batches else np.nan
    if not same_fingerprint(now, store.read(FINGERPRINT, region)[point]):
        raise store.refusal(f"was made with another build: the problem at {part.point(point)} has changed")


def _check_solver(store: Store, task: Task, grid: Grid, region: Region, point: int) -> None:
    """The name of a user's own solver says nothing of what it does now."""
    part = grid.part(region)
    if not np.isclose(
        task.solve(part.only(point))["cost"].item(), store.read("cost", region)[point], rtol=1e-6, atol=0
    ):
        raise store.refusal(f"was made with another solver: the cost at {part.point(point)} has changed")
