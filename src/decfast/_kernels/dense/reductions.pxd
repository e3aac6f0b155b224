from .lapack cimport LapackWork
from .matrix cimport Matrix


cdef void hessenberg(Matrix A, Matrix Q, Matrix scratch, LapackWork* work) noexcept nogil
cdef bint pencil_eigenvalues(Matrix A, Matrix E, Matrix spectrum, LapackWork* work) noexcept nogil
cdef bint hermitian_eigenvalues(int n, double* A, double* values, bint with_vectors, LapackWork* work) noexcept nogil
