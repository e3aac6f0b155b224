from ..dense.matrix cimport Arena, Matrix
from ..dense.real cimport Mask, Real, holds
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
    Matrix input_inverse
    Matrix vectors


cdef void carve_floors(Floors* floors, Arena* arena, const Model* model) noexcept nogil
cdef bint floor_covariances(Model* design, double share, bint W_too, Floors* floors) noexcept nogil
cdef void raise_weights(const Model* model, double share, Matrix scratch, Matrix Q, Matrix R) noexcept nogil
cdef Matrix made_definite(const Model* model, bint is_weight, Matrix scratch, Matrix out) noexcept nogil
cdef bint is_unbounded(const Model* model, int i) noexcept nogil
cdef bint has_cheap_input(const Model* model, Floors* floors) noexcept nogil
cdef bint firm_up_weights(Model* design, double firmness, Floors* floors) noexcept nogil
cdef double lighter_floor(double share, double asked, double floored_cost, double cost) noexcept nogil


cdef inline double heavy_share(double asked) noexcept nogil:
    """A floor is heavy once it adds 1% to the cost, and a thousand times the share that the user asked for."""
    return max(1e-2, 1e3 * asked)


cdef inline Mask is_heavy(double asked, Real floored_cost, Real cost) noexcept nogil:
    return holds(cost > 0) & holds(floored_cost / cost - 1 > heavy_share(asked))
