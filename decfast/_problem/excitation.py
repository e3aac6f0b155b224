"""Problems in which nothing moves the plant, so that every gain costs 0."""

import warnings

import numpy as np

from decfast._base.arrays import Mask, first_index, without_repeats
from decfast._base.status import SolveWarning
from decfast._problem import Problem

UNEXCITED = "nothing moves the plant, so every stabilizing gain costs 0"


def is_unexcited(problem: Problem, *, is_schedule: bool = False) -> Mask:
    """For each member. The steady cost of a constant gain under W owes nothing to the initial state."""
    names = ["W", "V"] + ["X0"] * (is_schedule or problem.W is None)
    moves = np.zeros(problem.batch_shape, dtype=bool)
    for name in names:
        if (matrix := getattr(problem, name)) is not None:
            has_steps = problem.varying and name != "X0" and matrix.ndim > 2
            moves |= without_repeats(matrix).any(axis=(-3, -2, -1) if has_steps else (-2, -1))
    return np.asarray(~moves)


def describe_unexcited(problem: Problem, *, is_schedule: bool = False) -> str:
    start = "x0" if problem.x0 is not None else "X0"
    names = [start] * (is_schedule or problem.W is None) + ["W"] * (problem.W is not None)
    seen = ", as seen through Bw" * (problem.Bw is not None)
    return (
        f"{' and '.join(names)} {'are' if len(names) > 1 else 'is'} zero{seen}: {UNEXCITED}. "
        f"Give one that is not, or leave {'them' if len(names) > 1 else 'it'} out"
    )


def warn_if_unexcited(problem: Problem, stacklevel: int, *, is_schedule: bool = False, is_family: bool = False) -> None:
    idle = is_unexcited(problem, is_schedule=is_schedule)
    idle = np.asarray(idle.all(axis=-1)) if is_family and idle.ndim else idle
    if idle.any():
        place = f"in {np.count_nonzero(idle)} of the batch, first at {first_index(idle)}: " if idle.ndim else ""
        message = place + describe_unexcited(problem, is_schedule=is_schedule)
        warnings.warn(message, SolveWarning, stacklevel=stacklevel + 1)
