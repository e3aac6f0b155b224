from ..dense.complexes cimport ComplexMatrix
from ..dense.doubled cimport Doubled
from ..dense.lapack cimport LapackWork
from ..dense.matrix cimport Arena, Matrix


cdef struct Refined:
    # Every complex vector is its real part above its imaginary one.
    bint continuous
    Matrix F  # F - I in discrete time
    Matrix B
    Matrix C
    Matrix D
    # Scratch.
    Matrix shift
    Matrix shifted
    Matrix inverse
    Doubled states
    Doubled residual
    Doubled outputs
    LapackWork lapack


cdef void carve_refined(Refined* work, Arena* arena, int n, int inputs, int outputs) noexcept nogil
cdef void load_refined(Matrix closed, const double* scales, bint continuous, Refined* work) noexcept nogil
cdef void respond_precisely(const void* work, double frequency, ComplexMatrix out) noexcept nogil
