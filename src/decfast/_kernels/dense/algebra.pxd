"""The dense layer: vector kernels for small matrices, BLAS and LAPACK for large ones.

The result comes last. It may be the addend C, but never a factor.
"""

from .lapack cimport LapackWork
from .matrix cimport NN, NT, SMALL, TN, Arena, Form, Matrix, at, copy, expect, same_shape, view
from .real cimport EVERY_PROBLEM, PROBLEMS, Mask, Real, each, fabs, finite_in


cdef extern from "matrix.h" nogil:
    enum:
        TINY

    ctypedef void (*TinyProduct)(const Real*, const Real*, const Real*, Real*, int) noexcept nogil
    ctypedef void (*Sandwich)(const Real*, Real*, Mask) noexcept nogil

    ctypedef struct VectorKernels:
        const char* name
        void (*product_nn)(Matrix, Matrix, const Real*, Real*) noexcept nogil
        void (*product_tn)(Matrix, Matrix, const Real*, Real*) noexcept nogil
        void (*product_nt)(Matrix, Matrix, const Real*, Real*) noexcept nogil
        void (*packed_product)(Form, Matrix, Matrix, const Real*, Matrix, bint) noexcept nogil
        void (*mirror)(Matrix) noexcept nogil
        void (*transpose)(Matrix, Real*) noexcept nogil
        void (*store)(Matrix, double*, size_t, Mask) noexcept nogil
        void (*combine)(Real, Matrix, Real, const Real*, Real*) noexcept nogil
        void (*add_four)(const Real*, Real**, Matrix) noexcept nogil
        Real (*dot)(Matrix, const Real*) noexcept nogil
        void (*iterate)(Matrix, const Real*, Real*, int) noexcept nogil
        Mask (*invert)(Matrix, Real*) noexcept nogil
        Mask (*invert_cholesky)(Matrix, Real*) noexcept nogil
        void (*orthogonalize_rows)(Matrix, Real*, Real) noexcept nogil

    TinyProduct tiny_product(const VectorKernels* kernels, Form form, int rows, int depth, int cols)
    Sandwich tiny_sandwich(const VectorKernels* kernels, bint transposed, int size)
    const VectorKernels* kernels_for_layout(const VectorKernels* chosen)

cdef enum:
    # Past this size LAPACK's divide and conquer is faster than Jacobi rotations.
    LARGEST_JACOBI = 40


cdef struct JacobiWork:
    Matrix U
    Matrix values
    Matrix rotated
    LapackWork lapack


cdef const VectorKernels* chosen_kernels

# These take one problem, and so never run in lockstep.
cdef void larger_product(Form form, Matrix A, Matrix B, Real* addend, Matrix out, bint symmetric) noexcept nogil
cdef void drop_negligible(Matrix A) noexcept nogil
cdef bint invert_large(Matrix A, Matrix inverse, LapackWork* work) noexcept nogil
cdef bint invert_large_cholesky(Matrix A, Matrix inverse) noexcept nogil
cdef bint factor_large_cholesky(Matrix A, Matrix factor) noexcept nogil
cdef void carve_jacobi(JacobiWork* work, Arena* arena, int n) noexcept nogil
cdef bint orthogonalize_many_rows(Matrix A, Matrix b, JacobiWork* work) noexcept nogil


cdef inline const VectorKernels* kernels() noexcept nogil:
    return kernels_for_layout(chosen_kernels)


cdef inline void small_product(Form form, Matrix A, Matrix B, Real* addend, Matrix out) noexcept nogil:
    if form == NN:
        kernels().product_nn(A, B, addend, out.data)
    elif form == TN:
        kernels().product_tn(A, B, addend, out.data)
    else:
        kernels().product_nt(A, B, addend, out.data)


cdef inline void product(Form form, Matrix A, Matrix B, Real* addend, Matrix out, bint symmetric) noexcept nogil:
    cdef int depth = A.rows if form == TN else A.cols
    expect(out.rows == (A.cols if form == TN else A.rows) and out.cols == (B.rows if form == NT else B.cols))
    expect(depth == (B.cols if form == NT else B.rows))
    expect(out.data != A.data and out.data != B.data)
    if PROBLEMS > 1:
        small_product(form, A, B, addend, out)
    elif out.rows <= TINY and depth <= TINY and out.cols <= TINY:
        tiny_product(kernels(), form, out.rows, depth, out.cols)(A.data, B.data, addend, out.data, out.cols)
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


cdef inline void sandwich(Matrix M, Matrix Z, bint transposed, Mask adding, Matrix scratch) noexcept nogil:
    """Z <- M' Z M if `transposed`, else M Z M', for a symmetric Z. Only its lower triangle is sure to be right.

    If there are problems for which it is `adding`, that is added to their Z, and the others keep theirs.
    """
    expect(same_shape(M, Z))
    if PROBLEMS > 1 or Z.rows <= TINY:
        tiny_sandwich(kernels(), transposed, Z.rows)(M.data, Z.data, adding)
    elif transposed:
        gemm_nn(Z, M, scratch)
        product(TN, M, scratch, Z.data if adding else NULL, Z, True)
    else:
        gemm_nn(M, Z, scratch)
        product(NT, scratch, M, Z.data if adding else NULL, Z, True)


cdef inline void iterate(Matrix c, Matrix T, Matrix g, int times, Matrix scratch) noexcept nogil:
    """The row g <- c + g T, so many times over. Never in lockstep."""
    cdef int _time
    if T.rows <= TINY:
        kernels().iterate(T, c.data, g.data, times)
        return
    for _time in range(times):
        add_nn(c, g, T, scratch)
        copy(scratch, g)


cdef inline void store_each(Mask wanted, Matrix A, double* out, size_t spacing) noexcept nogil:
    """Write each problem's A without its padding, `spacing` after that of the one before."""
    kernels().store(A, out, spacing, wanted)


cdef inline void transpose(Matrix A, Matrix out) noexcept nogil:
    expect(A.rows == out.cols and A.cols == out.rows and A.data != out.data)
    kernels().transpose(A, out.data)


cdef inline void mirror(Matrix A) noexcept nogil:
    """Copy the lower triangle onto the upper one."""
    cdef int i, j
    if PROBLEMS == 1 and A.rows > TINY:
        kernels().mirror(A)
        return
    for i in range(1, A.rows):
        for j in range(i):
            at(A, j, i)[0] = at(A, i, j)[0]


cdef inline void combine(Real a, Matrix A, Real b, Matrix B, Matrix out) noexcept nogil:
    """out = a A + b B"""
    expect(same_shape(A, out) and same_shape(B, out))
    kernels().combine(a, A, b, B.data, out.data)


cdef inline void add_scaled(Matrix A, Real b, Matrix B, Matrix out) noexcept nogil:
    """out = A + b B"""
    combine(each(1), A, b, B, out)


cdef inline void add_weighted(int count, const Real* weights, Real** terms, Matrix out) noexcept nogil:
    """out += the sum of weights[k] terms[k], each the data of a matrix of that shape."""
    cdef int k
    for k in range(0, count - 3, 4):
        kernels().add_four(weights + k, terms + k, out)
    for k in range(count - count % 4, count):
        add_scaled(out, weights[k], view(terms[k], out.rows, out.cols), out)


cdef inline void add(Matrix A, Matrix B, Matrix out) noexcept nogil:
    add_scaled(A, each(1), B, out)


cdef inline void add_own_transpose(Matrix A, Matrix scratch) noexcept nogil:
    """A <- A + A'"""
    cdef int i, j
    if PROBLEMS == 1:
        transpose(A, scratch)
        add(A, scratch, A)
        return
    for i in range(A.rows):
        for j in range(i + 1):
            at(A, i, j)[0] += at(A, j, i)[0]
            at(A, j, i)[0] = at(A, i, j)[0]


cdef inline void subtract(Matrix A, Matrix B, Matrix out) noexcept nogil:
    add_scaled(A, each(-1), B, out)


cdef inline void scale(Real a, Matrix A, Matrix out) noexcept nogil:
    """out = a A"""
    combine(a, A, each(0), A, out)


cdef inline void negate(Matrix A, Matrix out) noexcept nogil:
    scale(each(-1), A, out)


cdef inline Real dot(Matrix A, Matrix B) noexcept nogil:
    """tr(A' B)"""
    expect(same_shape(A, B))
    return kernels().dot(A, B.data)


cdef inline Real cycle_norm2(Matrix A) noexcept nogil:
    """tr(|A| |A|), which no change of units moves, and which is at most the squared norm."""
    cdef Real total = each(0)
    cdef int i, j
    for i in range(A.rows):
        for j in range(i):
            total += 2 * fabs(at(A, i, j)[0] * at(A, j, i)[0])
        total += at(A, i, i)[0] * at(A, i, i)[0]
    return total


cdef inline Mask is_finite(Matrix A) noexcept nogil:
    cdef Mask finite = EVERY_PROBLEM
    cdef const Real* entries
    cdef int i, j
    for i in range(A.rows):
        entries = at(A, i, 0)
        for j in range(A.cols):
            finite &= finite_in(entries[j])
    return finite


cdef inline Mask invert(Matrix A, Matrix inverse, LapackWork* work) noexcept nogil:
    """Destroys A; false if it is singular."""
    expect(same_shape(A, inverse))
    return kernels().invert(A, inverse.data) if A.rows <= SMALL else <Mask> invert_large(A, inverse, work)


cdef inline Mask invert_cholesky(Matrix A, Matrix inverse) noexcept nogil:
    """inverse = L^-1 where A = L L', so A^-1 = inverse' inverse. Destroys A; false unless positive definite."""
    expect(same_shape(A, inverse))
    return kernels().invert_cholesky(A, inverse.data) if A.rows <= SMALL else <Mask> invert_large_cholesky(A, inverse)


cdef inline bint orthogonalize_rows(Matrix A, Matrix b, Real negligible, JacobiWork* work) noexcept nogil:
    """A <- diag(values) V' and b <- U' b, where A = U diag(values) V' is square with entries of at most 1.

    Inner products of rows below `negligible` may remain.
    """
    if A.rows > LARGEST_JACOBI:
        return orthogonalize_many_rows(A, b, work)
    kernels().orthogonalize_rows(A, b.data, negligible)
    return True
