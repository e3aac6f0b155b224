"""Algorithm 1 of the paper."""

from typing import Literal

import numpy as np

from decfast._base.arrays import (
    Array,
    MatrixLike,
    as_count,
    as_positive,
    as_real,
    broadcast_batches,
)
from decfast._kernels.jobs.solvers import ForwardJob
from decfast._problem import Problem
from decfast._problem.gains import as_start
from decfast._problem.guards import as_steps, discrete
from decfast._problem.weights import as_weight
from decfast._running.runner import run
from decfast._solution import Solution
from decfast._solvers.options import LIMITS, refuse_fields
from decfast._solvers.report import report

NOT_IN_THE_PAPER = ("discount", *LIMITS)


def solve_forward(
    problem: Problem,
    steps: int,
    *,
    iterations: int = 90,
    r_bar: MatrixLike = 1.0,
    P0: MatrixLike = None,
    K0: MatrixLike = None,
    inner: Literal["auto", "recursion"] = "auto",
    workers: int | None = None,
) -> Solution:
    """Algorithm 1 of Li, Sun and Zhang, for u(k) = +K(k) y(k).

    This is a heuristic. Its gains are not optimal, need not make the state decay, and with one x0 are fit
    for that state alone. A `SolveWarning` says when the state has not decayed or the last gain is unstable.

    Parameters
    ----------
    steps
        The number of gains, the paper's N + 1.
    iterations
        The paper's I: the number of updates of the gain in each step.
    r_bar
        The paper's Rbar: a positive scalar, or a positive definite matrix (or its diagonal) with a row for
        each free entry of K, taken column by column.
    P0
        Where the forward Riccati equation starts. Defaults to the problem's terminal weight.
    K0
        The first iterate of the first step. Defaults to zero.
    inner
        "recursion" runs the paper's nested loop as printed. "auto" gets the same iterates from their closed
        form, far sooner and more accurately.
    workers
        Threads for a batch (default: the CPUs that this process may use) or for BLAS on one large problem.

    Raises
    ------
    SolveError
        On overflow. In a batch, that member gets a status and a NaN gain instead.

    Examples
    --------
    >>> import decfast
    >>> problem = decfast.Problem([[1.1, 0.2], [0.3, 0.9]], [[1, 0], [0, 1]], Q=1, R=0.5, structure=[[1, 0], [0, 1]])
    >>> round(decfast.solve_forward(problem, steps=20).cost, 3)
    3.014
    """
    shape = discrete(problem).batch_shape
    refuse_fields(problem, "solve_forward", *NOT_IN_THE_PAPER)
    if inner not in ("auto", "recursion"):
        raise ValueError(f'inner must be "auto" or "recursion"; found {inner!r}')
    r_bar = as_r_bar(r_bar, problem)
    if P0 is not None:
        P0 = as_weight("P0", P0, problem.A.shape[-1], "states")
    if K0 is not None:
        K0 = as_start(K0, problem)
    for name, matrix in (("r_bar", r_bar), ("P0", P0), ("K0", K0)):
        if isinstance(matrix, np.ndarray):
            shape = broadcast_batches({"the problem": shape, name: matrix.shape[:-2]})
    options = (
        as_steps(problem, steps),
        as_count("iterations", iterations),
        r_bar,
        P0,
        K0,
        inner == "recursion",
    )
    return report(problem, "forward", *run(ForwardJob, problem._batch, shape, options, workers))


def as_r_bar(r_bar: MatrixLike, problem: Problem) -> float | Array:
    if isinstance(r_bar, float):
        return as_positive("r_bar", r_bar)
    given = as_real("r_bar", r_bar)
    if given.ndim == 0:
        return as_positive("r_bar", given.item())
    matrix = as_weight("r_bar", given, int(np.count_nonzero(problem.structure)), "free entries of K")
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise ValueError("r_bar is singular; expected a positive definite matrix") from None
    return matrix
