"""The cost of anyone's gain for a network."""

import warnings
from typing import Any

from decfast._base.arrays import InvalidValueError, MatrixLike
from decfast._base.status import SolveWarning
from decfast._network.columns import Disturbances
from decfast._network.equations import Equations
from decfast._network.packs import Ending
from decfast._network.responses import Responses
from decfast._network.verdict import judge
from decfast._problem.sparse import SparseProblem
from decfast._running.threads import limit_blas
from decfast._sparse.matrices import as_gain, compressed, entries_on, with_values


class Estimate(float):
    """A cost, with its standard `error`."""

    error: float = 0.0


def evaluate_sparse(problem: SparseProblem, K: MatrixLike, steps: Any, workers: int | None, seed: int) -> Estimate:
    if steps is not None:
        raise InvalidValueError("a SparseProblem cannot honour `steps`; its cost is that of a constant gain")
    K = as_gain("K", K, problem.structure)
    pattern = compressed((with_values(problem.structure, 1) + with_values(K, 1)).sorted_indices())
    with limit_blas(1):
        equations = Equations(problem, pattern)
        responses = Responses(equations, workers)
        responses.close(entries_on(pattern, K))
        try:
            verdict = judge(responses, Disturbances(equations, equations.Z), seed)
        finally:
            responses.finish()
    if verdict.ending == Ending.SLOW:
        warnings.warn(
            f"the responses did not die away in {responses.most_steps:,} steps, so the cost is given as infinite: "
            "the loop is not stable, or too lightly damped for this method to tell",
            SolveWarning,
            stacklevel=3,
        )
    cost = Estimate(verdict.cost)
    cost.error = verdict.error
    return cost
