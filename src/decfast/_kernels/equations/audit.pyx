"""A constant gain's reported cost: checked on a perturbed copy, and computed again if it has lost digits."""

from ..dense.matrix cimport copy
from .precise cimport can_be_precise, carve_precise, precise_cost
from .recheck cimport check_by_perturbing, is_worth_precision
from .trust cimport carve_perturbed


cdef void carve_audit(Audit* audit, Arena* arena, const Model* model) noexcept nogil:
    carve_perturbed(&audit.perturbed, arena, model)
    carve_precise(&audit.precise, arena, model)


cdef Estimate audit_cost(const Model* model, Point* point, Point* spare, System* system, Audit* audit) noexcept nogil:
    """For a point that is evaluated for this model. Its P is mended with the cost, and `spare` is spoilt."""
    cdef Estimate estimate = check_by_perturbing(model, point, spare, system, &audit.perturbed)
    if is_worth_precision(point, estimate) and can_be_precise(model):
        estimate = precise_cost(model, point.loop.K, &audit.precise)
        copy(audit.precise.P.high, point.P)
    return estimate
