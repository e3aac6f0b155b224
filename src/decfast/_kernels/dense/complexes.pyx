"""Products, inverses and singular values of small complex matrices."""

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport NAN, copysign, fabs, isfinite, sqrt

from .reductions cimport hermitian_eigenvalues

cdef enum:
    LARGEST_OWN = 32  # past this size LAPACK's eigenvalues are as fast
    MAX_STEPS = 30  # for each eigenvalue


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


cdef void reflect(ComplexMatrix W, int k, double size2, Complex* q) noexcept nogil:
    """Householder's similarity I - v v^H, for a column k with this squared norm below the diagonal.

    It leaves the new subdiagonal entry in its place, and v after the diagonal in row k.
    """
    cdef int count = W.rows - k - 1, i, j
    cdef Complex* v = entry(W, k, k + 1)
    cdef Complex* entries
    cdef double size = sqrt(size2), head = sqrt(abs2(v[0])), factor = 1 / sqrt(size * (size + head)), half = 0
    cdef Complex top = conjugate(v[0]) * (size / head) if head > 0 else from_parts(size, 0)
    entry(W, k + 1, k)[0] = -top
    for i in range(count):
        v[i], q[i] = conjugate(v[i]) * factor, 0
    v[0] += top * factor
    for i in range(count):  # conj(W v)
        add_multiple(conjugate(v[i]), entry(W, k + 1 + i, k + 1), q, count)
    for i in range(count):
        half += re(times(v[i], q[i])) / 2
    for i in range(count):
        q[i] = conjugate(q[i]) - v[i] * half
    for i in range(count):
        entries = entry(W, k + 1 + i, k + 1)
        for j in range(i, count):
            entries[j] -= times(v[i], conjugate(q[j])) + times(q[i], conjugate(v[j]))
            entry(W, k + 1 + j, k + 1 + i)[0] = conjugate(entries[j])


cdef void tridiagonalize(
    ComplexMatrix W, double* diagonal, double* beside, ComplexMatrix Vt, Complex* q
) noexcept nogil:
    """W = V T V^H for a real tridiagonal T. It destroys W."""
    cdef int n = W.rows, i, j, k
    cdef double size2
    cdef Complex phase = 1, total
    clear(Vt)
    for k in range(n):
        size2 = 0
        for j in range(k + 1, n):
            size2 += abs2(entry(W, k, j)[0])
        diagonal[k], beside[k] = re(entry(W, k, k)[0]), sqrt(size2)
        if Vt.rows:
            entry(Vt, k, k)[0] = phase
        if size2 > 0 and k < n - 2:
            reflect(W, k, size2, q)
        if size2 > 0:
            phase = times(phase, entry(W, k + 1, k)[0] * (1 / beside[k]))
    for k in reversed(range(Vt.rows - 2)):
        for i in range(k + 1, n):
            total = 0
            for j in range(k + 1, n):
                total -= times(conjugate(entry(W, k, j)[0]), entry(Vt, i, j)[0])
            add_multiple(total, entry(W, k, k + 1), entry(Vt, i, k + 1), n - k - 1)


cdef inline void rotate(double c, double s, double* x, double* y, int count) noexcept nogil:
    cdef int j
    for j in range(count):
        x[j], y[j] = c * x[j] - s * y[j], s * x[j] + c * y[j]


cdef void chase(double* diagonal, double* beside, int first, int last, ComplexMatrix Vt) noexcept nogil:
    """An implicit QR step on these rows of a tridiagonal matrix, with Wilkinson's shift."""
    cdef double half = (diagonal[last - 1] - diagonal[last]) / 2, square = beside[last - 1] * beside[last - 1]
    cdef double x = diagonal[first] - diagonal[last] + square / (half + copysign(sqrt(half * half + square), half))
    cdef double bulge = beside[first], size, c, s, mixed
    cdef int k
    for k in range(first, last):
        size = sqrt(x * x + bulge * bulge)
        if size == 0:
            return
        c, s = x / size, -bulge / size
        if k > first:
            beside[k - 1] = size
        mixed = s * (diagonal[k] - diagonal[k + 1]) + 2 * c * beside[k]
        diagonal[k], diagonal[k + 1] = diagonal[k] - s * mixed, diagonal[k + 1] + s * mixed
        x = beside[k] = c * mixed - beside[k]
        if k + 1 < last:
            bulge, beside[k + 1] = -s * beside[k + 1], c * beside[k + 1]
        if Vt.rows:
            rotate(c, s, <double*> entry(Vt, k, 0), <double*> entry(Vt, k + 1, 0), 2 * Vt.cols)


cdef bint diagonalize(ComplexMatrix W, double* values, ComplexMatrix V, double* scratch) noexcept nogil:
    """A semidefinite W = V diag(values) V^H. LAPACK would spend most of its time on calls. False if the steps stall."""
    cdef int n = W.rows, last = n - 1, steps = 0, first, i, j
    cdef double* beside = scratch
    cdef double size = DBL_MIN
    for i in range(n):
        size += re(entry(W, i, i)[0])
    for i in range(n * n):
        W.data[i] *= 1 / size
    tridiagonalize(W, values, beside, V, <Complex*> (scratch + n))
    while last > 0 and steps < MAX_STEPS * n:
        first = last
        while first and not fabs(beside[first - 1]) <= DBL_EPSILON:
            first -= 1
        if first == last:
            last -= 1
        else:
            chase(values, beside, first, last, V)
            steps += 1
    for i in range(n):
        values[i] *= size
    for i in range(V.rows):
        for j in range(i):
            exchange(entry(V, i, j), entry(V, j, i), 1, 1)
    return last == 0


cdef void decompose(
    ComplexMatrix M, double* squares, ComplexMatrix V, ComplexMatrix scratch, LapackWork* work
) noexcept nogil:
    """M^H M = V diag(squares) V^H, in no order. A V without rows is not computed."""
    cdef ComplexMatrix W = scratch
    cdef int n = M.cols, i, j
    cdef bint is_solved
    form_gram(M, W)
    if n <= LARGEST_OWN:
        is_solved = diagonalize(W, squares, V, work.reals)
    else:
        is_solved = hermitian_eigenvalues(n, <double*> W.data, squares, V.rows > 0, work)
        for i in range(V.rows):
            for j in range(n):
                entry(V, i, j)[0] = conjugate(entry(W, j, i)[0])
    for i in range(0 if is_solved else n):
        squares[i] = NAN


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
