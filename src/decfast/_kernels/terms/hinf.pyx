"""The worst peak gain from w to z, as the limit of the norm of frequency/channels.pyx. The slack is 1 / p.

That norm need not see a pole reach the edge of stability, or a gain run off. So it is followed beside the barrier of
decay.pyx, a quadratic cost that sees both, and that lends it a metric. Where the barrier's cost keeps growing as its
weight falls there is no minimum, and the weight is held once little is left to gain.
"""

from libc.math cimport INFINITY, fabs, sqrt

from ..dense.algebra cimport gemm_nn
from ..dense.matrix cimport copy, nth_struct, reserve_structs
from ..frequency.channels cimport carve_channels, carve_sampled, certify_norm, lay_nodes, sample_norm, settle_on
from ..frequency.slopes cimport carve_slopes, differentiate_norm
from ..optimizer.objective cimport Iterate, carve_objective, first_plant
from ..optimizer.path cimport Review, Smoothing, add_smoothing, clear_path
from ..optimizer.term cimport Kind, Linearization, Metric, Term
from .decay cimport barrier_cost

cdef enum:
    MOST_STAGES = 120
    # The nodes are laid again after this many iterations. A stage that has not ended by then is repeated, this often.
    STAGE_ITERATIONS = 40
    MOST_REPEATS = 3

cdef double FIRST_POWER = 16, RISE = 8, FIRST_SHARE = 0.03
# The norm has long and nearly level valleys, so a stage is solved more closely than that of a quadratic cost.
cdef double STAGE_TOL = 0.04
# With this multiple of the root of the barrier's share in its place, the tolerance is well below that share.
cdef double FEELING = 0.3
# One whose residual is above this multiple of the root of 1 / p has not ended.
cdef double UNSETTLED = 0.1
# A high power makes for short steps. So it waits while the constraints have more than this many times its slack.
cdef double MOST_LEAD = 3.3
# The norm falls by at most this many times the slack on the rest of the way.
cdef double MOST_FALL = 4
# From this power on, a peak that the nodes miss could outweigh the slack.
cdef double CERTIFIED_POWER = 500
# The gain is running off while a lighter barrier raises its cost by the first factor, and it has risen by the second in
# all. It has run off once that is the third, and it goes no further than the fourth.
cdef double RUNNING = 2, FAR = 10, TOO_FAR = 1e3, FURTHEST = 1e4
# What is left to gain by running off is about the barrier's share. This much is not worth larger gains.
cdef double LITTLE_LEFT = 2e-4
# A path is given up unless it leads the best one by the first multiple of the slack. Within the second, it is level.
cdef double LEADING = 0.2, LEVEL = 0.5

cdef Metric NO_METRIC


cdef double evaluate_norm(void* context, const Model* _plant, Matrix free) noexcept nogil:
    cdef Norm* work = <Norm*> context
    return sample_norm(&work.plant, free, work.power, work.trial)


cdef void accept_norm(void* context) noexcept nogil:
    cdef Norm* work = <Norm*> context
    work.current, work.trial = work.trial, work.current


cdef Linearization linearize_norm(void* context, const Model* _plant) noexcept nogil:
    cdef Norm* work = <Norm*> context
    differentiate_norm(&work.plant, work.current, work.power, &work.slopes)
    return Linearization(work.slopes.gradient, NO_METRIC)


cdef void multiply_norm(
    void* context, const Model* _plant, double _tolerance, Matrix direction, Matrix out
) noexcept nogil:
    gemm_nn(direction, (<Norm*> context).slopes.hessian, out)


cdef void form_norm(void* context, const Model* _plant, double _tolerance, Matrix _scratch, Matrix H) noexcept nogil:
    copy((<Norm*> context).slopes.hessian, H)


cdef Kind NORM = Kind(evaluate_norm, accept_norm, linearize_norm, multiply_norm, form_norm, NULL)


cdef void carve_hinf(Hinf* work, Arena* arena, const Model* model, int plants, int w, int z) noexcept nogil:
    cdef Norm stand_in
    cdef Norm* own
    cdef Norm* every = <Norm*> reserve_structs(arena, plants, sizeof(Norm))
    cdef int t
    carve_objective(&work.norms, arena, plants)
    work.norms.borrows_metric = True
    for t in range(plants):
        own = <Norm*> nth_struct(every, t, sizeof(Norm), &stand_in)
        own.current, own.trial = &own.points[0], &own.points[1]
        carve_channels(&own.plant, arena, model, w, z)
        carve_sampled(own.current, arena, model, &own.plant)
        carve_sampled(own.trial, arena, model, &own.plant)
        carve_slopes(&own.slopes, arena, &own.plant)
        if every != NULL:
            work.norms.terms[t] = Term(&NORM, own, NULL, 1)


cdef bint settle_all(Matrix free, Hinf* work) noexcept nogil:
    """False unless the gain stabilizes every plant."""
    cdef Norm* own
    cdef int t
    for t in range(work.norms.count):
        own = norm_of(work, t)
        own.trial.count = 0
        if not settle_on(&own.plant, free, own.current):
            return False
        lay_nodes(&own.plant, own.current)
    return True


cdef double certify_all(Hinf* work) noexcept nogil:
    cdef double worst = 0, peak
    cdef int t
    for t in range(work.norms.count):
        peak = certify_norm(&norm_of(work, t).plant, norm_of(work, t).current)
        worst = max(worst, peak) if peak >= 0 else INFINITY
    return worst


cdef double worst_peak(Matrix free, Hinf* work) noexcept nogil:
    """Certified. Infinite if a loop is unstable, or if nothing could be proved."""
    return certify_all(work) if settle_all(free, work) else INFINITY


cdef void set_power(double power, Objective* staged, Hinf* work) noexcept nogil:
    cdef int t
    staged.power, work.repeats = power, 0
    for t in range(work.norms.count):
        norm_of(work, t).power = power


cdef bint begin_norm(void* context, Objective* staged, Newton* newton) noexcept nogil:
    cdef Hinf* work = <Hinf*> context
    cdef int level
    work.newton, work.stages, work.level, work.peak, work.doubt = newton, 0, 0, INFINITY, INFINITY
    work.runs_off = work.has_run_off = work.is_behind = work.is_level = False
    for level in range(MOST_POWERS):
        work.course.limits[level] = INFINITY
    work.path.stage_tol = STAGE_TOL
    set_power(FIRST_POWER, staged, work)
    return settle_all(newton.current.free, work)


cdef void watch_barrier(const Objective* staged, const Iterate* end, Hinf* work) noexcept nogil:
    cdef Barrier* barrier = work.barrier
    cdef double cost = barrier_cost(barrier, staged, end), weight = barrier.staged.weight, fastest = 0
    cdef bint is_moving
    cdef int t
    for t in range(work.norms.count):
        fastest = max(fastest, norm_of(work, t).current.loops.rate)
    work.least_cost = min(cost, work.least_cost if work.stages else barrier.first_cost)
    if work.stages and weight < work.weight:
        work.runs_off = cost > max(RUNNING * work.course.cost, FAR * work.least_cost)
    if first_plant(staged).growth_limit < INFINITY:  # the cost grows too as a pole nears that limit
        work.runs_off &= fastest * fastest > FAR * work.first_fastest * work.first_fastest
    else:
        work.has_run_off = cost > TOO_FAR * work.least_cost
        work.runs_off |= cost > FURTHEST * work.least_cost
    # Where the gain is on the move, the pull on it is no more than the barrier's share, and a stage has to feel that.
    is_moving = cost > RUNNING * (work.course.cost if work.stages else barrier.first_cost) or work.runs_off
    work.path.stage_tol = min(STAGE_TOL, FEELING * sqrt(weight * cost / end.norm)) if is_moving else STAGE_TOL
    work.first_fastest = work.first_fastest if work.stages else fastest
    work.weight, work.course.cost = weight, cost
    barrier.is_waiting = not work.is_settled
    barrier.is_held = work.runs_off and (weight * cost < LITTLE_LEFT * end.norm or cost > FURTHEST * work.least_cost)
    work.has_run_off |= barrier.is_held


cdef void compare_courses(double power, const Iterate* end, Hinf* work) noexcept nogil:
    """Most starts lead to the same minimum, which shows long before the dear last stages.

    A path that is level with far smaller gains goes on.
    """
    cdef double share = (end.cost - end.norm) / end.norm, slack = max(1 / power, share)
    cdef double limit = end.norm * (1 - min(share, 0.5)), best = work.best.limits[work.level]
    work.course.limits[work.level] = limit
    if work.has_rival and work.level and work.is_settled and share * power < MOST_LEAD:
        work.is_level = limit < best * (1 + LEVEL * slack)
        work.is_behind = limit > best * (1 - LEADING * slack)
        work.is_behind &= not (work.is_level and TOO_FAR * work.course.cost < work.best.cost)


cdef Review review_norm(void* context, const Objective* staged, const Iterate* end) noexcept nogil:
    cdef Hinf* work = <Hinf*> context
    cdef double slack = 1 / staged.power, earlier = work.peak
    work.is_settled = work.repeats >= MOST_REPEATS or work.newton.residual ** 2 <= UNSETTLED * UNSETTLED * slack
    watch_barrier(staged, end, work)
    work.stages += 1
    if end.norm == 0:
        return Review(0, 0, True, True)
    compare_courses(staged.power, end, work)
    if staged.power > CERTIFIED_POWER and not work.is_behind:
        work.peak = certify_all(work)
        slack = max(slack, min(work.peak / end.norm - 1, 1 / FIRST_POWER))
        work.doubt = max(slack, fabs(earlier / work.peak - 1))
    if work.barrier.is_held and slack < LITTLE_LEFT:
        slack = 0
    return Review(slack, end.norm * (1 - MOST_FALL * slack), True, work.is_behind or work.stages >= MOST_STAGES)


cdef void raise_power(void* context, Objective* staged, const Iterate* end, double goal) noexcept nogil:
    cdef Hinf* work = <Hinf*> context
    cdef bint is_ahead = staged.power * (end.cost - end.norm) > MOST_LEAD * end.norm and not work.barrier.is_held
    cdef int t
    for t in range(work.norms.count):
        lay_nodes(&norm_of(work, t).plant, norm_of(work, t).current)
    if not work.is_settled:
        work.repeats += 1
    elif staged.power * goal < 1 and not is_ahead and work.level < MOST_POWERS - 1:
        set_power(RISE * staged.power, staged, work)
        work.level += 1


cdef void aim_at_peak(Path* path, const Objective* costs, Barrier* barrier, Hinf* work) noexcept nogil:
    """Begin a path with the norms in place of these costs. The barrier is to be its last smoothing."""
    cdef int t
    for t in range(costs.count):
        work.norms.terms[t].plant = costs.terms[t].plant
    work.path, work.barrier, barrier.first_share = path, barrier, FIRST_SHARE
    clear_path(path, &work.norms)
    path.early_iterations = path.late_iterations = STAGE_ITERATIONS
    add_smoothing(path, Smoothing(work, begin_norm, review_norm, raise_power), NULL)
