"""Solving a problem at every point of a grid."""

import functools
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from decfast._base.arrays import as_count, as_list
from decfast._base.status import SolveWarning, Status
from decfast._problem import Problem
from decfast._problem.sparse import SparseProblem
from decfast._running.threads import worker_count
from decfast._solution import Solution, tally
from decfast._solvers import solve_robust, solve_static
from decfast._sweep.building import Builder
from decfast._sweep.chunk import ALWAYS_KEPT, MESSAGE, OWN_DIMENSIONS, Task, name_clash
from decfast._sweep.grid import Grid
from decfast._sweep.location import as_folder

# Far more than a solution has fields, so that a name may be repeated.
_MOST_KEPT = 1000


def sweep(
    build: Callable[..., Problem | SparseProblem],
    grid: Mapping[str, Any],
    *,
    solver: Callable[..., Solution] = solve_static,
    vectorized: bool = False,
    keep: Iterable[str] = (),
    store: str | os.PathLike[str] | None = None,
    client: Any = None,
    workers: int | None = None,
    chunk_size: int | None = None,
    progress: bool = True,
    **options: Any,
) -> Any:
    """Solve ``build(**point)`` at every point of a grid, and return an `xarray.Dataset`.

    The Dataset has a dimension for each name in `grid`, and holds `cost`, `status`, `iterations` and `residual`,
    with `message` as a coordinate. A point whose problem is invalid gets the status INVALID_PROBLEM and its
    message, and the sweep goes on. Any other exception in `build` is raised, with the point.

    Where `build` returns a `SparseProblem`, the Dataset has `cost_error` too, and `keep` may name success and K, which
    is kept as its free entries, row by row.

    Parameters
    ----------
    grid
        Names and their values, whose product is swept. A value is a number, a string or a tuple of them.
    solver
        One of the solvers. `options` are passed to it, such as ``steps=51``. For `solve_robust`, each point's
        problem has a last batch axis for its plants.
    vectorized
        Whether `build` takes a chunk of points, as arrays with an entry or row for each, and returns a batch.
    keep
        More fields of the solution: K, P, X, step_residuals, success, poles, decay_rate, spectral_radius,
        lower_bound, gap, costs, gain_margin, phase_margin, delay_margin, peak_sensitivity, disk_gain, disk_phase.
    store
        A folder for Zarr. Each finished chunk is written to it, and the same call resumes a broken run.
    client
        A `dask.distributed.Client` whose workers solve the chunks.
    workers
        Threads for each chunk: by default every CPU or, on a cluster, one.
    chunk_size
        The most points in a chunk. By default, about a second's work.

    Examples
    --------
    >>> import decfast
    >>> def build(pole, r):
    ...     return decfast.Problem(A=pole, B=1, Q=1, R=r)
    >>> result = decfast.sweep(build, {"pole": [0.5, 2], "r": [1, 10]}, progress=False)
    >>> result.cost.values.round(2).tolist()
    [[1.13, 1.28], [4.24, 31.32]]
    """
    from decfast._sweep import cluster, driver

    for name, function in (("build", build), ("solver", solver)):
        if not callable(function):
            raise TypeError(f"{name} must be a function; found {type(function).__name__}")
    points = Grid.checked(grid, bool(vectorized))
    kept = _as_keep(keep, points)
    of_families = (solver.func if isinstance(solver, functools.partial) else solver) is solve_robust
    if of_families and {"P", "X"} & set(kept):
        raise ValueError("keep names P or X, which a sweep of solve_robust cannot keep; keep K, costs or poles")
    if client is not None:
        cluster.check_client(client)
        workers = 1 if workers is None else workers
    dataset, found = driver.run_sweep(
        Task(
            Builder(build, bool(vectorized), of_families),
            solver,
            options,
            kept,
            None if workers is None else worker_count(workers),
        ),
        points,
        None if store is None else as_folder(store),
        client,
        None if chunk_size is None else as_count("chunk_size", chunk_size),
        progress,
    )
    found.counts[Status.SOLVED] = 0
    unsettled = f"{found.remarks:,} whose real loop does not settle (see `message`)" * bool(found.remarks)
    unexcited = [f"some in which {remark}" for remark in found.unexcited]
    if faults := ", ".join(filter(None, (tally(found.counts), unsettled, *unexcited))):
        warnings.warn(f"in a sweep of {points.size:,} points: {faults}", SolveWarning, stacklevel=2)
    return dataset


def _as_keep(keep: Iterable[str], grid: Grid) -> tuple[str, ...]:
    names = [keep] if isinstance(keep, str) else as_list("keep", keep, _MOST_KEPT)
    kept = tuple(name for name in dict.fromkeys(names) if name not in (*ALWAYS_KEPT, "cost_error"))
    taken = {*ALWAYS_KEPT, MESSAGE, "decfast"}
    for name in kept:
        if name not in OWN_DIMENSIONS:
            raise ValueError(f"keep names {name!r}; expected any of {', '.join(OWN_DIMENSIONS)}")
        taken |= {name, *OWN_DIMENSIONS[name]}
    if clashes := taken & grid.axes.keys():
        raise name_clash(min(clashes))
    return kept
