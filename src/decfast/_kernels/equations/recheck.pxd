from ..dense.real cimport Mask, Real
from .kronecker cimport System
from .model cimport Model
from .steady cimport Point
from .trust cimport Estimate, Perturbed


cdef Real unfirm(const Model* model, bint is_firmed, Point* point, System* system) noexcept nogil
cdef Estimate check_by_perturbing(
    const Model* model, Point* point, Point* spare, System* system, Perturbed* perturbed
) noexcept nogil
cdef Mask is_worth_precision(const Point* point, Estimate estimate) noexcept nogil
