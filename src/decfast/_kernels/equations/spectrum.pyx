"""Eigenvalues."""

from libc.math cimport NAN

from ..dense.algebra cimport is_finite
from ..dense.lapack cimport EIGENVALUE_PRODUCTS, carve_lapack, eigenvalues
from ..dense.matrix cimport copy, take
from ..monitor cimport spend


cdef void carve_spectrum(Spectrum* spectrum, Arena* arena, int n, Monitor* monitor) noexcept nogil:
    spectrum.matrix = take(arena, n, n)
    spectrum.values = take(arena, 2, n)
    spectrum.monitor = monitor
    carve_lapack(&spectrum.lapack, arena, n, False)


cdef bint solve_spectrum(Spectrum* spectrum) noexcept nogil:
    """spectrum.values <- the eigenvalues of spectrum.matrix."""
    spend(spectrum.monitor, EIGENVALUE_PRODUCTS, spectrum.matrix.rows)
    return is_finite(spectrum.matrix) and eigenvalues(spectrum.matrix, spectrum.values, &spectrum.lapack)


cdef double spectral_radius(Matrix F, Spectrum* spectrum) noexcept nogil:
    """NaN if F is not finite."""
    cdef double radius = 0
    cdef int i
    copy(F, spectrum.matrix)
    if not solve_spectrum(spectrum):
        return NAN
    for i in range(F.rows):
        radius = max(radius, modulus(spectrum.values, i))
    return radius


cdef Growth fastest_growth(const Model* model, Matrix F, Spectrum* spectrum) noexcept nogil:
    """NaN if F is not finite."""
    cdef double radius = spectral_radius(F, spectrum)
    cdef int i, fastest = 0
    if not radius >= 0:
        return Growth(NAN, NAN, NAN)
    for i in range(F.rows):
        if growth_of(model, spectrum.values, i) > growth_of(model, spectrum.values, fastest):
            fastest = i
    return Growth(growth_of(model, spectrum.values, fastest), modulus(spectrum.values, fastest), radius)
