"""What Newton's method minimizes: a weighted sum of steady costs under one gain, and its derivatives."""

from libc.math cimport INFINITY

from ..dense.algebra cimport combine, scale
from ..dense.matrix cimport at, copy, nth_struct, reserve, reserve_structs, take
from ..equations.steady cimport carve_point, carve_slope, cost_at, differentiate, fill_hessian, hessian_product
from ..equations.trust cimport as_score

# A state that differs from a mix of the other signals by less than this share of its variance counts as redundant.
cdef double REDUNDANT = 1e-6


cdef void carve_objective(Objective* objective, Arena* arena, int count) noexcept nogil:
    objective.count, objective.barriers = count, 0
    objective.plants = <Model*> reserve_structs(arena, count, sizeof(Model))
    objective.weights = reserve(arena, count)


cdef void carve_iterate(Iterate* iterate, Arena* arena, const Model* model, int count) noexcept nogil:
    cdef Point stand_in
    cdef int t
    iterate.free = take(arena, 1, model.pattern.count)
    iterate.points = <Point*> reserve_structs(arena, count, sizeof(Point))
    for t in range(count):
        carve_point(<Point*> nth_struct(iterate.points, t, sizeof(Point), &stand_in), arena, model)


cdef void carve_derivatives(
    Derivatives* work, Arena* arena, const Model* model, int count, bint forms_hessian
) noexcept nogil:
    cdef Slope stand_in
    cdef int t, p = model.pattern.count
    work.slopes = <Slope*> reserve_structs(arena, count, sizeof(Slope))
    for t in range(count):
        carve_slope(<Slope*> nth_struct(work.slopes, t, sizeof(Slope), &stand_in), arena, model)
    work.gradient, work.share = take(arena, 1, p), take(arena, 1, p)
    if count > 1 or model.memory:
        work.mean.Ups, work.mean.Y = take(arena, model.m, model.m), take(arena, model.q, model.q)
    if forms_hessian:
        work.H_share, work.H_scratch = take(arena, p, p), take(arena, p, p)


cdef inline void accumulate(int t, double weight, Matrix term, Matrix total) noexcept nogil:
    if t == 0:
        scale(weight, term, total)
    else:
        combine(1, total, weight, term, total)


cdef double evaluate(const Objective* objective, Iterate* iterate, Derivatives* work) noexcept nogil:
    """The cost of iterate.free, which is infinite unless it stabilizes every plant."""
    cdef const Model* plant
    cdef double cost
    cdef int t
    iterate.cost = 0
    for t in range(objective.count):
        plant = &objective.plants[t]
        cost = as_score(plant, cost_at(plant, iterate.free, &iterate.points[t], &work.slopes[t].system))
        if cost == INFINITY:
            iterate.cost = INFINITY
            break
        iterate.cost += objective.weights[t] * cost
    return iterate.cost


cdef void firm_up_memory(const Model* model, Derivatives* work) noexcept nogil:
    """A controller with more states than it needs leaves Abar singular, and its inverse would magnify rounding."""
    cdef int back
    if work.system != &work.mean:
        copy(work.system.Ups, work.mean.Ups)
        copy(work.system.Y, work.mean.Y)
        work.system = &work.mean
    for back in range(1, model.memory + 1):
        at(work.mean.Ups, model.m - back, model.m - back)[0] *= 1 + REDUNDANT
        at(work.mean.Y, model.q - back, model.q - back)[0] *= 1 + REDUNDANT


cdef void differentiate_sum(const Objective* objective, Iterate* iterate, Derivatives* work) noexcept nogil:
    """The gradient, and Abar. The sum of the plants' kron(Y, Ups) is taken as kron(the sum of Y, the mean of Ups)."""
    cdef int t, real = objective.count - objective.barriers
    cdef double share
    for t in range(objective.count):
        differentiate(&objective.plants[t], &iterate.points[t], &work.slopes[t])
        accumulate(t, objective.weights[t], work.slopes[t].gradient, work.gradient)
    work.system = &work.slopes.system if real == 1 else &work.mean
    for t in range(real if real > 1 else 0):
        share = objective.weights[t] * (iterate.points[t].cost / iterate.cost if iterate.cost > 0 else 1)
        accumulate(t, share, work.slopes[t].system.Ups, work.mean.Ups)
        accumulate(t, objective.weights[t], work.slopes[t].system.Y, work.mean.Y)
    if objective.plants.memory:
        firm_up_memory(objective.plants, work)


cdef void multiply_by_hessian(
    const Objective* objective, Iterate* iterate, Derivatives* work, double tolerance, Matrix direction, Matrix out
) noexcept nogil:
    cdef int t
    for t in range(objective.count):
        hessian_product(&objective.plants[t], &iterate.points[t], &work.slopes[t], tolerance, direction, work.share)
        accumulate(t, objective.weights[t], work.share, out)


cdef void form_hessian(
    const Objective* objective, Iterate* iterate, Derivatives* work, double tolerance, Matrix H
) noexcept nogil:
    cdef int t
    for t in range(objective.count):
        fill_hessian(&objective.plants[t], &iterate.points[t], &work.slopes[t], tolerance, work.H_scratch, work.H_share)
        accumulate(t, objective.weights[t], work.H_share, H)
