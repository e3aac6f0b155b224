"""The blocks of Abar that precondition a network's gain: Ups[i, i] Y[j, l] for the entries (i, j) and (i, l)."""

from libc.math cimport sqrt

from .rows cimport Rows, doubles_of, ints_of, pattern_of, rows_of

# A pivot below this share of its diagonal entry is rounding: two measurements tell the same.
cdef double LEAST_PIVOT = 1e-10


cdef inline double entry_at(Rows A, int i, int j) noexcept nogil:
    """By bisection, of a sorted row that holds it."""
    cdef int middle, low = A.starts[i], high = A.starts[i + 1] - 1
    while low < high:
        middle = low + (high - low) // 2
        if A.columns[middle] < j:
            low = middle + 1
        else:
            high = middle
    return A.values[low]


def assemble(groups, Y, signals, parameters, factors, rows, places, blocks):
    """Add the pairs within each group of entries to `blocks`. An entry counts by its factor, sqrt(Ups) C.

    The row of a parameter's block starts at its `rows`, and it has its `places` in that row. Y is an upper triangle.
    """
    cdef Rows group = pattern_of(groups), moments = rows_of(Y)
    cdef int g, a, b, e, f, count = group.starts[group.count]
    cdef const int* signal = ints_of(signals, count)
    cdef const int* parameter = ints_of(parameters, count)
    cdef const double* factor = doubles_of(factors, count)
    cdef const int* row = ints_of(rows, 0)
    cdef const int* place = ints_of(places, 0)
    cdef double* H = doubles_of(blocks, 0)
    with nogil:
        for g in range(group.count):
            for a in range(group.starts[g], group.starts[g + 1]):
                for b in range(group.starts[g], group.starts[g + 1]):
                    e, f = group.columns[a], group.columns[b]
                    H[row[parameter[e]] + place[parameter[f]]] += factor[e] * factor[f] * entry_at(
                        moments, min(signal[e], signal[f]), max(signal[e], signal[f])
                    )


cdef void cholesky(const double* H, const int* is_free, int size, double* L) noexcept nogil:
    """With the reciprocals on the diagonal. A parameter that is held, or that nothing excites, gets zeros."""
    cdef int i, j, k
    cdef double rest
    for i in range(size):
        for j in range(i + 1):
            rest = H[i * size + j] if is_free[i] else 0
            for k in range(j):
                rest -= L[i * size + k] * L[j * size + k]
            if j < i:
                L[i * size + j] = rest * L[j * size + j]
            elif is_free[i] and H[i * size + i] > 0:
                L[i * size + i] = 1 / sqrt(max(rest, 0) + LEAST_PIVOT * H[i * size + i])
            else:
                L[i * size + i] = 0


def factor_blocks(starts, blocks, free, factors):
    """The Cholesky factor of each block, among the free parameters. Block b has those from starts[b] on."""
    cdef int b, size, count = len(starts) - 1
    cdef const int* start = ints_of(starts, count + 1)
    cdef const int* is_free = ints_of(free, start[count])
    cdef const double* H = doubles_of(blocks, 0)
    cdef double* L = doubles_of(factors, len(blocks))
    with nogil:
        for b in range(count):
            size = start[b + 1] - start[b]
            cholesky(H, is_free + start[b], size, L)
            H, L = H + size * size, L + size * size


def solve_blocks(starts, factors, vector):
    """vector <- (L L')^-1 vector"""
    cdef int b, i, j, size, count = len(starts) - 1
    cdef const int* start = ints_of(starts, count + 1)
    cdef const double* L = doubles_of(factors, 0)
    cdef double* x = doubles_of(vector, start[count])
    with nogil:
        for b in range(count):
            size = start[b + 1] - start[b]
            for i in range(size):
                for j in range(i):
                    x[i] -= L[i * size + j] * x[j]
                x[i] *= L[i * size + i]
            for i in reversed(range(size)):
                x[i] *= L[i * size + i]
                for j in range(i):
                    x[j] -= L[i * size + j] * x[i]
            L, x = L + size * size, x + size
