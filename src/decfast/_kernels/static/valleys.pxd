from libc.stdint cimport uint64_t

from ..dense.matrix cimport Arena, Matrix
from ..equations.model cimport Model
from ..optimizer.objective cimport Iterate, Objective

cdef enum:
    MOST_VALLEYS = 3


cdef struct Valleys:
    Matrix gains  # a row of free entries for each, the cheapest first
    double[MOST_VALLEYS] costs
    int count
    Matrix sample
    Iterate trial
    uint64_t random_state


cdef void carve_valleys(Valleys* work, Arena* arena, const Model* model, int terms) noexcept nogil
cdef void find_valleys(
    const Objective* objective, Matrix best, Matrix spread, double effort, Valleys* work
) noexcept nogil
