"""How far a computed cost can be trusted.

A cost is computed again for a perturbed copy of the problem, whose entries differ in their last bits. Every rounding
then falls differently, and the two results agree in about as many digits as are right.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, copysign
from libc.stdint cimport uint64_t

from ..dense.matrix cimport at, copy, diagonal_dot, take
from ..dense.real cimport fabs, finite_in, larger, sqrt
from ..random cimport uniform
from .model cimport squared_time_scale

# The relative error up to which a cost counts as true, and that from which it is no number to show.
cdef double TRUSTED = 1e-6
cdef double MEANINGLESS = 0.1
# A gain can cancel a cost entirely. Errors are then judged beside this share of the initial state's own cost.
cdef double LEAST_COST = 1e-4
# Problem accepts weights that are indefinite by this share, and they can make a cost negative by as much.
cdef double INDEFINITE = 1e-6


cdef void carve_perturbed(Perturbed* perturbed, Arena* arena, const Model* model) noexcept nogil:
    perturbed.A = take(arena, model.n, model.n)
    perturbed.B = take(arena, model.n, model.m)
    perturbed.Q = take(arena, model.n, model.n)
    perturbed.R = take(arena, model.m, model.m)


cdef Matrix shaken(Matrix M, bint diagonal_only, uint64_t* state, Matrix out) noexcept nogil:
    cdef double share
    cdef int i, j
    copy(M, out)
    for i in range(M.rows):
        for j in range(i if diagonal_only else 0, i + 1 if diagonal_only else M.cols):
            share = uniform(state)
            at(out, i, j)[0] += at(M, i, j)[0] * DBL_EPSILON * (copysign(1, share) + 2 * share)
    return out


cdef void perturb(const Model* model, Perturbed* perturbed) noexcept nogil:
    cdef uint64_t state = 0
    perturbed.model = model[0]
    perturbed.model.stage_count = 0  # it is the perturbed copy of one step
    perturbed.model.A = shaken(model.A, False, &state, perturbed.A)
    perturbed.model.B = shaken(model.B, False, &state, perturbed.B)
    perturbed.model.Q = shaken(model.Q, True, &state, perturbed.Q)
    perturbed.model.R = shaken(model.R, True, &state, perturbed.R)


cdef inline Real initial_cost(const Model* model) noexcept nogil:
    """What the initial state costs in a step, or before it has moved much."""
    return diagonal_dot(model.Q, model.X0) * sqrt(squared_time_scale(model))


cdef inline Real yardstick(const Model* model, Real cost) noexcept nogil:
    return larger(fabs(cost), LEAST_COST * initial_cost(model)) if model.has_S else fabs(cost)


cdef Estimate compare(const Model* model, Real cost, Real perturbed_cost) noexcept nogil:
    """An infinite cost, of overflow or an unstable loop, is not in doubt."""
    cdef Real doubt = where(holds(cost == perturbed_cost), 0, fabs(cost - perturbed_cost) / yardstick(model, cost))
    doubt = where(finite_in(perturbed_cost) & finite_in(as_score(model, cost)), doubt, INFINITY)
    return Estimate(where(finite_in(cost), cost, INFINITY), where(finite_in(cost), doubt, 0))


cdef Mask is_trusted(Estimate estimate) noexcept nogil:
    return holds(estimate.doubt <= TRUSTED) & finite_in(estimate.cost)


cdef inline Real at_worst(Estimate estimate) noexcept nogil:
    cdef Real raised = where(holds(estimate.doubt < MEANINGLESS), estimate.cost * (1 + estimate.doubt), INFINITY)
    return where(holds(estimate.doubt <= TRUSTED), estimate.cost, raised)


cdef Mask is_better(Estimate estimate, Estimate other) noexcept nogil:
    """Each is taken at its worst, so a cost that rounding has made small wins nothing."""
    return holds(at_worst(estimate) < at_worst(other))


cdef Mask is_above(const Model* model, Real cost, Real other) noexcept nogil:
    """By more than a trusted cost can be off."""
    return holds(cost > other + TRUSTED * yardstick(model, other))


cdef Real reported_cost(Estimate estimate) noexcept nogil:
    return where(holds(estimate.doubt < MEANINGLESS), estimate.cost, NAN)


cdef Real score_of_negative(const Model* model, Real cost) noexcept nogil:
    return where(holds(-cost <= INDEFINITE * initial_cost(model)), 0, INFINITY)


cdef Real relative_length(const Model* model, Real squared, Real cost) noexcept nogil:
    """sqrt(squared / J)."""
    cost = yardstick(model, cost)
    return where(holds(cost > 0), sqrt(fabs(squared) / cost), 0)
