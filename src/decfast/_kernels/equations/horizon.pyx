"""The two passes of Theorem 1 over a schedule: X forward, then P backward with (3.1) and (3.2) at each step."""

from libc.math cimport INFINITY

from ..dense.algebra cimport add_scaled, dot, gemm_nn, mirror
from ..dense.matrix cimport copy, nth, row, set_all_zero, take, take_stack
from ..dense.real cimport each, holds, where
from ..monitor cimport interrupted_at, rarely, spend
from .kronecker cimport Abar_norm2, carve_system, half_gradient, sensor_noise_cost, set_E, set_Ups, set_XCt, set_Y
from .loop cimport advance_cost_to_go, advance_moment, carve_loop, close_loop, close_loop_at, weigh_loop
from .model cimport set_free_entries
from .preconditioner cimport carve_preconditioner, invert_Abar, precondition
from .stage cimport at_step, carve_stage, plant_at
from .trust cimport as_score

cdef enum:
    # Of the two passes together.
    PRODUCTS_A_STEP = 16


cdef void carve_horizon(Horizon* work, Arena* arena, const Model* model, int steps) noexcept nogil:
    work.steps = steps
    work.X = take_stack(arena, steps, model.n, model.n)
    work.K = take_stack(arena, steps, model.m, model.q)
    if arena.base != NULL:  # only the free entries are ever set
        set_all_zero(work.K, steps)
    work.KC = take_stack(arena, steps, model.m, model.n)
    work.F = take_stack(arena, steps, model.n, model.n)
    work.gradient = take(arena, 1, model.pattern.count)
    work.P = take(arena, model.n, model.n)
    work.correction = take(arena, 1, model.pattern.count)
    carve_stage(&work.stage, arena, model)
    carve_loop(&work.loop, arena, model)
    carve_system(&work.system, arena, model)
    # Up to 2 n free entries, inverting Abar costs less than the rest of a step.
    carve_preconditioner(&work.preconditioner, arena, model, steps, max(32, 2 * model.n))


cdef inline bint select_step(const Model* model, Horizon* work, int k) noexcept nogil:
    """Point work.loop at the closed loop of step k. False to stop."""
    work.loop.K, work.loop.KC, work.loop.F = nth(work.K, k), nth(work.KC, k), nth(work.F, k)
    work.loop.G = work.loop.KC if plant_at(model, k).has_C else work.loop.K
    return not interrupted_at(model.monitor, k, model.n)


cdef inline bint close_loop_ahead(const Model* model, Horizon* work, Matrix gains, int k) noexcept nogil:
    """Close the loop of step k, and set the gain of the next: a vector load stalls on entries that were just stored."""
    if k == 0:
        set_free_entries(&model.pattern, row(gains, 0), work.K.first)
    if k + 1 < work.steps:
        set_free_entries(&model.pattern, row(gains, k + 1), nth(work.K, k + 1))
    if not select_step(model, work, k):
        return False
    close_loop(plant_at(model, k), &work.loop)
    return True


cdef void pass_forward(const Model* model, Horizon* work, Matrix gains) noexcept nogil:
    cdef int k
    spend(model.monitor, PRODUCTS_A_STEP * work.steps, max(model.n, model.m, model.q))
    copy(model.X0, work.X.first)
    for k in range(work.steps):
        if not close_loop_ahead(model, work, gains, k):
            return
        if k + 1 < work.steps:
            advance_moment(at_step(model, k, &work.stage), &work.loop, nth(work.X, k), nth(work.X, k + 1))


cdef void assume_moment(const Model* model, Horizon* work, Matrix gains, Matrix X) noexcept nogil:
    """In place of `pass_forward`: X(k) = X at every step."""
    cdef int k
    for k in range(work.steps):
        if not close_loop_ahead(model, work, gains, k):
            return
        copy(X, nth(work.X, k))


cdef inline bint open_step(const Model* model, Horizon* work, int k, Mask invert) noexcept nogil:
    """Set up step k, while work.P is P(k+1)."""
    if not select_step(model, work, k):
        return False
    weigh_loop(model, &work.loop)
    set_XCt(model, nth(work.X, k), &work.system)
    if invert or model.has_V:
        set_Ups(model, work.P, &work.system)
    if invert:
        set_Y(model, &work.system)
        invert &= ~invert_Abar(&model.pattern, work.system.Ups, work.system.Y, &work.preconditioner, k, invert)
    return not rarely(model.monitor, invert)  # for which it failed


cdef inline Real close_step(const Model* model, Horizon* work) noexcept nogil:
    """work.P <- P(k). Returns what the noise of this step costs: tr(P(k+1) W) + tr(K' Ups K V)."""
    cdef Real cost = dot(work.P, model.W)
    if model.has_V:
        cost += sensor_noise_cost(model, work.system.Ups, work.loop.K, &work.system)
    advance_cost_to_go(&work.loop, work.P, work.P)
    return cost


cdef inline Real total_cost(const Model* model, Horizon* work, Real noise_cost) noexcept nogil:
    return as_score(model, noise_cost + dot(work.P, model.X0))


cdef Real pass_backward(const Model* model, Horizon* work, Matrix gradient, Mask invert) noexcept nogil:
    """J and half of its gradient, after `pass_forward`; with `invert`, each Abar(k)^-1 too."""
    cdef Real noise_cost = each(0)
    cdef const Model* now
    cdef int k
    copy(model.terminal, work.P)
    for k in reversed(range(work.steps)):
        now = at_step(model, k, &work.stage)
        if not open_step(now, work, k, invert):
            return each(INFINITY)
        noise_cost += close_step(now, work)
        set_E(now, &work.loop, True, &work.system)
        half_gradient(now, &work.loop, &work.system, row(gradient, k))
    return total_cost(model, work, noise_cost)


cdef Real improve_backward(const Model* model, Horizon* work, Matrix gains, Mask going, Real* gained) noexcept nogil:
    """Solve (3.1) and (3.2) for each K(k) in turn, last first. Returns the new J, and how much less it is.

    X(k) does not depend on K(k) or later gains, so each solve minimizes J over one gain and never raises it.
    """
    cdef Real noise_cost = each(0), length2, slope, t
    cdef Matrix gain, g = work.gradient
    cdef const Model* now
    cdef int k
    gained[0] = each(0)
    copy(model.terminal, work.P)
    for k in reversed(range(work.steps)):
        gain = row(gains, k)
        now = at_step(model, k, &work.stage)
        if not open_step(now, work, k, going):
            return each(INFINITY)
        gemm_nn(work.P, work.loop.F, work.loop.PF)
        set_E(now, &work.loop, True, &work.system)
        half_gradient(now, &work.loop, &work.system, g)
        precondition(&model.pattern, &work.preconditioner, k, g, work.correction)
        # The exact minimum along the correction, which is all of it where Abar is inverted whole.
        length2 = Abar_norm2(&model.pattern, &work.system, work.correction)
        if holds(length2 > 0):
            slope = dot(g, work.correction)
            t = where(holds(length2 > 0), slope / length2, 0)
            gained[0] += t * slope
            add_scaled(gain, -t, work.correction, gain)
            close_loop_at(now, gain, &work.loop)
            weigh_loop(now, &work.loop)
        noise_cost += close_step(now, work)
        mirror(work.P)
    return total_cost(model, work, noise_cost)


cdef void precondition_schedule(const Model* model, Horizon* work, Matrix g, Matrix out) noexcept nogil:
    cdef int k
    for k in range(work.steps):
        precondition(&model.pattern, &work.preconditioner, k, row(g, k), row(out, k))
