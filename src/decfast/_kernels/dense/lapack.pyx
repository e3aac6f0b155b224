"""Every call to BLAS and LAPACK. They are column-major, so they see each of our matrices transposed."""

from scipy.linalg.cython_blas cimport dgemm, dgemv, dtrsv, sgemm
from scipy.linalg.cython_lapack cimport dgebal, dgees, dgeev, dgesdd, dgetrf, dgetri, dpotrf, dpotrs, dtrtri

from .matrix cimport NT, TN, at, reserve, row_stride, view


cdef extern from "subnormals.h" nogil:
    unsigned int keep_subnormals()
    void restore_float_mode(unsigned int mode)

cdef enum:
    # Per row, enough for LAPACK's blocked algorithms to run at full speed.
    BLOCK_WORK = 200


cdef void carve_lapack(LapackWork* work, Arena* arena, int n, bint for_svd) noexcept nogil:
    cdef size_t size = <size_t> n * (BLOCK_WORK + (5 * <size_t> n if for_svd else 0))
    work.size = <blas_int> size
    work.reals = reserve(arena, size)
    work.integers = <blas_int*> reserve(arena, 8 * <size_t> n)


cdef inline char* flag(bint transposed) noexcept nogil:
    return <char*> "T" if transposed else <char*> "N"


cdef void gemm(Form form, Matrix A, Matrix B, double beta, Matrix out, Block block) noexcept nogil:
    """In one block of out: out <- beta out + op(A) op(B)."""
    cdef blas_int m = block.cols, n = block.rows, k = A.rows if form == TN else A.cols, one = 1
    cdef blas_int lda = row_stride(A.cols), ldb = row_stride(B.cols), ldc = row_stride(out.cols)
    cdef double alpha = 1
    cdef double* a = at(A, 0, block.first) if form == TN else at(A, block.first, 0)
    cdef double* c = at(out, block.first, 0)
    cdef unsigned int mode = keep_subnormals()
    if n > 1 or form == TN:
        dgemm(flag(form == NT), flag(form == TN), &m, &n, &k, &alpha, B.data, &ldb, a, &lda, &beta, c, &ldc)
    elif form == NT:
        dgemv("T", &k, &m, &alpha, B.data, &ldb, a, &one, &beta, c, &one)
    else:
        dgemv("N", &m, &k, &alpha, B.data, &ldb, a, &one, &beta, c, &one)
    restore_float_mode(mode)


cdef void single_block(Form form, blas_int n, float* A, float* B, float beta, float* out, Block block) noexcept nogil:
    """As `gemm`, for n-by-n matrices of floats without padding."""
    cdef float alpha = 1
    cdef float* a = A + (block.first if form == TN else <size_t> block.first * n)
    cdef float* c = out + <size_t> block.first * n
    cdef unsigned int mode = keep_subnormals()
    sgemm(flag(form == NT), flag(form == TN), &block.cols, &block.rows, &n, &alpha, B, &n, a, &n, &beta, c, &n)
    restore_float_mode(mode)


cdef void single_gemm(Form form, int n, float* A, float* B, float* out) noexcept nogil:
    single_block(form, n, A, B, 0, out, Block(0, n, n))


cdef void add_single_symmetric(Form form, int n, float* A, float* B, float* out) noexcept nogil:
    """out <- out + op(A) op(B), which is known to be symmetric."""
    cdef size_t top = 0, rows, i, j
    while top < <size_t> n:
        rows = min(<size_t> band_of(n), n - top)
        single_block(form, n, A, B, 1, out, Block(top, rows, top + rows))
        for j in range(top):
            for i in range(top, top + rows):
                out[j * n + i] = out[i * n + j]
        top += rows


cdef bint cholesky(Matrix A) noexcept nogil:
    """The lower triangle of A <- L, where A = L L'."""
    cdef blas_int n = A.rows, lda = row_stride(A.cols), info
    cdef unsigned int mode = keep_subnormals()
    dpotrf("U", &n, A.data, &lda, &info)
    restore_float_mode(mode)
    return info == 0


cdef void cholesky_solve(Matrix factor, Matrix b) noexcept nogil:
    """Each row of b <- (L L')^-1 times it."""
    cdef blas_int n = factor.rows, lda = row_stride(factor.cols), count = b.rows, info
    cdef unsigned int mode = keep_subnormals()
    if count == 1:  # for which dpotrs would first copy the whole factor
        dtrsv("U", "T", "N", &n, factor.data, &lda, b.data, &count)
        dtrsv("U", "N", "N", &n, factor.data, &lda, b.data, &count)
    else:
        dpotrs("U", &n, &count, factor.data, &lda, b.data, &lda, &info)
    restore_float_mode(mode)


cdef bint invert_triangle(Matrix L) noexcept nogil:
    """The lower triangle of L <- its inverse."""
    cdef blas_int n = L.rows, lda = row_stride(L.cols), info
    cdef unsigned int mode = keep_subnormals()
    dtrtri("U", "N", &n, L.data, &lda, &info)
    restore_float_mode(mode)
    return info == 0


cdef bint invert_general(Matrix A, LapackWork* work) noexcept nogil:
    cdef blas_int n = A.rows, lda = row_stride(A.cols), info
    cdef unsigned int mode = keep_subnormals()
    dgetrf(&n, &n, A.data, &lda, work.integers, &info)
    if info == 0:
        dgetri(&n, A.data, &lda, work.integers, work.reals, &work.size, &info)
    restore_float_mode(mode)
    return info == 0


cdef bint svd(Matrix A, Matrix values, Matrix U, LapackWork* work) noexcept nogil:
    """A = U diag(values) V' for a square A, which V' replaces."""
    cdef blas_int n = A.rows, lda = row_stride(A.cols), one = 1, info
    cdef unsigned int mode = keep_subnormals()
    dgesdd(
        "O", &n, &n, A.data, &lda, values.data, NULL, &one, U.data, &lda,
        work.reals, &work.size, work.integers, &info,
    )
    restore_float_mode(mode)
    return info == 0


cdef bint balanced_schur(Matrix A, Matrix basis, Matrix inverse, Matrix vectors, LapackWork* work) noexcept nogil:
    """A <- T, lower quasi-triangular, where A = basis T inverse. `vectors` has three rows of scratch."""
    cdef blas_int n = A.rows, lda = row_stride(A.cols), low, high, selected, info
    cdef double* scales = at(vectors, 2, 0)
    cdef int i, j
    cdef unsigned int mode = keep_subnormals()
    # LAPACK finds A' = D Z T' Z' D^-1, so inverse = Z' D and basis = D^-1 Z.
    dgebal("S", &n, A.data, &lda, &low, &high, scales, &info)
    dgees(
        "V", "N", NULL, &n, A.data, &lda, &selected, at(vectors, 0, 0), at(vectors, 1, 0), inverse.data, &lda,
        work.reals, &work.size, NULL, &info,
    )
    for i in range(n):
        for j in range(n):
            at(basis, j, i)[0] = at(inverse, i, j)[0] / scales[j]
            at(inverse, i, j)[0] *= scales[j]
    restore_float_mode(mode)
    return info == 0


cdef bint eigenvalues(Matrix A, Matrix spectrum, LapackWork* work) noexcept nogil:
    """The two rows of `spectrum` <- the real and imaginary parts. Destroys A."""
    return left_eigenvectors(A, spectrum, view(NULL, A.rows, A.cols), work)


cdef bint left_eigenvectors(Matrix A, Matrix spectrum, Matrix W, LapackWork* work) noexcept nogil:
    """As `eigenvalues`. W A W^-1 is then diagonal, but for a block [[a, -b], [b, a]] for each pair a +- ib."""
    cdef blas_int n = A.rows, lda = row_stride(A.cols), one = 1, info
    cdef unsigned int mode = keep_subnormals()
    dgeev(
        "N", <char*> "N" if W.data == NULL else <char*> "V", &n, A.data, &lda, at(spectrum, 0, 0), at(spectrum, 1, 0),
        NULL, &one, W.data, &lda, work.reals, &work.size, &info,
    )
    restore_float_mode(mode)
    return info == 0
