"""From a kernel's arrays to a solution, with the error or warning that its status calls for."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from decfast._analysis import ON_THE_EDGE
from decfast._base.arrays import Array, Mask, first_index
from decfast._base.status import WITH_GAIN, SolveError, SolveWarning, Status, describe_ending
from decfast._problem import Problem
from decfast._problem.excitation import warn_if_unexcited
from decfast._problem.lines import Lines
from decfast._running import progress
from decfast._solution import Method, Solution, tally
from decfast._solvers.diagnosis import explain_failure, explain_family_failure, explain_margins, only_member
from decfast._solvers.outcome import COST, GROWTH, ITERATIONS, RESIDUAL, STATUS, TRACE_ROWS

_STATUSES, _SOLVED = tuple(Status), Status.SOLVED
# A descent to the limits on the margins often takes more.
_FEW_ITERATIONS = 100


class Family(NamedTuple):
    """What `solve_robust` adds."""

    weights: Array | None  # None for the worst cost
    nearest: Array  # where no gain was found, the one that came nearest


def report(
    problem: Problem,
    method: Method,
    K: Array,
    outcome: Array,
    trace: Array,
    *,
    family: Family | None = None,
    lines: Lines | None = None,
) -> Solution:
    weights = None if family is None else family.weights
    if outcome.ndim == 1:
        solution = as_solution(problem, method, K, outcome, trace, weights)
        if solution.status is _SOLVED and solution.cost and problem.discount is None:
            return solution
    if not outcome[..., COST].all() and progress.reporting.get():
        warn_if_unexcited(problem, 3, is_schedule=method in ("finite", "forward"), is_family=family is not None)
    if outcome.ndim > 1:
        cost, residual, iterations, status = (outcome[..., field] for field in (COST, RESIDUAL, ITERATIONS, STATUS))
        status = status.astype(np.int8)
        if problem.margins is not None or problem.sensitivity is not None:  # only an error carries the nearest gain
            K[status == Status.MARGINS_NOT_MET] = cost[status == Status.MARGINS_NOT_MET] = np.nan
        solution = Solution(
            problem, method, K, cost.copy(), status, iterations.astype(np.int64), residual.copy(), weights=weights
        )
        if method == "forward":
            solution.step_residuals = trace
        if lines is not None and lines.differ:
            solution._lines = lines.problem, lines.orders
        unsolved = status != Status.SOLVED
        if unsolved.any() and progress.reporting.get():
            index = first_index(unsolved)
            warnings.warn(
                f"in a batch of {status.size}: {tally(np.bincount(status[unsolved]))}. "
                f"The first is at {index}: {describe_status(problem, Status(status[index]))}",
                SolveWarning,
                stacklevel=3,
            )
        warn_if_unsettled(solution)
        return solution

    ending = solution.status
    if ending is Status.MARGINS_NOT_MET:
        max_iter = len(trace) - 1  # a history has room for the start and each iteration
        short = f". With max_iter={max_iter}, each descent may have been cut short" * (max_iter < _FEW_ITERATIONS)
        raise SolveError(explain_margins(solution) + short, solution)
    if ending not in WITH_GAIN:
        if family is not None and math.prod(problem.batch_shape) > 1:
            raise SolveError(explain_family_failure(problem, ending, family.nearest), solution)
        raise SolveError(explain_failure(only_member(problem), ending, outcome[GROWTH]), solution)
    if ending is not Status.SOLVED:
        warnings.warn(describe_ending(ending, solution.residual), SolveWarning, stacklevel=3)
    warn_if_unsettled(solution)
    return solution


def as_solution(
    problem: Problem, method: Method, K: Array, outcome: Array, trace: Array, weights: Array | None = None
) -> Solution:
    """Of one problem, whatever its status."""
    numbers = outcome.tolist()
    ending, iterations = _STATUSES[int(numbers[STATUS])], int(numbers[ITERATIONS])
    steps, history = (trace, None) if method == "forward" else (None, trace[: int(numbers[TRACE_ROWS])].copy())
    return Solution(problem, method, K, numbers[COST], ending, iterations, numbers[RESIDUAL], steps, history, weights)


def describe_status(problem: Problem, status: Status) -> str:
    """For a member of a batch, whose failure is not looked into."""
    if problem.decay is not None and status in (Status.NONE_FOUND, Status.UNSTABLE_FIXED_MODE):
        return f"{status.message}. Here a loop counts as stable only if it meets `decay`"
    return status.message


def is_left_unsettled(solution: Solution) -> Mask:
    """Where a discount has let a constant gain leave a mode growing or, beside integrators, not decaying."""
    problem = solution.problem
    if problem.discount is None or solution.steps is not None:
        return np.zeros(np.shape(solution.status), dtype=bool)
    rate = np.asarray(solution.decay_rate)
    fastest = np.abs(solution.poles).reshape(*rate.shape, -1).max(axis=-1)
    edge = ON_THE_EDGE * (fastest if problem.dt == 0 else 1 / problem.dt)
    return np.asarray(rate < (edge if problem._dynamics.integrated else -edge))


def describe_unsettled(problem: Problem, rate: float) -> str:
    fault = "does not decay, so set-points may not be followed" if problem._dynamics.integrated else ""
    return (
        f"the discounted cost is finite, but a mode of the real loop {fault or f'grows like exp({-rate:.3g} t)'}. "
        f"Use a discount nearer to 1{', or none' * bool(fault)}"
    )


def warn_if_unsettled(solution: Solution, stacklevel: int = 4) -> None:
    if solution.problem.discount is None or not progress.reporting.get():
        return
    unsettled = is_left_unsettled(solution)
    if unsettled.any():
        index = first_index(unsettled)
        place = f"in {np.count_nonzero(unsettled)} of the batch, first at {index}: " if index else ""
        message = describe_unsettled(solution.problem, np.asarray(solution.decay_rate)[index])
        warnings.warn(place + message, SolveWarning, stacklevel=stacklevel)
