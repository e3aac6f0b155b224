"""The cost of anyone's gain for a network."""

import warnings
from typing import Any

from decfast._base.arrays import InvalidValueError, MatrixLike
from decfast._base.status import SolveWarning
from decfast._network.columns import Disturbances
from decfast._network.equations import Equations
from decfast._network.packs import Ending
from decfast._network.responses import Responses
from decfast._network.verdict import judge, overflows
from decfast._problem.sparse import SparseProblem
from decfast._running.threads import limit_blas
from decfast._sparse.matrices import as_gain, compressed, entries_on, with_values


class Estimate(float):
    """A cost, with its standard `error`."""

    error: float = 0.0


def _doubt(responses: Responses, ending: Ending, seed: int) -> str:
    """Why an infinite cost may be wrong, if it may."""
    if ending == Ending.SLOW:
        fault, cause = f"did not die away in {responses.most_steps:,} steps", "too lightly damped"
    elif ending == Ending.GREW and not overflows(responses, seed):
        fault, cause = "swelled until rounding left too few digits", "too sensitive"
    else:
        return ""
    return (
        f"the responses {fault}, so the cost is given as infinite: "
        f"the loop is not stable, or {cause} for this method to tell"
    )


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
            doubt = _doubt(responses, verdict.ending, seed)
        finally:
            responses.finish()
    if doubt:
        warnings.warn(doubt, SolveWarning, stacklevel=3)
    cost = Estimate(verdict.cost)
    cost.error = verdict.error
    return cost
