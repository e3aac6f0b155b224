"""From any gain to a stabilizing one, by discounting.

The plant (A / c, B / c) is stable under a gain whose spectral radius is below c. Minimizing its cost pushes the
radius down, which leaves room to lower c, and so on until the radius is below 1.

Any cost will do for that. The problem's own tends to end near its optimum. A neutral one, made from the plant alone,
succeeds whatever the weights and units.
"""

from libc.math cimport INFINITY, isfinite

from ..dense.algebra cimport is_singular, scale
from ..dense.matrix cimport add_to_diagonal, at, copy, nth, set_zero, take, take_stack, trace
from ..equations.loop cimport close_loop_at
from ..equations.spectrum cimport carve_spectrum, spectral_radius
from ..monitor cimport Monitor, interrupted
from ..random cimport uniform
from ..scalars cimport exp
from .newton cimport minimize
from .objective cimport carve_objective, evaluate

cdef enum:
    MAX_STAGES = 60
    STAGE_ITERATIONS = 4

# c starts this share above the radius; each stage keeps this share of the room that the one before made.
cdef double FIRST_MARGIN = 0.1
cdef double MARGIN_KEPT = 0.2
# A stage has only to make room, so it is solved roughly.
cdef double STAGE_TOL = 0.1
# Once the margin is this small beside the way still to go, the radius is at a local minimum of its own.
cdef double STALLED = 1e-4
# The least margin that squaring can tell from none.
cdef double LEAST_MARGIN = 1e-11
# A mode that Q does not weigh would never be moved, so a singular Q is raised by this share.
cdef double WEIGHT_FLOOR = 1e-4
# In the neutral cost an input weighs this share of the states that it moves in one step.
cdef double NEUTRAL_INPUT_WEIGHT = 1e-2
# Its other entries range over this many factors of e, either way.
cdef double NEUTRAL_RANGE = 5
# One attempt ends after this effort, about a second's, or after this many products if they take longer.
cdef double MOST_EFFORT = 1e10
cdef double MOST_PRODUCTS = 1e5


cdef void carve_stabilizer(Stabilizer* work, Arena* arena, const Model* model, int plants) noexcept nogil:
    cdef int n = model.n, m = model.m
    carve_objective(&work.discounted, arena, plants)
    work.A, work.B = take_stack(arena, plants, n, n), take_stack(arena, plants, n, m)
    work.Q = take_stack(arena, plants, n, n)
    work.R, work.St, work.X0 = take(arena, m, m), take(arena, m, n), take(arena, n, n)
    work.V = take(arena, model.q, model.q)
    carve_spectrum(&work.spectrum, arena, n, model.monitor)


cdef void keep_own_cost(Model* plant, Matrix Q, Matrix scratch) noexcept nogil:
    cdef bint singular = is_singular(plant.Q, Q, scratch)
    copy(plant.Q, Q)
    if singular:
        add_to_diagonal(WEIGHT_FLOOR * trace(plant.Q) / plant.n or 1, Q)
    plant.Q = Q


cdef void set_neutral_cost(const Model* first, const Gauge* gauge, Stabilizer* work) noexcept nogil:
    """Q and X0 are diagonal and about 1 in the gauge's units. Each attempt draws others, and so takes another path."""
    cdef Matrix Q = work.Q.first
    cdef Model* plant
    cdef double variance
    cdef int i, k, t
    set_zero(Q)
    set_zero(work.R)
    set_zero(work.St)
    set_zero(work.X0)
    set_zero(work.V)
    for k in range(first.n):
        variance = at(gauge.states, 0, k)[0] ** 2
        if variance > 0:
            at(work.X0, k, k)[0] = variance * exp(NEUTRAL_RANGE * uniform(&work.random_state))
            at(Q, k, k)[0] = exp(NEUTRAL_RANGE * uniform(&work.random_state)) / variance
            for i in range(first.m):
                at(work.R, i, i)[0] += NEUTRAL_INPUT_WEIGHT * at(first.B, k, i)[0] ** 2 * at(Q, k, k)[0]
    for t in range(work.discounted.count):
        plant = &work.discounted.plants[t]
        plant.Q, plant.R, plant.St, plant.X0, plant.V = Q, work.R, work.St, work.X0, work.V
        plant.has_S = plant.has_V = False


cdef double worst_radius(const Objective* objective, Newton* newton, Stabilizer* work) noexcept nogil:
    cdef double radius, worst = 0
    cdef int t
    for t in range(objective.count):
        close_loop_at(&objective.plants[t], newton.current.free, &newton.current.points[t].loop)
        radius = spectral_radius(newton.current.points[t].loop.F, &work.spectrum)
        worst = worst if radius <= worst else radius
    return worst


cdef void discount_by(const Objective* objective, double c, Stabilizer* work) noexcept nogil:
    cdef Model* plant
    cdef int t
    for t in range(objective.count):
        plant = &work.discounted.plants[t]
        plant.A, plant.B = nth(work.A, t), nth(work.B, t)
        scale(1 / c, objective.plants[t].A, plant.A)
        scale(1 / c, objective.plants[t].B, plant.B)


cdef void choose_cost(const Objective* objective, const Gauge* gauge, Stabilizer* work) noexcept nogil:
    cdef int t
    work.discounted.count = objective.count
    for t in range(objective.count):
        work.discounted.plants[t], work.discounted.weights[t] = objective.plants[t], 1
        if gauge == NULL:
            keep_own_cost(&work.discounted.plants[t], nth(work.Q, t), work.X0)
    if gauge != NULL:
        set_neutral_cost(objective.plants, gauge, work)


cdef bint stabilize(const Objective* objective, const Gauge* gauge, Newton* newton, Stabilizer* work) noexcept nogil:
    """Move newton.current until it is stable, and leave it evaluated there. With a gauge, the cost is neutral."""
    cdef Monitor* monitor = objective.plants.monitor
    cdef double radius, margin, c = INFINITY, n = objective.plants.n
    cdef double last_effort = monitor.effort + objective.count * max(MOST_EFFORT, MOST_PRODUCTS * n * n * n)
    cdef int _stage
    choose_cost(objective, gauge, work)
    for _stage in range(MAX_STAGES):
        radius = worst_radius(objective, newton, work)
        if radius < work.least_radius:
            work.least_radius = radius
        if radius < 1 and isfinite(evaluate(objective, &newton.current, &newton.derivatives)):
            return True
        margin = MARGIN_KEPT * (c - radius) if isfinite(c) else FIRST_MARGIN * radius
        if not (margin > STALLED * (radius - 1) and margin > LEAST_MARGIN):
            return False
        if interrupted(monitor) or monitor.effort > last_effort:
            return False
        c = radius + margin
        discount_by(objective, c, work)
        if not isfinite(evaluate(&work.discounted, &newton.current, &newton.derivatives)):
            return False
        minimize(&work.discounted, newton, STAGE_TOL, STAGE_ITERATIONS, False)
    return False
