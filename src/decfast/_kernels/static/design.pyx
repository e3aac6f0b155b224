"""The cost that the user asked about, and the well-posed one that is minimized in its place."""

from libc.math cimport isfinite

from ..dense.matrix cimport nth_struct, reserve, reserve_structs
from ..equations.audit cimport audit_cost, carve_audit
from ..equations.floor cimport carve_floors, firm_up_weights, floor_covariances, has_cheap_input
from ..equations.recheck cimport unfirm
from ..equations.steady cimport cost_at
from ..terms.quadratic cimport Quadratic, carve_costs, quadratic_of, weight_in_search


cdef void carve_design(Design* design, Arena* arena, const Model* model, int plants) noexcept nogil:
    cdef Floors stand_in
    cdef int t
    design.plants, design.weights = <Model*> reserve_structs(arena, plants, sizeof(Model)), reserve(arena, plants)
    carve_costs(&design.floored, arena, model, plants)
    design.floors = <Floors*> reserve_structs(arena, plants, sizeof(Floors))
    for t in range(plants):
        carve_floors(<Floors*> nth_struct(design.floors, t, sizeof(Floors), &stand_in), arena, model)
    carve_audit(&design.audit, arena, model)


cdef void set_floor(Design* design, double share, bint firm) noexcept nogil:
    """Make design.floored from the plants as given."""
    cdef Model* plant
    cdef int t
    design.share, design.has_firmed_weights, design.has_cheap_input = 0, False, False
    for t in range(design.floored.count):
        plant = design.floored.terms[t].plant
        plant[0], design.floored.terms[t].weight = design.plants[t], weight_in_search(design.weights[t])
        if floor_covariances(plant, share, False, &design.floors[t]):
            design.share = share
        design.has_cheap_input |= plant.continuous and has_cheap_input(plant, &design.floors[t])
        design.has_firmed_weights |= firm and firm_up_weights(plant, 1, &design.floors[t])


cdef double cost_of_trial(Design* design, Matrix free) noexcept nogil:
    """The weighted sum of the costs as given, which leaves the current point as it is."""
    cdef double total = 0
    cdef Quadratic* term
    cdef int t
    for t in range(design.floored.count):
        term = quadratic_of(&design.floored.terms[t])
        total += design.floored.terms[t].weight * cost_at(&design.plants[t], free, term.trial, &term.slope.system)
    return total


cdef Estimate cost_as_given(Design* design, const Iterate* current, bint audited) noexcept nogil:
    """Of the current point of design.floored, which is no longer evaluated for that afterwards."""
    cdef Estimate total = Estimate(0, 0), own
    cdef const Model* plant
    cdef Quadratic* term
    cdef int t
    design.firming = 0
    for t in range(design.floored.count):
        plant, term = &design.plants[t], quadratic_of(&design.floored.terms[t])
        if isfinite(current.cost):
            design.firming = max(
                design.firming, unfirm(plant, design.has_firmed_weights, term.current, &term.slope.system)
            )
        else:
            cost_at(plant, current.free, term.current, &term.slope.system)
        own = Estimate(term.current.cost, 0)
        if audited:
            own = audit_cost(plant, term.current, term.trial, &term.slope.system, &design.audit)
        if not isfinite(own.cost):
            return own
        total.doubt = max(total.doubt, own.doubt)
        total.cost = max(total.cost, own.cost) if design.is_worst else total.cost + design.weights[t] * own.cost
    return total
