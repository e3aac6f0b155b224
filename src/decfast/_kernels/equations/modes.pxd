from ..dense.lapack cimport LapackWork
from ..dense.matrix cimport Arena, Matrix
from .loop cimport Loop
from .model cimport Model


cdef struct Spectrum:
    Matrix matrix  # destroyed by LAPACK
    Matrix values  # real parts above imaginary parts
    LapackWork lapack


cdef struct Modes:
    Spectrum spectrum
    Loop loop
    Matrix unit_gain  # for each free entry, a size at which it matters
    Matrix free
    Matrix fixed  # rows: real part, imaginary part, uncertainty
    Matrix trial  # the same, for the latest gain
    int count


cdef void carve_spectrum(Spectrum* spectrum, Arena* arena, int n) noexcept nogil
cdef double spectral_radius(Matrix F, Spectrum* spectrum) noexcept nogil
cdef void set_unit_gain(const Model* model, double radius, Matrix out) noexcept nogil
cdef void carve_modes(Modes* work, Arena* arena, const Model* model) noexcept nogil
cdef bint find_fixed_modes(const Model* model, Modes* work) noexcept nogil
cdef double fixed_radius(const Modes* work) noexcept nogil
