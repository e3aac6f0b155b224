"""The checks of a sparse problem's fields."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from decfast._base.arrays import Array, InvalidTypeError, InvalidValueError, MatrixLike, as_real
from decfast._problem.checking import FIELDS
from decfast._problem.fields import as_number, as_sample_time, as_state
from decfast._problem.limits import LARGEST_LABEL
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


def _as_structure(value: MatrixLike, m: int, q: int) -> Sparse:
    if value is None and m * q > _MOST_UNSTRUCTURED:
        raise InvalidValueError(f"structure is None, which would free all {m * q:,} entries of K; see decfast.nearby")
    reason = "a row for each input and a column for each measurement"
    structure = as_sparse("structure", np.ones((m, q)) if value is None else value, m, q, reason)
    if (other := structure.data[structure.data != 1]).size:
        raise InvalidValueError(f"structure holds {other[0]:g}; expected only True and False, or 1 and 0")
    if not structure.nnz:
        raise InvalidValueError("structure has no free entry; expected at least one True")
    return structure.astype(bool)


def _like_the_gain(name: str, value: MatrixLike, shape: tuple[int, int]) -> Sparse | float:
    is_matrix = hasattr(value, "toarray") and max(value.shape) > 1
    if not is_matrix and (value := as_real(name, value, finite=False)).size == 1:
        if np.isnan(value).any():
            raise InvalidValueError(f"{name} is nan; expected a number")
        return float(value.item())
    return frozen(as_sparse(name, value, *shape, "like the gain, or a number", finite=False))


def _as_bounds(value: MatrixLike, shape: tuple[int, int]) -> tuple[Sparse | float, ...]:
    try:
        low, high = [] if sp.issparse(value) else value
    except (TypeError, ValueError):
        raise InvalidValueError("bounds must be a pair (low, high); None or inf leaves one side open") from None
    ends = {"low": -np.inf if low is None else low, "high": np.inf if high is None else high}
    return tuple(_like_the_gain(f"bounds ({side})", end, shape) for side, end in ends.items())


def parameters_of(structure: Sparse, bounds: tuple[Sparse | float, ...] | None, shared: Sparse | None) -> Parameters:
    low, high = (entries_on(structure, end) for end in bounds or (-np.inf, np.inf))
    if (empty := np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf))).size:
        e = empty[0]
        place = f"K[{rows_of(structure)[e]}, {structure.indices[e]}]"
        raise InvalidValueError(f"bounds leave no value for {place}: low is {low[e]:g} and high is {high[e]:g}")
    if shared is None:
        return Parameters(np.arange(structure.nnz, dtype=np.intc), low, high)
    labels = entries_on(structure, shared)
    if (other := labels[(labels != np.round(labels)) | (labels < 0) | (labels > LARGEST_LABEL)]).size:
        raise InvalidValueError(f"shared holds {other[0]:g}; expected positive integers as labels, and 0 for none")
    distinct, of_entry = np.unique(np.where(labels > 0, labels, -1.0 - np.arange(len(labels))), return_inverse=True)
    lowest, highest = np.full(len(distinct), -np.inf), np.full(len(distinct), np.inf)
    np.maximum.at(lowest, of_entry, low)
    np.minimum.at(highest, of_entry, high)
    if (apart := np.flatnonzero(lowest > highest)).size:
        raise InvalidValueError(
            f"bounds and shared contradict each other: the entries with the label {distinct[apart[0]]:.0f} would have "
            f"to be at least {lowest[apart[0]]:g} and at most {highest[apart[0]]:g}"
        )
    return Parameters(of_entry.astype(np.intc), lowest, highest)


def checked_sparse_fields(given: Mapping[str, Any]) -> dict[str, Any]:
    """A sparse problem's attributes, from a value or None for each of its fields."""
    fields: dict[str, Any] = dict.fromkeys(SPARSE_FIELDS)
    A = fields["A"] = as_sparse("A", given["A"], None, None, "a square matrix")
    n = A.shape[0]
    if A.shape != (n, n):
        raise InvalidValueError(f"A has shape {A.shape}; expected a square matrix")
    fields["B"] = as_sparse("B", given["B"], n, None, "a row for each state")
    C = diagonal(np.ones(n)) if given["C"] is None else given["C"]
    fields["C"] = as_sparse("C", C, None, n, "a column for each state")
    m, q = fields["B"].shape[1], fields["C"].shape[0]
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
        fields["bounds"] = _as_bounds(given["bounds"], (m, q))
    if given["shared"] is not None:
        fields["shared"] = _like_the_gain("shared", given["shared"], (m, q))
    for value in filter(sp.issparse, fields.values()):
        frozen(value)
    return fields | {
        "_parameters": parameters_of(structure, fields["bounds"], fields["shared"]),
        "_pivot_rows": None if fields["E"] is None else pivot_rows(fields["E"]),
        "_given": tuple(name for name in SPARSE_FIELDS if given[name] is not None),
    }
