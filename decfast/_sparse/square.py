"""Square sparse matrices with a property to check: semidefinite weights, and the invertible E."""

import numpy as np
import scipy.sparse as sp

from decfast._base.arrays import Array, InvalidValueError, MatrixLike, as_real
from decfast._base.rules import LEAST_DIAGONAL, LOCAL_ROUNDING, describe_asymmetry
from decfast._sparse.elimination import Factors, analyse, permuted
from decfast._sparse.matrices import Indices, Sparse, as_sparse, compressed, diagonal, links_of, rows_of, with_values

# The shares of its diagonal that a semidefinite matrix is given for Cholesky's sake. The least that will do is taken.
_LIFTS = np.array([0, 1e-14, 1e-12, 1e-10, 1e-8, LOCAL_ROUNDING])
# Where a pivot's terms cancel by more than this, fewer than three of its digits are right.
SINGULAR = 1e13


def _factor(name: str, N0: Sparse, N1: Sparse, shifts: Array) -> tuple[Indices, Factors, Array]:
    order, elimination = analyse(links_of(N0), name)
    return order, *elimination.factor(permuted(N0, order), permuted(N1, order), shifts)


def _sizes(M: Sparse) -> Array:
    """Of each variable, squared: its diagonal entry, unless that is lost in the rounding of the largest."""
    sizes: Array = abs(M.diagonal()) + LEAST_DIAGONAL * abs(M.data).max(initial=0)
    return sizes


def _cholesky(name: str, M: Sparse, sizes: Array, lifts: Array) -> Sparse | None:
    """Z with Z Z' = M + lift diag(sizes), for the first lift that makes this definite."""
    order, factors, _ = _factor(name, M, diagonal(sizes), lifts)
    for lift, inverse in enumerate(factors.inverse[: len(lifts)]):
        if ((inverse > 0) & (inverse < np.inf)).all():
            L = factors.L_of(lift)
            return compressed(((L + diagonal(1 / inverse)) @ diagonal(np.sqrt(inverse)))[np.argsort(order)])
    return None


def is_semidefinite(name: str, M: Sparse) -> bool:
    if (abs(M).sum(axis=1) <= 2 * (1 + LOCAL_ROUNDING / 2) * M.diagonal()).all():  # Gershgorin
        return True
    return _cholesky(name, M, _sizes(M), _LIFTS[-1:]) is not None


def is_definite(name: str, M: Sparse) -> bool:
    """By more than the rounding of its entries."""
    if (abs(M).sum(axis=1) < 2 * (1 - LOCAL_ROUNDING) * M.diagonal()).all():
        return True
    return _cholesky(name, M, M.diagonal(), np.array([-1 / SINGULAR])) is not None


def square_root(name: str, M: Sparse) -> Sparse:
    """Z with Z Z' = M to within its rounding, and a column for each variable that has any variance."""
    used = np.flatnonzero(M.diagonal() > 0).astype(np.intc)
    spread, part = diagonal(np.ones(M.shape[0]))[:, used], permuted(M, used)
    if part.nnz == len(used):
        return compressed(spread @ with_values(part, np.sqrt(part.data)))
    root = _cholesky(name, part, part.diagonal(), _LIFTS)
    return compressed(spread @ (_cholesky(name, part, _sizes(part), _LIFTS) if root is None else root))


def as_weight(name: str, value: MatrixLike, size: int, counted: str) -> Sparse:
    """A symmetric positive semidefinite matrix. A scalar is that times I, and a vector a diagonal."""
    if getattr(value, "shape", None) == (size,) and sp.issparse(value):
        value = as_sparse(name, value, 1, size, "").toarray()[0]
    if not sp.issparse(value) and (value := as_real(name, value)).shape in ((), (size,)):
        value = diagonal(np.broadcast_to(value, size))
    M = as_sparse(name, value, size, size, f"for the {size} {counted}, or a diagonal of that length or a scalar")
    skew = compressed(M - M.T)
    if skew.nnz:
        rows, scale = rows_of(skew), np.sqrt(_sizes(M))
        e = np.argmax(abs(skew.data) / scale[rows] / scale[skew.indices])
        i, j = rows[e], skew.indices[e]
        if abs(skew.data[e]) > LOCAL_ROUNDING * scale[i] * scale[j]:
            raise InvalidValueError(describe_asymmetry(name, i, j, M[i, j], M[j, i]))
        M = compressed((M / 2 + M.T / 2).sorted_indices())
    if not is_semidefinite(name, M):
        raise InvalidValueError(f"{name} has a negative eigenvalue; expected positive semidefinite")
    return M


def pivot_rows(E: Sparse) -> Indices:
    """The order of the equations that gives E its heaviest diagonal, once E is known to be invertible."""
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    singular = InvalidValueError(
        "E is singular, or has no LU factors without pivoting; expected an invertible matrix, such as one of masses. "
        "Eliminate the plant's algebraic equations first"
    )
    if not np.diff(E.indptr).all():
        raise singular
    rows, size = np.arange(E.shape[0], dtype=np.intc), np.log(abs(E.data))
    # The product of a matching's entries, unlike their sum, does not depend on the units.
    lightness = np.maximum.reduceat(size, E.indptr[:-1])[rows_of(E)] - size
    if np.count_nonzero((lightness == 0) & (rows_of(E) == E.indices)) < len(rows):
        try:
            # In whole numbers, since rounding can keep SciPy's search from ending.
            costs = sp.csr_matrix(with_values(E, 1 + np.round(4 * lightness)))
            rows = np.argsort(min_weight_full_bipartite_matching(costs)[1]).astype(np.intc)
        except ValueError:
            raise singular from None
    if E.nnz > len(rows) and _factor("E", compressed(E[rows]), diagonal(0.0 * rows), np.zeros(1))[2][0] > SINGULAR:
        raise singular
    return rows
