"""Minimizing over a schedule: backward passes while they gain much, then L-BFGS preconditioned by each Abar(k).

In lockstep, a problem that is no longer `going` takes steps of zero, and so stays as it is.
"""

from libc.math cimport INFINITY

from ..dense.algebra cimport add_scaled, add_weighted, dot, negate, scale, subtract
from ..dense.matrix cimport at, copy, move_where, nth, swap, take, take_stack, view
from ..dense.real cimport Mask, all_but, each, fabs, finite_in, holds, larger, single, smaller, where
from ..equations.horizon cimport carve_horizon, improve_backward, pass_backward, pass_forward, precondition_schedule
from ..equations.trust cimport relative_length
from ..monitor cimport in_step, interrupted, rarely
from ..outcome cimport (
    ITERATION_LIMIT, NO_PROGRESS, OVERFLOWED, SOLVED, UNSOLVED, Progress, count_stalls, no_progress, record,
)

cdef enum:
    MAX_BACKTRACKS = 40
    # Abar changes slowly near a minimum, and inverting it costs as much as two iterations.
    LONGEST_REUSE = 16
    # Iterations in a row that lower neither the cost nor the predicted gain before rounding is blamed.
    MAX_STALLS = 30
    # The entries of a schedule that stay in the nearest cache while the whole memory passes by, even in lockstep.
    ENTRIES_AT_ONCE = 128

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


cdef Real evaluate(const Model* model, Descent* work, Matrix gains, Matrix gradient, Mask invert) noexcept nogil:
    pass_forward(model, &work.horizon, gains)
    return pass_backward(model, &work.horizon, gradient, invert)


cdef void remember(const Model* model, Descent* work, Real t, Real curvature) noexcept nogil:
    """Add the step from work.gains to work.trial, unless it met negative curvature."""
    cdef Memory* memory = &work.memory
    if rarely(model.monitor, holds(t > 0) & ~holds(curvature > 0)):
        return
    memory.newest, memory.count = (memory.newest + 1) % MEMORY, min(memory.count + 1, MEMORY)
    memory.is_new = True
    memory.curvature[memory.newest] = where(holds(t > 0), curvature, INFINITY)
    scale(t, work.direction, nth(memory.s, memory.newest))
    subtract(work.trial_gradient, work.gradient, nth(memory.y, memory.newest))


cdef inline int slot_at(const Memory* memory, int age) noexcept nogil:
    return (memory.newest - age + MEMORY) % MEMORY


cdef inline Matrix stretch_at(Matrix schedule, int first) noexcept nogil:
    return view(at(schedule, first, 0), min(ENTRIES_AT_ONCE // schedule.cols + 1, schedule.rows - first), schedule.cols)


cdef void dot_each(const Memory* memory, Stack vectors, Matrix v, Real* out) noexcept nogil:
    cdef int age, slot, first = 0
    for slot in range(MEMORY):
        out[slot] = each(0)
    while first < v.rows:
        for age in range(memory.count):
            slot = slot_at(memory, age)
            out[slot] += dot(stretch_at(nth(vectors, slot), first), stretch_at(v, first))
        first += stretch_at(v, first).rows


cdef void add_each(const Memory* memory, Stack vectors, const Real* weights, Matrix v) noexcept nogil:
    cdef Real[MEMORY] in_order
    cdef Real* terms[MEMORY]
    cdef int age
    for age in range(memory.count):
        in_order[age], terms[age] = weights[slot_at(memory, age)], nth(vectors, slot_at(memory, age)).data
    add_weighted(memory.count, in_order, terms, v)


cdef void update_products(Memory* memory, Matrix gradient) noexcept nogil:
    """The newest y is the change of the gradient, so its product with each s is the change of sg."""
    cdef Real[MEMORY] sg
    cdef int slot
    dot_each(memory, memory.s, gradient, sg)
    for slot in range(MEMORY):
        if memory.is_new:
            memory.sy[slot][memory.newest] = sg[slot] - memory.sg[slot]
        memory.sg[slot] = sg[slot]
    memory.is_new = False


cdef void find_direction(const Model* model, Descent* work) noexcept nogil:
    """The two loops of L-BFGS (Nocedal, 1980), with Abar^-1 between them.

    They are run on inner products alone (Chen, Wang and Zhou, 2014), so that each s and y is read only twice.
    """
    cdef Memory* memory = &work.memory
    cdef Real[MEMORY] alpha, weights
    cdef int age, other, i
    update_products(memory, work.gradient)
    for age in range(memory.count):
        i = slot_at(memory, age)
        alpha[i] = memory.sg[i]
        for other in range(age):
            alpha[i] -= alpha[slot_at(memory, other)] * memory.sy[i][slot_at(memory, other)]
        alpha[i] /= memory.curvature[i]
    negate(work.gradient, work.trial)
    add_each(memory, memory.y, alpha, work.trial)
    precondition_schedule(model, &work.horizon, work.trial, work.direction)
    dot_each(memory, memory.y, work.direction, weights)
    for age in reversed(range(memory.count)):
        i = slot_at(memory, age)
        for other in range(age + 1, memory.count):
            weights[i] += weights[slot_at(memory, other)] * memory.sy[slot_at(memory, other)][i]
        weights[i] = -alpha[i] - weights[i] / memory.curvature[i]
    add_each(memory, memory.s, weights, work.direction)


cdef Mask search_line(const Model* model, Descent* work, Real slope, Mask going, Mask invert) noexcept nogil:
    """Backtrack along work.direction, on which J starts to change at the rate 2 slope. Returns whether it failed."""
    cdef Real t = where(going, 1, 0), cost = work.cost, new_slope = slope, rise
    cdef int _attempt
    if rarely(model.monitor, going & ~holds(slope < 0)):
        return going
    for _attempt in range(MAX_BACKTRACKS):
        add_scaled(work.gains, t, work.direction, work.trial)
        cost = evaluate(model, work, work.trial, work.trial_gradient, invert)
        rise, new_slope = cost - work.cost, dot(work.trial_gradient, work.direction)
        going &= ~holds(rise <= 2e-4 * t * slope) & in_step(model.monitor)
        # Where the cost cannot tell, the slope still can (Hager and Zhang, 2005).
        going &= ~(holds(rise <= COST_NOISE * work.cost) & holds(fabs(new_slope) <= -0.9 * slope))
        if not going or interrupted(model.monitor):
            break
        # The minimum of the parabola through the two costs and the first slope.
        t *= where(going, smaller(larger(slope * t / (2 * slope * t - rise), 0.1), 0.5), 1)
    if rarely(model.monitor, going):
        return going
    remember(model, work, t, t * (new_slope - slope))
    swap(&work.gains, &work.trial)
    swap(&work.gradient, &work.trial_gradient)
    work.cost = cost
    return 0


cdef inline void count_iteration(const Model* model, Descent* work, Mask going) noexcept nogil:
    work.iterations += where(going, 1, 0)
    model.monitor.iterations += 1


cdef void make_backward_passes(const Model* model, Descent* work, double most) noexcept nogil:
    """Leaves work.cost and work.gradient evaluated, and each Abar(k) inverted."""
    cdef Real cost = each(INFINITY), improved, gained
    cdef Mask going = in_step(model.monitor) if most else 0, inverted = going
    while going:
        pass_forward(model, &work.horizon, work.gains)
        copy(work.gains, work.trial)
        improved = improve_backward(model, &work.horizon, work.trial, going, &gained)
        inverted &= ~going | holds(improved < cost)  # only overflow, or rounding, can make it otherwise
        going &= inverted & in_step(model.monitor)
        if going:
            move_where(going, &work.trial, &work.gains)
            count_iteration(model, work, going)
        cost = improved
        going &= ~holds(gained < PASS_GAIN * cost) & holds(work.iterations < most)
    work.cost = evaluate(model, work, work.gains, work.gradient, in_step(model.monitor) & ~inverted)


cdef Real true_residual(const Model* model, Descent* work) noexcept nogil:
    precondition_schedule(model, &work.horizon, work.gradient, work.trial)
    return relative_length(model, dot(work.gradient, work.trial), work.cost)


cdef Status minimize_schedule(const Model* model, Descent* work, double tol, long max_iter) noexcept nogil:
    """From work.gains."""
    cdef Progress progress = no_progress()
    cdef Mask going = in_step(model.monitor), at_limit, must_end, near, invert
    cdef Real slope, residual
    work.iterations, work.residual = each(0), each(INFINITY)
    work.history.length = work.memory.count = work.memory.newest = 0
    work.memory.is_new = False
    make_backward_passes(model, work, max_iter)
    cdef Real inverted_at = work.iterations, inverted_cost = work.cost
    while not (rarely(model.monitor, all_but(finite_in(work.cost))) or interrupted(model.monitor)):
        find_direction(model, work)
        slope = dot(work.gradient, work.direction)
        # The slope gives an estimate of the residual for nothing. The true one decides.
        residual = relative_length(model, slope, work.cost)
        at_limit = holds(work.iterations == <double> max_iter)
        must_end = at_limit | holds(count_stalls(&progress, work.cost, residual, COST_NOISE) >= MAX_STALLS)
        near = going & (holds(residual <= 1.5 * tol) | must_end)
        if near:
            residual = where(near, true_residual(model, work), residual)
        work.residual = where(going, residual, work.residual)
        record(&work.history, work.cost, work.residual)
        model.monitor.cost = single(work.cost)
        going &= ~holds(work.residual <= tol)
        if rarely(model.monitor, going & must_end):
            return ITERATION_LIMIT if at_limit else NO_PROGRESS
        going &= in_step(model.monitor)
        if not going:
            return SOLVED

        count_iteration(model, work, going)
        invert = holds(work.cost < (1 - STALE) * inverted_cost) | holds(work.iterations - inverted_at >= LONGEST_REUSE)
        inverted_at = where(invert, work.iterations, inverted_at)
        inverted_cost = where(invert, work.cost, inverted_cost)
        if search_line(model, work, slope, going, going & invert):
            if work.memory.count == 0:
                progress.stalls = each(MAX_STALLS)
            work.memory.count = 0
            work.cost = evaluate(model, work, work.gains, work.gradient, going)
    return UNSOLVED if finite_in(work.cost) else OVERFLOWED
