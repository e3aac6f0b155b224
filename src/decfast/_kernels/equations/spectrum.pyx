"""Eigenvalues."""

from libc.math cimport NAN

from ..dense.algebra cimport is_finite
from ..dense.lapack cimport EIGENVALUE_PRODUCTS, carve_lapack, eigenvalues
from ..dense.matrix cimport at, copy, take
from ..monitor cimport spend
from ..scalars cimport hypot


cdef void carve_spectrum(Spectrum* spectrum, Arena* arena, int n, Monitor* monitor) noexcept nogil:
    spectrum.matrix = take(arena, n, n)
    spectrum.values = take(arena, 2, n)
    spectrum.monitor = monitor
    carve_lapack(&spectrum.lapack, arena, n, False)


cdef bint solve_spectrum(Spectrum* spectrum) noexcept nogil:
    """spectrum.values <- the eigenvalues of spectrum.matrix."""
    spend(spectrum.monitor, EIGENVALUE_PRODUCTS, spectrum.matrix.rows)
    return is_finite(spectrum.matrix) and eigenvalues(spectrum.matrix, spectrum.values, &spectrum.lapack)


cdef inline double modulus(Matrix values, int i) noexcept nogil:
    return hypot(at(values, 0, i)[0], at(values, 1, i)[0])


cdef double growth_of(const Model* model, Matrix values, int i) noexcept nogil:
    return at(values, 0, i)[0] if model.continuous else modulus(values, i)


cdef Growth fastest_of(const Model* model, Matrix values) noexcept nogil:
    cdef int i, fastest = 0
    for i in range(values.cols):
        if growth_of(model, values, i) > growth_of(model, values, fastest):
            fastest = i
    return Growth(growth_of(model, values, fastest), modulus(values, fastest), radius_of(values))


cdef double radius_of(Matrix values) noexcept nogil:
    cdef double radius = 0
    cdef int i
    for i in range(values.cols):
        radius = max(radius, modulus(values, i))
    return radius


cdef double spectral_radius(Matrix F, Spectrum* spectrum) noexcept nogil:
    """NaN if F is not finite."""
    copy(F, spectrum.matrix)
    return radius_of(spectrum.values) if solve_spectrum(spectrum) else NAN


cdef Growth growth_in_spectrum(const Model* model, Spectrum* spectrum) noexcept nogil:
    """Of spectrum.matrix; NaN if that is not finite."""
    return fastest_of(model, spectrum.values) if solve_spectrum(spectrum) else Growth(NAN, NAN, NAN)


cdef Growth fastest_growth(const Model* model, Matrix F, Spectrum* spectrum) noexcept nogil:
    copy(F, spectrum.matrix)
    return growth_in_spectrum(model, spectrum)
