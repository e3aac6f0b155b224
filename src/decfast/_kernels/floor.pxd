"""Giving a singular covariance or weight a little of every direction."""

from .dense cimport is_singular
from .matrix cimport Matrix, add_to_diagonal, copy


cdef inline double floor_for(double share, double total, int n) noexcept nogil:
    """`share` of the mean of a diagonal that adds up to `total`. Beside zero, any size serves."""
    return share * total / n if total > 0 else 1


cdef inline void raise_if_singular(Matrix A, double floor, Matrix scratch, Matrix out) noexcept nogil:
    """out = A, plus floor I if A is singular."""
    cdef bint singular = is_singular(A, scratch, out)
    copy(A, out)
    if singular:
        add_to_diagonal(floor, out)
