"""What Newton's method minimizes: a weighted sum or norm of terms under one gain, and its derivatives.

The terms are worked on side by side, and then added up in order, so the number of threads changes no bit.
Only a plain sum of costs runs in lockstep.
"""

from libc.math cimport INFINITY

from ..dense.algebra cimport add_scaled, combine, dot, gemm_tn
from ..dense.matrix cimport (
    at, copy, nth, reserve, reserve_entries, reserve_structs, row, set_identity, set_zero, take, take_stack,
)
from ..dense.real cimport each, fabs, finite_in, holds, larger, single, sqrt, where
from ..equations.model cimport Pattern
from ..monitor cimport Task, for_each_item
from ..random cimport uniform
from ..scalars cimport exp, log

# A state that differs from a mix of the other signals by less than this share of its variance counts as redundant.
cdef double REDUNDANT = 1e-6
# A cost this many factors of e below the worst, once raised to the power, is left out of the derivatives.
cdef double NEGLIGIBLE = 36


cdef struct Call:
    # The arguments of a task, which is run for each term.
    const Term* terms
    const Iterate* iterate
    Derivatives* work
    Real tolerance
    Matrix direction


cdef void carve_objective(Objective* objective, Arena* arena, int count) noexcept nogil:
    objective[0] = Objective(<Term*> reserve_structs(arena, count, sizeof(Term)), count, 0, 1, False, False)


cdef void carve_iterate(Iterate* iterate, Arena* arena, const Model* model, int count) noexcept nogil:
    iterate.free, iterate.values = take(arena, 1, model.pattern.count), reserve_entries(arena, count)


cdef void carve_derivatives(
    Derivatives* work, Arena* arena, const Model* model, int count, bint forms_hessian
) noexcept nogil:
    cdef int p = model.pattern.count
    work.parts = <Linearization*> reserve_structs(arena, count, sizeof(Linearization))
    work.gradient, work.norm_gradient, work.weights = take(arena, 1, p), take(arena, 1, p), reserve(arena, count)
    work.products = take_stack(arena, count, 1, p)
    if count > 1 or model.controller_states:
        work.mean = Metric(take(arena, model.m, model.m), take(arena, model.q, model.q))
    if forms_hessian:
        work.hessians, work.scratch = take_stack(arena, count, p, p), take_stack(arena, count, p, p)


cdef inline void for_each_term(Task task, const Objective* objective, Call call) noexcept nogil:
    for_each_item(first_plant(objective).monitor.team, task, &call, objective.count)


cdef void evaluate_term(void* context, int t) noexcept nogil:
    cdef Call* call = <Call*> context
    cdef const Term* term = &call.terms[t]
    call.iterate.values[t] = term.kind.evaluate(term.work, term.plant, call.iterate.free)


cdef void linearize_term(void* context, int t) noexcept nogil:
    cdef Call* call = <Call*> context
    cdef const Term* term = &call.terms[t]
    if call.work.weights[t]:
        call.work.parts[t] = term.kind.linearize(term.work, term.plant)


cdef void multiply_term(void* context, int t) noexcept nogil:
    cdef Call* call = <Call*> context
    cdef const Term* term = &call.terms[t]
    if call.work.weights[t]:
        term.kind.multiply(term.work, term.plant, call.tolerance, call.direction, nth(call.work.products, t))


cdef void form_term(void* context, int t) noexcept nogil:
    cdef Call* call = <Call*> context
    cdef const Term* term = &call.terms[t]
    cdef Matrix H = nth(call.work.hessians, t), scratch = nth(call.work.scratch, t)
    cdef int a
    if call.work.weights[t] and term.kind.form_hessian != NULL:
        term.kind.form_hessian(term.work, term.plant, call.tolerance, scratch, H)
    elif call.work.weights[t]:
        set_identity(scratch)
        for a in range(H.rows):
            term.kind.multiply(term.work, term.plant, call.tolerance, row(scratch, a), row(H, a))


cdef inline void accumulate(double weight, Matrix term, Matrix total) noexcept nogil:
    if weight:
        add_scaled(total, each(weight), term, total)


cdef inline double cost_of(const Iterate* iterate, int t) noexcept nogil:
    return single(iterate.values[t])


cdef inline double share_of(const Iterate* iterate, int t) noexcept nogil:
    return cost_of(iterate, t) / single(iterate.norm)


cdef inline double raised(double ratio, double power) noexcept nogil:
    cdef double exponent = power * log(ratio) if ratio > 0 else -INFINITY
    return exp(exponent) if exponent > -NEGLIGIBLE else 0


cdef double norm_of(const Objective* objective, const Iterate* iterate, double worst) noexcept nogil:
    cdef double total = 0
    cdef int t
    for t in range(objective.count - objective.constraints):
        total += objective.terms[t].weight * raised(cost_of(iterate, t) / worst, objective.power)
    return worst * exp(log(total) / objective.power)


cdef Real evaluate(const Objective* objective, Iterate* trial) noexcept nogil:
    """The cost of trial.free, which is infinite unless every term allows it."""
    cdef Real worst = each(0), constraints = each(0)
    cdef int t
    for_each_term(evaluate_term, objective, Call(objective.terms, trial, NULL, each(0), trial.free))
    trial.norm = each(0)
    for t in range(objective.count):
        if not finite_in(trial.values[t]):
            trial.cost = trial.values[t]
            return trial.cost
        if t < objective.count - objective.constraints:
            trial.norm += objective.terms[t].weight * trial.values[t]
            worst = larger(worst, trial.values[t])
        else:
            constraints += objective.terms[t].weight * trial.values[t]
    if objective.power > 1 and single(worst) > 0:
        trial.norm = each(norm_of(objective, trial, single(worst)))
    trial.cost = trial.norm + constraints
    return trial.cost


cdef void accept(const Objective* objective) noexcept nogil:
    """The point that was evaluated last becomes the one at which derivatives are taken."""
    cdef int t
    for t in range(objective.count):
        objective.terms[t].kind.accept(objective.terms[t].work)


cdef void begin_descent(const Objective* objective) noexcept nogil:
    cdef int t
    for t in range(objective.count):
        if objective.terms[t].kind.begin_descent != NULL:
            objective.terms[t].kind.begin_descent(objective.terms[t].work)


cdef Metric join_metrics(const Objective* objective, const Iterate* iterate, Derivatives* work) noexcept nogil:
    """The sum of the costs' kron(Y, Ups) is taken as kron(the sum of Y, the mean of Ups).

    Where they borrow theirs, each lender's is scaled to an equal share of their norm.
    """
    cdef const Model* model = first_plant(objective)
    cdef int t, back, costs = objective.count - objective.constraints
    cdef Real share
    if costs == 1 and not (model.controller_states or objective.borrows_metric):
        return work.parts.metric
    set_zero(work.mean.Ups)
    set_zero(work.mean.Y)
    for t in range(objective.count - costs, objective.count if objective.borrows_metric else 0):
        accumulate(1.0 / costs, work.parts[t].metric.Ups, work.mean.Ups)
        accumulate(single(iterate.norm) / (costs * cost_of(iterate, t)), work.parts[t].metric.Y, work.mean.Y)
    for t in range(0 if objective.borrows_metric else costs):
        if work.weights[t]:
            share = work.weights[t] * where(holds(iterate.norm > 0), iterate.values[t] / iterate.norm, 1)
            add_scaled(work.mean.Ups, share, work.parts[t].metric.Ups, work.mean.Ups)
        accumulate(work.weights[t], work.parts[t].metric.Y, work.mean.Y)
    # A controller with more states than it needs leaves Abar singular, and its inverse would magnify rounding.
    for back in range(1, model.controller_states + 1):
        at(work.mean.Ups, model.m - back, model.m - back)[0] *= 1 + REDUNDANT
        at(work.mean.Y, model.q - back, model.q - back)[0] *= 1 + REDUNDANT
    return work.mean


cdef inline bint is_norm(const Objective* objective, const Iterate* iterate) noexcept nogil:
    return objective.power > 1 and single(iterate.norm) > 0


cdef void differentiate_sum(const Objective* objective, const Iterate* iterate, Derivatives* work) noexcept nogil:
    """The gradient and the metric, at the point that was accepted last."""
    cdef int t, costs = objective.count - objective.constraints
    for t in range(objective.count):
        work.weights[t] = objective.terms[t].weight
        if t < costs and is_norm(objective, iterate):
            work.weights[t] *= raised(share_of(iterate, t), objective.power - 1)
    for_each_term(linearize_term, objective, Call(objective.terms, iterate, work, each(0), iterate.free))
    set_zero(work.gradient)
    for t in range(objective.count):
        accumulate(work.weights[t], work.parts[t].gradient, work.gradient)
        if t == costs - 1:
            copy(work.gradient, work.norm_gradient)
    work.metric = join_metrics(objective, iterate, work)


cdef void draw_gradient(
    const Objective* objective, const Derivatives* work, uint64_t* state, Matrix out
) noexcept nogil:
    """A random one, whose entries are about equally large in the metric."""
    cdef const Pattern* pattern = &first_plant(objective).pattern
    cdef int a, i, j
    for a in range(pattern.count):
        i, j = pattern.rows[a], pattern.cols[a]
        out.data[a] = uniform(state) * sqrt(fabs(at(work.metric.Ups, i, i)[0] * at(work.metric.Y, j, j)[0]))


cdef double deviation(const Objective* objective, const Iterate* iterate, Derivatives* work, int t) noexcept nogil:
    """A norm N has the curvature 2 (power - 1) sum of w J d d', with d = g / J - g_N / N for each cost J.

    Leaves d in that term's product, and returns its factor.
    """
    cdef double cost = cost_of(iterate, t)
    if not (is_norm(objective, iterate) and t < objective.count - objective.constraints and work.weights[t]):
        return 0
    combine(each(1 / cost), work.parts[t].gradient, -1 / iterate.norm, work.norm_gradient, nth(work.products, t))
    return 2 * (objective.power - 1) * work.weights[t] * cost


cdef void multiply_by_hessian(
    const Objective* objective, Iterate* iterate, Derivatives* work, Real tolerance, Matrix direction, Matrix out
) noexcept nogil:
    cdef double factor
    cdef int t
    for_each_term(multiply_term, objective, Call(objective.terms, iterate, work, tolerance, direction))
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
    for_each_term(form_term, objective, Call(objective.terms, iterate, work, tolerance, iterate.free))
    set_zero(H)
    for t in range(objective.count):
        accumulate(work.weights[t], nth(work.hessians, t), H)
        d, factor = nth(work.products, t), deviation(objective, iterate, work, t)
        if factor:
            gemm_tn(d, d, work.scratch.first)
            accumulate(factor, work.scratch.first, H)
