from ..dense.matrix cimport Arena, Matrix
from .grid cimport Grid
from .parseval cimport Process

cdef enum:
    # Of three shapes, at the bandwidths that span the widest range of rates.
    MOST_TUNINGS = 3 * 20


cdef struct Tunings:
    # The stable ones of a plant. No limit plays a part in them, so they serve the next member if it has that plant.
    int count
    Matrix gains
    double[MOST_TUNINGS] costs
    double[MOST_TUNINGS] distances  # 1 / Ms, on the grid
    Matrix inverse


cdef void carve_tunings(Tunings* work, Arena* arena, int terms) noexcept nogil
cdef bint find_tuning(Tunings* work, Grid* grid, Process* process, double limit, Matrix gains) noexcept nogil
