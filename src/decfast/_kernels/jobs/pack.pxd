from ..dense.matrix cimport Arena, Matrix
from ..dense.real cimport Mask
from ..equations.model cimport Model
from ..outcome cimport Outcome

cdef enum:
    MOST_LANES = 8


cdef struct Member:
    # One problem in its own layout. A solver fills in what its pack reads.
    const Model* given
    const Model* floored  # what is minimized
    const Model* steady  # what is minimized for the constant gain from which a schedule starts
    Matrix P  # these three start Algorithm 1
    Matrix gain
    Matrix Rbar


cdef class Pack:
    cdef readonly int lanes
    cdef Mask members
    cdef Outcome[MOST_LANES] outcomes
    cdef void carve(self, Arena* arena, const Model* model) noexcept nogil
    cdef void put(self, int lane, const Member* member) noexcept nogil
    cdef Mask solve(self, double** outputs) noexcept nogil
