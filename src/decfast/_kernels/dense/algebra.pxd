"""The dense layer: vector kernels for small matrices, BLAS and LAPACK for large ones.

The result comes last. It may be the addend C, but never a factor.
"""

from libc.math cimport fabs, isfinite

from .lapack cimport LapackWork
from .matrix cimport NN, NT, TN, Arena, Form, Matrix, at, expect, same_shape


cdef extern from "matrix.h" nogil:
    enum:
        TINY

    ctypedef void (*TinyProduct)(const double*, const double*, const double*, double*, int) noexcept nogil

    ctypedef struct VectorKernels:
        const char* name
        void (*product_nn)(Matrix, Matrix, const double*, double*) noexcept nogil
        void (*product_tn)(Matrix, Matrix, const double*, double*) noexcept nogil
        void (*product_nt)(Matrix, Matrix, const double*, double*) noexcept nogil
        void (*transpose)(Matrix, double*) noexcept nogil
        void (*combine)(double, Matrix, double, const double*, double*) noexcept nogil
        double (*dot)(Matrix, const double*) noexcept nogil
        bint (*invert)(Matrix, double*) noexcept nogil
        bint (*invert_cholesky)(Matrix, double*) noexcept nogil
        void (*orthogonalize_rows)(Matrix, double*, double) noexcept nogil

    TinyProduct tiny_product(const VectorKernels* kernels, Form form, int rows, int depth, int cols)


cdef struct JacobiWork:
    Matrix U
    Matrix values
    Matrix rotated
    LapackWork lapack


cdef const VectorKernels* vector

cdef void larger_product(Form form, Matrix A, Matrix B, double* addend, Matrix out, bint symmetric) noexcept nogil
cdef void mirror(Matrix A) noexcept nogil
cdef void drop_negligible(Matrix A) noexcept nogil
cdef bint invert(Matrix A, Matrix inverse, LapackWork* work) noexcept nogil
cdef bint invert_cholesky(Matrix A, Matrix inverse) noexcept nogil
cdef bint invert_semidefinite(Matrix A, Matrix scratch, Matrix inverse) noexcept nogil
cdef bint is_singular(Matrix A, Matrix scratch, Matrix inverse) noexcept nogil
cdef void carve_jacobi(JacobiWork* work, Arena* arena, int n) noexcept nogil
cdef bint orthogonalize_rows(Matrix A, Matrix b, double negligible, JacobiWork* work) noexcept nogil


cdef inline void product(Form form, Matrix A, Matrix B, double* addend, Matrix out, bint symmetric) noexcept nogil:
    cdef int depth = A.rows if form == TN else A.cols
    expect(out.rows == (A.cols if form == TN else A.rows) and out.cols == (B.rows if form == NT else B.cols))
    expect(depth == (B.cols if form == NT else B.rows))
    expect(out.data != A.data and out.data != B.data)
    if (A.rows - 1) | (A.cols - 1) | (out.cols - 1) < TINY:
        tiny_product(vector, form, out.rows, depth, out.cols)(A.data, B.data, addend, out.data, out.cols)
    else:
        larger_product(form, A, B, addend, out, symmetric)


cdef inline void gemm_nn(Matrix A, Matrix B, Matrix out) noexcept nogil:
    """out = A B"""
    product(NN, A, B, NULL, out, False)


cdef inline void gemm_tn(Matrix A, Matrix B, Matrix out) noexcept nogil:
    """out = A' B"""
    product(TN, A, B, NULL, out, False)


cdef inline void gemm_nt(Matrix A, Matrix B, Matrix out) noexcept nogil:
    """out = A B'"""
    product(NT, A, B, NULL, out, False)


cdef inline void add_nn(Matrix C, Matrix A, Matrix B, Matrix out) noexcept nogil:
    """out = C + A B"""
    expect(same_shape(C, out))
    product(NN, A, B, C.data, out, False)


cdef inline void add_tn(Matrix C, Matrix A, Matrix B, Matrix out) noexcept nogil:
    """out = C + A' B"""
    expect(same_shape(C, out))
    product(TN, A, B, C.data, out, False)


cdef inline void add_nt(Matrix C, Matrix A, Matrix B, Matrix out) noexcept nogil:
    """out = C + A B'"""
    expect(same_shape(C, out))
    product(NT, A, B, C.data, out, False)


cdef inline void add_symmetric(Form form, Matrix C, Matrix A, Matrix B, Matrix out) noexcept nogil:
    """out = C + op(A) op(B), which is known to be symmetric, so a large one is only half computed."""
    expect(same_shape(C, out))
    product(form, A, B, C.data, out, True)


cdef inline void transpose(Matrix A, Matrix out) noexcept nogil:
    expect(A.rows == out.cols and A.cols == out.rows and A.data != out.data)
    vector.transpose(A, out.data)


cdef inline void combine(double a, Matrix A, double b, Matrix B, Matrix out) noexcept nogil:
    """out = a A + b B"""
    expect(same_shape(A, out) and same_shape(B, out))
    vector.combine(a, A, b, B.data, out.data)


cdef inline void scale(double a, Matrix A, Matrix out) noexcept nogil:
    """out = a A"""
    combine(a, A, 0, A, out)


cdef inline double dot(Matrix A, Matrix B) noexcept nogil:
    """tr(A' B)"""
    expect(same_shape(A, B))
    return vector.dot(A, B.data)


cdef inline double cycle_norm2(Matrix A) noexcept nogil:
    """tr(|A| |A|), which no change of units moves, and which is at most the squared norm."""
    cdef double total = 0
    cdef int i, j
    for i in range(A.rows):
        for j in range(i):
            total += 2 * fabs(at(A, i, j)[0] * at(A, j, i)[0])
        total += at(A, i, i)[0] ** 2
    return total


cdef inline bint is_finite(Matrix A) noexcept nogil:
    cdef int i, j
    for i in range(A.rows):
        for j in range(A.cols):
            if not isfinite(at(A, i, j)[0]):
                return False
    return True
