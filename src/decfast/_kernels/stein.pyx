"""Stein (discrete Lyapunov) equations by Smith's squaring.

P = F' P F + Q is the sum of F'^k Q F^k, and each square of F doubles the number of terms. The squares serve
every equation with this F and prove that it is stable. All of the work is matrix products, a sum of
semidefinite terms stays semidefinite, and the rounding does not depend on the units of the states.
"""

from libc.math cimport INFINITY, exp, fabs, log, sqrt

from .dense cimport add_symmetric, dot, drop_negligible, gemm_nn, mirror, scale
from .matrix cimport NT, TN, copy, nth, take, take_many, trace
from .monitor cimport interrupted

# The last square has a squared norm below this, so the terms left out are below its square: rounding error.
cdef double SMALL_NORM2 = 1e-8
# A bound on the spectral radius is refined until its slack is this share of the room above it, and for at least
# this many squares, before which a change can be small by chance.
cdef double RADIUS_SLACK = 0.05
cdef int LEAST_SQUARES = 5


cdef void carve_squares(Squares* squares, Arena* arena, int n, Monitor* monitor) noexcept nogil:
    squares.scratch = take(arena, n, n)
    squares.first = take_many(arena, MAX_SQUARES, n, n)
    squares.monitor = monitor


cdef bint square_until_small(Matrix F, Squares* squares) noexcept nogil:
    """Whether F is stable. If it is, the equations below can be solved."""
    cdef Matrix power = squares.first
    cdef int level
    copy(F, power)
    for level in range(MAX_SQUARES):
        if level > 0:
            drop_negligible(power, 1)
            gemm_nn(power, power, nth(power, 1))
            power = nth(power, 1)
        squares.norm2[level] = dot(power, power)
        squares.count = level + 1
        if squares.norm2[level] < SMALL_NORM2:
            return True
        # Eigenvalues inside the unit circle cannot add up to n.
        if not (squares.norm2[level] < INFINITY and fabs(trace(power)) < F.rows):
            return False
        if F.rows > 32 and interrupted(squares.monitor):
            return False
    return False


cdef double bound_radius(Matrix F, double ceiling, Squares* squares) noexcept nogil:
    """An upper bound |F^N|^(1/N) on the spectral radius, whose slack is small beside its distance from `ceiling`.

    Uses up the squares. The slack halves with each of them, so it is about the latest change.
    """
    cdef Matrix power = squares.first, spare = squares.scratch
    cdef double norm, log_bound = 0, change, N = 1
    cdef int level
    copy(F, power)
    for level in range(MAX_SQUARES):
        norm = sqrt(dot(power, power))
        if not 0 < norm < INFINITY or interrupted(squares.monitor):
            return 0 if norm == 0 else INFINITY
        change = log(norm) / N
        log_bound += change
        if level >= LEAST_SQUARES and fabs(change) < RADIUS_SLACK * min(log(ceiling) - log_bound, 0.1):
            break
        scale(1 / norm, power, spare)
        drop_negligible(spare, 1)
        gemm_nn(spare, spare, power)
        N *= 2
    return exp(log_bound)


cdef inline void sum_series(Squares* squares, Matrix total, double tolerance, bint transposed) noexcept nogil:
    cdef Matrix power
    cdef int level
    for level in range(squares.count):
        if squares.norm2[level] < tolerance or (total.rows > 32 and interrupted(squares.monitor)):
            break
        power = nth(squares.first, level)
        if transposed:
            gemm_nn(total, power, squares.scratch)
            add_symmetric(TN, total, power, squares.scratch, total)
        else:
            gemm_nn(power, total, squares.scratch)
            add_symmetric(NT, total, squares.scratch, power, total)
    mirror(total)


cdef void solve_cost_stein(Squares* squares, Matrix P, double tolerance) noexcept nogil:
    """P <- the solution of Z = F' Z F + P, to the relative `tolerance` (0 for full accuracy)."""
    sum_series(squares, P, tolerance, True)


cdef void solve_moment_stein(Squares* squares, Matrix X, double tolerance) noexcept nogil:
    """X <- the solution of Z = F Z F' + X, to the relative `tolerance` (0 for full accuracy)."""
    sum_series(squares, X, tolerance, False)
