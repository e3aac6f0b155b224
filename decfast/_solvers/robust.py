"""One constant gain for several plants."""

import math

import numpy as np

from decfast._analysis import require_steady_noise
from decfast._base.arrays import Array, InvalidValueError, MatrixLike, as_real, broadcast_batches, frozen
from decfast._base.memory import ensure_fits, ensure_range_fits
from decfast._kernels.jobs.solvers import RobustJob
from decfast._problem import Problem
from decfast._problem.fields import as_flag
from decfast._problem.gains import as_start
from decfast._problem.guards import constant
from decfast._problem.lines import Lines
from decfast._running.runner import run
from decfast._solution import Solution
from decfast._solvers.lines import refine_lines
from decfast._solvers.modal import in_modal_form
from decfast._solvers.options import Options, search_options
from decfast._solvers.orders import climb_orders
from decfast._solvers.pid import pid_starts
from decfast._solvers.report import Family, report

# Sizing a workspace visits every plant, so beyond this many it is first estimated from a few of them.
_MOST_SIZED, _FEW = 1000, 8


def solve_robust(
    problem: Problem,
    *,
    worst: bool = False,
    weights: MatrixLike = None,
    K0: MatrixLike = None,
    tol: float = 1e-6,
    max_iter: int = 2000,
    floor: float = 1e-6,
    restarts: int | None = None,
    seed: int = 0,
    workers: int | None = None,
) -> Solution:
    """The best constant gain that can be found for all of the plants along the problem's last batch axis.

    It stabilizes every listed plant. Nothing is promised for a plant between them: check those with `evaluate`.
    Earlier axes remain a batch. The other options are those of `solve_static`.

    Parameters
    ----------
    worst
        Minimize the worst of the plants' costs, and not their mean. It ends within about 100 tol of a minimum.
    weights
        Of each plant in the mean, which are equal by default. A plant with no weight is only stabilized.
    workers
        Threads, by default one for each CPU that this process may use. The result is the same for any number.

    Returns
    -------
    A `Solution` whose `cost` is the mean or the worst. Its `costs`, `poles`, `P` and `X` have an axis for the plants.

    Raises
    ------
    SolveError
        If no gain was found that stabilizes them all. It names the plants that were left unstable.

    Examples
    --------
    >>> import decfast
    >>> plants = decfast.Problem(A=1.2, B=[[[0.5]], [[1]], [[2]]], Q=1, R=1)
    >>> decfast.solve_robust(plants, worst=True).costs.round(2).tolist()
    [3.99, 2.04, 3.99]
    """
    *leading, count = constant(problem, "solve_robust").batch_shape or (1,)
    shape, worst = tuple(leading), as_flag("worst", worst)
    options = search_options(tol, max_iter, floor, restarts, seed)
    _ensure_family_fits(problem, count, options, worst)
    shares = _as_shares(weights, count, worst)
    require_steady_noise(problem)
    if K0 is not None:
        K0 = as_start(K0, problem)
        shape = broadcast_batches({"the problem without its last axis": shape, "K0": K0.shape[:-2]})
    elif problem._dynamics.is_pid:
        K0 = pid_starts(problem, workers, of_families=True)

    def solve(level: Problem, start: Array | None) -> list[Array]:
        own = shape if start is None else np.broadcast_shapes(level.batch_shape[:-1], start.shape[:-2])
        return run(
            RobustJob, _with_common_bounds(level)._batch, own, (start, options, K0 is None, shares, worst), workers
        )

    bounded = _with_common_bounds(problem)
    has_orders = K0 is None and any(problem._dynamics.orders)
    K, outcome, history, nearest = climb_orders(bounded, solve) if has_orders else solve(bounded, K0)
    if has_orders:
        K = in_modal_form(bounded, K, of_families=True)
    family, lines = Family(None if worst else shares, nearest), None
    if problem._dynamics.delays:
        lines, every = Lines.as_stated(problem, shape, of_families=True), np.ones(shape, dtype=bool)
        refine_lines(lines, [K, outcome, history, nearest], every, solve, workers, stacklevel=3)
        problem = lines.members((), lines.highest())
    return report(problem, "robust", K, outcome, history, family=family, lines=lines)


def _ensure_family_fits(problem: Problem, count: int, options: Options, worst: bool) -> None:
    if count > _MOST_SIZED:
        few, twice = (RobustJob(problem._batch, (), None, options, True, np.ones(n), worst) for n in (_FEW, 2 * _FEW))
        ensure_fits((twice.workspace_bytes - few.workspace_bytes) / _FEW * count, f"a family of {count:,} plants")


def _as_shares(weights: MatrixLike, count: int, worst: bool) -> Array:
    if weights is None:
        return frozen(np.full(count, 1 / count))
    if worst:
        raise InvalidValueError("weights are for the mean, and worst=True cannot honour them; scale Q and R instead")
    ensure_range_fits("weights", weights)
    is_list = np.ndim(weights) <= 2 and math.prod(np.shape(weights)) == count
    given = as_real("weights", weights, core=1).ravel() if is_list else np.zeros(0)
    if not is_list or (given < 0).any() or not given.any():
        raise InvalidValueError(f"weights must be {count} numbers, one for each plant: none negative, and not all zero")
    scaled = given / given.max()
    return frozen(scaled / scaled.sum())


def _with_common_bounds(problem: Problem) -> Problem:
    """The one gain has to keep the bounds of every plant."""
    if problem.bounds is None or problem.bounds.ndim == 3 or problem.bounds.shape[-3] == 1:
        return problem
    low, high = problem.bounds
    return problem.replace(bounds=(low.max(axis=-3, keepdims=True), high.min(axis=-3, keepdims=True)))
