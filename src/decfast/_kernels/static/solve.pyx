"""The best constant gain: descents from as many starts as the problem seems to need."""

from libc.math cimport INFINITY, expm1, isfinite

from ..dense.matrix cimport copy, row, set_zero, take
from ..equations.floor cimport carve_floors, firm_up_weights, floor_covariances
from ..equations.model cimport NONE_FOUND, OVERFLOWED, UNSTABLE_FIXED_MODE, Status
from ..equations.modes cimport carve_modes, find_fixed_modes, fixed_radius
from ..equations.steady cimport cost_at, cost_from_P, in_steady_state
from ..monitor cimport interrupted
from ..random cimport uniform
from .newton cimport carve_newton, minimize
from .search cimport ENOUGH_AGREEMENT, begin_search, has_found, offer
from .stabilize cimport carve_stabilizer, stabilize
from .starts cimport add_random, carve_starts, find_starts, is_nearly_centralized

cdef enum:
    # Newton's method takes fewer iterations than this on a cost that is nearly convex. More are a sign of
    # several minima.
    EASY_ITERATIONS = 11
    # Random starts: the most by default, to improve on a gain and to find any at all.
    RESTARTS_TO_IMPROVE = 8
    RESTARTS_TO_STABILIZE = 40

# Iterations times n^3, about a second's work, after which no start is added merely to improve on a gain.
# Five times as much ends the search for any gain. Counting work, not time, keeps results reproducible.
cdef double BUDGET = 1e8
# Random starts range over this many factors of e, either way, around the size of the centralized gain.
cdef double SIZE_RANGE = 2
# An unstable built-in start is shaken by this share of that size, or descent could never leave a symmetry.
cdef double JITTER = 0.02
# Squaring cannot tell a spectral radius above this from 1.
cdef double EDGE_OF_STABILITY = 1 - 1e-11


cdef void carve_static(Static* work, Arena* arena, const Model* model, int history_rows) noexcept nogil:
    work.K0 = take(arena, 1, model.pattern.count)
    work.gain = take(arena, 1, model.pattern.count)
    carve_floors(&work.floors, arena, model)
    work.search.history.rows = take(arena, history_rows, 2)
    carve_starts(&work.starts, arena, model)
    carve_stabilizer(&work.stabilizer, arena, model)
    carve_newton(&work.newton, arena, model, history_rows)
    carve_modes(&work.modes, arena, model)


cdef inline bint is_stable(Static* work) noexcept nogil:
    return isfinite(cost_at(&work.design, &work.newton.point, &work.newton.slope.system))


cdef double true_cost(Static* work) noexcept nogil:
    """Of newton.point, for the problem as given. Only other weights call for another P."""
    cdef Newton* newton = &work.newton
    if not work.has_firmed_weights:
        return cost_from_P(&work.given, &newton.point, &newton.slope.system)
    copy(newton.point.free, newton.trial.free)
    return cost_at(&work.given, &newton.trial, &newton.slope.system)


cdef void descend(Static* work, bint stable) noexcept nogil:
    """From newton.point, which is evaluated if it is `stable`."""
    cdef Newton* newton = &work.newton
    if not (stable or stabilize(&work.design, newton, &work.stabilizer)):
        return
    cdef Status status = minimize(&work.design, newton, work.options.tol, work.options.max_iter, not work.options.rough)
    if offer(&work.search, status, newton.point.cost, newton.residual, &newton.history):
        work.search.outcome.cost = true_cost(work)
        copy(newton.point.free, work.gain)


cdef void descend_from_built_in(Static* work, int rank) noexcept nogil:
    cdef int index = work.starts.order[rank]
    copy(row(work.starts.gains, index), work.newton.point.free)
    # The first is evaluated already.
    if isfinite(work.starts.costs[index]) and (rank == 0 or is_stable(work)):
        descend(work, True)
    else:
        add_random(&work.starts, JITTER, &work.random_state, work.newton.point.free)
        descend(work, False)


cdef void descend_from_random(Static* work) noexcept nogil:
    cdef double size = 1 + expm1(SIZE_RANGE * uniform(&work.random_state))  # exp would tie the wheel to glibc 2.29
    set_zero(work.newton.point.free)
    add_random(&work.starts, size, &work.random_state, work.newton.point.free)
    descend(work, is_stable(work))


cdef bint wants_another(const Static* work, long restarts) noexcept nogil:
    """After this many random starts, which is negative while built-in ones remain."""
    cdef long iterations = work.design.monitor.iterations
    cdef double n = work.design.n, spent = iterations * n * n * n
    if interrupted(work.design.monitor):
        return False
    if work.options.restarts >= 0:
        return restarts < work.options.restarts
    if not has_found(&work.search):
        return restarts <= 0 or (not work.options.rough and restarts < RESTARTS_TO_STABILIZE and spent < 5 * BUDGET)
    return (
        not work.options.rough
        and iterations > EASY_ITERATIONS
        and not is_nearly_centralized(&work.starts, work.search.best_cost)
        and work.search.agreeing < ENOUGH_AGREEMENT
        and restarts < RESTARTS_TO_IMPROVE
        and spent < BUDGET
    )


cdef bint cannot_be_stabilized(Static* work) noexcept nogil:
    return find_fixed_modes(&work.design, &work.modes) and fixed_radius(&work.modes) > EDGE_OF_STABILITY


cdef void search_from_own_starts(Static* work) noexcept nogil:
    cdef long attempt = 1
    work.starts.any_will_do = work.options.rough
    find_starts(&work.design, &work.newton, &work.starts)
    descend_from_built_in(work, 0)
    # Asked only after a failure, since it takes a dozen eigenvalue problems.
    if not has_found(&work.search) and cannot_be_stabilized(work):
        work.search.outcome.status, work.search.outcome.radius = UNSTABLE_FIXED_MODE, fixed_radius(&work.modes)
        return
    while wants_another(work, attempt - work.starts.count):
        if attempt < work.starts.count:
            descend_from_built_in(work, attempt)
        else:
            descend_from_random(work)
        attempt += 1
    if not has_found(&work.search):
        work.search.outcome.radius = work.stabilizer.least_radius
        if work.stabilizer.least_radius < EDGE_OF_STABILITY:  # stable, yet with no finite cost
            work.search.outcome.status = OVERFLOWED


cdef Outcome solve_static(const Model* model, Static* work) noexcept nogil:
    cdef Newton* newton = &work.newton
    cdef double cost_of_K0 = INFINITY
    work.given = work.design = in_steady_state(model)
    floor_covariances(&work.design, work.options.floor, False, &work.floors)
    work.has_firmed_weights = firm_up_weights(&work.design, &work.floors)
    work.random_state, newton.random_state, work.stabilizer.least_radius = work.options.seed, 0, INFINITY
    begin_search(&work.search, NONE_FOUND)

    if work.has_K0:
        copy(work.K0, newton.point.free)
        if is_stable(work):
            cost_of_K0 = true_cost(work)
        descend(work, isfinite(cost_of_K0))
    if not has_found(&work.search) or work.options.restarts > 0:
        search_from_own_starts(work)
    # The floor and rounding can each leave the result a little above a K0 that was already good.
    if has_found(&work.search) and cost_of_K0 < work.search.outcome.cost:
        work.search.outcome.cost = cost_of_K0
        copy(work.K0, work.gain)
    work.search.outcome.iterations = model.monitor.iterations
    return work.search.outcome
