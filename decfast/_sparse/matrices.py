"""From whatever a user passes to private, finite matrices of compressed rows."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from decfast._base.arrays import Array, InvalidTypeError, InvalidValueError, MatrixLike, as_real
from decfast._base.memory import TooLargeError, ensure_fits
from decfast._base.rules import shaped

# SciPy's csr_array, whose overloads say less to a type checker than they cost a reader.
Sparse: TypeAlias = Any
Indices: TypeAlias = NDArray[np.intc]

# The kernels number states, inputs and measurements together, and entries too, in 32 bits.
MAX_SIZE = 50_000_000
MAX_ENTRIES = 500_000_000
# Of an entry while its matrix is converted: two indices and a value, twice over.
_BYTES_TO_CONVERT = 48


def compressed(matrix: Sparse) -> Sparse:
    """As the kernels read it. Entries keep their order, and repeated ones stay apart."""
    matrix = sp.csr_array(matrix)
    if matrix.nnz > MAX_ENTRIES:
        raise TooLargeError(f"a matrix of this network has {matrix.nnz:,} entries; the limit is {MAX_ENTRIES:,}")
    matrix.indptr, matrix.indices = (np.ascontiguousarray(part, np.intc) for part in (matrix.indptr, matrix.indices))
    matrix.data = np.ascontiguousarray(matrix.data, float)
    return matrix


def diagonal(entries: Array) -> Sparse:
    places = np.flatnonzero(entries)
    return from_entries(entries[places], places, places, (len(entries), len(entries)))


def from_entries(values: Any, rows: Any, columns: Any, shape: tuple[int, int]) -> Sparse:
    """Repeated ones are added up."""
    return compressed(sp.coo_array((np.broadcast_to(values, np.shape(rows)), (rows, columns)), shape=shape))


def rows_of(matrix: Sparse) -> Indices:
    """The row of each entry."""
    return np.repeat(np.arange(matrix.shape[0], dtype=np.intc), np.diff(matrix.indptr))


def with_values(pattern: Sparse, values: Any) -> Sparse:
    data = np.array(np.broadcast_to(values, pattern.indices.shape), dtype=float)
    return compressed(sp.csr_array((data, pattern.indices.copy(), pattern.indptr.copy()), shape=pattern.shape))


def scaled(left: Array, matrix: Sparse, right: Array) -> Sparse:
    """diag(left) matrix diag(right)"""
    return with_values(matrix, left[rows_of(matrix)] * matrix.data * right[matrix.indices])


def links_of(*matrices: Sparse) -> Sparse:
    """The symmetric pattern of square matrices together."""
    pattern = sum((with_values(matrix, 1) for matrix in matrices[1:]), with_values(matrices[0], 1))
    return compressed(pattern + pattern.T)


def entries_on(pattern: Sparse, matrix: Sparse) -> Array:
    """Those of a matrix, or one number, at each entry of the pattern."""
    if isinstance(matrix, float):
        return np.full(pattern.nnz, matrix)
    return np.array(sp.csr_matrix(matrix)[rows_of(pattern), pattern.indices], dtype=np.float64).ravel()


def frozen(matrix: Sparse) -> Sparse:
    for part in (matrix.data, matrix.indices, matrix.indptr):
        part.setflags(write=False)
    return matrix


def are_equal(first: Any, second: Any) -> bool:
    """Of two sparse matrices, arrays or numbers, or of two pairs of them."""
    if isinstance(first, tuple) and isinstance(second, tuple):
        return all(map(are_equal, first, second))
    if sp.issparse(first) and sp.issparse(second):
        parts = ("shape", "indptr", "indices", "data")
        return all(np.array_equal(getattr(first, part), getattr(second, part), equal_nan=True) for part in parts)
    if first is None or second is None or sp.issparse(first) or sp.issparse(second):
        return first is second
    return np.array_equal(first, second, equal_nan=True)


def _converted(name: str, value: Sparse) -> Sparse:
    if value.dtype.kind == "c":
        raise InvalidValueError(f"{name} is complex; expected real numbers")
    if value.dtype.kind not in "biuf":
        raise InvalidTypeError(f"{name} must hold real numbers; found entries of type {value.dtype}")
    if value.nnz > MAX_ENTRIES:
        raise TooLargeError(f"{name} has {value.nnz:,} entries; the limit is {MAX_ENTRIES:,}")
    ensure_fits(_BYTES_TO_CONVERT * (value.nnz + max(value.shape)), name)
    try:  # SciPy's own loops trust the indices, which anyone may have written over
        value = value.copy()
        if hasattr(value, "check_format"):
            value.check_format(full_check=True)
        entries = value.tocoo()
        matrix = from_entries(entries.data.astype(float), entries.row, entries.col, value.shape)
        return with_values(matrix, matrix.data != 0) if value.dtype.kind == "b" else matrix  # True twice is True
    except ValueError as error:
        raise InvalidValueError(f"{name} is a damaged sparse matrix: {error}") from None


def as_sparse(
    name: str, value: MatrixLike, rows: int | None, columns: int | None, reason: str, *, finite: bool = True
) -> Sparse:
    """A copy with sorted rows and no stored zero, whose sizes are as given where they are not None."""
    given: Any = value if sp.issparse(value) else as_real(name, value, finite=False)
    if given.ndim > 2:
        raise InvalidValueError(f"{name} has shape {given.shape}, and a SparseProblem is never a batch; see sweep")
    if max(given.shape, default=0) > MAX_SIZE:
        raise TooLargeError(f"{name} has shape {given.shape}; the limit is {MAX_SIZE:,} rows and columns")
    matrix = shaped(name, given, rows, columns, reason)
    matrix = _converted(name, matrix if sp.issparse(matrix) else sp.coo_array(matrix))
    matrix.eliminate_zeros()
    bad = np.flatnonzero(~np.isfinite(matrix.data) if finite else np.isnan(matrix.data))
    if bad.size:
        place = [int(rows_of(matrix)[bad[0]]), int(matrix.indices[bad[0]])]
        raise InvalidValueError(f"{name} holds {matrix.data[bad[0]]} at {place}; expected finite numbers")
    return matrix


def as_gain(name: str, value: MatrixLike, structure: Sparse) -> Sparse:
    inputs, measurements = structure.shape
    return as_sparse(name, value, inputs, measurements, "a row for each input and a column for each measurement")
