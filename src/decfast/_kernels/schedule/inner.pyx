"""The inner loop of Algorithm 1: I updates of x toward the minimum of f = |Abar x - bbar|^2.

Update i multiplies the error by T^(i+1), T = (Rbar + f'')^-1 Rbar, so the whole loop has a closed form.
With Rbar = L L', G = Abar L^-T, Z = 2 G'G and s = I (I + 1) / 2,

    L' (x^0 - x^I) = sum over j = 1..s of (I + Z)^-j v,        v = 2 G' (Abar x^0 - bbar).

The sum is a short power series where Z is small, is doubled up by squaring where that is accurate, and is
taken along the singular vectors of G everywhere else. For Rbar = r I, G is Abar and 2 becomes 2 / r.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport expm1, log1p
from libc.stdint cimport uint64_t

from ..dense.algebra cimport (
    add, add_nn, add_tn, carve_jacobi, dot, gemm_nn, gemm_nt, gemm_tn, invert_cholesky, iterate,
    orthogonalize_rows, scale, subtract,
)
from ..dense.lapack cimport cholesky, cholesky_solve
from ..dense.matrix cimport add_to_diagonal, at, copy, copy_where, row, set_zero, swap, take, top, trace, view
from ..dense.real cimport Mask, Real, all_but, apply, each, finite_in, holds, smaller, sqrt, where
from ..monitor cimport in_step, interrupted, rarely
from ..outcome cimport NUMERICAL_FAILURE, OVERFLOWED, SOLVED, UNSOLVED

cdef enum:
    # Steps of the innermost loop that are over in a moment, however large the gain.
    BETWEEN_PULSES = 128

# The series alternates, and its terms fall from the first while (s + 1) |Z| is below 2. Up to 1 it is
# also quicker than squaring.
cdef double SERIES_LIMIT = 1
# Squaring is used while a bound on its relative error is below this. Later steps amplify that error, and
# the bound is about a hundred times too large.
cdef double SQUARING_ERROR = 1e-9


cdef void carve_inner(Inner* inner, Arena* arena, int p, Monitor* monitor) noexcept nogil:
    inner.monitor = monitor
    if inner.has_matrix_Rbar:
        inner.Rbar = take(arena, p, p)
        inner.Rbar_factor = take(arena, p, p)
    if inner.literal:
        inner.solved = take(arena, 2 * p, p)
    inner.whitened = take(arena, p, p)
    inner.H = take(arena, p, p)
    inner.T = take(arena, p, p)
    inner.scratch = take(arena, p, p)
    inner.vectors = take(arena, 4, p)
    inner.sums = take(arena, 3, p)
    carve_jacobi(&inner.jacobi, arena, p)


cdef bint prepare_inner(Inner* inner) noexcept nogil:
    """Once Rbar is loaded."""
    if not inner.has_matrix_Rbar:
        return True
    copy(inner.Rbar, inner.scratch)
    return not rarely(inner.monitor, all_but(invert_cholesky(inner.scratch, inner.Rbar_factor)))


cdef Status update_gain(Inner* inner, Matrix Abar, Matrix minus_bbar, Matrix x) noexcept nogil:
    """x <- x^I, from x^0 = x."""
    if inner.literal:
        return run_recursion(inner, Abar, minus_bbar, x)
    return apply_closed_form(inner, Abar, minus_bbar, x)


cdef Status run_recursion(Inner* inner, Matrix Abar, Matrix minus_bbar, Matrix x) noexcept nogil:
    """The nested loop as printed, where g_j = (Rbar + f'')^-1 (f' + Rbar g_{j-1}) and f' = 2 Abar' (Abar x - bbar).

    The matrix is the same throughout a step, so one Cholesky solve applies its inverse to both 2 Abar' and Rbar.
    """
    cdef int p = Abar.rows
    cdef Matrix of_residual = top(inner.solved, p), of_g = view(at(inner.solved, p, 0), p, p)
    cdef Matrix residual = row(inner.vectors, 0), g0 = row(inner.vectors, 1)
    cdef Matrix g = row(inner.vectors, 2), scratch = row(inner.vectors, 3)
    cdef long i, j
    scale(each(2), Abar, of_residual)
    if inner.has_matrix_Rbar:
        copy(inner.Rbar, of_g)
    else:
        set_zero(of_g)
        add_to_diagonal(each(inner.r), of_g)
    add_tn(of_g, Abar, of_residual, inner.H)
    if not finite_in(trace(inner.H)):
        return OVERFLOWED
    if not cholesky(inner.H):
        return NUMERICAL_FAILURE
    cholesky_solve(inner.H, inner.solved)
    for i in range(inner.iterations):
        add_nn(minus_bbar, x, Abar, residual)
        gemm_nn(residual, of_residual, g0)
        copy(g0, g)
        j = 0
        while j < i:
            iterate(g0, of_g, g, min(i - j, <long> BETWEEN_PULSES), scratch)
            j += BETWEEN_PULSES
            if interrupted(inner.monitor):
                return UNSOLVED
        subtract(x, g, x)
    return SOLVED


cdef Status apply_closed_form(Inner* inner, Matrix Abar, Matrix minus_bbar, Matrix x) noexcept nogil:
    cdef Matrix residual = row(inner.vectors, 0), step = row(inner.vectors, 1), G = Abar
    cdef uint64_t s = <uint64_t> inner.iterations * (inner.iterations + 1) // 2
    cdef double gain = 2 / inner.r
    if inner.has_matrix_Rbar:
        G, gain = inner.whitened, 2
        gemm_nt(Abar, inner.Rbar_factor, G)
    cdef Real G_norm2 = dot(G, G), Z_bound = gain * G_norm2
    if rarely(inner.monitor, all_but(finite_in(Z_bound))):
        return OVERFLOWED

    add_nn(minus_bbar, x, Abar, residual)
    cdef Mask by_series = in_step(inner.monitor) & holds(<double> (s + 1) * Z_bound <= SERIES_LIMIT)
    cdef Mask left = in_step(inner.monitor) & ~by_series
    if by_series:
        sum_by_series(inner, G, gain, Z_bound, s, residual, by_series, step)
    if left:
        left &= ~sum_by_squaring(inner, G, gain, Z_bound, s, residual, left, step)
    if left and not sum_by_singular_values(inner, G, G_norm2, Z_bound, s, residual, left, step):
        return NUMERICAL_FAILURE

    if inner.has_matrix_Rbar:
        gemm_nn(step, inner.Rbar_factor, residual)
        step = residual
    subtract(x, step, x)
    return SOLVED


cdef void sum_by_series(
    Inner* inner, Matrix G, double gain, Real Z_bound, double s, Matrix residual, Mask going, Matrix step
) noexcept nogil:
    """The sum of (1 + z)^-j over j = 1..s is the sum of binomial(s + k, k + 1) (-z)^k over k."""
    cdef Matrix term = row(inner.vectors, 2), product = row(inner.vectors, 3)
    cdef double k = 1, ratio = (s + 1) / 2
    cdef Real share = ratio * Z_bound  # a bound on term k, as a share of the first
    gemm_nn(residual, G, term)
    scale(each(s * gain), term, term)
    copy(term, step)
    going &= holds(share > DBL_EPSILON)
    if going:
        gemm_tn(G, G, inner.H)
    while going:
        gemm_nn(term, inner.H, product)
        scale(where(going, -ratio * gain, 0), product, term)
        add(step, term, step)
        k += 1
        ratio = (s + k) / (k + 1)
        share *= ratio * Z_bound
        going &= holds(share > DBL_EPSILON)


cdef Mask sum_by_squaring(
    Inner* inner, Matrix G, double gain, Real Z_bound, uint64_t s, Matrix residual, Mask wanted, Matrix step
) noexcept nogil:
    """False, with nothing changed, where it would lose too many digits."""
    cdef Matrix T = inner.T, squared = inner.H
    wanted &= holds(DBL_EPSILON * Z_bound <= 1e-3)  # or I would be lost in I + Z
    if not wanted:
        return 0
    gemm_tn(G, G, inner.H)
    scale(each(gain), inner.H, inner.H)
    add_to_diagonal(each(1), inner.H)
    wanted &= invert_cholesky(inner.H, inner.scratch)
    if not wanted:
        return 0
    gemm_tn(inner.scratch, inner.scratch, T)
    # The rounding of I + Z is magnified by |T + T^2 + ... + T^s|, and |T| is at most its trace.
    cdef Real T_bound = trace(T)
    cdef Real growth = where(holds(T_bound >= 1), <double> s, smaller(<double> s, T_bound / (1 - T_bound)))
    wanted &= holds(DBL_EPSILON * (1 + Z_bound) * growth <= SQUARING_ERROR)
    if not wanted:
        return 0

    # With T squared k times, `whole` holds the first 2^k terms, and `part` the first s mod 2^k.
    cdef Matrix whole = row(inner.sums, 0), part = row(inner.sums, 1), spare = row(inner.sums, 2)
    gemm_nn(residual, G, spare)
    scale(each(gain), spare, spare)
    gemm_nn(spare, T, whole)
    set_zero(part)
    while True:
        if s & 1:
            add_nn(whole, part, T, spare)
            swap(&part, &spare)
        s >>= 1
        if s == 0:
            break
        add_nn(whole, whole, T, spare)
        swap(&whole, &spare)
        gemm_tn(T, T, squared)  # T is symmetric
        swap(&T, &squared)
    copy_where(wanted, part, step)
    return wanted


cdef bint sum_by_singular_values(
    Inner* inner, Matrix G, Real G_norm2, Real Z_bound, double s, Matrix residual, Mask wanted, Matrix step
) noexcept nogil:
    """Along a singular value l of G the step is (1 - (1 + z)^-s) / l times the residual, z = 2 l^2."""
    cdef Matrix rows = inner.H, found = row(inner.vectors, 2)
    cdef Real norm = sqrt(G_norm2), length2, reached
    cdef int i
    scale(where(wanted, 1 / norm, 0), G, rows)
    if not orthogonalize_rows(rows, residual, each(DBL_EPSILON) / (s * Z_bound), &inner.jacobi):
        return False
    for i in range(rows.rows):
        length2 = dot(row(rows, i), row(rows, i))
        reached = -apply(expm1, -s * apply(log1p, Z_bound * length2))
        at(residual, 0, i)[0] *= where(holds(length2 > 0), reached / length2 / norm, 0)
    gemm_nn(residual, rows, found)
    copy_where(wanted, found, step)
    return True
