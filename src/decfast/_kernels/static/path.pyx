"""Problems that are not smooth, as a sequence of ones that are: a decay rate, and the worst of several costs.

From stage to stage the barrier falls and the power of the norm rises. What is left of either is the slack: the
barrier's share of the cost, or one over the power. The cost is above its minimum by a small multiple of that.
"""

from libc.math cimport INFINITY, isfinite, sqrt

from ..dense.matrix cimport copy
from ..monitor cimport Monitor
from ..outcome cimport ITERATION_LIMIT, NO_PROGRESS, OVERFLOWED, SOLVED, has_gain
from .decay cimport meets_decay
from .newton cimport minimize
from .objective cimport evaluate

cdef enum:
    STAGE_ITERATIONS = 200

# The barrier's first share, and the factor by which its weight falls. Its share falls by about the root of that.
cdef double FIRST_SHARE = 0.3
cdef double FALL = 0.03
cdef double RISE = 8
# A stage is solved to this multiple of the root of its slack, so that its error is far below the slack itself.
cdef double STAGE_TOL = 0.1
# The last slack, as a multiple of tol. Poles meet as they are pushed to the edge, and rounding then soon hides it.
cdef double LAST_SLACK = 10
# Where it does, the result still counts as solved within this multiple of tol.
cdef double SOLVED_SLACK = 100
# No slack below this survives rounding.
cdef double LEAST_SLACK = 1e-10
# A start is given up once it cannot beat the best by falling this many times its slack.
cdef double MOST_EXCESS = 12


cdef inline double barrier_share(const Newton* newton) noexcept nogil:
    return newton.current.cost / newton.current.norm - 1 if newton.current.norm > 0 else 0


cdef void scale_barriers(double factor, Objective* staged) noexcept nogil:
    cdef int t
    for t in range(staged.count - staged.barriers, staged.count):
        staged.weights[t] *= factor


cdef double begin_path(Objective* staged, Newton* newton) noexcept nogil:
    """Returns the first slack."""
    cdef double barrier = 0
    cdef int t
    staged.power = 1
    if not isfinite(evaluate(staged, &newton.current, &newton.derivatives)):
        return INFINITY
    for t in range(staged.count - staged.barriers, staged.count):
        barrier += newton.current.points[t].cost
    if barrier > 0 and newton.current.norm > 0:
        scale_barriers(FIRST_SHARE * newton.current.norm / barrier, staged)
    return FIRST_SHARE


cdef Status follow_path(Path* path, Newton* newton, const Options* options, double to_beat) noexcept nogil:
    """From a newton.current that meets any rate. Leaves the best gain there, evaluated, with the slack as residual."""
    cdef Objective* staged = &path.barrier.both if path.barrier != NULL else path.objective
    cdef Monitor* monitor = staged.plants.monitor
    cdef long most, last_iteration = monitor.iterations + options.max_iter
    cdef double slack = begin_path(staged, newton), reached = INFINITY
    cdef double goal = max(LAST_SLACK * options.tol, LEAST_SLACK)
    cdef Status status
    cdef bint is_mean
    cdef int t
    while isfinite(slack) and isfinite(evaluate(staged, &newton.current, &newton.derivatives)):
        most = min(last_iteration - monitor.iterations, <long> STAGE_ITERATIONS)
        # The mean is solved in full: where the plants' costs are equal at its minimum, that is the answer.
        is_mean = path.barrier == NULL and staged.power == 1
        status = minimize(staged, newton, options.tol if is_mean else STAGE_TOL * sqrt(slack), most, is_mean)
        if not has_gain(status):
            break
        if path.barrier != NULL and not meets_decay(path.objective, newton.current.free, newton, path.barrier):
            break
        copy(newton.current.free, path.safe)
        slack = max(barrier_share(newton), path.to_worst / staged.power)
        reached = slack if status == SOLVED or not isfinite(reached) else reached
        if slack <= goal or monitor.iterations >= last_iteration:
            break
        if status == SOLVED and newton.current.norm * (1 - MOST_EXCESS * slack) > to_beat:
            break
        if barrier_share(newton) > goal:
            scale_barriers(FALL, staged)
        if path.to_worst and staged.power * goal < 1:
            staged.power *= RISE
        slack *= sqrt(FALL)
    for t in range(staged.count - staged.barriers, staged.count):
        staged.weights[t] = 1
    path.objective.power = staged.power
    if not isfinite(reached):
        return OVERFLOWED
    copy(path.safe, newton.current.free)
    evaluate(path.objective, &newton.current, &newton.derivatives)
    newton.residual = reached
    if reached <= SOLVED_SLACK * options.tol:
        return SOLVED
    return ITERATION_LIMIT if monitor.iterations >= last_iteration else NO_PROGRESS
