from ..dense.matrix cimport Matrix
from ..equations.spectrum cimport Spectrum


cdef void balance(Matrix A, double* scales, double* scratch) noexcept nogil
cdef bint solve_spectrum_quickly(Spectrum* spectrum) noexcept nogil
cdef void find_blocks(Matrix A, int first, int count, int* blocks, int* scratch) noexcept nogil
