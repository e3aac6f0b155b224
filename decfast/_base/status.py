"""How a solve ended, and how that reaches the user."""

from __future__ import annotations

import enum
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from decfast._solution import Solution


class Status(enum.IntEnum):
    """How a solve ended. Files store these numbers, so they never change.

    Examples
    --------
    >>> import decfast
    >>> decfast.solve_static(decfast.examples.platoon()).status is decfast.Status.SOLVED
    True
    """

    UNSOLVED = 0
    SOLVED = 1
    ITERATION_LIMIT = 2
    NO_PROGRESS = 3
    NONE_FOUND = 4
    UNSTABLE_FIXED_MODE = 5
    OVERFLOW = 6
    NUMERICAL_FAILURE = 7
    INVALID_PROBLEM = 8
    LAST_GAIN_UNSTABLE = 9
    NOT_DECAYED = 10
    DIVERGING = 11
    INACCURATE = 12
    NO_MINIMUM = 13
    MARGINS_NOT_MET = 14

    @property
    def message(self) -> str:
        """What the status means, and what to try next."""
        return _MESSAGES[self]


_HEURISTIC = "Algorithm 1 is a heuristic: use solve_static for a gain to deploy, or solve_finite for a schedule"
_MESSAGES = {
    Status.UNSOLVED: "the problem has not been solved",
    Status.SOLVED: "solved",
    Status.ITERATION_LIMIT: (
        "max_iter was reached before tol, so the gain is usable but short of a local optimum; "
        "raise max_iter, or continue with K0=solution.K"
    ),
    Status.NO_PROGRESS: (
        "the cost stopped falling before tol was reached, so the gain is usable but not a confirmed local "
        "optimum; the problem is ill-conditioned, or its minimum is at the edge of stability"
    ),
    Status.NONE_FOUND: (
        "no stabilizing gain: none found, though one may exist. Try more restarts, another seed, "
        "a stabilizing K0, or more links or measurements"
    ),
    Status.UNSTABLE_FIXED_MODE: (
        "no constant gain of this pattern can stabilize the plant, since it has an unstable fixed mode. "
        "Add a link, a measurement or an input that reaches it"
    ),
    Status.OVERFLOW: "overflow: the state or the cost grew past the range of float64",
    Status.NUMERICAL_FAILURE: (
        'a factorization failed in double precision; rescale the problem (with inner="recursion", try "auto")'
    ),
    Status.INVALID_PROBLEM: "the problem is invalid",
    Status.LAST_GAIN_UNSTABLE: f"the state decayed, but the last gain is unstable if held. {_HEURISTIC}",
    Status.NOT_DECAYED: f"the state has not decayed, though the last gain is stable. {_HEURISTIC}",
    Status.DIVERGING: f"the state has not decayed, and the last gain is unstable. {_HEURISTIC}",
    Status.INACCURATE: (
        "rounding spoils the cost of this gain: fewer than six of its digits can be trusted, and it is NaN if none "
        "can. The loop is very sensitive; try a balanced realization, a larger floor or fewer steps"
    ),
    Status.NO_MINIMUM: (
        "no minimum exists: an input costs nothing, and the cost keeps falling as its gain grows. The gain is that "
        "of a tiny weight on it. Make R definite (for an estimator, the sensors' noise), or give bounds"
    ),
    Status.MARGINS_NOT_MET: (
        "no gain that keeps the limits on the margins: none found, though one may exist. Ask for less, or add links, "
        "measurements or states (with_dynamics)"
    ),
}

# The method did what it promises.
SUCCESSFUL = frozenset({Status.SOLVED, Status.LAST_GAIN_UNSTABLE, Status.NOT_DECAYED})
# There is a finite gain to look at; under any other status the gain and cost are NaN, except that the error for
# MARGINS_NOT_MET carries the gain that came nearest.
WITH_GAIN = SUCCESSFUL | {
    Status.ITERATION_LIMIT,
    Status.NO_PROGRESS,
    Status.DIVERGING,
    Status.INACCURATE,
    Status.NO_MINIMUM,
}


def describe_ending(status: Status, residual: float) -> str:
    """The status's message, with how far the descent came where it stopped short."""
    is_short = status in (Status.ITERATION_LIMIT, Status.NO_PROGRESS)
    return f"{status.message} (residual {residual:.2g})" if is_short else status.message


class SolveError(RuntimeError):
    """A problem has no usable gain. `solution` holds the status.

    Examples
    --------
    >>> import decfast
    >>> try:
    ...     decfast.solve_static(decfast.Problem(A=2, B=0, Q=1, R=1))
    ... except decfast.SolveError as error:
    ...     print(error.solution.status.name)
    UNSTABLE_FIXED_MODE
    """

    def __init__(self, message: str, solution: Solution) -> None:
        super().__init__(message)
        self.solution = solution

    def __reduce__(self) -> tuple[Any, ...]:
        return SolveError, (str(self), self.solution)


class SolveWarning(UserWarning):
    """A solve stopped short of its tolerance, or its result should not be trusted.

    Examples
    --------
    >>> import decfast
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=decfast.SolveWarning):
    ...     rough = decfast.solve_static(decfast.examples.platoon(), max_iter=1)
    >>> rough.status.name
    'ITERATION_LIMIT'
    """
