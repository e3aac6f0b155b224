from ..dense.matrix cimport Arena, Matrix
from ..dense.real cimport Mask
from ..equations.model cimport Model
from ..outcome cimport Outcome

cdef enum:
    MOST_LANES = 8


cdef struct Member:
    # One problem in its own layout. A solver fills in what its pack reads.
    const Model* given  # one for each plant of a family
    const double* weights  # of those
    const Model* steady  # what is minimized for a constant gain, likewise
    bint has_firmed_weights
    const Model* floored  # what is minimized for a schedule
    Matrix gain  # K0
    Matrix P  # these two start Algorithm 1
    Matrix Rbar


cdef class Pack:
    cdef readonly int lanes
    cdef Mask members
    cdef Outcome[MOST_LANES] outcomes
    cdef void carve(self, Arena* arena, const Model* model) noexcept nogil
    cdef void put(self, int lane, const Member* member) noexcept nogil
    cdef Mask solve(self, double** outputs) noexcept nogil
