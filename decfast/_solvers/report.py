"""From a kernel's arrays to a solution, with the error or warning that its status calls for."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from decfast._analysis import ON_THE_EDGE
from decfast._problem import Problem
from decfast._problem.arrays import (
    Array,
    first_index,
)
from decfast._running import progress
from decfast._solution import Method, Solution, tally
from decfast._solvers.diagnosis import explain_failure, explain_family_failure, only_member
from decfast._solvers.outcome import COST, GROWTH, ITERATIONS, RESIDUAL, STATUS, TRACE_ROWS
from decfast._status import WITH_GAIN, SolveError, SolveWarning, Status

_STATUSES = tuple(Status)


class Family(NamedTuple):
    """What `solve_robust` adds."""

    weights: Array | None  # None for the worst cost
    nearest: Array  # where no gain was found, the one that came nearest


def report(
    problem: Problem, method: Method, K: Array, outcome: Array, trace: Array, *, family: Family | None = None
) -> Solution:
    weights = None if family is None else family.weights
    if outcome.ndim > 1:
        cost, residual, iterations, status = (outcome[..., field] for field in (COST, RESIDUAL, ITERATIONS, STATUS))
        status = status.astype(np.int8)
        solution = Solution(
            problem, method, K, cost.copy(), status, iterations.astype(np.int64), residual.copy(), weights=weights
        )
        if method == "forward":
            solution.step_residuals = trace
        unsolved = status != Status.SOLVED
        if unsolved.any() and progress.reporting.get():
            index = first_index(unsolved)
            warnings.warn(
                f"in a batch of {status.size}: {tally(np.bincount(status[unsolved]))}. "
                f"The first is at {index}: {Status(status[index]).message}",
                SolveWarning,
                stacklevel=3,
            )
        _warn_of_growth(solution)
        return solution

    numbers = outcome.tolist()
    ending = _STATUSES[int(numbers[STATUS])]
    solution = Solution(
        problem, method, K, numbers[COST], ending, int(numbers[ITERATIONS]), numbers[RESIDUAL], weights=weights
    )
    if method == "forward":
        solution.step_residuals = trace
    else:
        solution.history = trace[: int(numbers[TRACE_ROWS])].copy()
    if ending not in WITH_GAIN:
        if family is not None and math.prod(problem.batch_shape) > 1:
            raise SolveError(explain_family_failure(problem, ending, family.nearest), solution)
        raise SolveError(explain_failure(only_member(problem), ending, numbers[GROWTH]), solution)
    if ending is not Status.SOLVED:
        is_short = ending in (Status.ITERATION_LIMIT, Status.NO_PROGRESS)
        reached = f" (residual {solution.residual:.2g})" if is_short else ""
        warnings.warn(ending.message + reached, SolveWarning, stacklevel=3)
    _warn_of_growth(solution)
    return solution


def _warn_of_growth(solution: Solution) -> None:
    """A discount lets a constant gain leave a mode unstable."""
    problem = solution.problem
    if problem.discount is None or solution.steps is not None or not progress.reporting.get():
        return
    rate = np.asarray(solution.decay_rate)
    fastest = np.abs(solution.poles).reshape(*rate.shape, -1).max(axis=-1)
    growing = rate < -ON_THE_EDGE * (fastest if problem.dt == 0 else 1 / problem.dt)
    if growing.any():
        index = first_index(growing)
        warnings.warn(
            f"the discounted cost is finite, but a mode of the real loop grows like exp({-rate[index]:.3g} t)"
            + (f" in {np.count_nonzero(growing)} of the batch, first at {index}" if index else "")
            + ". Use a discount nearer to 1",
            SolveWarning,
            stacklevel=4,
        )
