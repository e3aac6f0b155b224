"""The three solvers: check the options, run a kernel over the batch, report."""

import warnings
from typing import Literal

import numpy as np

from decfast import _progress
from decfast._analysis import fixed_modes, require_steady_noise
from decfast._arrays import (
    Array,
    MatrixLike,
    as_count,
    as_positive,
    as_real,
    broadcast_batches,
    first_index,
)
from decfast._gains import as_schedule, as_start
from decfast._kernels.solver_jobs import FiniteJob, ForwardJob, StaticJob
from decfast._problem import Problem, discrete
from decfast._runner import run
from decfast._solution import Method, Solution, tally
from decfast._status import WITH_GAIN, SolveError, SolveWarning, Status
from decfast._weights import as_weight

_STATUSES = tuple(Status)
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
    return _report(problem, "static", *run(StaticJob, problem._batch, shape, options, workers))


def solve_finite(
    problem: Problem,
    steps: int,
    *,
    K0: MatrixLike = None,
    tol: float = 1e-6,
    max_iter: int = 5000,
    floor: float = 1e-5,
    workers: int | None = None,
) -> Solution:
    """The best gain schedule that can be found for u(k) = +K(k) y(k): a local optimum, as in Theorem 1.

    Parameters
    ----------
    steps
        The number of gains, the paper's N + 1.
    K0
        A gain or a schedule to start from. The result never costs more.
    tol
        Stop when `Solution.residual` is below this. The cost is then within about tol^2 of a minimum.
    max_iter
        The most iterations from one start.
    floor
        Where X0 or W is singular or absent, this share of each state's initial variance is added to it
        while optimizing. Without it the gains of a noise-free problem can grow without bound.
    workers
        Threads for a batch (default: the CPUs that this process may use) or for BLAS on one large problem.

    Raises
    ------
    SolveError
        If the cost overflows. In a batch, that member gets a status and a NaN gain instead.
    """
    shape = discrete(problem).batch_shape
    steps = as_count("steps", steps)
    if K0 is not None:
        K0 = as_schedule("K0", as_start(K0, problem), steps)
        shape = broadcast_batches({"the problem": shape, "K0": K0.shape[:-3]})
    options = (
        steps,
        K0,
        as_positive("tol", tol),
        as_count("max_iter", max_iter, least=0),
        as_positive("floor", floor, or_zero=True),
    )
    return _report(problem, "finite", *run(FiniteJob, problem._batch, shape, options, workers))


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
    """
    shape = discrete(problem).batch_shape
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
        as_count("steps", steps),
        as_count("iterations", iterations),
        r_bar,
        P0,
        K0,
        inner == "recursion",
    )
    return _report(problem, "forward", *run(ForwardJob, problem._batch, shape, options, workers))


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


def _report(problem: Problem, method: Method, K: Array, outcome: Array, trace: Array) -> Solution:
    """The solution from a kernel's arrays, with the error or warning that its status calls for."""
    if outcome.ndim > 1:
        cost, residual, iterations, status = (outcome[..., field] for field in range(4))
        status = status.astype(np.int8)
        solution = Solution(problem, method, K, cost.copy(), status, iterations.astype(np.int64), residual.copy())
        if method == "forward":
            solution.step_residuals = trace
        unsolved = status != Status.SOLVED
        if unsolved.any() and _progress.reporting.get():
            index = first_index(unsolved)
            warnings.warn(
                f"in a batch of {status.size}: {tally(np.bincount(status[unsolved]))}. "
                f"The first is at {index}: {Status(status[index]).message}",
                SolveWarning,
                stacklevel=3,
            )
        return solution

    cost, residual, iterations, code, radius, recorded = outcome.tolist()
    ending = _STATUSES[int(code)]
    solution = Solution(problem, method, K, cost, ending, int(iterations), residual)
    if method == "forward":
        solution.step_residuals = trace
    else:
        solution.history = trace[: int(recorded)].copy()
    if ending not in WITH_GAIN:
        raise SolveError(ending.message + _evidence(problem, ending, radius), solution)
    if ending is not Status.SOLVED:
        reached = "" if method == "forward" else f" (residual {residual:.2g})"
        warnings.warn(ending.message + reached, SolveWarning, stacklevel=3)
    return solution


def _evidence(problem: Problem, status: Status, radius: float) -> str:
    if status is Status.NONE_FOUND:
        return f". The best spectral radius reached was {radius:.9g}"
    if status is Status.UNSTABLE_FIXED_MODE:
        modes = fixed_modes(problem)
        unstable = modes[np.abs(modes) >= min(1.0, radius) * (1 - 1e-9)]
        return ". Unstable fixed modes: " + ", ".join(f"{mode if mode.imag else mode.real:.6g}" for mode in unstable)
    return ""
