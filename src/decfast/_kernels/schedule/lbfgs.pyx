"""Minimizing over a schedule: backward passes while they gain much, then L-BFGS preconditioned by each Abar(k)."""

from libc.math cimport INFINITY, fabs, isfinite

from ..dense.algebra cimport combine, dot, scale
from ..dense.matrix cimport copy, nth, swap, take, take_stack
from ..equations.horizon cimport carve_horizon, improve_backward, pass_backward, pass_forward, precondition_schedule
from ..equations.trust cimport relative_length
from ..monitor cimport interrupted
from ..outcome cimport ITERATION_LIMIT, NO_PROGRESS, OVERFLOWED, SOLVED, UNSOLVED, record

cdef enum:
    MAX_BACKTRACKS = 40
    # Abar changes slowly near a minimum, and inverting it costs as much as two iterations.
    LONGEST_REUSE = 16
    # Iterations in a row that lower neither the cost nor the predicted gain before rounding is blamed.
    MAX_STALLS = 30

# Abar is inverted again once the cost has fallen by this share.
cdef double STALE = 3e-3
# Backward passes go on while each lowers the cost by this share.
cdef double PASS_GAIN = 0.05
# A change in the cost below this share may be rounding.
cdef double COST_NOISE = 1e-11


cdef void carve_descent(Descent* work, Arena* arena, const Model* model, int steps, int history_rows) noexcept nogil:
    cdef int p = model.pattern.count
    work.gains = take(arena, steps, p)
    work.gradient = take(arena, steps, p)
    work.direction = take(arena, steps, p)
    work.trial = take(arena, steps, p)
    work.trial_gradient = take(arena, steps, p)
    work.memory.s = take_stack(arena, MEMORY, steps, p)
    work.memory.y = take_stack(arena, MEMORY, steps, p)
    work.history.rows = take(arena, history_rows, 2)
    carve_horizon(&work.horizon, arena, model, steps)


cdef void set_steps(Descent* work, int steps) noexcept nogil:
    """Work on a horizon no longer than the one that was carved."""
    work.gains.rows = work.gradient.rows = work.direction.rows = work.trial.rows = work.trial_gradient.rows = steps
    work.memory.s.first.rows = work.memory.y.first.rows = work.horizon.steps = steps


cdef double evaluate(const Model* model, Descent* work, Matrix gains, Matrix gradient, bint invert) noexcept nogil:
    pass_forward(model, &work.horizon, gains)
    return pass_backward(model, &work.horizon, gradient, invert)


cdef void remember(Descent* work, double t) noexcept nogil:
    """Add the step from work.gains to work.trial, unless it met negative curvature."""
    cdef Memory* memory = &work.memory
    cdef int slot = (memory.newest + 1) % MEMORY
    combine(1, work.trial_gradient, -1, work.gradient, work.gradient)
    cdef double curvature = t * dot(work.direction, work.gradient)
    if curvature > 0:
        memory.newest, memory.count, memory.curvature[slot] = slot, min(memory.count + 1, MEMORY), curvature
        scale(t, work.direction, nth(memory.s, slot))
        copy(work.gradient, nth(memory.y, slot))


cdef void find_direction(const Model* model, Descent* work) noexcept nogil:
    """The two loops of L-BFGS (Nocedal, 1980), with Abar^-1 between them."""
    cdef Memory* memory = &work.memory
    cdef Matrix v = work.trial, direction = work.direction
    cdef double[MEMORY] weights
    cdef int age, slot
    scale(-1, work.gradient, v)
    for age in range(memory.count):
        slot = (memory.newest - age + MEMORY) % MEMORY
        weights[slot] = dot(nth(memory.s, slot), v) / memory.curvature[slot]
        combine(1, v, -weights[slot], nth(memory.y, slot), v)
    precondition_schedule(model, &work.horizon, v, direction)
    for age in reversed(range(memory.count)):
        slot = (memory.newest - age + MEMORY) % MEMORY
        weights[slot] -= dot(nth(memory.y, slot), direction) / memory.curvature[slot]
        combine(1, direction, weights[slot], nth(memory.s, slot), direction)


cdef bint search_line(const Model* model, Descent* work, double slope, bint invert) noexcept nogil:
    """Backtrack along work.direction, on which J starts to change at the rate 2 slope."""
    cdef double t = 1, cost, rise
    cdef int _attempt
    for _attempt in range(MAX_BACKTRACKS):
        combine(1, work.gains, t, work.direction, work.trial)
        cost = evaluate(model, work, work.trial, work.trial_gradient, invert)
        rise = cost - work.cost
        # Where the cost cannot tell, the slope still can (Hager and Zhang, 2005).
        if rise <= 2e-4 * t * slope or (
            rise <= COST_NOISE * work.cost and fabs(dot(work.trial_gradient, work.direction)) <= -0.9 * slope
        ):
            remember(work, t)
            swap(&work.gains, &work.trial)
            swap(&work.gradient, &work.trial_gradient)
            work.cost = cost
            return True
        if interrupted(model.monitor):
            break
        # The minimum of the parabola through the two costs and the first slope.
        t *= min(max(slope * t / (2 * slope * t - rise), 0.1), 0.5)
    return False


cdef long make_backward_passes(const Model* model, Descent* work, long most) noexcept nogil:
    """Leaves work.cost and work.gradient evaluated, and each Abar(k) inverted. Returns the number of passes."""
    cdef double cost = INFINITY, improved, gained
    cdef long passes = 0
    cdef bint inverted = False
    while passes < most:
        pass_forward(model, &work.horizon, work.gains)
        copy(work.gains, work.trial)
        improved = improve_backward(model, &work.horizon, work.trial, &gained)
        inverted = improved < cost  # only overflow, or rounding, can make it otherwise
        if not inverted:
            break
        swap(&work.gains, &work.trial)
        cost = improved
        passes += 1
        if gained < PASS_GAIN * cost:
            break
    work.cost = evaluate(model, work, work.gains, work.gradient, not inverted)
    return passes


cdef Status minimize(const Model* model, Descent* work, double tol, long max_iter) noexcept nogil:
    """From work.gains."""
    cdef long iteration = make_backward_passes(model, work, max_iter), inverted_at = iteration, stalls = 0
    cdef double slope, inverted_cost = work.cost, best_cost = INFINITY, best_estimate = INFINITY
    cdef bint invert, must_end
    model.monitor.iterations += iteration
    work.history.length = work.memory.count = work.memory.newest = 0
    while isfinite(work.cost) and not interrupted(model.monitor):
        find_direction(model, work)
        slope = dot(work.gradient, work.direction)
        # The slope gives an estimate of the residual for nothing. The true one decides.
        work.residual = relative_length(model, slope, work.cost)
        stalls += 1
        if work.cost < (1 - COST_NOISE) * best_cost or work.residual < 0.7 * best_estimate:
            best_cost, best_estimate, stalls = work.cost, work.residual, 0
        must_end = iteration == max_iter or stalls >= MAX_STALLS
        if work.residual <= 1.5 * tol or must_end:
            precondition_schedule(model, &work.horizon, work.gradient, work.trial)
            work.residual = relative_length(model, dot(work.gradient, work.trial), work.cost)
        record(&work.history, work.cost, work.residual)
        model.monitor.cost = work.cost
        if work.residual <= tol:
            return SOLVED
        if must_end:
            return ITERATION_LIMIT if iteration == max_iter else NO_PROGRESS

        iteration += 1
        model.monitor.iterations += 1
        invert = work.cost < (1 - STALE) * inverted_cost or iteration - inverted_at >= LONGEST_REUSE
        if invert:
            inverted_at, inverted_cost = iteration, work.cost
        if not (slope < 0 and search_line(model, work, slope, invert)):
            if work.memory.count == 0:
                stalls = MAX_STALLS
            work.memory.count = 0
            work.cost = evaluate(model, work, work.gains, work.gradient, True)
    return UNSOLVED if isfinite(work.cost) else OVERFLOWED
