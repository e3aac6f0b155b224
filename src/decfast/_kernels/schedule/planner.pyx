"""One descent toward a better schedule, from each kind of start."""

from libc.math cimport INFINITY, NAN

from ..dense.algebra cimport combine
from ..dense.matrix cimport copy, nth_struct, reserve_structs, row, set_zero, take
from ..dense.real cimport EVERY_PROBLEM
from ..equations.cost cimport carve_tally, cost_of_schedule
from ..equations.floor cimport MAX_LIGHTENINGS, carve_floors, firm_up_weights, floor_covariances, lighter_floor
from ..equations.horizon cimport assume_moment, improve_backward
from ..equations.trust cimport is_above, is_better, is_trusted
from ..options cimport options_of_start
from ..outcome cimport NO_PROGRESS, OVERFLOWED, Status, has_gain
from ..random cimport uniform
from ..scalars cimport exp
from ..static.restarts cimport spread_of_gains
from ..static.search cimport begin_search, has_found, is_worth_a_lighter_floor, keep, offer
from ..static.solve cimport carve_static, set_plant, solve_static
from ..static.starts cimport add_random
from .lbfgs cimport carve_descent, minimize_schedule, set_steps

cdef enum:
    ROUGH_ITERATIONS = 200
    # A shaken stretch reaches about as far, on average, as a step's gain is felt.
    STRETCH = 20

# A rough descent ends about this tolerance, squared and with a wide margin, above its minimum.
cdef double ROUGH_TOL = 1e-3
cdef double SAME_VALLEY = 3e-4
# Random starts range over this many factors of e, either way, around the size of the centralized gain.
cdef double SIZE_RANGE = 2


cdef void carve_plan(Plan* plan, Arena* arena, const Model* model, int steps, int history_rows) noexcept nogil:
    plan.gains = take(arena, steps, model.pattern.count)
    plan.incumbent = take(arena, steps, model.pattern.count)
    plan.search.history.rows = take(arena, history_rows, 2)


cdef void carve_stages(Planner* work, Arena* arena, const Model* model) noexcept nogil:
    cdef Floors stand_in
    cdef int k
    work.stages = <Model*> reserve_structs(arena, model.stage_count, sizeof(Model))
    work.stage_floors = <Floors*> reserve_structs(arena, model.stage_count, sizeof(Floors))
    for k in range(model.stage_count):
        carve_floors(<Floors*> nth_struct(work.stage_floors, k, sizeof(Floors), &stand_in), arena, model)


cdef void carve_planner(Planner* work, Arena* arena, const Model* model, int steps, int history_rows) noexcept nogil:
    carve_floors(&work.floors, arena, model)
    carve_descent(&work.descent, arena, model, steps, history_rows)
    carve_tally(&work.tally, arena, model)
    work.constant.has_decay = work.constant.has_margins = work.constant.design.is_worst = False
    carve_static(&work.constant, arena, model, 1, 0)
    carve_stages(work, arena, model)


cdef Model floored_copy(const Model* model, double share, Floors* floors, double* share_used) noexcept nogil:
    cdef Model floored = model[0]
    if floor_covariances(&floored, share, True, floors):
        share_used[0] = share
    firm_up_weights(&floored, 1, floors)
    return floored


cdef void floor_plants(Planner* work, double share) noexcept nogil:
    """Make work.floored from work.given."""
    cdef int k
    work.share = 0
    work.floored = floored_copy(&work.given, share, &work.floors, &work.share)
    work.floored.stages = work.stages
    for k in range(work.given.stage_count):
        work.stages[k] = floored_copy(&work.given.stages[k], share, &work.stage_floors[k], &work.share)


cdef void begin_plan(Planner* work, Plan* plan, int steps) noexcept nogil:
    floor_plants(work, work.options.floor)
    plan.gains.rows, plan.incumbent_cost, plan.effort = steps, Estimate(INFINITY, 0), 0
    begin_search(&plan.search, OVERFLOWED)


cdef bint is_sound(const Plan* plan) noexcept nogil:
    return is_trusted(plan.search.estimate) and plan.search.outcome.status != NO_PROGRESS


cdef Estimate cost_of(const Model* model, Planner* work, Matrix gains, int steps) noexcept nogil:
    return cost_of_schedule(model, gains, steps, &work.descent.horizon.loop, &work.tally)


cdef bint challenge(const Model* model, Planner* work, Plan* plan, Matrix gains) noexcept nogil:
    """Whether these gains, repeated, become the incumbent."""
    cdef Estimate cost = cost_of(model, work, gains, plan.gains.rows)
    if not is_better(cost, plan.incumbent_cost):
        return False
    plan.incumbent_cost, plan.incumbent.rows = cost, gains.rows
    copy(gains, plan.incumbent)
    return True


cdef void repeat(Matrix gains, Matrix out) noexcept nogil:
    cdef int k
    for k in range(out.rows):
        copy(row(gains, k % gains.rows), row(out, k))


cdef void pose_constant(Planner* work) noexcept nogil:
    work.constant.options = options_of_start(&work.options)
    work.constant.rough, work.constant.has_K0, work.constant.has_base = True, False, False
    work.constant.least_cost = NAN
    set_plant(&work.constant, 0, &work.floored, 1)


cdef void find_constant(Planner* work) noexcept nogil:
    """A rough static optimum, where one is easy to find."""
    pose_constant(work)
    work.has_constant = has_gain(solve_static(&work.constant).status)


cdef Status run_descent(Planner* work, Estimate* estimate) noexcept nogil:
    cdef Descent* descent = &work.descent
    cdef Status status = minimize_schedule(&work.floored, descent, work.options.tol, work.options.max_iter)
    estimate[0] = Estimate(INFINITY, 0)
    if has_gain(status):
        estimate[0] = cost_of(&work.given, work, descent.gains, descent.gains.rows)
    # The floor only adds to the cost. If it seems not to, the gains are so wild that P cannot be trusted.
    return NO_PROGRESS if is_above(&work.given, estimate.cost, descent.cost) else status


cdef bint is_promising(Planner* work, Plan* plan) noexcept nogil:
    """A rough descent, which is all that most random starts are worth."""
    cdef Descent* descent = &work.descent
    cdef Search* search = &plan.search
    cdef long max_iter = min(work.options.max_iter, <long> ROUGH_ITERATIONS)
    minimize_schedule(&work.floored, descent, max(work.options.tol, ROUGH_TOL), max_iter)
    search.agreeing += search.best_cost <= descent.cost <= (1 + SAME_VALLEY) * search.best_cost
    return descent.cost < search.best_cost


cdef long descend(Planner* work, Plan* plan, bint in_full) noexcept nogil:
    """From descent.gains. Returns the number of iterations."""
    cdef Descent* descent = &work.descent
    cdef long before = work.given.monitor.iterations
    cdef double effort = work.given.monitor.effort
    cdef Estimate estimate
    cdef Status status
    cdef double best_cost = plan.search.best_cost
    cdef int agreeing = plan.search.agreeing
    cdef bint is_dearer
    if in_full or not is_sound(plan) or is_promising(work, plan):
        status = run_descent(work, &estimate)
        # Two valleys can be in one order with the floor and in the other without. A further start must not cost more.
        is_dearer = is_sound(plan) and is_better(plan.search.estimate, estimate)
        if not is_dearer and offer(&plan.search, status, descent.cost, estimate, descent.residual, &descent.history):
            copy(descent.gains, plan.gains)
            if best_cost <= (1 + SAME_VALLEY) * descent.cost:
                plan.search.agreeing = agreeing + 1
    plan.effort += work.given.monitor.effort - effort
    return work.given.monitor.iterations - before


cdef long descend_from(Planner* work, Plan* plan, Matrix gains) noexcept nogil:
    """From one gain or a short schedule, repeated. Returns the number of iterations."""
    set_steps(&work.descent, plan.gains.rows)
    repeat(gains, work.descent.gains)
    return descend(work, plan, False)


cdef void descend_from_one_pass(Planner* work, Plan* plan) noexcept nogil:
    """Each gain starts as the best for a state spread like X0 + W, which needs no stable guess."""
    cdef Descent* descent = &work.descent
    cdef double gained
    set_steps(descent, plan.gains.rows)
    combine(1, work.floored.X0, 1, work.floored.W, descent.horizon.P)
    set_zero(descent.gains)
    assume_moment(&work.floored, &descent.horizon, descent.gains, descent.horizon.P)
    improve_backward(&work.floored, &descent.horizon, descent.gains, EVERY_PROBLEM, &gained)
    descend(work, plan, True)


cdef void descend_from_zero(Planner* work, Plan* plan) noexcept nogil:
    set_steps(&work.descent, plan.gains.rows)
    set_zero(work.descent.gains)
    descend(work, plan, True)


cdef void descend_from_random(Planner* work, Plan* plan) noexcept nogil:
    cdef Matrix spread = spread_of_gains(&work.constant)
    cdef double size = exp(SIZE_RANGE * uniform(&work.random_state))
    cdef int k
    set_steps(&work.descent, plan.gains.rows)
    set_zero(work.descent.gains)
    for k in range(plan.gains.rows):
        add_random(spread, size, &work.random_state, row(work.descent.gains, k))
    descend(work, plan, False)


cdef void descend_from_shaken(Planner* work, Plan* plan) noexcept nogil:
    """From the best schedule so far, with a random stretch of its steps shaken."""
    cdef Matrix spread = spread_of_gains(&work.constant)
    cdef double size = exp(1 + SIZE_RANGE * uniform(&work.random_state))
    cdef double centre = plan.gains.rows * (1 + uniform(&work.random_state)) / 2
    cdef double reach = 1 + STRETCH * (1 + uniform(&work.random_state)) / 2
    cdef int k
    set_steps(&work.descent, plan.gains.rows)
    copy(plan.gains, work.descent.gains)
    for k in range(plan.gains.rows):
        if centre - reach <= k <= centre + reach:
            add_random(spread, size, &work.random_state, row(work.descent.gains, k))
    descend(work, plan, False)


cdef void lighten_floor(Planner* work, Plan* plan) noexcept nogil:
    """Go on from the best schedule under a lower floor, where the floor has cost it much."""
    cdef Descent* descent = &work.descent
    cdef Search* search = &plan.search
    cdef double share
    cdef Estimate estimate
    cdef Status status
    cdef int _round
    set_steps(descent, plan.gains.rows)
    for _round in range(MAX_LIGHTENINGS):
        share = lighter_floor(work.share, work.options.floor, search.best_cost, search.estimate.cost)
        if not share < work.share:
            return
        floor_plants(work, share)
        copy(plan.gains, descent.gains)
        status = run_descent(work, &estimate)
        if not is_worth_a_lighter_floor(search, estimate):
            return
        keep(search, status, descent.cost, estimate, descent.residual, &descent.history)
        copy(descent.gains, plan.gains)


cdef void keep_incumbent(Plan* plan) noexcept nogil:
    """The floor and rounding can each leave a descent a little above a start that was already good."""
    if is_better(plan.incumbent_cost, plan.search.estimate):
        if not has_found(&plan.search):
            plan.search.outcome.status, plan.search.best_cost = NO_PROGRESS, plan.incumbent_cost.cost
        plan.search.estimate = plan.incumbent_cost
        repeat(plan.incumbent, plan.gains)


cdef void finish_plan(Planner* work, Plan* plan) noexcept nogil:
    cdef double share = work.share
    if has_found(&plan.search):
        lighten_floor(work, plan)
    if work.share != share:
        floor_plants(work, work.options.floor)
    keep_incumbent(plan)
