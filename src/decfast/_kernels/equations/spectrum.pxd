from ..dense.lapack cimport LapackWork
from ..dense.matrix cimport Arena, Matrix
from ..monitor cimport Monitor
from .model cimport Model


cdef struct Spectrum:
    Matrix matrix  # destroyed by LAPACK
    Matrix values  # real parts above imaginary parts
    LapackWork lapack
    Monitor* monitor


cdef struct Growth:
    double rate  # the largest real part of a pole, or the largest modulus
    double size  # the modulus of that pole
    double radius  # the largest modulus


cdef void carve_spectrum(Spectrum* spectrum, Arena* arena, int n, Monitor* monitor) noexcept nogil
cdef bint solve_spectrum(Spectrum* spectrum) noexcept nogil
cdef double spectral_radius(Matrix F, Spectrum* spectrum) noexcept nogil
cdef Growth fastest_growth(const Model* model, Matrix F, Spectrum* spectrum) noexcept nogil
cdef Growth fastest_of(const Model* model, Matrix values) noexcept nogil
cdef Growth growth_in_spectrum(const Model* model, Spectrum* spectrum) noexcept nogil
cdef double growth_of(const Model* model, Matrix values, int i) noexcept nogil
