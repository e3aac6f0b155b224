"""The cost of a constant gain beside that of its perturbed copy."""

from libc.math cimport INFINITY

from ..dense.matrix cimport copy
from ..dense.real cimport EVERY_PROBLEM, each, finite_in, holds, where
from .loop cimport close_loop
from .steady cimport cost_from_P, cost_of_loop
from .trust cimport compare, perturb

# A perturbed copy can understate the error by chance, so this is far below the doubt that is still trusted.
cdef double WORTH_PRECISION = 1e-8


cdef Real unfirm(const Model* model, bint is_firmed, Point* point, System* system) noexcept nogil:
    """Evaluate for this model a point that was for its floored copy. Returns the share that firming had added."""
    cdef Real firmed = cost_from_P(model, point, system)
    point.cost = cost_of_loop(model, point, system) if is_firmed else firmed
    return where(holds(firmed > point.cost), (firmed - point.cost) / firmed, 0)


cdef Estimate check_by_perturbing(
    const Model* model, Point* point, Point* spare, System* system, Perturbed* perturbed
) noexcept nogil:
    """For a point that is evaluated for this model. `spare` is spoilt."""
    if not finite_in(point.cost):
        return Estimate(each(INFINITY), each(0))
    perturb(model, perturbed)
    copy(point.loop.K, spare.loop.K)
    close_loop(&perturbed.model, &spare.loop)
    return compare(model, point.cost, cost_of_loop(&perturbed.model, spare, system))


cdef Mask is_worth_precision(const Point* point, Estimate estimate) noexcept nogil:
    """Where the powers of F cancel, a copy can round just as badly, and even instability is in doubt."""
    return EVERY_PROBLEM if point.squares.in_schur_basis else holds(estimate.doubt > WORTH_PRECISION)
