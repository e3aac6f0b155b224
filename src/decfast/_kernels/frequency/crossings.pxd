from ..dense.lapack cimport LapackWork
from ..dense.matrix cimport Arena, Matrix
from .loops cimport Loops
from .response cimport System


cdef struct Crossings:
    const Loops* loops
    System system  # S_ii - 1
    double* frequencies
    Matrix pencil
    Matrix mass
    Matrix spectrum
    LapackWork lapack


cdef struct LoopMargins:
    double least_gain
    double greatest_gain
    double phase  # in radians
    double delay  # in steps, for a discrete loop


cdef void carve_crossings(Crossings* work, Arena* arena, const Loops* loops) noexcept nogil
cdef LoopMargins find_loop_margins(Crossings* work, int loop) noexcept nogil
