from .matrix cimport Arena, Form, Matrix

ctypedef int blas_int

cdef enum:
    # A large symmetric product is computed in this many bands of rows, each as far as the diagonal. More
    # would save more arithmetic, but BLAS packs the other factor again for each, and is slow at ragged edges.
    SYMMETRIC_BANDS = 5
    THINNEST_BAND = 80
    BLAS_TILE = 16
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
cdef void single_gemm(Form form, int n, float* A, float* B, float* out) noexcept nogil
cdef void add_single_symmetric(Form form, int n, float* A, float* B, float* out) noexcept nogil
cdef bint cholesky(Matrix A) noexcept nogil
cdef void cholesky_solve(Matrix factor, Matrix b) noexcept nogil
cdef bint invert_triangle(Matrix L) noexcept nogil
cdef bint invert_general(Matrix A, LapackWork* work) noexcept nogil
cdef bint svd(Matrix A, Matrix values, Matrix U, LapackWork* work) noexcept nogil
cdef bint balanced_schur(Matrix A, Matrix basis, Matrix inverse, Matrix vectors, LapackWork* work) noexcept nogil
cdef bint eigenvalues(Matrix A, Matrix spectrum, LapackWork* work) noexcept nogil
cdef bint left_eigenvectors(Matrix A, Matrix spectrum, Matrix W, LapackWork* work) noexcept nogil


cdef inline int band_of(int rows) noexcept nogil:
    return max((rows // SYMMETRIC_BANDS // BLAS_TILE + 1) * BLAS_TILE, <int> THINNEST_BAND)
