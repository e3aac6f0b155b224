from ..dense.real cimport Mask, Real
from .kronecker cimport System
from .model cimport Model
from .steady cimport Point
from .trust cimport Estimate, Twin


cdef Real unfirm(const Model* model, bint is_firmed, Point* point, System* system) noexcept nogil
cdef Estimate check_by_twin(const Model* model, Point* point, Point* spare, System* system, Twin* twin) noexcept nogil
cdef Mask is_worth_precision(const Point* point, Estimate estimate) noexcept nogil
