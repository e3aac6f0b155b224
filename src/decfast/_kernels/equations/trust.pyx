"""How far a computed cost can be trusted.

A cost is computed again for a twin of the problem, whose entries differ in their last bits. Every rounding then
falls differently, and the two results agree in about as many digits as are right.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport NAN, copysign, fabs, isfinite, sqrt
from libc.stdint cimport uint64_t

from ..dense.matrix cimport at, copy, diagonal_dot, take
from ..random cimport uniform
from .model cimport squared_time_scale

# The relative error up to which a cost counts as true, and that from which it is no number to show.
cdef double TRUSTED = 1e-6
cdef double MEANINGLESS = 0.1
# A gain can cancel a cost entirely. Errors are then judged beside this share of the initial state's own cost.
cdef double LEAST_COST = 1e-4
# Problem accepts weights that are indefinite by this share, and they can make a cost negative by as much.
cdef double INDEFINITE = 1e-6


cdef void carve_twin(Twin* twin, Arena* arena, const Model* model) noexcept nogil:
    twin.A = take(arena, model.n, model.n)
    twin.B = take(arena, model.n, model.m)
    twin.Q = take(arena, model.n, model.n)
    twin.R = take(arena, model.m, model.m)


cdef Matrix shaken(Matrix M, bint diagonal_only, uint64_t* state, Matrix out) noexcept nogil:
    cdef double share
    cdef int i, j
    copy(M, out)
    for i in range(M.rows):
        for j in range(i if diagonal_only else 0, i + 1 if diagonal_only else M.cols):
            share = uniform(state)
            at(out, i, j)[0] += at(M, i, j)[0] * DBL_EPSILON * (copysign(1, share) + 2 * share)
    return out


cdef void make_twin(const Model* model, Twin* twin) noexcept nogil:
    cdef uint64_t state = 0
    twin.model = model[0]
    twin.model.stage_count = 0  # it is the twin of one step
    twin.model.A = shaken(model.A, False, &state, twin.A)
    twin.model.B = shaken(model.B, False, &state, twin.B)
    twin.model.Q = shaken(model.Q, True, &state, twin.Q)
    twin.model.R = shaken(model.R, True, &state, twin.R)


cdef inline double initial_cost(const Model* model) noexcept nogil:
    """What the initial state costs in a step, or before it has moved much."""
    return diagonal_dot(model.Q, model.X0) * sqrt(squared_time_scale(model))


cdef inline double yardstick(const Model* model, double cost) noexcept nogil:
    return max(fabs(cost), LEAST_COST * initial_cost(model)) if model.has_S else fabs(cost)


cdef Estimate compare(const Model* model, double cost, double twin_cost) noexcept nogil:
    """An infinite cost, of overflow or an unstable loop, is not in doubt."""
    if not isfinite(cost):
        return Estimate(INFINITY, 0)
    if not isfinite(twin_cost):
        return Estimate(cost, INFINITY)
    if cost < 0 and score_of_negative(model, cost) == INFINITY:
        return Estimate(cost, INFINITY)
    return Estimate(cost, 0 if cost == twin_cost else fabs(cost - twin_cost) / yardstick(model, cost))


cdef bint is_trusted(Estimate estimate) noexcept nogil:
    return estimate.doubt <= TRUSTED and isfinite(estimate.cost)


cdef inline double at_worst(Estimate estimate) noexcept nogil:
    if estimate.doubt <= TRUSTED:
        return estimate.cost
    return estimate.cost * (1 + estimate.doubt) if estimate.doubt < MEANINGLESS else INFINITY


cdef bint is_better(Estimate estimate, Estimate other) noexcept nogil:
    """Each is taken at its worst, so a cost that rounding has made small wins nothing."""
    return at_worst(estimate) < at_worst(other)


cdef bint is_above(const Model* model, double cost, double other) noexcept nogil:
    """By more than a trusted cost can be off."""
    return cost > other + TRUSTED * yardstick(model, other)


cdef double reported_cost(Estimate estimate) noexcept nogil:
    return estimate.cost if estimate.doubt < MEANINGLESS else NAN


cdef double score_of_negative(const Model* model, double cost) noexcept nogil:
    return 0 if -cost <= INDEFINITE * initial_cost(model) else INFINITY


cdef double relative_length(const Model* model, double squared, double cost) noexcept nogil:
    """sqrt(squared / J)."""
    cost = yardstick(model, cost)
    return sqrt(fabs(squared) / cost) if cost > 0 else 0
