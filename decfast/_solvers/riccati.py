"""The one fallback for a Riccati equation: SciPy's QZ method, which succeeds on some plants that defeat doubling."""

import warnings

import numpy as np

from decfast._base.arrays import Array
from decfast._base.status import WITH_GAIN, Status
from decfast._kernels.jobs.solvers import StaticJob
from decfast._problem import Problem
from decfast._problem.fields import discounted_plant
from decfast._running.runner import run
from decfast._solvers.options import Options
from decfast._solvers.outcome import COST, STATUS

_DOUBTFUL = [Status.NO_PROGRESS, Status.NONE_FOUND, Status.INACCURATE]


def solve_by_qz(A: Array, B: Array, Q: Array, R: Array, S: Array, continuous: bool) -> tuple[Array, Array]:
    """K, for u = +K x, and P. The weights may be indefinite. Raises LinAlgError where there is no solution."""
    import scipy.linalg

    solve = scipy.linalg.solve_continuous_are if continuous else scipy.linalg.solve_discrete_are
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", scipy.linalg.LinAlgWarning)
        try:
            P = np.asarray(solve(A, B, Q, R, s=S if S.any() else None), dtype=np.float64)
        except ValueError as error:
            raise np.linalg.LinAlgError(str(error)) from error
        Ups, M = (R, S.T + B.T @ P) if continuous else (R + B.T @ P @ B, S.T + B.T @ P @ A)
        K = -np.linalg.solve(Ups, M)
    if not np.isfinite(K).all():
        raise np.linalg.LinAlgError("the gain overflows")
    return K.astype(np.float64), P


def retry_from_qz(problem: Problem, options: Options, K: Array, outcome: Array, history: Array) -> None:
    """Solve each doubtful member that is a plain Riccati equation again from SciPy's gain, so as never to do worse.

    The better of the two runs is kept whole, with the status that the kernel gave it.
    """
    has_pattern = problem.structure.shape != problem.B.shape[:-3:-1] or not problem.structure.all()
    if has_pattern or problem.bounds is not None or problem.shared is not None:
        return
    for index in map(tuple, np.argwhere(np.isin(outcome[..., STATUS], _DOUBTFUL))):
        member = problem._member(index, outcome.shape[:-1])._explicit
        if not np.array_equal(member.C, np.eye(len(member.A))) or (member.V is not None and member.V.any()):
            continue
        try:
            start, _ = solve_by_qz(
                *discounted_plant(member.A, member.B, member.discount, member.dt),
                member.Q,
                member.R,
                member.S,
                member.dt == 0,
            )
        except np.linalg.LinAlgError:
            continue
        new_K, new_outcome, new_history = run(StaticJob, member._batch, (), (start, options), 1)
        is_better = new_outcome[STATUS] == Status.SOLVED or not new_outcome[COST] >= outcome[index][COST]
        if is_better and new_outcome[STATUS] in WITH_GAIN:
            K[index], outcome[index] = new_K, new_outcome
            if not index:
                history[:] = new_history
