"""The kinds of problem that a function takes, each with the error for any other."""

import functools
import warnings
from typing import Any

import numpy as np

from decfast._base.arrays import InvalidValueError, as_count
from decfast._problem import Problem
from decfast._problem.sparse import SparseProblem, needs_dense
from decfast._problem.sparse_fields import SPARSE_FIELDS

# Past this many states a dense solve takes minutes, and below this share of nonzero entries a sparse one pays.
_MOST_QUICK_STATES, _MOSTLY_ZEROS = 1000, 0.02


def refuse_sparse(problem: object, user: str) -> None:
    if isinstance(problem, SparseProblem):
        raise TypeError(needs_dense(user))


def point_to_sparse(problem: Problem) -> None:
    """For `solve_static`, before it spends minutes on what a SparseProblem would state as well."""
    if problem.A.shape[-1] <= _MOST_QUICK_STATES or problem.batch_shape or any(problem._dynamics):
        return
    matrices = (problem.A, problem.Q, problem.structure)
    is_sparse = sum(map(np.count_nonzero, matrices)) <= _MOSTLY_ZEROS * problem.A.size
    if is_sparse and set(problem._given) <= {*SPARSE_FIELDS, "terminal"}:
        _advise_once()


@functools.cache
def _advise_once() -> None:
    warnings.warn(
        f"this Problem has over {_MOST_QUICK_STATES:,} states, so its solve may take minutes or hours, yet its "
        "matrices are mostly zeros. decfast.SparseProblem takes the same arguments, and keeps them sparse",
        UserWarning,
        stacklevel=4,
    )


def checked(problem: Problem, user: str = "this function") -> Problem:
    if not isinstance(problem, Problem):
        refuse_sparse(problem, user)
        is_list = isinstance(problem, list | tuple)
        hint = "for several plants, stack their matrices in one" if is_list else "Problem.from_system converts a system"
        raise TypeError(f"problem must be a decfast.Problem; found {type(problem).__name__} ({hint})")
    return problem


def discrete(problem: Problem) -> Problem:
    """`problem`, once it is known to have steps."""
    if checked(problem, "a schedule, from solve_finite or solve_forward,").dt == 0:
        raise InvalidValueError(
            "the plant is continuous (dt=0), and a schedule needs steps; sample it first with problem.discretize(dt)"
        )
    return problem


def constant(problem: Problem, user: str) -> Problem:
    """`problem`, once it is known not to change with time."""
    if type(problem) is not Problem:
        checked(problem, user)
    if problem.varying:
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
    if checked(problem, user).batch_shape:
        raise ValueError(f"{user} takes one problem; found a batch of shape {problem.batch_shape}")
    return problem
