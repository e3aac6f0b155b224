from libc.math cimport isinf, sqrt

from ..dense.matrix cimport Arena, Matrix
from ..equations.model cimport Model
from ..equations.spectrum cimport Spectrum
from ..monitor cimport Monitor
from .response cimport System

cdef enum:
    MOST_SPACED = 100  # points of a grid that are evenly spaced in the logarithm


cdef struct Loops:
    int count  # the plant's own inputs, which come first
    bint continuous
    Matrix K
    # From every input to u, which is S - I, and then to y if it was carved with measurements. Input i is counted
    # in units[i], so this S is U^-1 S U.
    System system
    double* units
    # Inputs with the same label affect each other both ways. Between blocks S is triangular, so a scaling makes
    # those entries as small as one likes, and the disk margin is that of the blocks alone.
    int* blocks
    double* grid  # rising from 0 to infinity
    int grid_count
    double rate  # the largest modulus of a pole of `system`,
    double slowest  # and the least
    Monitor* monitor
    # Scratch.
    Matrix G
    Matrix signals  # [[F, B], [G, 0]]
    Matrix scales
    Matrix Ft
    Matrix Bt
    Matrix Ct
    Matrix Dt
    Matrix Q
    Matrix new_Bt
    Matrix new_Ct
    int* marks
    Spectrum spectrum


cdef void carve_loops(Loops* loops, Arena* arena, const Model* model, int count, bint measured) noexcept nogil
cdef void carve_system_of_loops(Loops* loops, Arena* arena, const Model* model, int inputs, int outputs) noexcept nogil
cdef bint reduce_loops(Loops* loops) noexcept nogil
cdef bint close_loops(const Model* model, Loops* loops) noexcept nogil
cdef void find_blocks_of_pattern(const Model* model, Loops* loops) noexcept nogil
cdef void select_loops(
    const Loops* loops, const int* members, int count, const double* d, double offset, System* out
) noexcept nogil
cdef int sort_frequencies(double* frequencies, int count) noexcept nogil
cdef int add_midpoints(double* frequencies, int count) noexcept nogil


cdef inline int largest_grid(int n) noexcept nogil:
    return MOST_SPACED + 2 * n + 2


cdef inline double middle_of(double low, double high) noexcept nogil:
    """Of two frequencies, of which one may be 0 or infinite."""
    return high / 2 if low == 0 else 2 * low if isinf(high) else sqrt(low * high)
