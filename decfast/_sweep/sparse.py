"""What a sweep does differently at a point whose problem is sparse."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from decfast._base.status import SolveError
from decfast._problem.sparse import SparseProblem
from decfast._sparse.matrices import rows_of

# Stores keep fingerprints, so this list, its order and the three primes are fixed.
_FINGERPRINTED = ("A", "B", "Q", "R", "structure", "C", "S", "x0", "X0", "W", "discount", "shared", "Bw", "Cz", "E")
_BY_ROW, _BY_COLUMN, _MODULUS = 1_000_003, 7919, 2**31 - 1
_KEPT = ("cost", "cost_error", "status", "iterations", "residual", "success", "K")


def _digest(value: Any, phase: int) -> float:
    """The entries, each weighed by a number that only its place decides."""
    matrix = value if hasattr(value, "toarray") else sp.csr_array(np.atleast_2d(value))
    places = (_BY_ROW * rows_of(matrix).astype(np.int64) + _BY_COLUMN * matrix.indices.astype(np.int64)) % _MODULUS
    entries = matrix.data.astype(float)
    size = abs(entries).max(initial=np.finfo(float).tiny)
    weighed = (entries / size * np.cos(places**2 % _MODULUS + phase)).sum()
    return float(weighed + math.log(size * (1 + 1 / sum(matrix.shape))) / math.sqrt(phase + 2))


def sparse_fingerprint(problem: SparseProblem) -> float:
    ends = (np.arcsinh(np.clip(end, -1e300, 1e300)) for end in problem._parameters[1:] if problem.bounds)
    values = [*(getattr(problem, name) for name in _FINGERPRINTED), *ends]
    return (problem.dt == 0) + sum(_digest(value, phase) for phase, value in enumerate(values) if value is not None)


def solve_point(
    solve: Callable[[SparseProblem], Any], problem: SparseProblem, keep: tuple[str, ...]
) -> tuple[dict[str, Any], str]:
    """The fields of the solution, with K as its free entries, and the point's message."""
    if others := [name for name in keep if name not in _KEPT]:
        raise ValueError(f"keep names {others[0]}, which a SparseProblem does not give; it keeps K and success")
    try:
        solution = solve(problem)
    except SolveError as error:
        solution, message = error.solution, str(error)
    else:
        message = solution._warning or ("" if solution.success else solution.status.message)
    fields = {name: getattr(solution, name) for name in _KEPT}
    return fields | {"K": solution.K.data}, message
