"""From a kernel's arrays to a solution, with the error or warning that its status calls for."""

import warnings

import numpy as np

from decfast._analysis import fixed_modes
from decfast._problem import Problem
from decfast._problem.arrays import (
    Array,
    first_index,
)
from decfast._running import progress
from decfast._solution import Method, Solution, tally
from decfast._status import WITH_GAIN, SolveError, SolveWarning, Status

_STATUSES = tuple(Status)


def report(problem: Problem, method: Method, K: Array, outcome: Array, trace: Array) -> Solution:
    if outcome.ndim > 1:
        cost, residual, iterations, status = (outcome[..., field] for field in range(4))
        status = status.astype(np.int8)
        solution = Solution(problem, method, K, cost.copy(), status, iterations.astype(np.int64), residual.copy())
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
