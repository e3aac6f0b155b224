"""What Newton's method minimizes: a weighted sum or norm of steady costs under one gain, and its derivatives.

The plants are worked on side by side, and then added up in order, so the number of threads changes no bit.
Several plants never run in lockstep.
"""

from libc.math cimport INFINITY

from ..dense.algebra cimport add_scaled, combine, dot, gemm_tn
from ..dense.matrix cimport at, copy, forget, nth, nth_struct, reserve, reserve_structs, set_zero, take, take_stack
from ..dense.real cimport each, finite_in, larger, single
from ..equations.inexact cimport carve_inexact, leave_point, inexact_hessian_product, reset_inexact
from ..equations.steady cimport carve_point, carve_slope, cost_at, differentiate, fill_hessian
from ..equations.trust cimport as_score
from ..monitor cimport Task, for_each_item
from ..scalars cimport exp, log

# A state that differs from a mix of the other signals by less than this share of its variance counts as redundant.
cdef double REDUNDANT = 1e-6
# A cost this many factors of e below the worst, once raised to the power, is left out of the derivatives.
cdef double NEGLIGIBLE = 36


cdef struct Call:
    # The arguments of a task, which is run for each plant.
    const Objective* objective
    Iterate* iterate
    Derivatives* work
    Real tolerance
    Matrix direction


cdef void carve_objective(Objective* objective, Arena* arena, int count) noexcept nogil:
    objective.count, objective.power, objective.barriers = count, 1, 0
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
    cdef InexactHessian other_stand_in
    cdef int t, p = model.pattern.count
    work.slopes = <Slope*> reserve_structs(arena, count, sizeof(Slope))
    work.inexact = <InexactHessian*> reserve_structs(arena, count, sizeof(InexactHessian))
    for t in range(count):
        carve_slope(<Slope*> nth_struct(work.slopes, t, sizeof(Slope), &stand_in), arena, model)
        carve_inexact(<InexactHessian*> nth_struct(work.inexact, t, sizeof(InexactHessian), &other_stand_in), arena, model)
    work.gradient, work.norm_gradient, work.weights = take(arena, 1, p), take(arena, 1, p), reserve(arena, count)
    work.products = take_stack(arena, count, 1, p)
    if count > 1 or model.controller_states:
        work.mean.Ups, work.mean.Y = take(arena, model.m, model.m), take(arena, model.q, model.q)
    if forms_hessian:
        work.hessians, work.scratch = take_stack(arena, count, p, p), take_stack(arena, count, p, p)


cdef inline void for_each_plant(Task task, Call call) noexcept nogil:
    for_each_item(call.objective.plants.monitor.team, task, &call, call.objective.count)


cdef void evaluate_plant(void* context, int t) noexcept nogil:
    cdef Call* call = <Call*> context
    cost_at(&call.objective.plants[t], call.iterate.free, &call.iterate.points[t], &call.work.slopes[t].system)


cdef void differentiate_plant(void* context, int t) noexcept nogil:
    cdef Call* call = <Call*> context
    leave_point(&call.work.inexact[t])
    if call.work.weights[t]:
        differentiate(&call.objective.plants[t], &call.iterate.points[t], &call.work.slopes[t])


cdef void multiply_plant(void* context, int t) noexcept nogil:
    cdef Call* call = <Call*> context
    if call.work.weights[t]:
        inexact_hessian_product(
            &call.objective.plants[t], &call.iterate.points[t], &call.work.slopes[t], &call.work.inexact[t],
            call.tolerance, call.direction, nth(call.work.products, t),
        )


cdef void form_plant(void* context, int t) noexcept nogil:
    cdef Call* call = <Call*> context
    if call.work.weights[t]:
        fill_hessian(
            &call.objective.plants[t], &call.iterate.points[t], &call.work.slopes[t], call.tolerance,
            nth(call.work.scratch, t), nth(call.work.hessians, t),
        )


cdef inline void accumulate(double weight, Matrix term, Matrix total) noexcept nogil:
    if weight:
        add_scaled(total, each(weight), term, total)


cdef inline double cost_of(const Iterate* iterate, int t) noexcept nogil:
    return single(iterate.points[t].cost)


cdef inline double share_of(const Iterate* iterate, int t) noexcept nogil:
    return cost_of(iterate, t) / single(iterate.norm)


cdef inline double raised(double ratio, double power) noexcept nogil:
    cdef double exponent = power * log(ratio) if ratio > 0 else -INFINITY
    return exp(exponent) if exponent > -NEGLIGIBLE else 0


cdef double norm_of(const Objective* objective, const Iterate* iterate, double worst) noexcept nogil:
    cdef double total = 0
    cdef int t
    for t in range(objective.count - objective.barriers):
        total += objective.weights[t] * raised(cost_of(iterate, t) / worst, objective.power)
    return worst * exp(log(total) / objective.power)


cdef Real evaluate(const Objective* objective, Iterate* iterate, Derivatives* work) noexcept nogil:
    """The cost of iterate.free, which is infinite unless it stabilizes every plant."""
    cdef Real cost, worst = each(0), barriers = each(0)
    cdef int t
    for_each_plant(evaluate_plant, Call(objective, iterate, work, each(0), iterate.free))
    iterate.norm = each(0)
    for t in range(objective.count):
        cost = as_score(&objective.plants[t], iterate.points[t].cost)
        if not finite_in(cost):
            iterate.cost = cost
            return cost
        if t < objective.count - objective.barriers:
            iterate.norm += objective.weights[t] * cost
            worst = larger(worst, cost)
        else:
            barriers += objective.weights[t] * cost
    if objective.power > 1 and single(worst) > 0:
        iterate.norm = each(norm_of(objective, iterate, single(worst)))
    iterate.cost = iterate.norm + barriers
    return iterate.cost


cdef void set_Abar(const Objective* objective, const Iterate* iterate, Derivatives* work) noexcept nogil:
    """The sum of the plants' kron(Y, Ups) is taken as kron(the sum of Y, the mean of Ups)."""
    cdef const Model* model = objective.plants
    cdef int t, back, real = objective.count - objective.barriers
    cdef double share
    work.system = &work.slopes.system
    if real == 1 and not model.controller_states:
        return
    work.system = &work.mean
    set_zero(work.mean.Ups)
    set_zero(work.mean.Y)
    for t in range(real):
        share = work.weights[t] * (share_of(iterate, t) if single(iterate.norm) > 0 else 1)
        accumulate(share, work.slopes[t].system.Ups, work.mean.Ups)
        accumulate(work.weights[t], work.slopes[t].system.Y, work.mean.Y)
    # A controller with more states than it needs leaves Abar singular, and its inverse would magnify rounding.
    for back in range(1, model.controller_states + 1):
        at(work.mean.Ups, model.m - back, model.m - back)[0] *= 1 + REDUNDANT
        at(work.mean.Y, model.q - back, model.q - back)[0] *= 1 + REDUNDANT


cdef inline bint is_norm(const Objective* objective, const Iterate* iterate) noexcept nogil:
    return objective.power > 1 and single(iterate.norm) > 0


cdef void forget_earlier_points(const Objective* objective, Derivatives* work) noexcept nogil:
    cdef int t
    for t in range(objective.count):
        reset_inexact(&work.inexact[t])


cdef void forget_hessian(const Objective* objective, Derivatives* work) noexcept nogil:
    """No more products will be taken at this point."""
    cdef int t
    for t in range(objective.count):
        forget(work.slopes[t].for_hessian)
        forget(work.inexact[t].single_sum.memory)


cdef void differentiate_sum(const Objective* objective, Iterate* iterate, Derivatives* work) noexcept nogil:
    """The gradient, and Abar."""
    cdef int t, real = objective.count - objective.barriers
    for t in range(objective.count):
        work.weights[t] = objective.weights[t]
        if t < real and is_norm(objective, iterate):
            work.weights[t] *= raised(share_of(iterate, t), objective.power - 1)
    for_each_plant(differentiate_plant, Call(objective, iterate, work, each(0), iterate.free))
    set_zero(work.gradient)
    for t in range(objective.count):
        accumulate(work.weights[t], work.slopes[t].gradient, work.gradient)
        if t == real - 1:
            copy(work.gradient, work.norm_gradient)
    set_Abar(objective, iterate, work)


cdef double deviation(const Objective* objective, const Iterate* iterate, Derivatives* work, int t) noexcept nogil:
    """A norm N has the curvature 2 (power - 1) sum of w J d d', with d = g / J - g_N / N for each plant's cost J.

    Leaves d in that plant's product, and returns its factor.
    """
    cdef double cost = cost_of(iterate, t)
    if not (is_norm(objective, iterate) and t < objective.count - objective.barriers and work.weights[t]):
        return 0
    combine(each(1 / cost), work.slopes[t].gradient, -1 / iterate.norm, work.norm_gradient, nth(work.products, t))
    return 2 * (objective.power - 1) * work.weights[t] * cost


cdef void multiply_by_hessian(
    const Objective* objective, Iterate* iterate, Derivatives* work, Real tolerance, Matrix direction, Matrix out
) noexcept nogil:
    cdef double factor
    cdef int t
    for_each_plant(multiply_plant, Call(objective, iterate, work, tolerance, direction))
    set_zero(out)
    for t in range(objective.count):
        accumulate(work.weights[t], nth(work.products, t), out)
        factor = deviation(objective, iterate, work, t)
        if factor:
            accumulate(factor * single(dot(nth(work.products, t), direction)), nth(work.products, t), out)


cdef void form_hessian(
    const Objective* objective, Iterate* iterate, Derivatives* work, Real tolerance, Matrix H
) noexcept nogil:
    cdef Matrix d
    cdef double factor
    cdef int t
    for_each_plant(form_plant, Call(objective, iterate, work, tolerance, iterate.free))
    set_zero(H)
    for t in range(objective.count):
        accumulate(work.weights[t], nth(work.hessians, t), H)
        d, factor = nth(work.products, t), deviation(objective, iterate, work, t)
        if factor:
            gemm_tn(d, d, work.scratch.first)
            accumulate(factor, work.scratch.first, H)
