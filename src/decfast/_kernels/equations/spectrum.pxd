from ..dense.lapack cimport LapackWork
from ..dense.matrix cimport Arena, Matrix, at
from ..monitor cimport Monitor
from ..scalars cimport hypot


cdef struct Spectrum:
    Matrix matrix  # destroyed by LAPACK
    Matrix values  # real parts above imaginary parts
    LapackWork lapack
    Monitor* monitor


cdef void carve_spectrum(Spectrum* spectrum, Arena* arena, int n, Monitor* monitor) noexcept nogil
cdef bint solve_spectrum(Spectrum* spectrum) noexcept nogil
cdef double spectral_radius(Matrix F, Spectrum* spectrum) noexcept nogil


cdef inline double modulus(Matrix values, int i) noexcept nogil:
    return hypot(at(values, 0, i)[0], at(values, 1, i)[0])
