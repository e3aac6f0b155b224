"""Stein equations by Smith's squaring, and Lyapunov equations through their Cayley transform.

P = F' P F + Q is the sum of F'^k Q F^k, and each square of F doubles the number of terms. The squares serve
every equation with this F and prove that it is stable. All of the work is matrix products, a sum of
semidefinite terms stays semidefinite, and the rounding does not depend on the units of the states.

Where the powers of F grow large by terms that cancel, as those of a companion matrix do, squaring would move
their eigenvalues. The Schur form of F is squared instead: it is triangular, so they stay on its diagonal.
"""

from ..dense.algebra cimport cycle_norm2, dot, gemm_nn, mirror, sandwich
from ..dense.lapack cimport EIGENVALUE_PRODUCTS, balanced_schur, carve_lapack
from ..dense.matrix cimport at, copy, forget, nth, region_of, take, take_stack, trace
from ..dense.real cimport EVERY_PROBLEM, each, fabs, finite_in, holds, where
from ..monitor cimport in_step, interrupted, rarely, spend
from .cayley cimport cayley_transform
from .single_precision cimport add_single_terms, begin_single_sum, end_single_sum
from .diagonal cimport solve_diagonal

# The last square has a squared norm below this, so the terms left out are below its square: rounding error.
cdef double SMALL_NORM2 = 1e-8
# Terms of this size for each state cost about five digits of the solution when they cancel.
cdef double LARGEST_TERMS = 1e3
# The units of a state can hide a power's effect from its norm. So a sum goes on while its latest term adds this
# share to any entry of the diagonal; the terms left out are then below its square.
cdef double LAST_TERM = 1e-6


cdef void carve_squares(Squares* squares, Arena* arena, const Model* model) noexcept nogil:
    cdef int n = model.n
    squares.continuous, squares.poles.data, squares.single_sum = model.continuous, NULL, NULL
    if model.continuous:
        squares.resolvent = take(arena, n, n)
    squares.scratch = take(arena, n, n)
    squares.basis = take(arena, n, n)
    squares.inverse_basis = take(arena, n, n)
    squares.vectors = take(arena, 3, n)
    carve_lapack(&squares.lapack, arena, n, False)
    squares.powers = take_stack(arena, MAX_SQUARES, n, n)
    arena.spare += (MAX_SQUARES - USUAL_SQUARES + 2) * squares.powers.spacing  # with the Schur basis
    squares.monitor, squares.most = model.monitor, each(MAX_SQUARES)


cdef void forget_squares(Squares* squares, int kept) noexcept nogil:
    forget(region_of(nth(squares.powers, kept), MAX_SQUARES - kept))


cdef inline Matrix add_square(Squares* squares) noexcept nogil:
    cdef Matrix power = nth(squares.powers, squares.count)
    if squares.count > 0:
        gemm_nn(nth(squares.powers, squares.count - 1), nth(squares.powers, squares.count - 1), power)
    squares.norm2[squares.count] = dot(power, power)
    squares.count += 1
    return power


cdef Mask square(Squares* squares, Mask going) noexcept nogil:
    """Sets squares.stable, unless it stops at terms that cancel, which it returns."""
    cdef double largest = LARGEST_TERMS * squares.scratch.rows
    cdef Matrix power
    cdef Real norm2
    cdef Mask small, large
    squares.count = 0
    while going:
        power = add_square(squares)
        norm2 = squares.norm2[squares.count - 1]
        squares.needed = where(going, squares.count, squares.needed)
        small = going & holds(norm2 < SMALL_NORM2)
        squares.stable |= small
        # Eigenvalues inside the unit circle cannot add up to n.
        going &= ~small & finite_in(norm2) & holds(fabs(trace(power)) < power.rows)
        large = going & holds(norm2 > largest)
        if large and not squares.in_schur_basis:
            if rarely(squares.monitor, large & holds(cycle_norm2(power) > largest)):
                return large
        going &= holds(squares.count < squares.most) & in_step(squares.monitor)
        if power.rows > 32 and interrupted(squares.monitor):
            break
    return 0


cdef Mask set_first_power(Matrix F, Squares* squares) noexcept nogil:
    if not squares.continuous:
        copy(F, squares.powers.first)
        return EVERY_PROBLEM
    spend(squares.monitor, 10, F.rows)
    return cayley_transform(F, squares.powers.first, squares.resolvent, squares.scratch, &squares.lapack)


cdef Mask square_until_small(Matrix F, Squares* squares) noexcept nogil:
    """Whether F is stable. If it is, the equations below can be solved."""
    squares.in_schur_basis, squares.stable = False, 0
    cdef Mask cancelling = square(squares, set_first_power(F, squares) & in_step(squares.monitor))
    if cancelling:
        squares.in_schur_basis = True
        spend(squares.monitor, EIGENVALUE_PRODUCTS, F.rows)
        if balanced_schur(squares.powers.first, squares.basis, squares.inverse_basis, squares.vectors, &squares.lapack):
            square(squares, cancelling)
    spend(squares.monitor, squares.count, F.rows)
    forget_squares(squares, squares.count if squares.stable else 0)
    return squares.stable


cdef inline Mask add_last_terms(Squares* squares, int level, Matrix total, bint transposed, Mask going) noexcept nogil:
    """Add the terms of a square, and say whether they changed the total."""
    cdef Real* before = squares.vectors.data
    cdef Mask changed = 0
    cdef int i
    if level == squares.count:
        add_square(squares)
    for i in range(total.rows):
        before[i] = at(total, i, i)[0]
    sandwich(nth(squares.powers, level), total, transposed, going, squares.scratch)
    for i in range(total.rows):
        changed |= holds(fabs(at(total, i, i)[0] - before[i]) > LAST_TERM * fabs(before[i]))
    return changed


cdef inline int add_terms(Squares* squares, Matrix total, Real tolerance, bint transposed) noexcept nogil:
    """Returns the number of squares that it used."""
    cdef Mask going = squares.stable & in_step(squares.monitor), exact = holds(tolerance == 0), last
    cdef int level = 0
    while going and level < MAX_SQUARES and not (total.rows > 32 and interrupted(squares.monitor)):
        last = going & holds(level + 1 >= squares.needed)
        if last & exact:
            going &= ~last | add_last_terms(squares, level, total, transposed, going)
        else:
            going &= holds(squares.norm2[level] >= tolerance)
            if going:
                sandwich(nth(squares.powers, level), total, transposed, going, squares.scratch)
            going &= ~last
        level += 1
    return level


cdef int add_terms_in_single(Squares* squares, Matrix total, Real tolerance, bint transposed) noexcept nogil:
    cdef double size = begin_single_sum(squares.single_sum, total, transposed)
    cdef int level = 0
    while level < squares.count and holds(squares.norm2[level] >= tolerance) and not interrupted(squares.monitor):
        add_single_terms(squares.single_sum, level, transposed)
        level += 1
    end_single_sum(squares.single_sum, size, transposed, total)
    return level


cdef inline void sum_series(Squares* squares, Matrix total, Real tolerance, bint transposed) noexcept nogil:
    cdef Matrix into_basis = squares.basis if transposed else squares.inverse_basis
    cdef Matrix out_of_basis = squares.inverse_basis if transposed else squares.basis
    if squares.continuous:
        sandwich(squares.resolvent, total, transposed, 0, squares.scratch)
    if squares.in_schur_basis:
        sandwich(into_basis, total, transposed, 0, squares.scratch)
    if squares.single_sum != NULL:
        spend(squares.monitor, add_terms_in_single(squares, total, tolerance, transposed), total.rows)
    else:
        spend(squares.monitor, 2 * add_terms(squares, total, tolerance, transposed), total.rows)
    if squares.in_schur_basis:
        sandwich(out_of_basis, total, transposed, 0, squares.scratch)


cdef inline void solve_stein(Squares* squares, Matrix Z, Real tolerance, bint transposed) noexcept nogil:
    if squares.poles.data != NULL:
        solve_diagonal(squares.poles, squares.continuous, transposed, Z)
        spend(squares.monitor, 2, Z.rows)
    else:
        sum_series(squares, Z, tolerance, transposed)
    mirror(Z)
    if holds(tolerance == 0):  # the last use of it for a while
        forget(region_of(squares.scratch, 1))


cdef void solve_cost_stein(Squares* squares, Matrix P, Real tolerance) noexcept nogil:
    """P <- the Z with Z = F' Z F + P, or F' Z + Z F + P = 0, to the relative `tolerance` (0 for full accuracy)."""
    solve_stein(squares, P, tolerance, True)


cdef void solve_moment_stein(Squares* squares, Matrix X, Real tolerance) noexcept nogil:
    """X <- the Z with Z = F Z F' + X, or F Z + Z F' + X = 0, to the relative `tolerance` (0 for full accuracy)."""
    solve_stein(squares, X, tolerance, False)
