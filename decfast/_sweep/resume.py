"""Picking up a store: which chunks it lacks, and whether the same `build` and solver made the others."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decfast._analysis import evaluate
from decfast._base.status import Status
from decfast._problem import Problem
from decfast._solvers import solve_static
from decfast._sweep.building import fingerprints, same_fingerprint
from decfast._sweep.chunk import FINGERPRINT, Task
from decfast._sweep.grid import Grid, Region
from decfast._sweep.store import Store

# One stored point in twenty is built again, within these limits.
_REBUILT_SHARE, _LEAST_REBUILT, _MOST_REBUILT = 0.05, 8, 256
# Steps of the golden ratio do not fall in line with the rows of a grid.
_GOLDEN = 0.6180339887
# Two solves of one problem agree to this share of the cost.
_SAME_COST = 1e-6
# What depends on the coordinates of the states, and what on their number.
_IN_COORDINATES, _BY_STATE = {"P", "X"}, {"P", "X", "poles"}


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
        if not store.has_other_realization:
            count(status)
        for kind in {Status.SOLVED, Status.INVALID_PROBLEM} - first_of.keys():
            if (status == kind).any():
                first_of[kind] = (region, int(np.argmax(status == kind)))
    is_realized = False
    if finished:
        # An invalid point is the likeliest to have been mended since.
        for region, point in (*_sample(grid, finished), *first_of.values()):
            problem = _check_build(store, task, grid.part(region), region, point)
            is_realized |= problem is not None and _is_realized(problem)
    if Status.SOLVED in first_of and not getattr(task.solver, "__module__", "").startswith("decfast."):
        _check_solver(store, task, grid, *first_of[Status.SOLVED])
    if not store.has_other_realization:
        return missing
    outdated = _outdated(store, task, grid, finished, is_complete=not missing) if is_realized else []
    for region in outdated:
        store.reopen(region)
    for region in finished:
        if (status := store.finished(region)) is not None:
            count(status)
    return outdated + missing


def _sample(grid: Grid, regions: list[Region]) -> list[tuple[Region, int]]:
    """The first point of these chunks, the last, and others between."""
    starts = np.cumsum([0, *(grid.part(region).size for region in regions)])
    wanted = int(np.clip(_REBUILT_SHARE * starts[-1], _LEAST_REBUILT, _MOST_REBUILT))
    positions = np.unique(np.round((starts[-1] - 1) * np.append(np.arange(wanted - 1) * _GOLDEN % 1, 1)))
    chunks = np.searchsorted(starts, positions, side="right") - 1
    return [(regions[chunk], int(position - starts[chunk])) for chunk, position in zip(chunks, positions, strict=True)]


def _check_build(store: Store, task: Task, part: Grid, region: Region, point: int) -> Problem | None:
    """The point's problem, if it is valid."""
    batches = task.builder(part, np.array([point])).batches
    problem: Problem | None = batches[0][1] if batches else None
    now = np.nan if problem is None else fingerprints(problem)[0]
    then = store.read(FINGERPRINT, region)[point]
    if same_fingerprint(now, then):
        return problem
    changed = f"was made with another build: the problem at {part.point(point)} has changed"
    if problem is None or not (store.has_other_realization and np.isfinite(then) and _is_realized(problem)):
        raise store.refusal(changed)
    cost = store.read("cost", region)[point]
    # A point without a cost proves nothing, and is solved again.
    if np.isfinite(cost) and not _has_cost(store, task, part, region, point, problem):
        raise store.refusal(f"{changed}, or an earlier release misread its transfer function")
    return problem


def _is_realized(problem: Problem) -> bool:
    """The releases that made such stores had Bw and Cz for nothing but a transfer function."""
    return isinstance(problem, Problem) and problem.Bw is not None and problem.Cz is not None


def _has_cost(store: Store, task: Task, part: Grid, region: Region, point: int, problem: Problem) -> bool:
    """No realization moves the cost. A stored gain is the better witness: it needs no search, and it has a sign."""
    if task.solver is solve_static and (shape := store.own_shape("K")) == problem.structure.shape:
        cost = evaluate(problem, store.read("K", region).reshape(-1, *shape)[point])
    else:
        cost = task.solve(part.only(point))["cost"]
    return bool(np.isclose(cost.item(), store.read("cost", region)[point], rtol=_SAME_COST, atol=0))


def _outdated(store: Store, task: Task, grid: Grid, finished: list[Region], *, is_complete: bool) -> list[Region]:
    """The chunks of an earlier realization that must be solved again.

    A failure may have been the fault of that realization, and its P or X must not stand beside those of this one.
    """
    failed = [
        region
        for region in finished
        if (np.isnan(store.read("cost", region)) & np.isfinite(store.read(FINGERPRINT, region))).any()
        and _has_moved(store, task, grid.part(region), region)
    ]
    if (is_complete and not failed) or not _BY_STATE.intersection(task.keep):
        return failed
    moved = [region for region in finished if _has_moved(store, task, grid.part(region), region)]
    if moved:
        results = task.solve(grid.part(moved[0]))
        for name in sorted(_BY_STATE & results.keys()):
            if store.own_shape(name) not in (None, results[name].shape[len(grid.shape) :]):
                if is_complete:
                    return []
                raise store.refusal(f"keeps {name} for a realization of its transfer function with other states")
    return moved if _IN_COORDINATES.intersection(task.keep) else failed


def _has_moved(store: Store, task: Task, part: Grid, region: Region) -> bool:
    """Whether a transfer function of this chunk now has other coordinates."""
    stored = store.read(FINGERPRINT, region)
    valid = np.flatnonzero(np.isfinite(stored))
    return len(valid) > 0 and not all(
        all(map(same_fingerprint, fingerprints(problem), stored[points]))
        for points, problem in task.builder(part, valid).batches
    )


def _check_solver(store: Store, task: Task, grid: Grid, region: Region, point: int) -> None:
    """The name of a user's own solver says nothing of what it does now."""
    part = grid.part(region)
    if not np.isclose(
        task.solve(part.only(point))["cost"].item(), store.read("cost", region)[point], rtol=_SAME_COST, atol=0
    ):
        raise store.refusal(f"was made with another solver: the cost at {part.point(point)} has changed")
