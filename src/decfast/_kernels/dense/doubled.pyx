"""Products in twice the working precision, by error-free sums and products (Ogita, Rump and Oishi, 2005)."""

from libc.math cimport fma

from .matrix cimport NT, TN, add_to_diagonal, at, copy, set_zero, take, view


cdef Doubled take_doubled(Arena* arena, int rows, int cols) noexcept nogil:
    cdef Matrix high = take(arena, rows, cols)
    return Doubled(high, take(arena, rows, cols))


cdef Doubled plain(Matrix A) noexcept nogil:
    return Doubled(A, view(NULL, A.rows, A.cols))


cdef void set_doubled(Matrix A, Doubled out) noexcept nogil:
    copy(A, out.high)
    set_zero(out.low)


cdef void set_diagonal(double value, Doubled out) noexcept nogil:
    set_zero(out.high)
    set_zero(out.low)
    add_to_diagonal(value, out.high)


cdef void copy_doubled(Doubled A, Doubled out) noexcept nogil:
    copy(A.high, out.high)
    copy(A.low, out.low)


cdef inline void accumulate(double term, double* high, double* low) noexcept nogil:
    cdef double total = high[0] + term, absorbed = total - high[0]
    low[0] += (high[0] - (total - absorbed)) + (term - absorbed)
    high[0] = total


cdef inline void normalize(double* high, double* low) noexcept nogil:
    """Afterwards high is the sum, rounded."""
    cdef double rest = low[0]
    low[0] = 0
    accumulate(rest, high, low)


cdef inline void accumulate_product(Doubled A, size_t a, Doubled B, size_t b, double* high, double* low) noexcept nogil:
    """Of the entries at the offsets a and b. fma rounds the product, where a compiler might fuse it with a sum."""
    cdef double x = A.high.data[a], y = B.high.data[b], rounded = fma(x, y, 0)
    accumulate(rounded, high, low)
    low[0] += fma(x, y, -rounded)
    if A.low.data != NULL:
        low[0] += A.low.data[a] * y
    if B.low.data != NULL:
        low[0] += x * B.low.data[b]


cdef inline size_t offset(Doubled A, int i, int j, bint transposed) noexcept nogil:
    return (at(A.high, j, i) if transposed else at(A.high, i, j)) - A.high.data


cdef void add_product(Form form, Doubled A, Doubled B, Doubled out) noexcept nogil:
    """out += op(A) op(B)"""
    cdef double high, low
    cdef int i, j, k
    for i in range(out.high.rows):
        for j in range(out.high.cols):
            high, low = at(out.high, i, j)[0], at(out.low, i, j)[0]
            for k in range(A.high.rows if form == TN else A.high.cols):
                accumulate_product(A, offset(A, i, k, form == TN), B, offset(B, k, j, form == NT), &high, &low)
            normalize(&high, &low)
            at(out.high, i, j)[0], at(out.low, i, j)[0] = high, low


cdef void set_product(Form form, Doubled A, Doubled B, Doubled out) noexcept nogil:
    set_zero(out.high)
    set_zero(out.low)
    add_product(form, A, B, out)


cdef double doubled_dot(Doubled A, Doubled B) noexcept nogil:
    """tr(A' B)"""
    cdef double high = 0, low = 0
    cdef int i, j
    for i in range(A.high.rows):
        for j in range(A.high.cols):
            accumulate_product(A, offset(A, i, j, False), B, offset(B, i, j, False), &high, &low)
    return high + low
