"""The Riccati equation to full accuracy: the centralized optimum, and so a bound on the cost of any pattern."""

from libc.math cimport INFINITY, NAN

from ..dense.algebra cimport dot, mirror
from ..dense.matrix cimport copy, take
from ..equations.loop cimport advance_cost_to_go, close_loop, weigh_loop
from ..equations.model cimport seeing_the_state
from ..equations.precise cimport can_be_precise, carve_precise, precise_cost, set_precise_Ups_and_M
from ..equations.stage cimport at_step, carve_stage, plant_at
from ..equations.steady cimport cost_of_loop
from ..equations.trust cimport perturb
from ..monitor cimport interrupted
from .centralized cimport (
    carve_centralized, close_best_loop, close_with_Ups_and_M, find_centralized_gain, iterate_riccati,
    needs_more_digits, refine_centralized_gain,
)

# Newton's method is run in 32 digits for at most this effort, a few seconds'.
cdef double PRECISE_EFFORT = 5e10


cdef void carve_riccati(Riccati* work, Arena* arena, const Model* model) noexcept nogil:
    cdef Model central = seeing_the_state(model)
    carve_centralized(&work.centralized, arena, model)
    carve_precise(&work.precise, arena, &central)
    carve_stage(&work.stage, arena, model)
    work.gain = take(arena, model.m, model.n)


cdef Estimate cost_precisely(const Model* central, Riccati* work) noexcept nogil:
    cdef Estimate estimate = precise_cost(central, work.centralized.point.loop.K, &work.precise)
    copy(work.precise.P.high, work.centralized.point.P)
    return estimate


cdef Estimate take_precise_step(const Model* central, Centralized* centralized, void* context) noexcept nogil:
    cdef Riccati* work = <Riccati*> context
    if central.monitor.effort <= work.last_effort:
        set_precise_Ups_and_M(central, &work.precise, &centralized.system)
        if close_with_Ups_and_M(central, centralized):
            return cost_precisely(central, work)
    return Estimate(INFINITY, 0)


cdef Estimate solve_riccati_from(const Model* model, Riccati* work, Matrix K) noexcept nogil:
    """As `solve_riccati`, from a state feedback K, and in 32 digits where the plant is small enough."""
    cdef Model central = seeing_the_state(model)
    cdef Centralized* centralized = &work.centralized
    copy(K, centralized.point.loop.K)
    close_loop(&central, &centralized.point.loop)
    if not can_be_precise(&central):
        cost_of_loop(&central, &centralized.point, &centralized.system)
        return refine_centralized_gain(model, centralized, work.gain)
    cdef Estimate first = cost_precisely(&central, work)
    work.last_effort = model.monitor.effort + PRECISE_EFFORT
    return iterate_riccati(&central, centralized, first, take_precise_step, work, work.gain)


cdef Estimate solve_riccati(const Model* model, Riccati* work) noexcept nogil:
    """The least steady cost, with its gain in work.gain. Infinite where doubling finds no stabilizing gain."""
    cdef Model central = seeing_the_state(model)
    if not find_centralized_gain(model, False, &work.centralized):
        return Estimate(INFINITY, INFINITY)
    cdef Estimate estimate = refine_centralized_gain(model, &work.centralized, work.gain)
    if needs_more_digits(estimate) and can_be_precise(&central):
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
