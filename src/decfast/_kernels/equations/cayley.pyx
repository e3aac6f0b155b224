"""The Cayley transform, which turns F' P + P F + Q = 0 into a Stein equation with the same solution:

    P = D' P D + M' Q M,    where D = 2 p (p I - F)^-1 - I and M = sqrt(2 p) (p I - F)^-1, for any p > 0.

A pole s goes to (p + s) / (p - s). With p midway between the slowest and the fastest, on a log scale, poles that span a
factor of 1e8 all stay 1e-4 inside the unit circle. That loses fewer digits than a Schur form of F would.
"""

from ..dense.algebra cimport cycle_norm2, invert, negate, scale
from ..dense.matrix cimport add_to_diagonal, copy, trace
from ..dense.real cimport each, holds, sqrt, where

# A pole this many times slower than the fastest may be the rounding error of one at zero.
cdef double STIFFEST = 1e13


cdef Real find_resolvent(Matrix F, Matrix M, Matrix scratch, LapackWork* lapack) noexcept nogil:
    """Writes M = (p I - F)^-1 and returns p, or returns zero for a continuous F that is plainly not stable."""
    cdef Real fast = -trace(F)  # the sum of the poles' rates
    cdef Mask hopeful = holds(fast > 0)
    if hopeful:
        copy(F, scratch)
        hopeful &= invert(scratch, M, lapack)
    if not hopeful:
        return each(0)
    cdef Real slow = -trace(M)  # the sum of their time constants
    cdef Real stiffness = slow * sqrt(cycle_norm2(F)), p = sqrt(fast) / sqrt(slow)
    hopeful &= holds(stiffness > 0) & holds(stiffness < STIFFEST)
    if hopeful:
        negate(F, scratch)
        add_to_diagonal(p, scratch)
        hopeful &= invert(scratch, M, lapack)
    return where(hopeful, p, 0)


cdef Mask cayley_transform(Matrix F, Matrix D, Matrix M, Matrix scratch, LapackWork* lapack) noexcept nogil:
    """Writes D and M. False for an F that is plainly not stable."""
    cdef Real p = find_resolvent(F, M, scratch, lapack)
    if holds(p != 0):
        scale(2 * p, M, D)
        add_to_diagonal(each(-1), D)
        scale(sqrt(2 * p), M, M)
    return holds(p != 0)
