from ..dense.matrix cimport Arena
from .kronecker cimport System
from .model cimport Model
from .precise cimport Precise
from .steady cimport Point
from .trust cimport Estimate, Perturbed


cdef struct Audit:
    Perturbed perturbed
    Precise precise


cdef void carve_audit(Audit* audit, Arena* arena, const Model* model) noexcept nogil
cdef Estimate audit_cost(const Model* model, Point* point, Point* spare, System* system, Audit* audit) noexcept nogil
