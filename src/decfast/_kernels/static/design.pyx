"""The cost that the user asked about, and the well-posed one that is minimized in its place."""

from libc.math cimport isfinite

from ..dense.matrix cimport nth_struct, reserve_structs
from ..equations.audit cimport audit_cost, carve_audit
from ..equations.floor cimport carve_floors, firm_up_weights, floor_covariances, has_cheap_input
from ..equations.kronecker cimport System
from ..equations.recheck cimport unfirm
from ..equations.steady cimport Point, cost_at
from .objective cimport carve_objective

# A plant with no weight still has to be stable, and this much keeps the gain from its edge.
cdef double LEAST_WEIGHT = 1e-9


cdef void carve_design(Design* design, Arena* arena, const Model* model, int plants) noexcept nogil:
    cdef Floors stand_in
    cdef int t
    carve_objective(&design.given, arena, plants)
    carve_objective(&design.floored, arena, plants)
    design.floors = <Floors*> reserve_structs(arena, plants, sizeof(Floors))
    for t in range(plants):
        carve_floors(<Floors*> nth_struct(design.floors, t, sizeof(Floors), &stand_in), arena, model)
    carve_audit(&design.audit, arena, model)


cdef void set_floor(Design* design, double share, bint firm) noexcept nogil:
    """Make design.floored from design.given."""
    cdef int t
    design.share, design.has_firmed_weights, design.has_cheap_input = 0, False, False
    for t in range(design.given.count):
        design.floored.plants[t] = design.given.plants[t]
        design.floored.weights[t] = design.given.weights[t] or LEAST_WEIGHT
        if floor_covariances(&design.floored.plants[t], share, False, &design.floors[t]):
            design.share = share
        if design.given.plants.continuous:
            design.has_cheap_input |= has_cheap_input(&design.given.plants[t], &design.floors[t])
        if firm:
            design.has_firmed_weights |= firm_up_weights(&design.floored.plants[t], 1, &design.floors[t])


cdef Estimate cost_as_given(Design* design, Newton* newton, bint audited) noexcept nogil:
    """Of newton.current, which is evaluated with the floor, and is no longer afterwards."""
    cdef Estimate total = Estimate(0, 0), own
    cdef const Model* plant
    cdef System* system
    cdef Point* point
    cdef int t
    design.firming = 0
    for t in range(design.given.count):
        plant, point, system = &design.given.plants[t], &newton.current.points[t], &newton.derivatives.slopes[t].system
        if isfinite(newton.current.cost):
            design.firming = max(design.firming, unfirm(plant, design.has_firmed_weights, point, system))
        else:
            cost_at(plant, newton.current.free, point, system)
        own = Estimate(point.cost, 0)
        if audited:
            own = audit_cost(plant, point, &newton.trial.points[t], system, &design.audit)
        if not isfinite(own.cost):
            return own
        total.doubt = max(total.doubt, own.doubt)
        total.cost = max(total.cost, own.cost) if design.is_worst else total.cost + design.given.weights[t] * own.cost
    return total
