"""The third-party networks, which are MAT-files with the fields of a SparseProblem and the best gain known."""

from pathlib import Path

import scipy.io

import decfast
from decfast._problem.sparse_fields import SPARSE_FIELDS

# Up to this many states a gain is judged by the dense cost.
DENSE_STATES = 600


def read_networks(folder):
    return ((path.stem, scipy.io.loadmat(path)) for path in sorted(Path(folder).glob("*.mat")))


def problem_of(case):
    return decfast.SparseProblem(**{name: case[name] for name in SPARSE_FIELDS if name in case})


def judge_network(case):
    """A large one against the best gain known, on the same random columns. An unstable gain costs infinity."""
    problem = problem_of(case)
    solution = decfast.solve_static(problem)
    if problem.A.shape[0] <= DENSE_STATES:
        cost, best = decfast.evaluate(problem.to_dense(), solution.K), case["best_cost"].item()
    else:
        cost, best = solution.cost, decfast.evaluate(problem, case["best_K"])
    is_covered = abs(solution.cost - cost) <= 4 * solution.cost_error + 1e-9 * cost
    return solution.success and is_covered, cost / best - 1, ""
