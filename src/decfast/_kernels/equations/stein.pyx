"""Stein equations by Smith's squaring, and Lyapunov equations through their Cayley transform.

P = F' P F + Q is the sum of F'^k Q F^k, and each square of F doubles the number of terms. The squares serve
every equation with this F and prove that it is stable. All of the work is matrix products, a sum of
semidefinite terms stays semidefinite, and the rounding does not depend on the units of the states.

Where the powers of F grow large by terms that cancel, as those of a companion matrix do, squaring would move
their eigenvalues. The Schur form of F is squared instead: it is triangular, so they stay on its diagonal.
"""

from libc.math cimport INFINITY, fabs, sqrt

from ..dense.algebra cimport cycle_norm2, dot, gemm_nn, mirror, product, scale
from ..dense.lapack cimport EIGENVALUE_PRODUCTS, balanced_schur, carve_lapack
from ..dense.matrix cimport NT, TN, add_to_diagonal, at, copy, nth, take, take_stack, trace
from ..monitor cimport interrupted, spend
from .cayley cimport find_resolvent

# The last square has a squared norm below this, so the terms left out are below its square: rounding error.
cdef double SMALL_NORM2 = 1e-8
# Terms of this size for each state cost about five digits of the solution when they cancel.
cdef double LARGEST_TERMS = 1e3
# The units of a state can hide a power's effect from its norm. So a sum goes on while its latest term adds this
# share to any entry of the diagonal; the terms left out are then below its square.
cdef double LAST_TERM = 1e-6

cdef enum Verdict:
    UNSTABLE
    STABLE
    CANCELLING


cdef void carve_squares(Squares* squares, Arena* arena, const Model* model) noexcept nogil:
    cdef int n = model.n
    squares.continuous = model.continuous
    if model.continuous:
        squares.resolvent = take(arena, n, n)
    squares.scratch = take(arena, n, n)
    squares.basis = take(arena, n, n)
    squares.inverse_basis = take(arena, n, n)
    squares.vectors = take(arena, 3, n)
    carve_lapack(&squares.lapack, arena, n, False)
    squares.powers = take_stack(arena, MAX_SQUARES, n, n)
    squares.monitor, squares.most = model.monitor, MAX_SQUARES


cdef inline Matrix add_square(Squares* squares) noexcept nogil:
    cdef Matrix power = nth(squares.powers, squares.count)
    if squares.count > 0:
        gemm_nn(nth(squares.powers, squares.count - 1), nth(squares.powers, squares.count - 1), power)
    squares.norm2[squares.count] = dot(power, power)
    squares.count += 1
    return power


cdef Verdict square(Squares* squares) noexcept nogil:
    cdef Matrix power
    cdef double largest = LARGEST_TERMS * squares.scratch.rows
    cdef int level
    squares.count = 0
    for level in range(squares.most):
        power = add_square(squares)
        if squares.norm2[level] < SMALL_NORM2:
            return STABLE
        # Eigenvalues inside the unit circle cannot add up to n.
        if not (squares.norm2[level] < INFINITY and fabs(trace(power)) < power.rows):
            break
        if not squares.in_schur_basis and squares.norm2[level] > largest and cycle_norm2(power) > largest:
            return CANCELLING
        if power.rows > 32 and interrupted(squares.monitor):
            break
    return UNSTABLE


cdef bint set_first_power(Matrix F, Squares* squares) noexcept nogil:
    if not squares.continuous:
        copy(F, squares.powers.first)
        return True
    cdef double p = find_resolvent(F, squares.resolvent, squares.scratch, &squares.lapack)
    spend(squares.monitor, 10, F.rows)
    if p == 0:
        return False
    scale(2 * p, squares.resolvent, squares.powers.first)
    add_to_diagonal(-1, squares.powers.first)
    scale(sqrt(2 * p), squares.resolvent, squares.resolvent)
    return True


cdef bint square_until_small(Matrix F, Squares* squares) noexcept nogil:
    """Whether F is stable. If it is, the equations below can be solved."""
    squares.in_schur_basis = False
    if not set_first_power(F, squares):
        return False
    cdef Verdict verdict = square(squares)
    if verdict == CANCELLING:
        squares.in_schur_basis = True
        spend(squares.monitor, EIGENVALUE_PRODUCTS, F.rows)
        if balanced_schur(squares.powers.first, squares.basis, squares.inverse_basis, squares.vectors, &squares.lapack):
            verdict = square(squares)
    spend(squares.monitor, squares.count, F.rows)
    return verdict == STABLE


cdef inline void sandwich(Squares* squares, Matrix M, Matrix Z, bint transposed, bint add) noexcept nogil:
    """Z <- M' Z M if `transposed`, else M Z M'; with `add`, Z is added to that."""
    if transposed:
        gemm_nn(Z, M, squares.scratch)
        product(TN, M, squares.scratch, Z.data if add else NULL, Z, True)
    else:
        gemm_nn(M, Z, squares.scratch)
        product(NT, squares.scratch, M, Z.data if add else NULL, Z, True)


cdef inline bint add_last_terms(Squares* squares, Matrix total, bint transposed) noexcept nogil:
    """Add the terms of the latest square, and say whether they were negligible."""
    cdef double* before = squares.vectors.data
    cdef int i
    for i in range(total.rows):
        before[i] = at(total, i, i)[0]
    sandwich(squares, nth(squares.powers, squares.count - 1), total, transposed, True)
    for i in range(total.rows):
        if fabs(at(total, i, i)[0] - before[i]) > LAST_TERM * fabs(before[i]):
            return False
    return True


cdef inline void sum_series(Squares* squares, Matrix total, double tolerance, bint transposed) noexcept nogil:
    cdef int level = 0
    if squares.continuous:
        sandwich(squares, squares.resolvent, total, transposed, False)
    if squares.in_schur_basis:
        sandwich(squares, squares.basis if transposed else squares.inverse_basis, total, transposed, False)
    for level in range(squares.count - (tolerance == 0)):
        if squares.norm2[level] < tolerance or (total.rows > 32 and interrupted(squares.monitor)):
            break
        sandwich(squares, nth(squares.powers, level), total, transposed, True)
    while tolerance == 0 and not add_last_terms(squares, total, transposed) and squares.count < MAX_SQUARES:
        add_square(squares)
    spend(squares.monitor, 2 * level + 4, total.rows)
    if squares.in_schur_basis:
        sandwich(squares, squares.inverse_basis if transposed else squares.basis, total, transposed, False)
    mirror(total)


cdef void solve_cost_stein(Squares* squares, Matrix P, double tolerance) noexcept nogil:
    """P <- the Z with Z = F' Z F + P, or F' Z + Z F + P = 0, to the relative `tolerance` (0 for full accuracy)."""
    sum_series(squares, P, tolerance, True)


cdef void solve_moment_stein(Squares* squares, Matrix X, double tolerance) noexcept nogil:
    """X <- the Z with Z = F Z F' + X, or F Z + Z F' + X = 0, to the relative `tolerance` (0 for full accuracy)."""
    sum_series(squares, X, tolerance, False)
