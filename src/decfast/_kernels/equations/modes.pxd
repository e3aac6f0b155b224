from libc.stdint cimport uint64_t

from ..dense.matrix cimport Arena, Matrix
from .units cimport Units
from .loop cimport Loop
from .model cimport Model
from .spectrum cimport Spectrum


cdef struct Modes:
    Spectrum spectrum
    Units units
    Loop loop
    Matrix free
    Matrix fixed  # rows: real part, imaginary part, uncertainty
    Matrix trial  # the same, for the latest gain
    int count
    double radius  # of A


cdef void carve_modes(Modes* work, Arena* arena, const Model* model) noexcept nogil
cdef void close_at_random(const Model* model, Modes* work, double size, bint alone, uint64_t* state) noexcept nogil
cdef bint find_fixed_modes(const Model* model, Modes* work) noexcept nogil
cdef bint is_unstable(const Model* model, const Modes* work, int i) noexcept nogil
cdef bint has_unstable_fixed_mode(const Model* model, Modes* work) noexcept nogil
