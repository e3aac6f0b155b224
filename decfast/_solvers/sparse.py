"""The best constant gain of a network."""

import math
import warnings

import numpy as np

from decfast._base.arrays import Array, InvalidValueError, MatrixLike, as_positive
from decfast._base.status import SolveError, SolveWarning, Status, describe_ending
from decfast._network.equations import Equations
from decfast._network.responses import Responses
from decfast._network.search import Result, Search, Settings
from decfast._problem.excitation import UNEXCITED
from decfast._problem.sparse import SparseProblem
from decfast._problem.sparse_fields import Parameters
from decfast._running import progress
from decfast._running.threads import limit_blas
from decfast._solution.sparse import SparseSolution
from decfast._solvers.options import Options
from decfast._sparse.elimination import permuted
from decfast._sparse.matrices import as_gain, entries_on, frozen, rows_of, with_values
from decfast._sparse.square import is_definite

# Half of 0.1%, since the estimate that it is compared with has an error too.
_ACCURACY = 5e-4
# The budget for the work is the usual one up to this `max_iter`, and grows with it beyond.
_USUAL_MAX_ITER = 2000
_SLOW = (
    "this method is slow where modes are nearly undamped, and the work that it allows itself ran out. "
    f"A discount helps, and a max_iter above {_USUAL_MAX_ITER} allows as much more work"
)


def _require_a_minimum(problem: SparseProblem) -> None:
    """In continuous time, the best gain of an input that costs nothing is infinite as a rule."""
    of_entry, low, high = problem._parameters
    is_open = ~(np.isfinite(low) & np.isfinite(high))[of_entry]
    unbounded = np.unique(rows_of(problem.structure)[is_open])
    if problem.dt == 0 and unbounded.size and not is_definite("R", permuted(problem.R, unbounded)):
        raise InvalidValueError(
            "R is singular, which a continuous SparseProblem cannot honour: the best gain may be infinite. "
            "Make R definite, or give bounds for the inputs that cost nothing"
        )


def _start(problem: SparseProblem, K0: MatrixLike) -> Array:
    """The parameters nearest to K0."""
    of_entry, low, high = problem._parameters
    K0 = as_gain("K0", K0, problem.structure)
    entries = entries_on(problem.structure, K0)
    if np.count_nonzero(entries) < K0.nnz:
        raise InvalidValueError("K0 is not zero outside structure")
    return np.clip(np.bincount(of_entry, entries) / np.bincount(of_entry), low, high)


def _explain_failure(problem: SparseProblem, result: Result) -> str:
    if result.ran_out:
        return f"no gain was found that passes the test of stability: {_SLOW}"
    rate = result.growth / (problem.dt or 1)
    best = f" Under the best, a mode grows no faster than exp({rate:.2g} t), or does not decay." * (0 < rate < math.inf)
    return (
        f"no stabilizing gain: none found, though one may exist.{best} Try a stabilizing K0, or more links or "
        "measurements; for a marginal mode that feedback cannot move, a discount"
    )


def _explain_shortfall(result: Result, equations: Equations) -> str:
    """Of a result with a gain. It is empty where all is well."""
    if result.ran_out:
        took = f"A response took up to {result.longest:,} steps"
        return f"the gain is stable but short of a local optimum. {took}: {_SLOW}"
    if result.status is not Status.SOLVED:
        return describe_ending(result.status, result.residual)
    return "" if equations.Z.nnz else f"the disturbances are zero: {UNEXCITED}"


def _search(responses: Responses, parameters: Parameters, start: Array | None, settings: Settings) -> Result:
    """From the user's start and, if that finds no gain, from zero with the work that is left."""
    if start is not None:
        result = Search(responses, parameters, settings).run(start, is_trusted=True)
        if result.status is not Status.NONE_FOUND:
            return result
        responses.reset_ladder()
    return Search(responses, parameters, settings).run(np.clip(0.0, parameters.low, parameters.high), is_trusted=False)


def solve_sparse(
    problem: SparseProblem, K0: MatrixLike, options: Options, accuracy: float | None, workers: int | None
) -> SparseSolution:
    if options["restarts"] > 0:
        raise InvalidValueError("a SparseProblem cannot honour `restarts`; it is solved from one start, or from K0")
    accuracy = _ACCURACY if accuracy is None else as_positive("accuracy", accuracy)
    settings = Settings(options["tol"], options["max_iter"], options["floor"], options["seed"], accuracy)
    _require_a_minimum(problem)
    with limit_blas(1):  # its threads would change the last digits of inner products
        equations = Equations(problem, problem.structure)
        start = None if K0 is None else _start(problem, K0)
        responses = Responses(equations, workers, max(settings.max_iter / _USUAL_MAX_ITER, 1))
        try:
            result = _search(responses, problem._parameters, start, settings)
        finally:
            responses.finish()

    status, has_gain = result.status, result.status is not Status.NONE_FOUND
    K = frozen(with_values(problem.structure, result.entries if has_gain else math.nan))
    cost, error = (result.verdict.cost, result.verdict.error) if has_gain else (math.nan, math.nan)
    solution = SparseSolution(
        problem, "static", K, cost, status, len(result.history) - 1, result.residual, history=result.history
    )
    solution.cost_error = error
    if not has_gain:
        raise SolveError(_explain_failure(problem, result), solution)
    solution._warning = _explain_shortfall(result, equations)
    if solution._warning and progress.reporting.get():  # a sweep sums up its points in one warning
        warnings.warn(solution._warning, SolveWarning, stacklevel=3)
    return solution
