"""Algorithm 1 in plain NumPy, line by line as printed: the oracle for tests and the baseline for speed."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from decfast._base.arrays import MatrixLike, as_count
from decfast._base.memory import ensure_fits
from decfast._base.status import Status
from decfast._problem import Problem
from decfast._problem.gains import as_start
from decfast._problem.guards import as_steps, discrete, single
from decfast._problem.weights import as_weight
from decfast._solution import Solution
from decfast._solvers.forward import NOT_IN_THE_PAPER, as_r_bar
from decfast._solvers.options import refuse_fields

__all__ = ["solve_forward"]


def solve_forward(
    problem: Problem,
    steps: int,
    *,
    iterations: int = 90,
    r_bar: MatrixLike = 1.0,
    P0: MatrixLike = None,
    K0: MatrixLike = None,
) -> Solution:
    """As `decfast.solve_forward`, for one problem, with none of the compiled core.

    It does not judge its result, and raises `numpy.linalg.LinAlgError` where Rbar + f'' has no Cholesky factor
    in double precision.

    Examples
    --------
    >>> import decfast
    >>> problem = decfast.Problem([[1.1, 0.2], [0.3, 0.9]], [[1, 0], [0, 1]], Q=1, R=0.5, structure=[[1, 0], [0, 1]])
    >>> decfast.baseline.solve_forward(problem, 3).K.shape
    (3, 2, 2)
    """
    single(discrete(problem), "the baseline")
    refuse_fields(problem, "the baseline", *NOT_IN_THE_PAPER)
    steps, iterations = as_steps(problem, steps), as_count("iterations", iterations)
    n, (m, q) = len(problem.X0), problem.structure.shape
    ensure_fits(8 * steps * (m * q + 1), f"a schedule of {steps:,} steps")
    matrices = [problem._explicit.A, problem._explicit.B, problem.C, problem.Q, problem.R, problem.S]
    matrices += [np.zeros((size, size)) if noise is None else noise for noise, size in ((problem.W, n), (problem.V, q))]
    stages = zip(*(np.broadcast_to(matrix, (steps, *matrix.shape[-2:])) for matrix in matrices), strict=True)
    cols, rows = np.nonzero(problem.structure.T)  # the free entries, column by column
    weight = as_r_bar(r_bar, problem)
    Rbar = weight * np.eye(len(rows)) if isinstance(weight, float) else weight

    P = problem.terminal if P0 is None else as_weight("P0", P0, n, "states")
    X = problem.X0
    x = np.zeros(len(rows)) if K0 is None else as_start(K0, problem)[rows, cols]
    gains, errors, cost = np.zeros((steps, m, q)), np.zeros(steps), 0.0
    for k, (A, B, C, Q, R, S, W, V) in enumerate(stages):
        Ups, M, Y = R + B.T @ P @ B, S.T + B.T @ P @ A, C @ X @ C.T + V
        Abar = Ups[np.ix_(rows, rows)] * Y[np.ix_(cols, cols)]
        bbar = -(M @ X @ C.T)[rows, cols]
        factor, failed = dpotrf(Rbar + 2 * Abar.T @ Abar)
        if failed:
            raise np.linalg.LinAlgError(f"Rbar + f'' is not positive definite in double precision at step {k}")
        for i in range(iterations):
            slope = 2 * Abar.T @ (Abar @ x - bbar)
            g = dpotrs(factor, slope)[0]
            for _ in range(i):
                g = dpotrs(factor, slope + Rbar.dot(g))[0]
            x = x - g
        errors[k] = np.linalg.norm(Abar @ x - bbar)

        K = gains[k]
        K[rows, cols] = x
        G = K @ C
        F = A + B @ G
        stage = Q + S @ G + G.T @ S.T + G.T @ R @ G
        cost += np.trace(stage @ X) + np.trace(K.T @ R @ K @ V)
        P = stage + F.T @ P @ F
        X = F @ X @ F.T + B @ K @ V @ K.T @ B.T + W
    cost += np.trace(problem.terminal @ X)
    status = Status.SOLVED if np.isfinite(cost) else Status.OVERFLOW
    return Solution(problem, "forward", gains, float(cost), status, iterations, float(errors.max()), errors)
