from ..dense.matrix cimport Arena, Matrix
from ..dense.real cimport Mask, Real, holds
from .model cimport Model


cdef struct Skeleton:
    Matrix A
    Matrix B
    Matrix R
    Matrix K
    Matrix BK


cdef void carve_skeleton(Skeleton* work, Arena* arena, const Model* model) noexcept nogil
cdef Model with_fixed_entries_closed(const Model* model, Skeleton* work) noexcept nogil
cdef void meet_equalities(const Model* model, Matrix free) noexcept nogil
cdef void meet_limits(const Model* model, Matrix free) noexcept nogil
cdef Mask is_boxed(const Model* model) noexcept nogil
cdef Mask is_on_a_bound(const Model* model, Matrix free) noexcept nogil
cdef Real room_along(const Model* model, Matrix free, Matrix step) noexcept nogil


cdef inline bint is_limited(const Model* model) noexcept nogil:
    return model.has_bounds or model.pattern.variable_count < model.pattern.count


cdef inline Mask is_fixed(const Model* model, int a) noexcept nogil:
    return holds(model.low.data[a] == model.high.data[a]) if model.has_bounds else 0
