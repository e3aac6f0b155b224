from ..dense.complexes cimport ComplexMatrix
from ..dense.lapack cimport LapackWork
from ..dense.matrix cimport Arena, Matrix
from ..equations.spectrum cimport Spectrum
from .loops cimport Loops
from .response cimport System


cdef struct Summit:
    double frequency
    double height
    double rise  # the height over that of the point from which it was climbed


# Another way to the response of a curve's system, from its own workspace and a frequency.
ctypedef void (*Responder)(const void* work, double frequency, ComplexMatrix out) noexcept nogil


cdef struct Curve:
    # The largest singular value of some of the loops, against frequency.
    const Loops* loops
    System system
    Responder responder  # NULL for the Hessenberg form
    const void* responder_work
    int* members  # NULL for a corner of the whole system
    double power  # if it is finite, the height is this norm of all the singular values
    double floor  # a height below it may be given as zero
    double located  # a peak is located to this share of its bracket
    Summit* summits  # the local peaks that the latest search found
    int summit_count
    int most_summits
    # Scratch.
    double* frequencies
    double* heights
    double* squares
    ComplexMatrix response
    ComplexMatrix gram
    Matrix left
    Matrix right
    Matrix solved
    Matrix coupling
    Matrix inverse
    LapackWork lapack
    Spectrum hamiltonian


cdef enum:
    EVERY_BLOCK = -1


cdef void carve_curve(Curve* curve, Arena* arena, const Loops* loops, int most_members) noexcept nogil
cdef void carve_any_curve(
    Curve* curve, Arena* arena, const Loops* loops, int inputs, int outputs, int points
) noexcept nogil
cdef void follow_corner(Curve* curve) noexcept nogil
cdef double schatten_norm(const double* squares, int count, double power) noexcept nogil
cdef double height_at(Curve* curve, double frequency) noexcept nogil
cdef void follow_loop(Curve* curve, int loop) noexcept nogil
cdef void follow_disk(Curve* curve, int block, const double* d) noexcept nogil
cdef Summit climb_summits(
    Curve* curve, const double* frequencies, const double* heights, int count, double floor
) noexcept nogil
cdef Summit find_peak(Curve* curve) noexcept nogil
