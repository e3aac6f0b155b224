from ..dense.real cimport Mask
from .kronecker cimport System
from .model cimport Model
from .steady cimport Point
from .trust cimport Estimate, Twin


cdef Estimate check_by_twin(const Model* model, Point* point, Point* spare, System* system, Twin* twin) noexcept nogil
cdef Mask is_worth_precision(const Point* point, Estimate estimate) noexcept nogil
