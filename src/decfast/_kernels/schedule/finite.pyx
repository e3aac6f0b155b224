"""The best schedule: descents from as many starts as the problem seems to need."""

from libc.math cimport INFINITY, isfinite

from ..dense.algebra cimport combine, dot
from ..dense.matrix cimport copy, row, set_zero, swap, take
from ..equations.cost cimport carve_tally, finish_tally, start_tally, tally_step
from ..equations.floor cimport carve_floors, firm_up_weights, floor_covariances
from ..equations.horizon cimport assume_moment, improve_backward
from ..equations.loop cimport close_loop_at, weigh_loop
from ..equations.model cimport NO_PROGRESS, OVERFLOWED, Status, has_gain
from ..monitor cimport interrupted
from ..static.search cimport begin_search, has_found, offer
from ..static.solve cimport StaticOptions, carve_static, solve_static
from .lbfgs cimport carve_descent, minimize

cdef enum:
    # A descent takes fewer iterations than this on a cost that is nearly convex. More are a sign of several minima.
    EASY_ITERATIONS = 40
    STATIC_ITERATIONS = 50

# The static optimum is only a start, and the best schedule is further from it than this.
cdef double STATIC_TOL = 0.03
# Iterations times steps times n^3, a few seconds' work, after which no start is added to improve on a schedule.
cdef double BUDGET = 2e9
# Two sums for one cost that differ by more than this share have been spoilt by rounding.
cdef double AGREEMENT = 1e-6


cdef void carve_finite(Finite* work, Arena* arena, const Model* model, int history_rows) noexcept nogil:
    cdef int steps = work.options.steps, p = model.pattern.count
    work.K0 = take(arena, steps, p)
    work.best = take(arena, steps, p)
    work.search.history.rows = take(arena, history_rows, 2)
    carve_floors(&work.floors, arena, model)
    carve_descent(&work.descent, arena, model, steps, history_rows)
    carve_tally(&work.tally, arena, model)
    carve_static(&work.constant, arena, model, 0)


cdef double true_cost(const Model* model, Finite* work, Matrix gains) noexcept nogil:
    """Of the problem as given, without the floor."""
    cdef int k
    start_tally(model, &work.tally)
    for k in range(gains.rows):
        if interrupted(model.monitor):
            break
        close_loop_at(model, row(gains, k), &work.descent.horizon.loop)
        weigh_loop(model, &work.descent.horizon.loop)
        tally_step(model, &work.descent.horizon.loop, &work.tally)
    return finish_tally(model, &work.tally)


cdef long descend(const Model* model, Finite* work) noexcept nogil:
    """From descent.gains. Returns the number of iterations."""
    cdef Descent* descent = &work.descent
    cdef long before = model.monitor.iterations
    cdef Status status = minimize(&work.design, descent, work.options.tol, work.options.max_iter)
    cdef double cost = true_cost(model, work, descent.gains) if has_gain(status) else INFINITY
    # The floors only add to the cost. If they seem not to, the gains are so wild that P cannot be trusted.
    if cost > descent.cost + AGREEMENT * (descent.cost + AGREEMENT * dot(model.Q, model.X0)):
        status, descent.cost = NO_PROGRESS, cost
    if isfinite(cost) and offer(&work.search, status, descent.cost, descent.residual, &descent.history):
        work.search.outcome.cost = cost
        swap(&work.best, &descent.gains)
    return model.monitor.iterations - before


cdef bint start_from_constant(Finite* work) noexcept nogil:
    """Hold a rough static optimum. False where there is none."""
    cdef int k
    work.constant.options = StaticOptions(STATIC_TOL, STATIC_ITERATIONS, work.options.floor, -1, 0, True)
    work.constant.has_K0 = False
    if not has_gain(solve_static(&work.design, &work.constant).status):
        return False
    for k in range(work.options.steps):
        copy(work.constant.gain, row(work.descent.gains, k))
    return True


cdef void start_from_one_pass(Finite* work) noexcept nogil:
    """Each gain is the best for a state spread like X0 + W, which needs no stable guess."""
    cdef Descent* descent = &work.descent
    cdef double gained
    combine(1, work.design.X0, 1, work.design.W, descent.horizon.P)
    set_zero(descent.gains)
    assume_moment(&work.design, &descent.horizon, descent.gains, descent.horizon.P)
    improve_backward(&work.design, &descent.horizon, descent.gains, &gained)


cdef bint wants_another(const Finite* work, long first_iterations) noexcept nogil:
    cdef double n = work.design.n, spent = work.design.monitor.iterations * n * n * n * work.options.steps
    if not has_found(&work.search) or work.search.outcome.status == NO_PROGRESS:
        return True
    return first_iterations > EASY_ITERATIONS and spent < BUDGET


cdef void search_from_own_starts(const Model* model, Finite* work) noexcept nogil:
    cdef long first_iterations = descend(model, work) if start_from_constant(work) else EASY_ITERATIONS + 1
    if wants_another(work, first_iterations):
        start_from_one_pass(work)
        descend(model, work)
    if wants_another(work, first_iterations):
        set_zero(work.descent.gains)
        descend(model, work)


cdef Outcome solve_finite(const Model* model, Finite* work) noexcept nogil:
    cdef double cost_of_K0 = INFINITY
    work.design = model[0]
    floor_covariances(&work.design, work.options.floor, True, &work.floors)
    firm_up_weights(&work.design, &work.floors)
    begin_search(&work.search, OVERFLOWED)

    if work.has_K0:
        cost_of_K0 = true_cost(model, work, work.K0)
        copy(work.K0, work.descent.gains)
        descend(model, work)
    if wants_another(work, 0):
        search_from_own_starts(model, work)
    # The floor and rounding can each leave the result a little above a K0 that was already good.
    if has_found(&work.search) and cost_of_K0 < work.search.outcome.cost:
        work.search.outcome.cost = cost_of_K0
        copy(work.K0, work.best)
    work.search.outcome.iterations = model.monitor.iterations
    return work.search.outcome
