"""The Riccati equation of a problem, by the kernels' doubling and Newton steps."""

import numpy as np

from decfast._base.arrays import Array
from decfast._kernels.jobs.analysis import RiccatiJob
from decfast._problem import Problem
from decfast._running.runner import run

# The relative change of the cost in the last of Newton's steps.
_CONVERGED = 1e-10


def solve_riccati(problem: Problem) -> tuple[Array, Array]:
    """K and P of the best state feedback, whatever the pattern. NaN where there is no regular solution."""
    K, P, doubt = run(RiccatiJob, problem._batch, problem.batch_shape, (), None)
    if not (converged := doubt <= _CONVERGED).all():
        K[~converged], P[~converged] = np.nan, np.nan
    return K, P
