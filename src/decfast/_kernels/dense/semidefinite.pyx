"""Semidefinite matrices, which may be singular. Each is judged beside its own diagonal, so units do not matter."""

from libc.math cimport INFINITY

from .algebra cimport factor_large_cholesky, invert_cholesky
from .matrix cimport SMALL, at, copy, forget, region_of, trace
from .real cimport EVERY_PROBLEM, Real, all_but, each, finite_in, holds, where

# The least share by which a diagonal is raised, just above the rounding of its factorization, and the most.
cdef double LEAST_SHIFT = 1e-14
cdef double MOST_SHIFT = 1e3
# A covariance whose correlation matrix has an eigenvalue below this is singular but for rounding.
cdef double SINGULAR = 1e-10


cdef inline void raise_diagonal(Matrix A, Real shift, Matrix out) noexcept nogil:
    """A variable with nothing on its diagonal gets a row and a column of I."""
    cdef Mask empty
    cdef int i, j
    copy(A, out)
    for i in range(A.rows):
        at(out, i, i)[0] *= 1 + shift
        empty = holds(at(A, i, i)[0] <= 0)
        for j in range(A.rows if empty else 0):
            at(out, i, j)[0] = where(empty, i == j, at(out, i, j)[0])
            at(out, j, i)[0] = where(empty, i == j, at(out, j, i)[0])


cdef Mask invert_semidefinite(Matrix A, Matrix scratch, Matrix inverse) noexcept nogil:
    """As `invert_cholesky`, with the diagonal raised by the least share that lets it succeed. Keeps A.

    A variable with nothing on its diagonal is left out: its row of the inverse is zero.
    """
    cdef Real shift = each(LEAST_SHIFT)
    cdef Mask inverted, again
    cdef int i
    while True:
        raise_diagonal(A, shift, scratch)
        inverted = invert_cholesky(scratch, inverse)
        again = all_but(inverted) & holds(100 * shift < MOST_SHIFT) & finite_in(trace(A))
        if not again:
            break
        shift = where(again, 100 * shift, shift)
    for i in range(A.rows):
        at(inverse, i, i)[0] = where(holds(at(A, i, i)[0] <= 0), 0, at(inverse, i, i)[0])
    return inverted


cdef bint factor_semidefinite(Matrix A, Matrix factor) noexcept nogil:
    """As `invert_semidefinite` but for `cholesky_solve`, which for a large A is a fraction of the work."""
    cdef double shift = LEAST_SHIFT
    cdef int i
    while shift < MOST_SHIFT:
        raise_diagonal(A, each(shift), factor)
        if factor_large_cholesky(factor, factor):
            for i in range(A.rows):
                at(factor, i, i)[0] = where(holds(at(A, i, i)[0] <= 0), INFINITY, at(factor, i, i)[0])
            return True
        shift *= 100
    return False


cdef inline Mask is_positive_diagonal(Matrix A) noexcept nogil:
    """As most weights and covariances are."""
    cdef Mask mask = EVERY_PROBLEM
    cdef int i, j
    for i in range(A.rows):
        mask &= holds(at(A, i, i)[0] > 0) & finite_in(at(A, i, i)[0])
        for j in range(i + 1, A.rows if mask else 0):
            mask &= holds(at(A, i, j)[0] == 0)
    return mask


cdef Mask is_singular(Matrix A, Matrix scratch, Matrix inverse) noexcept nogil:
    cdef int i
    if is_positive_diagonal(A) == EVERY_PROBLEM:
        return 0
    copy(A, scratch)
    for i in range(A.rows):
        at(scratch, i, i)[0] *= 1 - SINGULAR
    if A.rows <= SMALL:
        return all_but(invert_cholesky(scratch, inverse))
    cdef bint is_definite = factor_large_cholesky(scratch, scratch)
    forget(region_of(scratch, 1))
    return not is_definite
