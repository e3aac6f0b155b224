"""Products, inverses and singular values of small complex matrices."""

from libc.float cimport DBL_EPSILON
from libc.math cimport NAN, copysign, fabs, isfinite, sqrt

from .reductions cimport hermitian_eigenvalues

cdef enum:
    # Past this size LAPACK is faster than Jacobi's rotations.
    LARGEST_ROTATED = 5
    MAX_SWEEPS = 30


cdef inline void add_multiple(Complex a, const Complex* x, Complex* y, int count) noexcept nogil:
    """y <- y + a x"""
    cdef int j
    for j in range(count):
        y[j] += times(a, x[j])


cdef inline Complex row_by_column(ComplexMatrix A, int i, ComplexMatrix B, int j) noexcept nogil:
    cdef Complex total = 0
    cdef int k
    for k in range(A.cols):
        total += times(entry(A, i, k)[0], entry(B, k, j)[0])
    return total


cdef void multiply(ComplexMatrix A, ComplexMatrix B, ComplexMatrix out) noexcept nogil:
    """out = A B"""
    cdef int i, j
    for i in range(out.rows):
        for j in range(out.cols):
            entry(out, i, j)[0] = row_by_column(A, i, B, j)


cdef void add_multiplied(ComplexMatrix A, ComplexMatrix B, ComplexMatrix out) noexcept nogil:
    """out <- out + A B"""
    cdef int i, j
    for i in range(out.rows):
        for j in range(out.cols):
            entry(out, i, j)[0] += row_by_column(A, i, B, j)


cdef inline Complex column_by_column(ComplexMatrix A, int i, ComplexMatrix B, int j) noexcept nogil:
    cdef Complex total = 0
    cdef int k
    for k in range(A.rows):
        total += times(conjugate(entry(A, k, i)[0]), entry(B, k, j)[0])
    return total


cdef void multiply_hn(ComplexMatrix A, ComplexMatrix B, ComplexMatrix out) noexcept nogil:
    """out = A^H B"""
    cdef int i, j
    for i in range(out.rows):
        for j in range(out.cols):
            entry(out, i, j)[0] = column_by_column(A, i, B, j)


cdef void multiply_nh(ComplexMatrix A, ComplexMatrix B, ComplexMatrix out) noexcept nogil:
    """out = A B^H"""
    cdef Complex total
    cdef int i, j, k
    for i in range(out.rows):
        for j in range(out.cols):
            total = 0
            for k in range(A.cols):
                total += times(entry(A, i, k)[0], conjugate(entry(B, j, k)[0]))
            entry(out, i, j)[0] = total


cdef inline void exchange(Complex* x, Complex* y, int count, int stride) noexcept nogil:
    cdef Complex kept
    cdef size_t j
    for j in range(<size_t> count if x != y else 0):
        kept = x[j * stride]
        x[j * stride] = y[j * stride]
        y[j * stride] = kept


cdef bint invert_complex(ComplexMatrix A, int* exchanged) noexcept nogil:
    """Gauss-Jordan elimination in place, with row exchanges. False if A is singular."""
    cdef int n = A.rows, i, j, k, best
    cdef Complex factor
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            best = i if abs2(entry(A, i, k)[0]) > abs2(entry(A, best, k)[0]) else best
        exchanged[k] = best
        exchange(entry(A, k, 0), entry(A, best, 0), n, 1)
        factor = reciprocal(entry(A, k, k)[0])
        if not isfinite(abs2(factor)):
            return False
        entry(A, k, k)[0] = 1
        for j in range(n):
            entry(A, k, j)[0] = times(factor, entry(A, k, j)[0])
        for i in range(n):
            if i != k:
                factor = -entry(A, i, k)[0]
                entry(A, i, k)[0] = 0
                add_multiple(factor, entry(A, k, 0), entry(A, i, 0), n)
    for k in reversed(range(n)):
        exchange(entry(A, 0, k), entry(A, 0, exchanged[k]), n, n)
    return True


cdef void form_gram(ComplexMatrix M, ComplexMatrix W) noexcept nogil:
    """W = M^H M"""
    cdef int i, j
    for i in range(W.rows):
        for j in range(i + 1):
            entry(W, i, j)[0] = column_by_column(M, i, M, j)
            entry(W, j, i)[0] = conjugate(entry(W, i, j)[0])


cdef bint is_norm_below(ComplexMatrix M, double level, ComplexMatrix scratch) noexcept nogil:
    """By Frobenius's norm if that settles it, and else by whether level^2 I - M^H M has a Cholesky factor."""
    cdef ComplexMatrix W = scratch
    cdef double total = 0, pivot
    cdef int n = M.cols, i, k
    for i in range(M.rows * n):
        total += abs2(M.data[i])
    if total <= level * level:
        return True
    form_gram(M, W)
    for k in range(n):
        pivot = level * level - re(entry(W, k, k)[0])
        if not pivot > 0:
            return False
        for i in range(k + 1, n):
            add_multiple(conjugate(entry(W, k, i)[0]) * (1 / pivot), entry(W, k, i), entry(W, i, i), n - i)
    return True


cdef inline void rotate_pair(double c, Complex s, Complex* x, Complex* y) noexcept nogil:
    cdef Complex first = x[0]
    x[0] = c * first - times(conjugate(s), y[0])
    y[0] = times(s, first) + c * y[0]


cdef inline bint rotate(ComplexMatrix W, ComplexMatrix V, int i, int j) noexcept nogil:
    """W <- J^H W J and V <- V J, for the rotation J that clears W[i, j]. False if that is only rounding."""
    cdef double a = re(entry(W, i, i)[0]), b = re(entry(W, j, j)[0]), size2 = abs2(entry(W, i, j)[0])
    if not size2 > DBL_EPSILON * DBL_EPSILON * (a + b) * (a + b):
        return False
    cdef double half = (b - a) / 2, ratio = copysign(1 / (fabs(half) + sqrt(half * half + size2)), half)
    cdef double c = 1 / sqrt(1 + ratio * ratio * size2)
    cdef Complex s = entry(W, i, j)[0] * (c * ratio)
    cdef int k
    for k in range(W.rows):
        if k != i and k != j:
            rotate_pair(c, s, entry(W, k, i), entry(W, k, j))
            entry(W, i, k)[0] = conjugate(entry(W, k, i)[0])
            entry(W, j, k)[0] = conjugate(entry(W, k, j)[0])
    entry(W, i, i)[0] = a - ratio * size2
    entry(W, j, j)[0] = b + ratio * size2
    entry(W, i, j)[0] = 0
    entry(W, j, i)[0] = 0
    for k in range(V.rows):
        rotate_pair(c, s, entry(V, k, i), entry(V, k, j))
    return True


cdef void decompose(
    ComplexMatrix M, double* squares, ComplexMatrix V, ComplexMatrix scratch, LapackWork* work
) noexcept nogil:
    """M^H M = V diag(squares) V^H, in no order. A V without rows is not computed."""
    cdef ComplexMatrix W = scratch
    cdef int n = M.cols, i, j, _sweep
    cdef bint turned
    form_gram(M, W)
    if n > LARGEST_ROTATED:
        if not hermitian_eigenvalues(n, <double*> W.data, squares, V.rows > 0, work):
            for i in range(n):
                squares[i] = NAN
        for i in range(V.rows):
            for j in range(n):
                entry(V, i, j)[0] = conjugate(entry(W, j, i)[0])
        return
    clear(V)
    for i in range(V.rows):
        entry(V, i, i)[0] = 1
    for _sweep in range(MAX_SWEEPS):
        turned = False
        for j in range(n):
            for i in range(j):
                turned |= rotate(W, V, i, j)
        if not turned:
            break
    for i in range(n):
        squares[i] = re(entry(W, i, i)[0])


cdef double largest_singular_value(
    ComplexMatrix M, double* squares, ComplexMatrix scratch, LapackWork* work
) noexcept nogil:
    cdef int i, best = 0
    if M.cols == 1 and M.rows == 1:
        return sqrt(abs2(M.data[0]))
    decompose(M, squares, ComplexMatrix(NULL, 0, 0), scratch, work)
    for i in range(M.cols):
        best = i if squares[i] > squares[best] else best
    return sqrt(squares[best])
