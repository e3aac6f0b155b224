"""The best constant gain."""

import numpy as np

from decfast._analysis import require_steady_noise
from decfast._base.arrays import Array, InvalidValueError, MatrixLike, broadcast_batches
from decfast._base.status import Status
from decfast._kernels.jobs.solvers import StaticJob
from decfast._problem import Problem
from decfast._problem.gains import as_start
from decfast._problem.guards import constant, point_to_sparse
from decfast._problem.lines import Lines
from decfast._problem.sparse import SparseProblem
from decfast._running.runner import run
from decfast._solution import Solution
from decfast._solvers.lines import refine_lines
from decfast._solvers.margins import has_one_optimum, solve_from_one_optimum
from decfast._solvers.modal import in_modal_form
from decfast._solvers.options import Options, search_options
from decfast._solvers.orders import solve_by_order
from decfast._solvers.outcome import SOLVED, STATUS
from decfast._solvers.pid import pid_starts
from decfast._solvers.report import report
from decfast._solvers.riccati import retry_from_qz
from decfast._solvers.sparse import solve_sparse
from decfast._solvers.tuning import tune_on_response


def solve_static(
    problem: Problem | SparseProblem,
    *,
    K0: MatrixLike = None,
    tol: float = 1e-6,
    max_iter: int = 2000,
    floor: float = 1e-6,
    restarts: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    accuracy: float | None = None,
) -> Solution:
    """The best constant gain that can be found for u = +K y: a stabilizing local optimum.

    The cost is the total from X0 or, where the problem has W, the steady cost per step or per unit of time.

    Parameters
    ----------
    K0
        A gain to start from, which need not stabilize. If it keeps the limits, the result never costs more,
        except by `accuracy` for a `SparseProblem`.
    tol
        Stop when `Solution.residual` is below this. The cost is then within about tol^2 of a minimum.
    max_iter
        The most Newton iterations from one start.
    floor
        A singular X0 (or W), such as that of one x0, leaves some directions unexcited, and the best gain for it lets
        them run to the edge of stability. So this share of each state's variance is added to it while optimizing.
        The reported cost is that of the problem as given.
    restarts
        How many seeded random starts to try after the built-in ones. By default they are tried only where
        the problem shows signs of several minima, or while no stabilizing gain has been found.
    seed
        Of those random starts. The same call gives the same result.
    workers
        Threads for a batch (default: the CPUs that this process may use) or for BLAS on one large problem.
    accuracy
        For a `SparseProblem` with many disturbances, which is optimized on random columns: more are added until the
        cost is estimated to be within this share of a minimum (default 5e-4). A descent on them stops before `tol`
        once a hundredth of this is left to gain, and so does any that gains less than that in 50 iterations.

    Raises
    ------
    SolveError
        If no stabilizing gain was found. In a batch, that member gets a status and a NaN gain instead.

    Examples
    --------
    >>> import decfast
    >>> problem = decfast.Problem([[1.1, 0.2], [0.3, 0.9]], [[1, 0], [0, 1]], Q=1, R=0.5, structure=[[1, 0], [0, 1]])
    >>> decfast.solve_static(problem).K.round(3).tolist()
    [[-0.883, 0.0], [0.0, -0.705]]
    """
    if isinstance(problem, SparseProblem):
        return solve_sparse(problem, K0, search_options(tol, max_iter, floor, restarts, seed), accuracy, workers)
    if accuracy is not None:
        raise InvalidValueError("accuracy is for the random columns of a SparseProblem; for this problem, see tol")
    shape = constant(problem, "solve_static").batch_shape
    if problem.V is not None:
        require_steady_noise(problem)
    point_to_sparse(problem)
    if K0 is not None:
        K0 = as_start(K0, problem)
        shape = broadcast_batches({"the problem": shape, "K0": K0.shape[:-2]})
    options = search_options(tol, max_iter, floor, restarts, seed)
    if problem._dynamics.delays or problem._dynamics.setpoints:
        lines = Lines.as_stated(problem, shape)
        K, outcome, history = _solve_process(lines, K0, options, workers)
        return report(lines.members((), lines.highest()), "static", K, outcome, history, lines=lines)
    K, outcome, history = _search(problem, shape, K0, options, workers)
    return report(problem, "static", K, outcome, history)


def _solve_process(lines: Lines, K0: Array | None, options: Options, workers: int | None) -> list[Array]:
    """PID loops or dead times. Each member takes the quick method if it can, and gets the lines that it needs."""

    def solve(finer: Problem, start: Array) -> list[Array]:
        return run(StaticJob, finer._batch, start.shape[:-2], (start, options), workers)

    problem, shape = lines.problem, lines.orders.shape[:-1]
    tuned = tune_on_response(lines, options, workers) if K0 is None and problem._dynamics.is_pid else None
    left = np.ones(shape, dtype=bool) if tuned is None else np.asarray(tuned[1][..., STATUS] == Status.UNSOLVED)
    outputs = _search(problem, shape, K0, options, workers) if tuned is None or left.all() else tuned
    if left.any():
        if not left.all():
            rest = lines.members(place := np.nonzero(left))
            outputs[0][place], outputs[1][place], _ = _search(rest, rest.batch_shape, None, options, workers)
        refine_lines(lines, outputs, left, solve, workers, stacklevel=4)
    return outputs


def _search(
    problem: Problem, shape: tuple[int, ...], K0: Array | None, options: Options, workers: int | None
) -> list[Array]:
    """On the states that the problem has."""
    dynamics = problem._dynamics
    if K0 is None and dynamics.setpoints:
        K0 = pid_starts(problem, workers, of_families=False)
    if K0 is None and dynamics.orders and any(dynamics.orders):
        K, outcome, history = solve_by_order(problem, options, workers)
        return [in_modal_form(problem, K), outcome, history]
    if shape and K0 is None and has_one_optimum(problem):
        outputs = solve_from_one_optimum(problem, options, workers)
    else:
        outputs = run(StaticJob, problem._batch, shape, (K0, options), workers)
    if shape or outputs[1].item(STATUS) != SOLVED:
        retry_from_qz(problem, options, *outputs)
    return outputs
