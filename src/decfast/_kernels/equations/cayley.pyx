"""Cayley transforms, which turn an equation for P into a Stein equation with the same solution:

    P = D' P D + M' Q M,    where D = w (p I - F)^-1 - c I and M = sqrt(w) (p I - F)^-1.

For F' P + P F + Q = 0, take any p > 0, w = 2 p and c = 1. A pole s goes to (p + s) / (p - s). With p midway between the
slowest and the fastest, on a log scale, poles that span a factor of 1e8 all stay 1e-4 inside the unit circle. That
loses fewer digits than a Schur form of F would.

For P = F' P F + Q, take any p > 1, w = p^2 - 1 and c = p. A pole z goes to (z - shift) / (1 - shift z), where
shift = 1 / p. That draws poles near 1, where fine sampling puts them, away from the unit circle.
"""

from ..dense.algebra cimport cycle_norm2, invert, negate, scale
from ..dense.matrix cimport add_to_diagonal, copy, trace
from ..dense.real cimport each, holds, sqrt, where

# A pole this many times slower than the fastest may be the rounding error of one at zero.
cdef double STIFFEST = 1e13


cdef inline Mask resolve_at(Real p, Matrix F, Matrix M, Matrix scratch, LapackWork* lapack) noexcept nogil:
    """M = (p I - F)^-1."""
    negate(F, scratch)
    add_to_diagonal(p, scratch)
    return invert(scratch, M, lapack)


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
        hopeful &= resolve_at(p, F, M, scratch, lapack)
    return where(hopeful, p, 0)


cdef Mask cayley_transform(
    Matrix F, bint continuous, double shift, Matrix D, Matrix M, Matrix scratch, LapackWork* lapack
) noexcept nogil:
    """Writes D and M. False for an F that is plainly not stable."""
    cdef Real p = find_resolvent(F, M, scratch, lapack) if continuous else each(1 / shift)
    cdef Mask hopeful = holds(p != 0) if continuous else resolve_at(p, F, M, scratch, lapack)
    cdef Real w = 2 * p if continuous else (p - 1) * (p + 1)
    if hopeful:
        scale(w, M, D)
        add_to_diagonal(each(-1) if continuous else -p, D)
        scale(sqrt(w), M, M)
    return hopeful
