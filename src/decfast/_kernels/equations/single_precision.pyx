"""The sum of Smith's series in single precision, which takes half the time.

A float has a narrow range. So each state is measured in its own standard deviation, and the sum in its largest entry.
"""

from libc.math cimport fabs, fabsf, sqrt

from ..dense.lapack cimport add_single_symmetric, single_gemm
from ..dense.matrix cimport NN, NT, TN, at, carved_since, nth, reserve
from .stein cimport MAX_SQUARES, USUAL_SQUARES

# The product of two entries below this would be subnormal, and so slow.
cdef float NEGLIGIBLE = 1e-18


cdef inline float* reserve_floats(Arena* arena, size_t count) noexcept nogil:
    return <float*> reserve(arena, count // 2 + 1)


cdef void carve_single_sum(SingleSum* work, Arena* arena, int n) noexcept nogil:
    cdef size_t size = <size_t> n * n, used = arena.used
    work.n, work.sizes = n, reserve(arena, 2 * n)
    work.Z, work.scratch = reserve_floats(arena, size), reserve_floats(arena, size)
    work.powers = reserve_floats(arena, MAX_SQUARES * size)
    arena.spare += (MAX_SQUARES - USUAL_SQUARES) * size // 2
    work.memory = carved_since(used, arena, n)


cdef void drop_negligible(float* entries, size_t count) noexcept nogil:
    cdef size_t i
    for i in range(count):
        entries[i] = 0 if fabsf(entries[i]) < NEGLIGIBLE else entries[i]


cdef void to_floats(Matrix A, double factor, const double* left, const double* right, float* out) noexcept nogil:
    """out = factor diag(left) A diag(right)."""
    cdef const double* entries
    cdef size_t i, j, n = A.rows
    for i in range(n):
        entries = at(A, i, 0)
        for j in range(n):
            out[i * n + j] = <float> (entries[j] * right[j] * (factor * left[i]))
    drop_negligible(out, n * n)


cdef inline const double* units(const SingleSum* work, bint inverted) noexcept nogil:
    return work.sizes + work.n * inverted


cdef void measure_states(Matrix X, SingleSum* work) noexcept nogil:
    cdef int i
    for i in range(work.n):
        work.sizes[i] = sqrt(at(X, i, i)[0]) if at(X, i, i)[0] > 0 else 1
        work.sizes[work.n + i] = 1 / work.sizes[i]


cdef void round_powers(Stack powers, int count, SingleSum* work) noexcept nogil:
    cdef int level
    for level in range(count):
        to_floats(nth(powers, level), 1, units(work, True), units(work, False), power_at(work, level))


cdef inline float* power_at(const SingleSum* work, size_t level) noexcept nogil:
    return work.powers + level * work.n * work.n


cdef double begin_single_sum(SingleSum* work, Matrix Z, bint transposed) noexcept nogil:
    """Returns the size that has been divided out."""
    cdef const double* scales = units(work, not transposed)
    cdef double size = 0
    cdef int i, j
    for i in range(Z.rows):
        for j in range(i + 1):
            size = max(size, fabs(at(Z, i, j)[0]) * scales[i] * scales[j])
    to_floats(Z, 1 / (size or 1), scales, scales, work.Z)
    return size


cdef void add_single_terms(SingleSum* work, int level, bint transposed) noexcept nogil:
    """Z <- Z + M' Z M if `transposed`, else Z + M Z M'."""
    cdef float* M = power_at(work, level)
    cdef size_t count = <size_t> work.n * work.n
    single_gemm(NN if transposed else NT, work.n, work.Z, M, work.scratch)
    drop_negligible(work.scratch, count)
    add_single_symmetric(TN if transposed else NN, work.n, M, work.scratch, work.Z)
    drop_negligible(work.Z, count)


cdef void end_single_sum(const SingleSum* work, double size, bint transposed, Matrix Z) noexcept nogil:
    cdef const double* scales = units(work, transposed)
    cdef double* entries
    cdef size_t i, j, n = work.n
    for i in range(n):
        entries = at(Z, i, 0)
        for j in range(n):
            entries[j] = work.Z[i * n + j] * scales[j] * (size * scales[i])
