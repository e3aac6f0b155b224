from ..dense.matrix cimport Arena, Matrix
from .model cimport Model


cdef struct Floors:
    Matrix X0
    Matrix W
    Matrix Q
    Matrix R
    Matrix terminal
    Matrix variances
    Matrix state_scratch
    Matrix input_scratch
    Matrix QB


cdef void carve_floors(Floors* floors, Arena* arena, const Model* model) noexcept nogil
cdef void floor_covariances(Model* design, double share, bint W_too, Floors* floors) noexcept nogil
cdef bint firm_up_weights(Model* design, Floors* floors) noexcept nogil
cdef double relative_length(const Model* model, double squared, double cost) noexcept nogil
