from ..dense.matrix cimport Matrix


cdef void solve_diagonal(Matrix poles, bint continuous, bint transposed, Matrix Z) noexcept nogil
