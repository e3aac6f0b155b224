"""Eigenvalues of a small matrix by Francis's QR steps. LAPACK spends most of its time there on calls for each step."""

from libc.float cimport DBL_EPSILON
from libc.math cimport copysign, fabs, sqrt

from .matrix cimport at, row_stride

cdef enum:
    MAX_STEPS = 40  # for one eigenvalue or pair
    STEPS_PER_SHAKE = 10  # after which another shift breaks a cycle


cdef void clear_column(Matrix A, int k, double* v, double* w) noexcept nogil:
    """Below the subdiagonal, by Householder's similarity I - v v'."""
    cdef int n = A.rows, i, j
    cdef double size2 = 0, head = at(A, k + 1, k)[0], total
    cdef double* entries
    for i in range(k + 2, n):
        size2 += at(A, i, k)[0] * at(A, i, k)[0]
    if size2 == 0:
        return
    cdef double size = copysign(sqrt(size2 + head * head), head), factor = 1 / sqrt(size * (size + head))
    for i in range(k + 1, n):
        v[i], w[i], at(A, i, k)[0] = factor * at(A, i, k)[0], 0, 0
    v[k + 1], at(A, k + 1, k)[0] = factor * (head + size), -size
    for i in range(k + 1, n):
        entries, factor = at(A, i, 0), v[i]
        for j in range(k + 1, n):
            w[j] += factor * entries[j]
    for i in range(n):
        entries, factor, total = at(A, i, 0), v[i] if i > k else 0, 0
        for j in range(k + 1, n):
            entries[j] -= factor * w[j]
        for j in range(k + 1, n):
            total += entries[j] * v[j]
        for j in range(k + 1, n):
            entries[j] -= total * v[j]


cdef inline void reflect(double* x, size_t gap, size_t stride, int count, int size, const double* h) noexcept nogil:
    """Apply I - h[:3] (1, h[3], h[4]) to `count` vectors, `stride` apart, of two or three entries `gap` apart."""
    cdef double a = h[0], b = h[1], c = h[2], u = h[3], v = h[4], total
    cdef double* y = x + gap
    cdef double* z = y + gap
    cdef size_t j
    for j in range(<size_t> count):
        total = x[j * stride] + u * y[j * stride]
        if size == 3:
            total += v * z[j * stride]
            z[j * stride] -= total * c
        x[j * stride] -= total * a
        y[j * stride] -= total * b


cdef void chase_bulge(Matrix A, int first, int last, double shift, double other, double product) noexcept nogil:
    """One step on these rows and columns, whose shifts are the roots of (s - shift) (s - other) = product."""
    cdef size_t stride = row_stride(A.cols)
    cdef double corner = at(A, first, first)[0], below = at(A, first + 1, first)[0], size, inverse
    cdef double x = ((corner - shift) * (corner - other) - product) / below + at(A, first, first + 1)[0]
    cdef double y = (corner - shift) + (at(A, first + 1, first + 1)[0] - other), z = at(A, first + 2, first + 1)[0]
    cdef double[5] h
    cdef int k
    for k in range(first, last):
        if k > first:
            x, y, z = at(A, k, k - 1)[0], at(A, k + 1, k - 1)[0], at(A, k + 2, k - 1)[0] if k + 1 < last else 0
        size = copysign(sqrt(x * x + y * y + z * z), x)
        if size == 0:
            continue
        if k > first:
            at(A, k, k - 1)[0], at(A, k + 1, k - 1)[0], at(A, min(k + 2, last), k - 1)[0] = -size, 0, 0
        inverse = 1 / size
        h[0], h[1], h[2] = (x + size) * inverse, y * inverse, z * inverse
        inverse = 1 / (x + size)
        h[3], h[4] = y * inverse, z * inverse
        if k + 1 < last:
            reflect(at(A, k, k), stride, 1, last + 1 - k, 3, h)
            reflect(at(A, first, k), 1, stride, min(k + 3, last) + 1 - first, 3, h)
        else:
            reflect(at(A, k, k), stride, 1, 2, 2, h)
            reflect(at(A, first, k), 1, stride, last + 1 - first, 2, h)


cdef int start_of_block(Matrix A, int last) noexcept nogil:
    """The last row with only rounding before its diagonal, which is made zero."""
    cdef int k
    for k in range(last, 0, -1):
        if fabs(at(A, k, k - 1)[0]) <= DBL_EPSILON * (fabs(at(A, k, k)[0]) + fabs(at(A, k - 1, k - 1)[0])):
            at(A, k, k - 1)[0] = 0
            return k
    return 0


cdef void solve_pair(double a, double d, double product, Matrix spectrum, int k) noexcept nogil:
    """Columns k and k + 1 <- the roots of (s - a) (s - d) = product."""
    cdef double half = (a - d) / 2, discriminant = half * half + product, root = sqrt(fabs(discriminant))
    if discriminant < 0:
        at(spectrum, 0, k)[0] = at(spectrum, 0, k + 1)[0] = d + half
        at(spectrum, 1, k)[0], at(spectrum, 1, k + 1)[0] = root, -root
    else:
        root = half + copysign(root, half)
        at(spectrum, 0, k)[0], at(spectrum, 0, k + 1)[0] = d + root, d - product / root if root != 0 else d
        at(spectrum, 1, k)[0] = at(spectrum, 1, k + 1)[0] = 0


cdef bint small_eigenvalues(Matrix A, Matrix spectrum) noexcept nogil:
    """As LAPACK's `eigenvalues`, for a balanced A of about the size 1. False if the steps stall, as they rarely do."""
    cdef int last = A.rows - 1, steps = 0, first, k
    cdef double a, d, product, shake
    for k in range(A.rows - 2):
        clear_column(A, k, at(spectrum, 0, 0), at(spectrum, 1, 0))
    while last >= 0 and steps < MAX_STEPS:
        first, d = start_of_block(A, last), at(A, last, last)[0]
        if first == last:
            at(spectrum, 0, last)[0], at(spectrum, 1, last)[0] = d, 0
            last, steps = last - 1, 0
            continue
        a, product = at(A, last - 1, last - 1)[0], at(A, last, last - 1)[0] * at(A, last - 1, last)[0]
        if first == last - 1:
            solve_pair(a, d, product, spectrum, first)
            last, steps = last - 2, 0
            continue
        steps += 1
        if steps % STEPS_PER_SHAKE == 0:
            shake = fabs(at(A, last, last - 1)[0]) + fabs(at(A, last - 1, last - 2)[0])
            a, d, product = d + 0.75 * shake, d + 0.75 * shake, -0.4375 * shake * shake
        chase_bulge(A, first, last, a, d, product)
    return last < 0
