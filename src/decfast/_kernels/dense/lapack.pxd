from .matrix cimport Arena, Form, Matrix

ctypedef int blas_int

cdef enum:
    # An eigenvalue problem takes as long as about this many products of its size.
    EIGENVALUE_PRODUCTS = 150


cdef struct Block:
    # Some rows of a matrix, as far as a column.
    int first
    int rows
    int cols


cdef struct LapackWork:
    double* reals
    blas_int size
    blas_int* integers


cdef void carve_lapack(LapackWork* work, Arena* arena, int n, bint for_svd) noexcept nogil

cdef void gemm(Form form, Matrix A, Matrix B, double beta, Matrix out, Block block) noexcept nogil
cdef bint cholesky(Matrix A) noexcept nogil
cdef void cholesky_solve(Matrix factor, Matrix b) noexcept nogil
cdef bint invert_triangle(Matrix L) noexcept nogil
cdef bint invert_general(Matrix A, LapackWork* work) noexcept nogil
cdef bint svd(Matrix A, Matrix values, Matrix U, LapackWork* work) noexcept nogil
cdef bint balanced_schur(Matrix A, Matrix basis, Matrix inverse, Matrix vectors, LapackWork* work) noexcept nogil
cdef bint eigenvalues(Matrix A, Matrix spectrum, LapackWork* work) noexcept nogil
cdef bint left_eigenvectors(Matrix A, Matrix spectrum, Matrix W, LapackWork* work) noexcept nogil
