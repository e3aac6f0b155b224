"""The best constant gain: descents from as many starts as the problem seems to need."""

from libc.math cimport INFINITY, isfinite, sqrt

from ..dense.matrix cimport at, copy, row, set_zero, take
from ..equations.floor cimport MAX_LIGHTENINGS, lighter_floor
from ..equations.gauge cimport Gauge, measure_units, set_unit_gain
from ..equations.model cimport gather, is_centralized, scatter
from ..equations.modes cimport carve_modes, has_unstable_fixed_mode
from ..equations.steady cimport in_steady_state
from ..equations.trust cimport Estimate, is_better, is_trusted
from ..monitor cimport Monitor, interrupted
from ..outcome cimport NO_PROGRESS, NONE_FOUND, OVERFLOWED, SOLVED, UNSTABLE_FIXED_MODE, Status, has_gain, record
from ..random cimport uniform
from ..scalars cimport exp
from .centralized cimport solve_riccati_from
from .design cimport carve_design, cost_as_given, set_floor
from .newton cimport carve_newton, minimize
from .objective cimport evaluate
from .search cimport ENOUGH_AGREEMENT, accept_lighter, begin_search, conclude, has_found, keep, offer
from .stabilize cimport carve_stabilizer, reset_stabilizer, stabilize
from .starts cimport add_random, carve_starts, find_starts, is_nearly_centralized

cdef enum:
    # Newton's method takes fewer iterations than this on a cost that is nearly convex. More are a sign of
    # several minima.
    EASY_ITERATIONS = 11
    # Random starts: the most by default to improve on a gain. To find any at all, there are this many weighted ones
    # for each of up to four free entries, and twice as many neutral ones.
    RESTARTS_TO_IMPROVE = 8
    RESTARTS_TO_STABILIZE = 4

# The effort, about a second's, after which no start is added merely to improve on a gain. Each kind of random start
# may spend as much on finding any gain.
cdef double BUDGET = 1.5e10
# Random starts range over this many factors of e, either way, around the size of the centralized gain.
cdef double SIZE_RANGE = 2
# Neutral ones range over this many around the unit gain, except that the first is nearly zero.
cdef double NEUTRAL_RANGE = 4
cdef double NEARLY_ZERO = 1e-3
# An unstable built-in start is shaken by this share of its size, or descent could never leave a symmetry.
cdef double JITTER = 0.02


cdef void carve_static(Static* work, Arena* arena, const Model* model, int history_rows) noexcept nogil:
    cdef int p = model.pattern.count
    work.K0, work.gain, work.unit_gain = take(arena, 1, p), take(arena, 1, p), take(arena, 1, p)
    work.search.history.rows = take(arena, history_rows, 2)
    carve_design(&work.design, arena, model, 1)
    carve_starts(&work.starts, arena, model)
    carve_stabilizer(&work.stabilizer, arena, model, 1)
    carve_newton(&work.newton, arena, model, 1, history_rows)
    carve_modes(&work.modes, arena, model)


cdef inline Monitor* monitor_of(const Static* work) noexcept nogil:
    return work.design.given.plants.monitor


cdef inline bint is_stable(Static* work) noexcept nogil:
    return isfinite(evaluate(&work.design.floored, &work.newton.current, &work.newton.derivatives))


cdef inline Status run_newton(Static* work) noexcept nogil:
    return minimize(&work.design.floored, &work.newton, work.options.tol, work.options.max_iter, not work.rough)


cdef void descend(Static* work) noexcept nogil:
    """From newton.current, which is stable and evaluated."""
    cdef Newton* newton = &work.newton
    cdef Status status = run_newton(work)
    if not has_gain(status):
        return
    cdef double score = newton.current.cost
    cdef Estimate estimate = cost_as_given(&work.design, newton, not work.rough)
    if offer(&work.search, status, score, estimate, newton.residual, &newton.history):
        copy(newton.current.free, work.gain)


cdef inline void stabilize_and_descend(Static* work, const Gauge* gauge) noexcept nogil:
    if stabilize(&work.design.floored, gauge, &work.newton, &work.stabilizer):
        descend(work)


cdef const Gauge* gauge_of(Static* work) noexcept nogil:
    """Measured on first use, which an easy problem never comes to."""
    if not work.has_gauge:
        measure_units(work.design.given.plants, &work.modes.spectrum, &work.modes.gauge)
        set_unit_gain(work.design.given.plants, &work.modes.gauge, False, work.unit_gain)
        work.has_gauge = True
    return &work.modes.gauge


cdef Matrix spread_of_gains(Static* work) noexcept nogil:
    """For each free entry, a size at which it matters. Only after a search from the solver's own starts."""
    cdef int a
    for a in range(work.unit_gain.cols):
        if not 0 < at(work.starts.spread, 0, a)[0] < INFINITY:
            gauge_of(work)
            at(work.starts.spread, 0, a)[0] = at(work.unit_gain, 0, a)[0]
    return work.starts.spread


cdef void descend_from_built_in(Static* work, int rank) noexcept nogil:
    cdef int index = work.starts.order[rank]
    copy(row(work.starts.gains, index), work.newton.current.free)
    # The first is evaluated already.
    if isfinite(work.starts.costs[index]) and (rank == 0 or is_stable(work)):
        descend(work)
    else:
        add_random(spread_of_gains(work), JITTER, &work.weighted.state, work.newton.current.free)
        stabilize_and_descend(work, NULL)


cdef void descend_from_random(Static* work, Restarts* kind) noexcept nogil:
    cdef double before = monitor_of(work).effort, size = uniform(&kind.state)
    cdef const Gauge* gauge = NULL
    set_zero(work.newton.current.free)
    if kind == &work.neutral:
        gauge = gauge_of(work)
        size = exp(NEUTRAL_RANGE * size) if kind.count else NEARLY_ZERO
        add_random(work.unit_gain, size, &kind.state, work.newton.current.free)
    else:
        add_random(spread_of_gains(work), exp(SIZE_RANGE * size), &kind.state, work.newton.current.free)
    if is_stable(work):
        descend(work)
    else:
        stabilize_and_descend(work, gauge)
    kind.count += 1
    kind.effort += monitor_of(work).effort - before


cdef bint wants_to_improve(const Static* work) noexcept nogil:
    if work.options.restarts >= 0:
        return True
    return (
        not work.rough
        and monitor_of(work).iterations > EASY_ITERATIONS
        and not is_nearly_centralized(&work.starts, work.search.best_cost)
        and work.search.agreeing < ENOUGH_AGREEMENT
        and monitor_of(work).effort < BUDGET
    )


cdef bint has_room(const Static* work, const Restarts* kind) noexcept nogil:
    """Whether another start of this kind is due. The first neutral one always is, while there is no gain."""
    if interrupted(monitor_of(work)):
        return False
    if kind == &work.neutral and (has_found(&work.search) or kind.count == 0):
        return not has_found(&work.search)
    if work.options.restarts >= 0:
        return kind.count < work.options.restarts
    if has_found(&work.search):
        return kind.count < RESTARTS_TO_IMPROVE and wants_to_improve(work)
    cdef int most = RESTARTS_TO_STABILIZE * min(work.gain.cols, 4) * (2 if kind == &work.neutral else 1)
    return not work.rough and kind.count < most and kind.effort < BUDGET


cdef void search_from_own_starts(Static* work) noexcept nogil:
    cdef int rank
    work.starts.any_will_do = work.rough
    find_starts(&work.design.floored, &work.newton, &work.starts)
    descend_from_built_in(work, 0)
    # Asked only after a failure, since it takes a score of eigenvalue problems.
    if not has_found(&work.search) and has_unstable_fixed_mode(work.design.given.plants, &work.modes):
        work.search.outcome.status = UNSTABLE_FIXED_MODE
        return
    for rank in range(1, work.starts.count):
        if not interrupted(monitor_of(work)) and (not has_found(&work.search) or wants_to_improve(work)):
            descend_from_built_in(work, rank)
    while has_room(work, &work.neutral) or has_room(work, &work.weighted):
        if has_room(work, &work.neutral):
            descend_from_random(work, &work.neutral)
        if has_room(work, &work.weighted):
            descend_from_random(work, &work.weighted)
    if not has_found(&work.search):
        work.search.outcome.growth = work.stabilizer.least_growth
        if work.stabilizer.has_overflowed:
            work.search.outcome.status = OVERFLOWED


cdef void continue_by_riccati(Static* work, Matrix free) noexcept nogil:
    """Without a pattern, the Riccati equation goes on where rounding has hidden the gradient."""
    cdef const Model* plant = work.design.floored.plants
    cdef Newton* newton = &work.newton
    scatter(&plant.pattern, free, newton.current.points.loop.K)
    cdef Estimate floored = solve_riccati_from(plant, &work.starts.centralized, newton.current.points.loop.K)
    if not isfinite(floored.cost):
        return
    gather(&plant.pattern, work.starts.centralized.gain, newton.current.free)
    is_stable(work)
    cdef Estimate estimate = cost_as_given(&work.design, newton, True)
    cdef double residual = sqrt(floored.doubt)
    cdef Status status = SOLVED if residual <= work.options.tol else NO_PROGRESS
    if status == SOLVED or is_better(estimate, work.search.estimate):
        newton.history.length = 0
        record(&newton.history, floored.cost, residual)
        keep(&work.search, status, floored.cost, estimate, residual, &newton.history)
        copy(newton.current.free, work.gain)


cdef bint needs_riccati(const Static* work) noexcept nogil:
    cdef Status status = work.search.outcome.status
    if work.rough or work.design.given.count > 1 or not is_centralized(work.design.given.plants):
        return False
    return status in (NO_PROGRESS, NONE_FOUND) or (status == SOLVED and not is_trusted(work.search.estimate))


cdef void lighten_floor(Static* work) noexcept nogil:
    """Go on from the best gain under a lower floor, where the floor has cost it much."""
    cdef Search* search = &work.search
    cdef Newton* newton = &work.newton
    cdef double share, score
    cdef Estimate estimate
    cdef Status status
    cdef int _round
    for _round in range(MAX_LIGHTENINGS):
        share = lighter_floor(work.design.share, work.options.floor, search.best_cost, search.estimate.cost)
        if not share < work.design.share:
            return
        set_floor(&work.design, share)
        copy(work.gain, newton.current.free)
        status = run_newton(work) if is_stable(work) else OVERFLOWED
        if not has_gain(status):
            return
        score, estimate = newton.current.cost, cost_as_given(&work.design, newton, True)
        if not accept_lighter(search, status, score, estimate, newton.residual, &newton.history):
            return
        copy(newton.current.free, work.gain)


cdef Outcome solve_static(const Model* model, Static* work) noexcept nogil:
    cdef Estimate of_K0 = Estimate(INFINITY, 0)
    work.design.given.plants[0], work.design.given.weights[0] = in_steady_state(model), 1
    set_floor(&work.design, work.options.floor)
    work.weighted, work.neutral = Restarts(work.options.seed, 0, 0), Restarts(~work.options.seed, 0, 0)
    work.newton.random_state, work.has_gauge = 0, False
    reset_stabilizer(&work.stabilizer, work.options.seed)
    begin_search(&work.search, NONE_FOUND)

    if work.has_K0:
        copy(work.K0, work.newton.current.free)
        if is_stable(work):
            of_K0 = cost_as_given(&work.design, &work.newton, True)
        if is_stable(work):
            descend(work)
        else:
            stabilize_and_descend(work, NULL)
    if not has_found(&work.search) or work.options.restarts > 0:
        search_from_own_starts(work)
    if has_found(&work.search) and needs_riccati(work):
        continue_by_riccati(work, work.gain)
    if work.has_K0 and needs_riccati(work):
        continue_by_riccati(work, work.K0)
    if has_found(&work.search) and not work.rough:
        lighten_floor(work)
    # The floor and rounding can each leave the result a little above a K0 that was already good.
    if has_found(&work.search) and is_better(of_K0, work.search.estimate):
        work.search.estimate = of_K0
        copy(work.K0, work.gain)
    return conclude(&work.search, model.monitor.iterations)
