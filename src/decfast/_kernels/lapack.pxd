from .matrix cimport Arena, Matrix

ctypedef int blas_int


cdef struct LapackWork:
    double* reals
    blas_int size
    blas_int* integers


cdef void carve_lapack(LapackWork* work, Arena* arena, int n, bint for_svd) noexcept nogil

cdef void gemm(
    bint transpose_A, bint transpose_B, int rows, int cols, Matrix A, Matrix B, double beta, Matrix out,
    int first_row,
) noexcept nogil
cdef bint cholesky(Matrix A) noexcept nogil
cdef void cholesky_solve(Matrix factor, Matrix b) noexcept nogil
cdef bint invert_triangle(Matrix L) noexcept nogil
cdef bint invert_general(Matrix A, LapackWork* work) noexcept nogil
cdef bint svd(Matrix A, Matrix values, Matrix U, LapackWork* work) noexcept nogil
cdef bint eigenvalues(Matrix A, Matrix spectrum, LapackWork* work) noexcept nogil
