"""The best constant gain."""

from decfast._analysis import require_steady_noise
from decfast._kernels.jobs.solvers import StaticJob
from decfast._problem import Problem, discrete
from decfast._problem.arrays import (
    MatrixLike,
    as_count,
    as_positive,
    broadcast_batches,
)
from decfast._problem.gains import as_start
from decfast._running.runner import run
from decfast._solution import Solution
from decfast._solvers.report import report

_MAX_SEED = 2**64 - 1


def solve_static(
    problem: Problem,
    *,
    K0: MatrixLike = None,
    tol: float = 1e-6,
    max_iter: int = 2000,
    floor: float = 1e-6,
    restarts: int | None = None,
    seed: int = 0,
    workers: int | None = None,
) -> Solution:
    """The best constant gain that can be found for u = +K y: a stabilizing local optimum.

    The cost is the total from X0 or, where the problem has W, the steady cost per step.

    Parameters
    ----------
    K0
        A gain to start from, which need not stabilize. The result never costs more.
    tol
        Stop when `Solution.residual` is below this. The cost is then within about tol^2 of a minimum.
    max_iter
        The most Newton iterations from one start.
    floor
        Where X0 (or W) is singular, this share of each state's variance is added to it while
        optimizing, which keeps the gain away from the edge of stability.
    restarts
        How many seeded random starts to try after the built-in ones. By default they are tried only where
        the problem shows signs of several minima, or while no stabilizing gain has been found.
    seed
        Of those random starts. The same call gives the same result.
    workers
        Threads for a batch (default: the CPUs that this process may use) or for BLAS on one large problem.

    Raises
    ------
    SolveError
        If no stabilizing gain was found. In a batch, that member gets a status and a NaN gain instead.
    """
    shape = discrete(problem).batch_shape
    require_steady_noise(problem)
    if K0 is not None:
        K0 = as_start(K0, problem)
        shape = broadcast_batches({"the problem": shape, "K0": K0.shape[:-2]})
    options = (
        K0,
        as_positive("tol", tol),
        as_count("max_iter", max_iter, least=0),
        as_positive("floor", floor, or_zero=True),
        -1 if restarts is None else as_count("restarts", restarts, least=0),
        as_count("seed", seed, least=0, most=_MAX_SEED),
    )
    return report(problem, "static", *run(StaticJob, problem._batch, shape, options, workers))
