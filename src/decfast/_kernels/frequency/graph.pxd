from ..dense.matrix cimport Matrix


cdef void balance(Matrix A, double* scales, double* scratch) noexcept nogil
cdef void find_blocks(Matrix A, int first, int count, int* blocks, int* scratch) noexcept nogil
