"""From any gain to a stabilizing one, by discounting.

The plant (A / c, B / c) is stable under a gain whose spectral radius is below c. Minimizing its cost pushes the
radius down, which leaves room to lower c, and so on until the radius is below 1. In continuous time
the plant is (A - c I, B), and the largest real part of a pole takes the place of the radius.

Any cost will do for that. The problem's own tends to end near its optimum. A neutral one, made from the plant alone,
succeeds whatever the weights and units.
"""

from libc.math cimport INFINITY, NAN, isfinite

from ..dense.matrix cimport at, copy, nth, reserve_structs, set_zero, take, take_stack
from ..equations.floor cimport made_definite
from ..equations.loop cimport carve_loop, close_loop_at
from ..equations.model cimport edge_of_stability, slow_plant
from ..equations.spectrum cimport Growth, carve_spectrum, fastest_of
from ..frequency.graph cimport solve_spectrum_quickly
from ..monitor cimport Monitor, interrupted
from ..random cimport uniform
from ..scalars cimport exp
from .newton cimport minimize, stand_at
from .objective cimport carve_objective, first_plant

cdef enum:
    MAX_STAGES = 60
    STAGE_ITERATIONS = 4

# c starts this share above the radius; each stage keeps this share of the room that the one before made.
cdef double FIRST_MARGIN = 0.1
cdef double MARGIN_KEPT = 0.2
# A continuous pole near zero is taken to have this share of the fastest one's size.
cdef double SLOWEST_SIZE = 1e-2
# A stage has only to make room, so it is solved roughly.
cdef double STAGE_TOL = 0.1
# Once the margin is this small beside the way still to go, the radius is at a local minimum of its own.
cdef double STALLED = 1e-4
# The least margin that squaring can tell from none.
cdef double LEAST_MARGIN = 1e-12
# A loop with this margin and no finite cost has overflowed.
cdef double CLEARLY_STABLE = 1e-6
# In the neutral cost an input weighs this share of the states that it moves in a step, or at the units' rate.
cdef double NEUTRAL_INPUT_WEIGHT = 1e-2
# Its other entries range over this many factors of e, either way.
cdef double NEUTRAL_RANGE = 5
# One attempt ends after this effort, about a second's, or after this many products if they take longer.
cdef double MOST_EFFORT = 1e10
cdef double MOST_PRODUCTS = 1e5


cdef void carve_stabilizer(Stabilizer* work, Arena* arena, const Model* model, int plants) noexcept nogil:
    cdef int n = model.n, m = model.m
    carve_objective(&work.discounted, arena, plants)
    work.plants = <Model*> reserve_structs(arena, plants, sizeof(Model))
    work.A, work.B = take_stack(arena, plants, n, n), take_stack(arena, plants, n, m)
    work.Q = take_stack(arena, plants, n, n)
    work.R, work.St, work.X0 = take(arena, m, m), take(arena, m, n), take(arena, n, n)
    work.V, work.nearest = take(arena, model.q, model.q), take(arena, 1, model.pattern.count)
    carve_loop(&work.loop, arena, model)
    carve_spectrum(&work.spectrum, arena, n, model.monitor)


cdef void reset_stabilizer(Stabilizer* work, uint64_t seed) noexcept nogil:
    work.random_state, work.least_growth, work.has_overflowed = seed, INFINITY, False
    set_zero(work.nearest)


cdef void set_neutral_cost(const Model* first, const Units* units, Stabilizer* work) noexcept nogil:
    """Q and X0 are diagonal and about 1 in natural units. Each attempt draws others, and so takes another path."""
    cdef Matrix Q = work.Q.first
    cdef Model* plant
    cdef double variance, input_weight = NEUTRAL_INPUT_WEIGHT / (units.rate ** 2 if first.continuous else 1)
    cdef int i, k, t
    set_zero(Q)
    set_zero(work.R)
    set_zero(work.St)
    set_zero(work.X0)
    set_zero(work.V)
    for k in range(first.n):
        variance = at(units.states, 0, k)[0] ** 2
        if variance > 0:
            at(work.X0, k, k)[0] = variance * exp(NEUTRAL_RANGE * uniform(&work.random_state))
            at(Q, k, k)[0] = exp(NEUTRAL_RANGE * uniform(&work.random_state)) / variance
            for i in range(first.m):
                at(work.R, i, i)[0] += input_weight * at(first.B, k, i)[0] ** 2 * at(Q, k, k)[0]
    for t in range(work.discounted.count):
        plant = &work.plants[t]
        plant.Q, plant.R, plant.St, plant.X0, plant.V = Q, work.R, work.St, work.X0, work.V
        plant.has_S = plant.has_V = False


cdef Growth worst_growth(const Objective* objective, Matrix free, Stabilizer* work) noexcept nogil:
    cdef Growth growth, worst = Growth(-INFINITY, 0, 0)
    cdef int t
    for t in range(objective.count):
        close_loop_at(objective.terms[t].plant, free, &work.loop)
        copy(work.loop.F, work.spectrum.matrix)
        if not solve_spectrum_quickly(&work.spectrum):
            return Growth(NAN, NAN, NAN)
        growth = fastest_of(objective.terms[t].plant, work.spectrum.values)
        if growth.rate > worst.rate:
            worst = growth
    return worst


cdef void discount_by(const Objective* objective, double c, Stabilizer* work) noexcept nogil:
    cdef int t
    for t in range(objective.count):
        work.plants[t].A, work.plants[t].B = nth(work.A, t), nth(work.B, t)
        slow_plant(objective.terms[t].plant, c, &work.plants[t])


cdef inline double first_margin(const Model* model, Growth growth) noexcept nogil:
    if not model.continuous:
        return FIRST_MARGIN * growth.rate
    return FIRST_MARGIN * max(growth.size, SLOWEST_SIZE * growth.radius) or 1


cdef void choose_cost(const Objective* objective, const Units* units, Stabilizer* work) noexcept nogil:
    cdef int t
    for t in range(objective.count):
        work.plants[t], work.discounted.terms[t] = objective.terms[t].plant[0], objective.terms[t]
        work.discounted.terms[t].plant, work.discounted.terms[t].weight = &work.plants[t], 1
        if units == NULL:  # a mode that Q does not weigh would never be moved
            work.plants[t].Q = made_definite(objective.terms[t].plant, True, work.X0, nth(work.Q, t))
    if units != NULL:
        set_neutral_cost(first_plant(objective), units, work)


cdef bint stabilize(
    const Objective* objective, const Units* units, Newton* newton, Stabilizer* work
) noexcept nogil:
    """Move newton.current until it is stable, and leave it evaluated there. With natural units, the cost is neutral."""
    cdef Monitor* monitor = first_plant(objective).monitor
    cdef double margin, c = INFINITY, n = first_plant(objective).n, edge = edge_of_stability(first_plant(objective))
    cdef double last_effort = monitor.effort + objective.count * max(MOST_EFFORT, MOST_PRODUCTS * n * n * n)
    cdef Growth growth
    cdef int _stage
    choose_cost(objective, units, work)
    for _stage in range(MAX_STAGES):
        growth = worst_growth(objective, newton.current.free, work)
        if growth.rate < work.least_growth:
            work.least_growth = growth.rate
            copy(newton.current.free, work.nearest)
        if growth.rate < edge:
            if isfinite(stand_at(objective, newton)):
                return True
            work.has_overflowed |= growth.rate < edge - CLEARLY_STABLE * max(growth.radius, edge)
        margin = MARGIN_KEPT * (c - growth.rate) if isfinite(c) else first_margin(first_plant(objective), growth)
        if not (margin > STALLED * (growth.rate - edge) and margin > LEAST_MARGIN * growth.radius):
            return False
        if interrupted(monitor) or monitor.effort > last_effort:
            return False
        c = growth.rate + margin
        discount_by(objective, c, work)
        if not isfinite(stand_at(&work.discounted, newton)):
            return False
        minimize(&work.discounted, newton, STAGE_TOL, STAGE_ITERATIONS, False)
    return False
