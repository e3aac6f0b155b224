"""Hessian products of a large plant in the basis of the closed loop's eigenvectors.

There a Stein equation is a division for each entry, where squaring takes dozens of matrix products. The basis loses
some digits, which a Hessian can spare: it only steers. Costs and gradients never come from here.
"""

from ..dense.algebra cimport drop_negligible, gemm_nn, invert, transpose
from ..dense.lapack cimport left_eigenvectors
from ..dense.matrix cimport at, copy, take
from ..dense.real cimport Real, each, fabs, holds
from ..monitor cimport spend

cdef enum:
    # Below this many states a product is too quick, beside LAPACK's eigenvectors, for them to pay.
    LEAST_STATES = 40
    # The eigenvectors take as long as about this many matrix products.
    BASIS_PRODUCTS = 60
    # A Hessian product takes about this many for each square of F.
    PRODUCTS_A_SQUARE = 3
    # After a basis that was of no use.
    PAUSE = 5

# A product's relative error is about the rounding times the square of this.
cdef double WORST_CONDITION = 1e6


cdef void carve_eigenbasis(Eigenbasis* work, Arena* arena, const Model* model) noexcept nogil:
    cdef int n = model.n, m = model.m, q = model.q
    if n >= LEAST_STATES:
        work.B, work.C, work.Ct = take(arena, n, m), take(arena, q, n), take(arena, n, q)
        work.E, work.N, work.poles = take(arena, m, n), take(arena, n, q), take(arena, 2, n)


cdef void reset_eigenbasis(Eigenbasis* work) noexcept nogil:
    work.is_found, work.products, work.last_products, work.pause = False, 0, 0, 0


cdef void leave_point(Eigenbasis* work) noexcept nogil:
    work.is_found, work.last_products, work.products, work.pause = False, work.products, 0, max(work.pause - 1, 0)


cdef bint is_well_conditioned(Matrix W, Matrix inverse) noexcept nogil:
    """Each mode's participation factors add up to 1. The sum of their sizes, which units do not change, is not far off."""
    cdef Real total
    cdef int i, k
    for i in range(W.rows):
        total = each(0)
        for k in range(W.rows):
            total += fabs(at(W, i, k)[0] * at(inverse, k, i)[0])
        if not holds(total < WORST_CONDITION):
            return False
    return True


cdef bint find_eigenbasis(const Model* model, Point* point, Slope* slope, Eigenbasis* work) noexcept nogil:
    cdef Matrix W = slope.dZ, inverse = point.loop.PF, scratch = point.squares.scratch
    spend(model.monitor, BASIS_PRODUCTS, model.n)
    copy(point.loop.F, scratch)
    drop_negligible(scratch)
    if not left_eigenvectors(scratch, work.poles, W, &point.squares.lapack):
        return False
    drop_negligible(W)
    copy(W, scratch)
    if not (invert(scratch, inverse, &point.squares.lapack) and is_well_conditioned(W, inverse)):
        return False
    gemm_nn(W, model.B, work.B)
    gemm_nn(W, slope.N, work.N)
    gemm_nn(slope.system.E, inverse, work.E)
    if model.has_C:
        gemm_nn(model.C, inverse, work.C)
    else:
        copy(inverse, work.C)
    transpose(work.C, work.Ct)
    work.model, work.point, work.slope = model[0], point[0], slope[0]
    work.model.B, work.model.C, work.model.Ct, work.model.has_C = work.B, work.C, work.Ct, True
    work.slope.system.E, work.slope.N = work.E, work.N
    work.point.squares.is_diagonal, work.point.squares.vectors = True, work.poles
    return True


cdef bint use_eigenbasis(const Model* model, Point* point, Slope* slope, Eigenbasis* work) noexcept nogil:
    """For the next Hessian product. The basis is found once the products at this point, or the last, would have paid."""
    work.products += 1
    cdef int effort = max(work.products, work.last_products) * PRODUCTS_A_SQUARE * point.squares.count
    if model.n >= LEAST_STATES and not (work.is_found or work.pause) and effort > BASIS_PRODUCTS:
        work.is_found = find_eigenbasis(model, point, slope, work)
        work.pause = 0 if work.is_found else PAUSE
    return work.is_found
