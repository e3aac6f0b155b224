"""The one plant for which the built-in starts are made: the hardest of a family, with its fixed entries closed."""

from libc.math cimport INFINITY

from ..dense.matrix cimport copy_where
from ..dense.real cimport EVERY_PROBLEM, Mask, Real, each, finite_in, holds, where
from ..equations.limits cimport carve_skeleton, with_fixed_entries_closed
from ..equations.model cimport carve_model
from ..optimizer.objective cimport first_plant
from ..optimizer.term cimport Term
from .centralized cimport find_centralized_gain

cdef enum:
    # Enough to span a family that is listed in order, and few enough to cost nothing beside a large one.
    SAMPLED_PLANTS = 8


cdef void carve_stand_in(StandIn* work, Arena* arena, const Model* model, int plants) noexcept nogil:
    if plants > 1:
        work.hardest = model[0]
        carve_model(&work.hardest, arena)
    carve_skeleton(&work.skeleton, arena, model)


cdef void copy_plant(Mask mask, const Model* plant, Model* out) noexcept nogil:
    """As far as the starts read it. In lockstep all plants are the same special case."""
    out.has_C, out.has_S, out.has_V = plant.has_C, plant.has_S, plant.has_V
    copy_where(mask, plant.A, out.A)
    copy_where(mask, plant.B, out.B)
    copy_where(mask, plant.C, out.C)
    copy_where(mask, plant.Ct, out.Ct)
    copy_where(mask, plant.Q, out.Q)
    copy_where(mask, plant.R, out.R)
    copy_where(mask, plant.St, out.St)
    copy_where(mask, plant.X0, out.X0)
    copy_where(mask, plant.W, out.W)
    copy_where(mask, plant.V, out.V)
    if plant.has_bounds:
        copy_where(mask, plant.low, out.low)
        copy_where(mask, plant.high, out.high)


cdef Real find_hardest(const Objective* objective, Centralized* centralized, StandIn* work) noexcept nogil:
    """Of a sample, by their centralized costs. Returns the mean of those."""
    cdef int index, count = min(objective.count, <int> SAMPLED_PLANTS)
    cdef Real cost, highest = each(0), total = each(0)
    cdef double weights = 0
    cdef const Term* term
    cdef Mask harder
    cdef Model rest
    for index in range(count):
        term = &objective.terms[<long> index * (objective.count - 1) // (count - 1)]
        rest = with_fixed_entries_closed(term.plant, &work.skeleton)
        cost = centralized.point.cost if find_centralized_gain(&rest, True, centralized) else each(INFINITY)
        total, weights = total + term.weight * cost, weights + term.weight
        harder = holds(highest < cost) & finite_in(cost)
        highest = where(harder, cost, highest)
        if harder or index == 0:
            copy_plant(harder if index else <Mask> EVERY_PROBLEM, term.plant, &work.hardest)
    return total / each(weights)


cdef Model plant_to_start_from(
    const Objective* objective, Centralized* centralized, Projections* projections, StandIn* work
) noexcept nogil:
    """For several plants, it also sets the projections' bound."""
    if objective.count == 1:
        return with_fixed_entries_closed(first_plant(objective), &work.skeleton)
    projections.bound = find_hardest(objective, centralized, work)
    return with_fixed_entries_closed(&work.hardest, &work.skeleton)
