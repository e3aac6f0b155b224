"""The Riccati equation to full accuracy: the centralized optimum, and so a bound on the cost of any pattern."""

from libc.math cimport INFINITY, NAN, isfinite

from ..dense.algebra cimport dot, mirror
from ..dense.matrix cimport copy, take, trace
from ..equations.loop cimport advance_cost_to_go, close_loop, weigh_loop
from ..equations.model cimport seeing_the_state
from ..equations.precise cimport can_be_precise, carve_precise, precise_cost, set_precise_Ups_and_M
from ..equations.stage cimport at_step, carve_stage, plant_at
from ..equations.steady cimport cost_of_loop
from ..equations.trust cimport compare, perturb
from ..monitor cimport interrupted
from .centralized cimport carve_centralized, close_best_loop, close_with_Ups_and_M, find_centralized_gain

cdef enum:
    # Newton's method converges quadratically, or by halves where the optimum is at the edge of stability.
    MAX_NEWTON_STEPS = 100

# Newton's method stops once a step leaves more than this share of the cost, and of the trace of P.
cdef double SETTLED = 1 - 1e-12
# If its last step changed the cost by more than this share, it is run again in 32 digits, for at most this
# effort, a few seconds'.
cdef double CONVERGED = 1e-10
cdef double PRECISE_EFFORT = 5e10


cdef void carve_riccati(Riccati* work, Arena* arena, const Model* model) noexcept nogil:
    cdef Model central = seeing_the_state(model)
    carve_centralized(&work.centralized, arena, model)
    carve_precise(&work.precise, arena, &central)
    carve_stage(&work.stage, arena, model)
    work.gain = take(arena, model.m, model.n)


cdef Estimate cost_of_gain(const Model* central, bint precise, Riccati* work) noexcept nogil:
    if not precise:
        return Estimate(cost_of_loop(central, &work.centralized.point, &work.centralized.system), 0)
    cdef Estimate estimate = precise_cost(central, work.centralized.point.loop.K, &work.precise)
    copy(work.precise.P.high, work.centralized.point.P)
    return estimate


cdef bint take_newton_step(const Model* central, bint precise, Riccati* work) noexcept nogil:
    if not precise:
        return close_best_loop(central, work.centralized.point.P, &work.centralized)
    set_precise_Ups_and_M(central, &work.precise, &work.centralized.system)
    return close_with_Ups_and_M(central, &work.centralized)


cdef Estimate iterate_riccati(const Model* central, Estimate best, bint precise, Riccati* work) noexcept nogil:
    """Newton's method (Kleinman, 1968; Hewer, 1971) from the centralized point, which costs `best`.

    The doubt includes the last step's change.
    """
    cdef Estimate latest
    cdef double size, change = INFINITY, last_effort = central.monitor.effort + PRECISE_EFFORT
    cdef bint settled
    cdef int _step
    copy(work.centralized.point.loop.K, work.gain)
    for _step in range(MAX_NEWTON_STEPS):
        size = trace(work.centralized.point.P)
        if not (isfinite(best.cost) and take_newton_step(central, precise, work)):
            break
        latest = cost_of_gain(central, precise, work)
        if not isfinite(latest.cost):  # at the edge of stability, or lost in rounding
            break
        change = compare(central, best.cost, latest.cost).doubt
        settled = not (latest.cost < SETTLED * best.cost or trace(work.centralized.point.P) < SETTLED * size)
        if latest.cost <= best.cost or change < CONVERGED:
            best = latest
            copy(work.centralized.point.loop.K, work.gain)
        if settled or (precise and central.monitor.effort > last_effort):
            break
    return Estimate(best.cost, best.doubt + change)


cdef Estimate solve_riccati_from(const Model* model, Riccati* work, Matrix K) noexcept nogil:
    """As `solve_riccati`, from a state feedback K, and in 32 digits where the plant is small enough."""
    cdef Model central = seeing_the_state(model)
    cdef bint precise = can_be_precise(&central)
    copy(K, work.centralized.point.loop.K)
    close_loop(&central, &work.centralized.point.loop)
    return iterate_riccati(&central, cost_of_gain(&central, precise, work), precise, work)


cdef Estimate solve_riccati(const Model* model, Riccati* work) noexcept nogil:
    """The least steady cost, with its gain in work.gain. Infinite where doubling finds no stabilizing gain."""
    cdef Model central = seeing_the_state(model)
    if not find_centralized_gain(model, &work.centralized):
        return Estimate(INFINITY, INFINITY)
    cdef Estimate estimate = iterate_riccati(&central, Estimate(work.centralized.point.cost, 0), False, work)
    if estimate.doubt > CONVERGED and can_be_precise(&central):
        return solve_riccati_from(model, work, work.gain)
    return estimate


cdef double centralized_finite_cost(const Model* model, Riccati* work, int steps, Perturbed* perturbed) noexcept nogil:
    """tr(P(0) X0) + the sum of tr(P(k+1) W), by the backward Riccati recursion. With `perturbed`, for such a copy."""
    cdef Model central
    cdef Matrix P = work.centralized.doubling.H
    cdef double cost = 0
    cdef int k
    copy(model.terminal, P)
    for k in reversed(range(steps)):
        cost += dot(P, at_step(model, k, &work.stage).W)
        if model.stage_count or k == steps - 1:
            central = seeing_the_state(plant_at(model, k))
            if perturbed != NULL:
                perturb(&central, perturbed)
                central = perturbed.model
        if interrupted(model.monitor) or not close_best_loop(&central, P, &work.centralized):
            return NAN
        weigh_loop(&central, &work.centralized.point.loop)
        advance_cost_to_go(&work.centralized.point.loop, P, P)
        mirror(P)
    return cost + dot(P, model.X0)
