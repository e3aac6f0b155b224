"""Sparse problems and their solutions as variables. In .npz and JSON, a sparse matrix is a list of its entries."""

from typing import Any, NamedTuple

import numpy as np

from decfast._base.status import Status
from decfast._files.results import stored_array
from decfast._files.variables import DamagedError, Variables, sparse_matrix
from decfast._problem.sparse import SparseProblem
from decfast._solution.sparse import SparseSolution
from decfast._sparse.matrices import Sparse, entries_on, rows_of, with_values

_PARTS = ("shape", "row", "column", "value")
_ENDS = ("bounds_low", "bounds_high")


class Bounds(NamedTuple):
    """As one variable, since two sparse matrices make no array."""

    low: Any
    high: Any

    @property
    def shape(self) -> tuple[int]:
        return (2,)


def as_entries(matrix: Sparse) -> dict[str, Any]:
    return dict(zip(_PARTS, (np.array(matrix.shape), rows_of(matrix), matrix.indices, matrix.data), strict=True))


def as_stored(variables: Variables, *, is_mat: bool) -> Variables:
    """MATLAB has sparse matrices of its own, which hold doubles and no zeros."""
    stored = dict(variables)
    stored |= zip(_ENDS, stored.pop("bounds", ()), strict=False)
    for name, value in stored.items():
        if hasattr(value, "toarray"):
            matrix = with_values(value, value.data)
            matrix.eliminate_zeros()
            stored[name] = matrix if is_mat else as_entries(matrix)
    return stored


def from_stored(stored: Variables) -> Variables:
    variables = dict(stored)
    for name in dict.fromkeys(key.rpartition(".")[0] for key in stored if key.endswith(".shape")):
        variables[name] = _from_entries(name, *(variables.pop(f"{name}.{part}", None) for part in _PARTS))
    if variables.keys() >= set(_ENDS):
        variables["bounds"] = Bounds(*map(variables.pop, _ENDS))
    return variables


def _from_entries(name: str, *parts: Any) -> Sparse:
    shape, rows, columns, values = parts
    if not (
        all(isinstance(part, np.ndarray) and part.ndim == 1 for part in parts)
        and len(shape) == 2
        and len(rows) == len(columns) == len(values)
        and all(((part >= 0) & (part < 2**31) & (part == np.round(part))).all() for part in parts[:3])
    ):
        raise DamagedError(f"the sparse matrix {name} is not a shape with a row, a column and a value for each entry")
    return sparse_matrix(name, values, (rows.astype(np.intc), columns.astype(np.intc)), shape.astype(int).tolist())


def as_sparse_solution(problem: SparseProblem, results: Variables) -> SparseSolution:
    K, structure = results["K"], problem.structure
    if not hasattr(K, "toarray") or K.shape != structure.shape:
        raise DamagedError(f"the solution has no sparse K of shape {structure.shape}")
    gains = entries_on(structure, K)
    if np.count_nonzero(gains) != np.count_nonzero(K.data):
        raise DamagedError("the solution's K has entries outside the pattern")
    cost, cost_error, residual = (stored_array(results, name, ()).item() for name in ("cost", "cost_error", "residual"))
    status, iterations = (stored_array(results, name, (), np.int64).item() for name in ("status", "iterations"))
    if status not in list(Status):
        raise DamagedError(f"the solution's status is {status}")
    history = None if results["history"] is None else stored_array(results, "history", (-1, 2))
    outcome = (cost, Status(status), iterations, residual)
    return SparseSolution(
        problem, "static", with_values(structure, gains), *outcome, history=history, cost_error=cost_error
    )
