"""The best controller that sees the whole state: a start for the solvers, and a bound on their cost."""

from libc.math cimport INFINITY, NAN, isfinite

from ..dense.algebra cimport dot, gemm_nn, gemm_tn, invert_semidefinite, mirror, scale
from ..dense.matrix cimport copy, take, trace
from ..equations.kronecker cimport carve_system
from ..equations.loop cimport advance_cost_to_go, close_loop, weigh_loop
from ..equations.model cimport seeing_the_state
from ..equations.precise cimport can_be_precise, carve_precise, precise_cost, set_precise_Ups_and_M
from ..equations.stage cimport at_step, carve_stage, plant_at
from ..equations.steady cimport carve_point, cost_of_loop, set_centralized_equation
from ..equations.trust cimport compare, make_twin
from ..monitor cimport interrupted
from .doubling cimport carve_doubling, solve_by_doubling

cdef enum:
    # Newton's method converges quadratically, or by halves where the optimum is at the edge of stability.
    MAX_NEWTON_STEPS = 100

# Newton's method stops once a step leaves more than this share of the cost, and of the trace of P.
cdef double SETTLED = 1 - 1e-12
# If its last step changed the cost by more than this share, it is run again in 32 digits, for at most this
# effort, a few seconds'.
cdef double CONVERGED = 1e-10
cdef double PRECISE_EFFORT = 5e10
# Shares of their size by which the weights are raised where doubling needs it, tried in turn.
cdef double[3] RAISES = [0, 1e-6, 1]


cdef void carve_centralized(Centralized* work, Arena* arena, const Model* model) noexcept nogil:
    cdef Model central = seeing_the_state(model)
    cdef int n = model.n, m = model.m
    carve_point(&work.point, arena, &central)
    carve_precise(&work.precise, arena, &central)
    work.gain = take(arena, m, n)
    carve_system(&work.system, arena, &central)
    work.Ups_factor = take(arena, m, m)
    work.Ups_scratch = take(arena, m, m)
    work.wide = take(arena, m, n)
    carve_stage(&work.stage, arena, model)
    carve_doubling(&work.doubling, arena, model)


cdef bint close_best_loop(const Model* central, Matrix P, Centralized* work) noexcept nogil:
    """Close the loop with K = -Ups^-1 M, the best state feedback for the cost-to-go P."""
    set_centralized_equation(central, P, &work.system)
    return close_with_Ups_and_M(central, work)


cdef bint close_with_Ups_and_M(const Model* central, Centralized* work) noexcept nogil:
    if not invert_semidefinite(work.system.Ups, work.Ups_scratch, work.Ups_factor):
        return False
    gemm_nn(work.Ups_factor, work.system.E, work.wide)
    scale(-1, work.wide, work.wide)
    gemm_tn(work.Ups_factor, work.wide, work.point.loop.K)
    close_loop(central, &work.point.loop)
    return True


cdef bint find_centralized_gain(const Model* model, Centralized* work) noexcept nogil:
    """Make work.point a stabilizing state feedback that is optimal, or nearly so."""
    cdef Model central = seeing_the_state(model), raised = central
    cdef int attempt
    raised.R = work.doubling.R
    for attempt in range(3):
        if not solve_by_doubling(model, RAISES[attempt], &work.doubling):
            continue
        if close_best_loop(&raised, work.doubling.H, work):
            if isfinite(cost_of_loop(&central, &work.point, &work.system)):
                return True
    return False


cdef Estimate cost_of_gain(const Model* central, bint precise, Centralized* work) noexcept nogil:
    if not precise:
        return Estimate(cost_of_loop(central, &work.point, &work.system), 0)
    cdef Estimate estimate = precise_cost(central, work.point.loop.K, &work.precise)
    copy(work.precise.P.high, work.point.P)
    return estimate


cdef bint take_newton_step(const Model* central, bint precise, Centralized* work) noexcept nogil:
    if not precise:
        return close_best_loop(central, work.point.P, work)
    set_precise_Ups_and_M(central, &work.precise, &work.system)
    return close_with_Ups_and_M(central, work)


cdef Estimate iterate_riccati(const Model* central, Estimate best, bint precise, Centralized* work) noexcept nogil:
    """Newton's method (Kleinman, 1968; Hewer, 1971) from work.point, which costs `best`.

    The doubt includes the last step's change.
    """
    cdef Estimate latest
    cdef double size, change = INFINITY, last_effort = central.monitor.effort + PRECISE_EFFORT
    cdef bint settled
    cdef int _step
    copy(work.point.loop.K, work.gain)
    for _step in range(MAX_NEWTON_STEPS):
        size = trace(work.point.P)
        if not (isfinite(best.cost) and take_newton_step(central, precise, work)):
            break
        latest = cost_of_gain(central, precise, work)
        if not isfinite(latest.cost):  # at the edge of stability, or lost in rounding
            break
        change = compare(central, best.cost, latest.cost).doubt
        settled = not (latest.cost < SETTLED * best.cost or trace(work.point.P) < SETTLED * size)
        if latest.cost <= best.cost or change < CONVERGED:
            best = latest
            copy(work.point.loop.K, work.gain)
        if settled or (precise and central.monitor.effort > last_effort):
            break
    return Estimate(best.cost, best.doubt + change)


cdef Estimate solve_riccati_from(const Model* model, Centralized* work, Matrix K) noexcept nogil:
    """As `solve_riccati`, from a state feedback K, and in 32 digits where the plant is small enough."""
    cdef Model central = seeing_the_state(model)
    cdef bint precise = can_be_precise(&central)
    copy(K, work.point.loop.K)
    close_loop(&central, &work.point.loop)
    return iterate_riccati(&central, cost_of_gain(&central, precise, work), precise, work)


cdef Estimate solve_riccati(const Model* model, Centralized* work) noexcept nogil:
    """The least steady cost, with its gain in work.gain. Infinite where doubling finds no stabilizing gain."""
    cdef Model central = seeing_the_state(model)
    if not find_centralized_gain(model, work):
        return Estimate(INFINITY, INFINITY)
    cdef Estimate estimate = iterate_riccati(&central, Estimate(work.point.cost, 0), False, work)
    if estimate.doubt > CONVERGED and can_be_precise(&central):
        return solve_riccati_from(model, work, work.gain)
    return estimate


cdef double centralized_finite_cost(const Model* model, Centralized* work, int steps, Twin* twin) noexcept nogil:
    """tr(P(0) X0) + the sum of tr(P(k+1) W), by the backward Riccati recursion. Given a twin, for the model's twin."""
    cdef Model central
    cdef Matrix P = work.doubling.H
    cdef double cost = 0
    cdef int k
    copy(model.terminal, P)
    for k in reversed(range(steps)):
        cost += dot(P, at_step(model, k, &work.stage).W)
        if model.stage_count or k == steps - 1:
            central = seeing_the_state(plant_at(model, k))
            if twin != NULL:
                make_twin(&central, twin)
                central = twin.model
        if interrupted(model.monitor) or not close_best_loop(&central, P, work):
            return NAN
        weigh_loop(&central, &work.point.loop)
        advance_cost_to_go(&work.point.loop, P, P)
        mirror(P)
    return cost + dot(P, model.X0)
