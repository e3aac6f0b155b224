from ..dense.matrix cimport Arena, Matrix
from ..dense.real cimport Mask, Real, all_but, holds, where
from .model cimport Model


cdef struct Estimate:
    Real cost
    Real doubt  # about its relative error


cdef struct Perturbed:
    Model model
    Matrix A
    Matrix B
    Matrix Q
    Matrix R


cdef void carve_perturbed(Perturbed* perturbed, Arena* arena, const Model* model) noexcept nogil
cdef void perturb(const Model* model, Perturbed* perturbed) noexcept nogil
cdef Estimate compare(const Model* model, Real cost, Real perturbed_cost) noexcept nogil
cdef Mask is_trusted(Estimate estimate) noexcept nogil
cdef Mask is_better(Estimate estimate, Estimate other) noexcept nogil
cdef Mask is_above(const Model* model, Real cost, Real other) noexcept nogil
cdef Real reported_cost(Estimate estimate) noexcept nogil
cdef Real score_of_negative(const Model* model, Real cost) noexcept nogil
cdef Real relative_length(const Model* model, Real squared, Real cost) noexcept nogil


cdef inline Real as_score(const Model* model, Real cost) noexcept nogil:
    """A cost as an optimizer may see it: infinite where it has overflowed, or rounding has plainly spoilt it."""
    cdef Mask plausible = holds(cost >= 0)
    return where(plausible, cost, score_of_negative(model, cost)) if all_but(plausible) else cost
