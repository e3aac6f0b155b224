"""The checks of a sparse problem's fields."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from decfast._base.arrays import Array, InvalidTypeError, InvalidValueError, MatrixLike, as_real
from decfast._problem.checking import FIELDS
from decfast._problem.fields import as_number, as_sample_time, as_state
from decfast._problem.limits import check_labels, describe_contradiction, describe_no_value, leaves_no_value, named_ends
from decfast._problem.pattern import as_mask, require_free_entry
from decfast._sparse.matrices import Indices, Sparse, as_sparse, compressed, diagonal, entries_on, frozen, rows_of
from decfast._sparse.square import as_weight, is_semidefinite, pivot_rows

SPARSE_FIELDS = (
    "A", "B", "Q", "R", "structure", "C", "S", "x0", "X0", "W", "dt", "discount", "bounds", "shared", "Bw", "Cz", "E"
)  # fmt: skip
# A structure of None frees every entry, which is meant only where there are few.
_MOST_UNSTRUCTURED = 10**6


class Parameters(NamedTuple):
    """What a solver chooses: one number for each free entry of K, or for each label that entries share."""

    of_entry: Indices  # in the order of the structure's entries
    low: Array
    high: Array


def refuse_others(fields: Mapping[str, Any]) -> None:
    for name, value in fields.items():
        if name not in FIELDS:
            raise InvalidTypeError(f"SparseProblem has no field {name!r}; it has {', '.join(SPARSE_FIELDS)}")
        if name not in SPARSE_FIELDS and value is not None and value is not False:
            raise InvalidValueError(
                f"a SparseProblem cannot honour `{name}`. Leave it out or, for up to a thousand states, "
                "use Problem (from a file, with sparse=False)"
            )


def as_plant(A: MatrixLike, B: MatrixLike, C: MatrixLike) -> tuple[Sparse, Sparse, Sparse]:
    """Without C, each state is a measurement."""
    A = as_sparse("A", A, None, None, "a square matrix")
    n = A.shape[0]
    if A.shape != (n, n):
        raise InvalidValueError(f"A has shape {A.shape}; expected a square matrix")
    B = as_sparse("B", B, n, None, "a row for each state")
    return A, B, diagonal(np.ones(n)) if C is None else as_sparse("C", C, None, n, "a column for each state")


def _as_structure(value: MatrixLike, m: int, q: int) -> Sparse:
    if value is None and m * q > _MOST_UNSTRUCTURED:
        raise InvalidValueError(f"structure is None, which would free all {m * q:,} entries of K; see decfast.nearby")
    reason = "a row for each input and a column for each measurement"
    structure = as_sparse("structure", np.ones((m, q)) if value is None else value, m, q, reason)
    require_free_entry(structure.nnz)
    as_mask("structure", structure.data)
    return structure.astype(bool)


def _like_the_gain(name: str, value: MatrixLike, shape: tuple[int, int]) -> Sparse | float:
    is_matrix = hasattr(value, "toarray") and max(value.shape) > 1
    if not is_matrix and (value := as_real(name, value, finite=False)).size == 1:
        if np.isnan(value).any():
            raise InvalidValueError(f"{name} is nan; expected a number")
        return float(value.item())
    return frozen(as_sparse(name, value, *shape, "like the gain, or a number", finite=False))


def parameters_of(structure: Sparse, bounds: tuple[Sparse | float, ...] | None, shared: Sparse | None) -> Parameters:
    low, high = (entries_on(structure, end) for end in bounds or (-np.inf, np.inf))
    if (empty := np.flatnonzero(leaves_no_value(low, high))).size:
        e = empty[0]
        raise InvalidValueError(describe_no_value(rows_of(structure)[e], structure.indices[e], low[e], high[e]))
    if shared is None:
        return Parameters(np.arange(structure.nnz, dtype=np.intc), low, high)
    labels = entries_on(structure, shared)
    check_labels(labels)
    distinct, of_entry = np.unique(np.where(labels > 0, labels, -1.0 - np.arange(len(labels))), return_inverse=True)
    lowest, highest = np.full(len(distinct), -np.inf), np.full(len(distinct), np.inf)
    np.maximum.at(lowest, of_entry, low)
    np.minimum.at(highest, of_entry, high)
    if (apart := np.flatnonzero(lowest > highest)).size:
        p = apart[0]
        raise InvalidValueError(describe_contradiction(int(distinct[p]), lowest[p], highest[p]))
    return Parameters(of_entry.astype(np.intc), lowest, highest)


def checked_sparse_fields(given: Mapping[str, Any]) -> dict[str, Any]:
    """A sparse problem's attributes, from a value or None for each of its fields."""
    fields: dict[str, Any] = dict.fromkeys(SPARSE_FIELDS)
    fields["A"], fields["B"], fields["C"] = as_plant(given["A"], given["B"], given["C"])
    (n, m), q = fields["B"].shape, fields["C"].shape[0]
    for name, rows, columns, reason in (
        ("Bw", n, None, "a row for each state"),
        ("Cz", None, n, "a column for each state"),
        ("E", n, n, "like A"),
    ):
        if given[name] is not None:
            fields[name] = as_sparse(name, given[name], rows, columns, reason)

    weighed = (n, "states") if fields["Cz"] is None else (fields["Cz"].shape[0], "rows of Cz")
    disturbed = (n, "states") if fields["Bw"] is None else (fields["Bw"].shape[1], "columns of Bw")
    Q, R = fields["Q"], fields["R"] = as_weight("Q", given["Q"], *weighed), as_weight("R", given["R"], m, "inputs")
    if given["S"] is not None:
        S = fields["S"] = as_sparse("S", given["S"], weighed[0], m, "the rows of Q and the columns of R")
        if not is_semidefinite("the joint weight", compressed(sp.bmat([[Q, S], [S.T, R]]))):
            raise InvalidValueError("S makes the cost indefinite: [[Q, S], [S', R]] has a negative eigenvalue")
    if given["x0"] is not None and given["X0"] is not None:
        raise InvalidValueError("x0 and X0 are both given; expected one initial state or its second moment")
    if given["x0"] is not None:
        x0 = as_state(given["x0"], disturbed[0], disturbed[1] * (fields["Bw"] is not None))
        if x0.size > disturbed[0]:
            raise InvalidValueError(f"x0 has shape {x0.shape}, and a SparseProblem is never a batch")
        fields["x0"] = x0.reshape(-1)
    else:
        fields["X0"] = as_weight("X0", 1 if given["X0"] is None else given["X0"], *disturbed)
    if given["W"] is not None:
        fields["W"] = as_weight("W", given["W"], *disturbed)

    fields["dt"] = as_sample_time(given["dt"])
    if given["discount"] is not None:
        fields["discount"] = as_number("discount", given["discount"], 0, 1, "a factor above 0 and up to 1")
        if np.ndim(fields["discount"]):
            raise InvalidValueError("discount holds several numbers, and a SparseProblem is never a batch; see sweep")
    structure = fields["structure"] = _as_structure(given["structure"], m, q)
    if given["bounds"] is not None:
        ends = named_ends(() if sp.issparse(given["bounds"]) else given["bounds"])  # two rows are no pair
        fields["bounds"] = tuple(_like_the_gain(name, end, (m, q)) for name, end in ends.items())
    if given["shared"] is not None:
        fields["shared"] = _like_the_gain("shared", given["shared"], (m, q))
    for value in filter(sp.issparse, fields.values()):
        frozen(value)
    return fields | {
        "_parameters": parameters_of(structure, fields["bounds"], fields["shared"]),
        "_pivot_rows": None if fields["E"] is None else pivot_rows(fields["E"]),
        "_given": tuple(name for name in SPARSE_FIELDS if given[name] is not None),
    }
