"""The cost of a constant gain as it is reported: checked against a twin, and computed again if it has lost digits."""

from libc.math cimport INFINITY, isfinite

from ..dense.matrix cimport copy
from .loop cimport close_loop
from .precise cimport can_be_precise, carve_precise, precise_cost
from .steady cimport cost_of_loop
from .trust cimport carve_twin, compare, make_twin

# A twin can understate the error by chance, so this is far below the doubt that is still trusted.
cdef double WORTH_PRECISION = 1e-8


cdef void carve_audit(Audit* audit, Arena* arena, const Model* model) noexcept nogil:
    carve_twin(&audit.twin, arena, model)
    carve_precise(&audit.precise, arena, model)


cdef Estimate audit_cost(const Model* model, Point* point, Point* spare, System* system, Audit* audit) noexcept nogil:
    """For a point that is evaluated for this model. Its P is mended with the cost, and `spare` is spoilt."""
    # Where the powers of F cancel, a twin can round just as badly, and even the verdict of instability is in doubt.
    cdef Estimate estimate = Estimate(INFINITY, 0)
    cdef bint in_doubt = point.squares.in_schur_basis
    if isfinite(point.cost):
        make_twin(model, &audit.twin)
        copy(point.loop.K, spare.loop.K)
        close_loop(&audit.twin.model, &spare.loop)
        estimate = compare(model, point.cost, cost_of_loop(&audit.twin.model, spare, system))
        in_doubt |= estimate.doubt > WORTH_PRECISION
    if in_doubt and can_be_precise(model):
        estimate = precise_cost(model, point.loop.K, &audit.precise)
        copy(audit.precise.P.high, point.P)
    return estimate
