"""The calls to LAPACK that frequency responses need. It is column-major, so it sees each of our matrices transposed."""

from scipy.linalg.cython_lapack cimport dgehrd, dggev, dorghr, zheev

from .lapack cimport blas_int
from .matrix cimport at, copy, row_stride


cdef extern from "subnormals.h" nogil:
    unsigned int keep_subnormals()
    void restore_float_mode(unsigned int mode)


cdef void hessenberg(Matrix A, Matrix Q, Matrix scratch, LapackWork* work) noexcept nogil:
    """A <- Q A Q', which is zero above its first superdiagonal, for an orthogonal Q. `scratch` is a row."""
    cdef blas_int n = A.rows, lda = row_stride(A.cols), one = 1, info
    cdef int i, j
    cdef unsigned int mode = keep_subnormals()
    dgehrd(&n, &one, &n, A.data, &lda, scratch.data, work.reals, &work.size, &info)
    copy(A, Q)
    dorghr(&n, &one, &n, Q.data, &lda, scratch.data, work.reals, &work.size, &info)
    restore_float_mode(mode)
    for i in range(n):
        for j in range(i + 2, n):
            at(A, i, j)[0] = 0


cdef bint pencil_eigenvalues(Matrix A, Matrix E, Matrix spectrum, LapackWork* work) noexcept nogil:
    """The rows of `spectrum` <- a, b and c, where A - (a + ib) / c E is singular. Destroys A and E."""
    cdef blas_int n = A.rows, lda = row_stride(A.cols), one = 1, info
    cdef unsigned int mode = keep_subnormals()
    dggev(
        "N", "N", &n, A.data, &lda, E.data, &lda, at(spectrum, 0, 0), at(spectrum, 1, 0), at(spectrum, 2, 0),
        NULL, &one, NULL, &one, work.reals, &work.size, &info,
    )
    restore_float_mode(mode)
    return info == 0


cdef bint hermitian_eigenvalues(int n, double* A, double* values, bint with_vectors, LapackWork* work) noexcept nogil:
    """Of a complex A without padding. `with_vectors`, A <- V^H where it was V diag(values) V^H."""
    cdef blas_int size = (work.size - 4 * n) // 2, info
    cdef unsigned int mode = keep_subnormals()
    zheev(
        <char*> "V" if with_vectors else <char*> "N", "L", &n, <double complex*> A, &n, values,
        <double complex*> (work.reals + 4 * n), &size, work.reals, &info,
    )
    restore_float_mode(mode)
    return info == 0
