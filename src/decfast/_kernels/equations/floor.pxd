from ..dense.matrix cimport Arena, Matrix
from .model cimport Model

cdef enum:
    # A floor is lowered at most this often.
    MAX_LIGHTENINGS = 4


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
cdef bint floor_covariances(Model* design, double share, bint W_too, Floors* floors) noexcept nogil
cdef Matrix made_definite(Matrix M, Matrix scratch, Matrix out) noexcept nogil
cdef bint firm_up_weights(Model* design, Floors* floors) noexcept nogil
cdef double lighter_floor(double share, double asked, double floored_cost, double cost) noexcept nogil
