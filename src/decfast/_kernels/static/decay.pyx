"""A decay rate as a constraint.

A gain meets the rate exactly when it stabilizes the plant hurried by that rate. So the hurried plant's cost is a
barrier, and the minimum of J + mu J_hurried tends to the constrained one as mu falls to zero. The excess over that
minimum is a small multiple of the barrier's share, mu J_hurried / J.
"""

from libc.math cimport INFINITY, isfinite, sqrt

from ..dense.matrix cimport copy, nth, take, take_stack
from ..equations.floor cimport made_definite
from ..equations.loop cimport close_loop_at
from ..equations.model cimport slow_plant
from ..equations.spectrum cimport carve_spectrum, fastest_growth
from ..monitor cimport Monitor
from ..outcome cimport ITERATION_LIMIT, NO_PROGRESS, OVERFLOWED, SOLVED, has_gain
from .newton cimport minimize
from .objective cimport carve_objective, evaluate

cdef enum:
    STAGE_ITERATIONS = 200

# The barrier's first share, and the factor by which mu falls from stage to stage.
cdef double FIRST_SHARE = 0.3
cdef double FALL = 0.03
# A stage is solved to this multiple of the root of its share, so that its error is far below the barrier's own.
cdef double STAGE_TOL = 0.1
# The last share, as a multiple of tol. Poles meet as they are pushed to the edge, and rounding then soon hides it.
cdef double LAST_SHARE = 10
# Where it does, the result still counts as solved within this multiple of tol.
cdef double SOLVED_SHARE = 100
# A start is given up once it cannot beat the best by falling this many times its share.
cdef double MOST_EXCESS = 12


cdef void carve_barrier(Barrier* work, Arena* arena, const Model* model, int plants) noexcept nogil:
    cdef int n = model.n
    carve_objective(&work.both, arena, 2 * plants)
    work.A, work.B = take_stack(arena, plants, n, n), take_stack(arena, plants, n, model.m)
    work.Q, work.X0 = take_stack(arena, plants, n, n), take_stack(arena, plants, n, n)
    work.safe = take(arena, 1, model.pattern.count)
    carve_spectrum(&work.spectrum, arena, n, model.monitor)


cdef void set_barrier(const Objective* objective, Newton* newton, Barrier* work) noexcept nogil:
    cdef int t, count = objective.count
    cdef Model* hurried
    work.hurried = Objective(count, work.both.plants + count, work.both.weights + count, 0)
    work.both.barriers = count
    for t in range(count):
        work.both.plants[t] = work.hurried.plants[t] = objective.plants[t]
        work.both.weights[t], work.hurried.weights[t] = objective.weights[t], 1
        hurried = &work.hurried.plants[t]
        hurried.A, hurried.B = nth(work.A, t), nth(work.B, t)
        slow_plant(&objective.plants[t], hurried.growth_limit, hurried)
        # The barrier has to feel every mode.
        hurried.Q = made_definite(hurried.Q, newton.trial.points.P, nth(work.Q, t))
        hurried.X0 = made_definite(hurried.X0, newton.trial.points.P, nth(work.X0, t))


cdef bint meets_decay(const Objective* objective, Matrix free, Newton* newton, Barrier* work) noexcept nogil:
    """By its eigenvalues, as a user would check. Spoils newton.trial."""
    cdef const Model* plant
    cdef int t
    for t in range(objective.count):
        plant = &objective.plants[t]
        close_loop_at(plant, free, &newton.trial.points.loop)
        if not fastest_growth(plant, newton.trial.points.loop.F, &work.spectrum).rate <= plant.growth_limit:
            return False
    return True


cdef double barrier_share(const Barrier* work, const Newton* newton, double* cost) noexcept nogil:
    """Writes the cost without the barrier."""
    cdef double barrier = 0
    cdef int t
    cost[0] = 0
    for t in range(work.hurried.count):
        cost[0] += work.both.weights[t] * newton.current.points[t].cost
        barrier += work.hurried.weights[t] * newton.current.points[work.hurried.count + t].cost
    return barrier / cost[0] if cost[0] > 0 else 0


cdef void scale_barrier(double factor, Barrier* work) noexcept nogil:
    cdef int t
    for t in range(work.hurried.count):
        work.hurried.weights[t] *= factor


cdef Status follow_barrier(
    const Objective* objective, Newton* newton, Barrier* work, double tol, long max_iter, double to_beat
) noexcept nogil:
    """From a newton.current that meets the rate. Leaves the best such gain there, evaluated for the objective."""
    cdef Monitor* monitor = objective.plants.monitor
    cdef long left, last_iteration = monitor.iterations + max_iter
    cdef double cost, share = INFINITY, reached = INFINITY
    cdef Status status = OVERFLOWED
    cdef int t
    if isfinite(evaluate(&work.both, &newton.current, &newton.derivatives)):
        scale_barrier(FIRST_SHARE / (barrier_share(work, newton, &cost) or 1), work)
        share = FIRST_SHARE
    while isfinite(share) and isfinite(evaluate(&work.both, &newton.current, &newton.derivatives)):
        left = last_iteration - monitor.iterations
        status = minimize(&work.both, newton, STAGE_TOL * sqrt(share), min(left, <long> STAGE_ITERATIONS), False)
        if not (has_gain(status) and meets_decay(objective, newton.current.free, newton, work)):
            break
        copy(newton.current.free, work.safe)
        share = barrier_share(work, newton, &cost)
        reached = share if status == SOLVED or not isfinite(reached) else reached
        if share <= LAST_SHARE * tol or monitor.iterations >= last_iteration:
            break
        if status == SOLVED and cost * (1 - MOST_EXCESS * share) > to_beat:
            break
        scale_barrier(FALL, work)
        share *= sqrt(FALL)
    for t in range(objective.count):
        work.hurried.weights[t] = 1
    if not isfinite(reached):
        return OVERFLOWED
    copy(work.safe, newton.current.free)
    evaluate(objective, &newton.current, &newton.derivatives)
    newton.residual = reached
    if reached <= SOLVED_SHARE * tol:
        return SOLVED
    return ITERATION_LIMIT if monitor.iterations >= last_iteration else NO_PROGRESS
