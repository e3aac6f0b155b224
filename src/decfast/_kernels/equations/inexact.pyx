"""Quicker Hessian products for a large plant. They lose some digits, which a Hessian can spare: it only steers.

A few products at one point are taken in single precision. Many are taken in the basis of the closed loop's
eigenvectors, where a Stein equation is a division for each entry. Costs and gradients never come from here.
Where Abar is ill conditioned they can lose every digit. That shows as asymmetry, and the descent goes on without them.
"""

from libc.stdint cimport uint64_t

from ..dense.algebra cimport dot, drop_negligible, gemm_nn, invert, transpose
from ..dense.lapack cimport left_eigenvectors
from ..dense.matrix cimport at, carved_since, copy, take
from ..dense.real cimport each, fabs, holds, sqrt
from ..monitor cimport spend
from ..random cimport uniform
from .single_precision cimport carve_single_sum, round_powers, measure_states
from .steady cimport hessian_product

cdef enum:
    # With fewer states, products are too quick for either way to pay.
    LEAST_STATES = 40
    # The points that pass after an eigenbasis that was of no use.
    PAUSE = 5

# What each square adds to a Hessian product, in matrix products, as measured in each precision.
cdef double SINGLE_SQUARE_EFFORT = 1.8
cdef double DOUBLE_SQUARE_EFFORT = 3.1
# A product's relative error in the eigenbasis is about the rounding times the square of this.
cdef double WORST_CONDITION = 1e6
# Products are too rough to steer by once they are unsymmetric by this share of the curvature.
cdef double WORST_ASYMMETRY = 1e-2
# The entries of a sampled network fade with distance. Noise of this size keeps LAPACK out of slow subnormal numbers.
cdef double DITHER = 1e-50


cdef void carve_inexact(InexactHessian* work, Arena* arena, const Model* model) noexcept nogil:
    cdef int n = model.n, m = model.m, q = model.q, p = model.pattern.count
    if n >= LEAST_STATES:
        work.B, work.C, work.Ct = take(arena, n, m), take(arena, q, n), take(arena, n, q)
        work.E, work.N, work.Nt = take(arena, m, n), take(arena, n, q), take(arena, q, n)
        work.poles = take(arena, 2, n)
        work.last_direction, work.last_product = take(arena, 1, p), take(arena, 1, p)
        carve_single_sum(&work.single_sum, arena, n)
    else:
        work.single_sum.memory = carved_since(arena.used, arena, n)


cdef void reset_inexact(InexactHessian* work) noexcept nogil:
    work.products = work.pause = 0
    work.trusts_single = work.trusts_eigenbasis = True


cdef void leave_point(InexactHessian* work) noexcept nogil:
    work.last_products, work.products, work.in_eigenbasis = work.products, 0, False
    work.pause = max(work.pause - 1, 0)


cdef inline double eigenbasis_effort(const Model* model) noexcept nogil:
    """In matrix products, as measured. LAPACK is far from their speed, and the more so on a small matrix."""
    return 50 + 6000.0 / model.n


cdef bint is_worth_an_eigenbasis(const Model* model, const Point* point, const InexactHessian* work) noexcept nogil:
    """The last point is the best guide to how many products this one will take."""
    cdef double products = max(work.last_products, work.products / 2.0)
    cdef double by_squares = SINGLE_SQUARE_EFFORT if work.trusts_single else DOUBLE_SQUARE_EFFORT
    by_squares *= point.squares.count + point.squares.continuous
    cdef double saved_by_each = by_squares - 2 - 4.0 * model.m / model.n
    return work.trusts_eigenbasis and not work.pause and products * saved_by_each > eigenbasis_effort(model)


cdef bint is_well_conditioned(Matrix W, Matrix inverse) noexcept nogil:
    """Each mode's participation factors add up to 1. The sum of their sizes, whatever the units, must not be vast."""
    cdef Real total
    cdef int i, k
    for i in range(W.rows):
        total = each(0)
        for k in range(W.rows):
            total += fabs(at(W, i, k)[0] * at(inverse, k, i)[0])
        if not holds(total < WORST_CONDITION):
            return False
    return True


cdef void in_own_units(Matrix F, const double* sizes, Matrix out) noexcept nogil:
    """With dither, which is harmless only once every state has a size of 1."""
    cdef uint64_t state = 0
    cdef int i, j
    for i in range(F.rows):
        for j in range(F.cols):
            at(out, i, j)[0] = at(F, i, j)[0] * (sizes[j] / sizes[i]) + DITHER * uniform(&state)


cdef void to_given_units(const double* sizes, Matrix W, Matrix inverse) noexcept nogil:
    cdef int i, j
    for i in range(W.rows):
        for j in range(W.cols):
            at(W, i, j)[0] *= 1 / sizes[j]
            at(inverse, i, j)[0] *= sizes[i]


cdef bint find_eigenbasis(const Model* model, Point* point, Slope* slope, InexactHessian* work) noexcept nogil:
    cdef Matrix W = slope.dZ, inverse = point.loop.PF, scratch = point.squares.scratch
    spend(model.monitor, <int> eigenbasis_effort(model), model.n)
    in_own_units(point.loop.F, work.single_sum.sizes, scratch)
    if not left_eigenvectors(scratch, work.poles, W, &point.squares.lapack):
        return False
    drop_negligible(W)
    copy(W, scratch)
    if not (invert(scratch, inverse, &point.squares.lapack) and is_well_conditioned(W, inverse)):
        return False
    to_given_units(work.single_sum.sizes, W, inverse)
    gemm_nn(W, model.B, work.B)
    gemm_nn(W, slope.N, work.N)
    gemm_nn(slope.system.E, inverse, work.E)
    gemm_nn(model.C, inverse, work.C)
    transpose(work.C, work.Ct)
    transpose(work.N, work.Nt)
    return True


cdef void multiply_in_eigenbasis(
    Model model, Point point, Slope slope, const InexactHessian* work, Real tolerance, Matrix direction, Matrix out
) noexcept nogil:
    model.B, model.C, model.Ct, model.has_C = work.B, work.C, work.Ct, True
    slope.system.E, slope.N, slope.Nt, slope.has_Nt = work.E, work.N, work.Nt, True
    point.squares.poles = work.poles
    hessian_product(&model, &point, &slope, tolerance, direction, out)


cdef void multiply_by_squares(
    const Model* model, Point* point, Slope* slope, InexactHessian* work, Real tolerance, Matrix direction, Matrix out
) noexcept nogil:
    if work.trusts_single and not point.squares.in_schur_basis:  # a Schur form is the mark of terms that cancel
        if work.products == 1:
            round_powers(point.squares.powers, point.squares.count, &work.single_sum)
        point.squares.single_sum = &work.single_sum
    hessian_product(model, point, slope, tolerance, direction, out)
    point.squares.single_sum = NULL


cdef bint is_unsymmetric(const InexactHessian* work, Matrix direction, Matrix product) noexcept nogil:
    """a' H b should be b' H a, for this direction and the last."""
    cdef Real asymmetry = dot(work.last_direction, product) - dot(direction, work.last_product)
    cdef Real curvature = sqrt(fabs(dot(direction, product))) * sqrt(fabs(dot(work.last_direction, work.last_product)))
    return holds(fabs(asymmetry) > WORST_ASYMMETRY * curvature)


cdef void inexact_hessian_product(
    const Model* model, Point* point, Slope* slope, InexactHessian* work, Real tolerance, Matrix direction, Matrix out
) noexcept nogil:
    if model.n < LEAST_STATES:
        hessian_product(model, point, slope, tolerance, direction, out)
        return
    cdef bint was_in_eigenbasis = work.in_eigenbasis
    work.products += 1
    if work.products == 1:
        measure_states(slope.X, &work.single_sum)
    if not work.in_eigenbasis and is_worth_an_eigenbasis(model, point, work):
        work.in_eigenbasis = find_eigenbasis(model, point, slope, work)
        work.pause = 0 if work.in_eigenbasis else PAUSE
    if work.in_eigenbasis:
        multiply_in_eigenbasis(model[0], point[0], slope[0], work, tolerance, direction, out)
    else:
        multiply_by_squares(model, point, slope, work, tolerance, direction, out)
    if work.products > 1 and is_unsymmetric(work, direction, out):
        if was_in_eigenbasis:
            work.trusts_eigenbasis = work.in_eigenbasis = False
        work.trusts_single = False
    copy(direction, work.last_direction)
    copy(out, work.last_product)
