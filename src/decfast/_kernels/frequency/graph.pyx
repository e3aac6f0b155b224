"""A square matrix as a graph of signals: their natural units, and which of them lie on a common cycle."""

from libc.math cimport fabs, frexp, isfinite, ldexp, sqrt

from ..dense.algebra cimport cycle_norm2, scale
from ..dense.francis cimport LARGEST_FRANCIS, small_eigenvalues
from ..dense.matrix cimport at, view
from ..equations.spectrum cimport solve_spectrum
from ..monitor cimport spend

cdef enum:
    MAX_SWEEPS = 50
    FRANCIS_PRODUCTS = 60  # that take as long
    DOWNSTREAM = 1
    UPSTREAM = 2

# Balancing ends once no unit changes by more than this factor. A larger one would add up along a chain.
cdef double SETTLED = 1.3


cdef void balance(Matrix A, double* scales, double* scratch) noexcept nogil:
    """Powers of two with which A[i, j] scales[j] / scales[i] has rows as large as its columns (Osborne).

    A signal that only gives or only takes has nothing to balance, and its entries get the size 1.
    """
    cdef double* inverses = scratch
    cdef double taken, given, factor
    cdef int n = A.rows, i, j, exponent = 0, _sweep
    cdef bint is_settled
    for i in range(n):
        scales[i] = inverses[i] = 1
    for _sweep in range(MAX_SWEEPS):
        is_settled = True
        for i in range(n):
            taken = given = 0
            for j in range(n):
                if j != i:
                    taken += fabs(at(A, i, j)[0]) * scales[j]
                    given += fabs(at(A, j, i)[0]) * inverses[j]
            factor = taken if given == 0 else 1 / given if taken == 0 else sqrt(taken / given)
            if factor > 0 and isfinite(factor):
                is_settled &= factor < SETTLED * scales[i] and scales[i] < SETTLED * factor
                scales[i], inverses[i] = factor, 1 / factor
        if is_settled:
            break
    for i in range(n):
        frexp(scales[i], &exponent)
        scales[i] = ldexp(1, exponent)


cdef bint solve_spectrum_quickly(Spectrum* spectrum) noexcept nogil:
    """As `solve_spectrum`, which it falls back on. A small matrix is balanced and solved in LAPACK's workspace."""
    cdef int n = spectrum.matrix.rows, i, j
    cdef Matrix A = view(spectrum.lapack.reals, n, n)
    cdef double* scales = at(spectrum.values, 0, 0)
    cdef double size = sqrt(cycle_norm2(spectrum.matrix) / n)
    if n > LARGEST_FRANCIS or not (size > 0 and isfinite(size)):
        return solve_spectrum(spectrum)
    spend(spectrum.monitor, FRANCIS_PRODUCTS, n)
    scale(1 / size, spectrum.matrix, A)
    balance(A, scales, at(spectrum.values, 1, 0))
    for i in range(n):
        for j in range(n):
            at(A, i, j)[0] *= scales[j] / scales[i]
    if not small_eigenvalues(A, spectrum.values):
        return solve_spectrum(spectrum)
    scale(size, spectrum.values, spectrum.values)
    return True


cdef void mark_reached(Matrix A, int start, int direction, int* marks, int* waiting) noexcept nogil:
    cdef int count = 1, i, j
    waiting[0] = start
    marks[start] |= direction
    while count:
        count -= 1
        j = waiting[count]
        for i in range(A.rows):
            if not marks[i] & direction and (at(A, i, j) if direction == DOWNSTREAM else at(A, j, i))[0] != 0:
                marks[i] |= direction
                waiting[count] = i
                count += 1


cdef void find_blocks(Matrix A, int first, int count, int* blocks, int* scratch) noexcept nogil:
    """For each of `count` signals from `first` on, the first of them that it both reaches and is reached by.

    `scratch` has two entries for each row.
    """
    cdef int i, j
    for i in range(count):
        blocks[i] = i
    for i in range(count - 1):
        if blocks[i] == i:
            for j in range(A.rows):
                scratch[j] = 0
            mark_reached(A, first + i, DOWNSTREAM, scratch, scratch + A.rows)
            mark_reached(A, first + i, UPSTREAM, scratch, scratch + A.rows)
            for j in range(i + 1, count):
                if scratch[first + j] == DOWNSTREAM | UPSTREAM:
                    blocks[j] = i
