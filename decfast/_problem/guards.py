"""The kinds of problem that a function takes, each with the error for any other."""

from typing import Any

from decfast._base.arrays import InvalidValueError, as_count
from decfast._problem import Problem


def checked(problem: Problem) -> Problem:
    if not isinstance(problem, Problem):
        is_list = isinstance(problem, list | tuple)
        hint = "for several plants, stack their matrices in one" if is_list else "Problem.from_system converts a system"
        raise TypeError(f"problem must be a decfast.Problem; found {type(problem).__name__} ({hint})")
    return problem


def discrete(problem: Problem) -> Problem:
    """`problem`, once it is known to have steps."""
    if checked(problem).dt == 0:
        raise InvalidValueError(
            "the plant is continuous (dt=0), and a schedule needs steps; sample it first with problem.discretize(dt)"
        )
    return problem


def constant(problem: Problem, user: str) -> Problem:
    """`problem`, once it is known not to change with time."""
    if checked(problem).varying:
        raise InvalidValueError(f"{user} needs a constant plant, and this one is varying; see solve_finite")
    return problem


def as_steps(problem: Problem, steps: Any) -> int:
    """The length of a schedule for this problem."""
    count = as_count("steps", steps)
    if discrete(problem)._stage_count not in (0, count):
        raise InvalidValueError(f"steps is {count}, but the varying matrices have {problem._stage_count} steps")
    return count


def single(problem: Problem, user: str) -> Problem:
    """`problem`, once it is known not to be a batch."""
    if checked(problem).batch_shape:
        raise ValueError(f"{user} takes one problem; found a batch of shape {problem.batch_shape}")
    return problem
