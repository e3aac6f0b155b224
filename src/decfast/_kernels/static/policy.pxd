"""When one descent is enough."""

from ..dense.real cimport Mask, Real, holds

cdef enum:
    # Newton's method takes fewer iterations than this on a cost that is nearly convex.
    EASY_DESCENT = 11
    # Up to this many times the centralized cost, a quick descent has seldom missed a much lower minimum.
    EASY_GAP = 3


cdef inline Mask is_easy(Real iterations, Real cost, Real centralized_cost) noexcept nogil:
    return holds(iterations <= <double> EASY_DESCENT) & holds(cost <= <double> EASY_GAP * centralized_cost)


cdef inline Mask is_biased(Real firming) noexcept nogil:
    """Whether firmed weights, which added this share to the cost, have moved the minimum by more than a usual tol."""
    return holds(firming > 1e-7)


cdef inline Mask is_magnified(Real floored_cost, Real cost, double floor) noexcept nogil:
    """Whether a continuous plant's floor adds far more than was asked: it is sized at the open loop's speed."""
    return holds(floored_cost > cost * (1 + 100 * floor + 1e-6))
