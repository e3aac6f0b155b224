"""A first solution of the Riccati equation, in either time base, from products and inverses alone."""

from libc.stdint cimport uint64_t

from ..dense.algebra cimport (
    add_nn, add_nt, add_symmetric, add_tn, dot, gemm_nn, gemm_nt, gemm_tn, invert, invert_cholesky, mirror, negate,
    scale,
)
from ..dense.lapack cimport carve_lapack
from ..dense.matrix cimport NT, TN, add_to_diagonal, carved_since, copy, row, swap, take, zero_unless
from ..dense.real cimport EVERY_PROBLEM, PROBLEMS, Real, all_but, apply, each, finite_in, holds, sqrt, where
from ..dense.semidefinite cimport is_singular
from ..equations.floor cimport raise_weights
from ..equations.stein cimport MAX_SQUARES
from ..monitor cimport in_step, interrupted
from ..random cimport uniform
from ..scalars cimport exp, log

cdef enum:
    # Of the power method, which has only to find an order of magnitude. The first half lets its start die away.
    POWER_STEPS = 24

# The Cayley transform is taken at this share of the fastest pole: no round number, since it must miss those of A.
cdef double SHIFT_SHARE = 0.2718


cdef void carve_doubling(Doubling* work, Arena* arena, const Model* model) noexcept nogil:
    cdef int n = model.n, m = model.m
    cdef size_t used = arena.used
    work.R, work.R_factor, work.R_scratch = take(arena, m, m), take(arena, m, m), take(arena, m, m)
    work.Bt, work.St, work.minus_St = take(arena, m, n), take(arena, m, n), take(arena, m, n)
    work.A, work.G, work.H = take(arena, n, n), take(arena, n, n), take(arena, n, n)
    work.D, work.AD, work.DA = take(arena, n, n), take(arena, n, n), take(arena, n, n)
    work.scratch, work.vectors = take(arena, n, n), take(arena, 4, n)
    carve_lapack(&work.lapack, arena, n, False)
    work.memory = carved_since(used, arena, n)


cdef Mask start_doubling(const Model* model, double share, Doubling* work) noexcept nogil:
    """A - B R^-1 S', B R^-1 B' and Q - S R^-1 S', with Q and R raised by `share` of their size."""
    cdef Matrix whitened_Bt = work.Bt, whitened_St = work.St
    copy(model.Q, work.H)
    copy(model.R, work.R)
    if PROBLEMS == 1 and share > 0:
        raise_weights(model, share, work.vectors, work.H, work.R)
    cdef Mask regular = all_but(is_singular(work.R, work.R_scratch, work.R_factor))
    if not regular:
        return 0
    copy(work.R, work.R_scratch)
    invert_cholesky(work.R_scratch, work.R_factor)

    gemm_nt(work.R_factor, model.B, whitened_Bt)
    gemm_tn(whitened_Bt, whitened_Bt, work.G)
    copy(model.A, work.A)
    if model.has_S:
        gemm_nn(work.R_factor, model.St, whitened_St)
        negate(whitened_St, work.minus_St)
        add_tn(work.A, whitened_Bt, work.minus_St, work.A)
        add_tn(work.H, whitened_St, work.minus_St, work.H)
    return regular


cdef Real fastest_pole(Doubling* work) noexcept nogil:
    """Roughly the spectral radius of the Hamiltonian matrix [[A, G], [H, -A']]."""
    cdef Matrix x = row(work.vectors, 0), y = row(work.vectors, 1)
    cdef Matrix next_x = row(work.vectors, 2), next_y = row(work.vectors, 3)
    cdef uint64_t state = 0
    cdef Real length, total = each(0)
    cdef Mask moving = EVERY_PROBLEM
    cdef int i, step
    for i in range(x.cols):
        x.data[i] = each(uniform(&state))
        y.data[i] = each(uniform(&state))
    for step in range(POWER_STEPS):
        gemm_nn(y, work.G, next_x)
        add_nt(next_x, x, work.A, next_x)
        negate(y, y)
        gemm_nn(x, work.H, next_y)
        add_nn(next_y, y, work.A, next_y)
        length = sqrt(dot(next_x, next_x) + dot(next_y, next_y))
        moving &= holds(length > 0)
        scale(1 / length, next_x, x)
        scale(1 / length, next_y, y)
        if 2 * step >= POWER_STEPS:
            total += apply(log, length)
    return where(moving, apply(exp, 2 * total / each(POWER_STEPS)), 1)


cdef Mask apply_cayley(Doubling* work) noexcept nogil:
    """The discrete equation with the same solution as the continuous one (Chu, Fan and Lin, 2005).

    With M = (A - p I)^-1 and D = (A - p I + G M' H)^-1:  A <- I + 2 p D,  G <- 2 p D G M',  H <- 2 p D' H M.
    """
    cdef Real p = SHIFT_SHARE * fastest_pole(work)
    cdef Matrix GMt = work.AD, HM = work.DA
    add_to_diagonal(-p, work.A)
    copy(work.A, work.scratch)
    cdef Mask regular = invert(work.scratch, work.D, &work.lapack)
    if not regular:
        return 0
    gemm_nt(work.G, work.D, GMt)
    gemm_nn(work.H, work.D, HM)
    add_nn(work.A, GMt, work.H, work.scratch)
    regular &= invert(work.scratch, work.D, &work.lapack)
    scale(2 * p, work.D, work.A)
    gemm_nn(work.A, GMt, work.G)
    gemm_tn(work.A, HM, work.H)
    add_to_diagonal(each(1), work.A)
    return regular


cdef Mask double_until_stable(const Model* model, double tolerance, Doubling* work, Mask going) noexcept nogil:
    """work.H <- the stabilizing Riccati solution, by structure-preserving doubling (Anderson, 1978).

    With D = (I + G H)^-1:  A <- A D A,  G <- G + A D G A',  H <- H + A' H D A.
    """
    cdef Real norm2
    cdef Mask solved = 0
    cdef int _level
    for _level in range(MAX_SQUARES if going else 0):
        mirror(work.G)
        mirror(work.H)
        norm2 = dot(work.A, work.A)
        solved |= going & holds(norm2 < tolerance)
        going &= ~solved & finite_in(norm2) & in_step(model.monitor)
        if not going or interrupted(model.monitor):
            break
        zero_unless(going, work.A)
        gemm_nn(work.G, work.H, work.scratch)
        add_to_diagonal(each(1), work.scratch)
        going &= invert(work.scratch, work.D, &work.lapack)
        gemm_nn(work.A, work.D, work.AD)
        gemm_nn(work.D, work.A, work.DA)

        gemm_nn(work.AD, work.G, work.scratch)
        add_symmetric(NT, work.G, work.scratch, work.A, work.G)
        gemm_nn(work.H, work.DA, work.scratch)
        add_symmetric(TN, work.H, work.A, work.scratch, work.H)
        gemm_nn(work.AD, work.A, work.scratch)
        swap(&work.A, &work.scratch)
    return solved


cdef Mask solve_by_doubling(const Model* model, double share, double tolerance, Doubling* work) noexcept nogil:
    """work.H <- the stabilizing solution, for Q and R raised by `share` of their size.

    It stops once the squared norm of A, which bounds the relative error, is below `tolerance`.
    """
    cdef Mask going = start_doubling(model, share, work)
    if going and model.continuous:
        going &= apply_cayley(work)
    return double_until_stable(model, tolerance, work, going)
