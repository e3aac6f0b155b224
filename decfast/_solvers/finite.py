"""The best gain schedule."""

from decfast._base.arrays import (
    MatrixLike,
    broadcast_batches,
)
from decfast._kernels.jobs.solvers import FiniteJob
from decfast._problem import Problem
from decfast._problem.gains import as_schedule, as_start
from decfast._problem.guards import as_steps, discrete
from decfast._running.runner import run
from decfast._solution import Solution
from decfast._solvers.options import LIMITS, refuse_fields, search_options
from decfast._solvers.report import report


def solve_finite(
    problem: Problem,
    steps: int,
    *,
    K0: MatrixLike = None,
    tol: float = 1e-6,
    max_iter: int = 5000,
    floor: float = 1e-5,
    restarts: int | None = None,
    seed: int = 0,
    workers: int | None = None,
) -> Solution:
    """The best gain schedule that can be found for u(k) = +K(k) y(k): a local optimum.

    Parameters
    ----------
    steps
        The number of gains, which is N + 1 for Li, Sun and Zhang.
    K0
        A gain or a schedule to start from. The result never costs more.
    tol
        Stop when `Solution.residual` is below this. The cost is then within about tol^2 of a minimum.
    max_iter
        The most iterations from one start.
    floor
        Where X0 or W is singular or absent, this share of each state's initial variance is added to it
        while optimizing. Without it the gains of a noise-free problem can grow without bound.
    restarts
        How many seeded random starts to try after the built-in ones. By default they are tried only where
        the problem shows signs of several minima.
    seed
        Of those random starts. The same call gives the same result.
    workers
        Threads for a batch (default: the CPUs that this process may use) or for BLAS on one large problem.

    Raises
    ------
    SolveError
        If the cost overflows. In a batch, that member gets a status and a NaN gain instead.

    Examples
    --------
    >>> import decfast
    >>> problem = decfast.Problem([[1.1, 0.2], [0.3, 0.9]], [[1, 0], [0, 1]], Q=1, R=0.5, structure=[[1, 0], [0, 1]])
    >>> decfast.solve_finite(problem, steps=20).K.shape
    (20, 2, 2)
    """
    shape = discrete(problem).batch_shape
    refuse_fields(problem, "solve_finite", *LIMITS)
    steps = as_steps(problem, steps)
    if K0 is not None:
        K0 = as_schedule("K0", as_start(K0, problem), steps)
        shape = broadcast_batches({"the problem": shape, "K0": K0.shape[:-3]})
    options = (steps, K0, search_options(tol, max_iter, floor, restarts, seed))
    return report(problem, "finite", *run(FiniteJob, problem._batch, shape, options, workers))
