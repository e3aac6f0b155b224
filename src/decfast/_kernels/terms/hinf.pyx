"""The worst peak gain from w to z, as the limit of the norm of frequency/channels.pyx. The slack is 1 / p.

That norm need not see a pole reach the edge of stability, or a gain run off. So it is followed beside the barrier of
decay.pyx, a quadratic cost that sees both, and that lends it a metric. Where the barrier's cost keeps growing as its
weight falls there is no minimum, and the weight is held once little is left to gain.
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcmp

from ..dense.algebra cimport gemm_nn
from ..dense.matrix cimport at, copy, nth_struct, reserve_structs, take
from ..frequency.channels cimport (
    carve_channels, carve_sampled, certify_norm, lay_nodes, sample_norm, settle_on, tilt_factor,
)
from ..frequency.slopes cimport carve_slopes, differentiate_norm
from ..optimizer.objective cimport Iterate, carve_objective, first_plant
from ..optimizer.path cimport Review, Smoothing, add_smoothing, clear_path, follow_path
from ..optimizer.term cimport Kind, Linearization, Metric, Term
from ..outcome cimport ITERATION_LIMIT, NO_MINIMUM, UNSOLVED, History, has_gain
from .decay cimport barrier_cost, carve_lagged, lag_hessian

cdef enum:
    MOST_STAGES = 120
    # The nodes are laid again after this many iterations. A stage that has not ended by then is repeated, this often.
    STAGE_ITERATIONS = 40
    MOST_REPEATS = 3
    RECENT = 10  # iterations, by which its progress is judged

cdef double FIRST_POWER = 20, RISE = 8, FIRST_SHARE = 0.03
# The norm has long and nearly level valleys, so a stage is solved more closely than that of a quadratic cost.
cdef double STAGE_TOL = 0.04
# With this multiple of the root of the barrier's share in its place, the tolerance is well below that share.
cdef double FEELING = 0.3
# One whose residual is above the first multiple of the root of 1 / p has not ended, unless it has recently gained less
# than the second multiple of 1 / p. It is then creeping along a curved valley, and the steps to come are as short.
cdef double UNSETTLED = 0.1, CREEPING = 0.06
# Its slack is then at least this multiple of tol, which is too much for the path to end there.
cdef double UNFINISHED = 20
# A high power makes for short steps. So it waits while the constraints have more than this many times its slack.
cdef double MOST_LEAD = 3.3
# The norm falls by at most this many times the slack on the rest of the way.
cdef double MOST_FALL = 4
# From this power on, a peak that the nodes miss could outweigh the slack.
cdef double CERTIFIED_POWER = 500
# The gain is running off while a lighter barrier raises its cost by the first factor, and it has risen by the second in
# all. It goes no further than the third while the barrier has a large share, and never past the fourth.
cdef double RUNNING = 2, FAR = 10, VERY_FAR = 1e4, FURTHEST = 1e6
# With that share, the norm is falling like a power of the gain.
cdef double LARGE_SHARE = 0.05
# What is left to gain by running off is about the barrier's share. This much is not worth larger gains.
cdef double LITTLE_LEFT = 2e-4
# A path is given up unless it leads the best one by the first multiple of the slack. Within the second, it is level.
cdef double LEADING = 0.2, LEVEL = 0.5
# A level one goes on if its barrier costs this many times less.
cdef double FAR_SMALLER = 1e3

cdef Metric NO_METRIC


cdef double evaluate_norm(void* context, const Model* _plant, Matrix free) noexcept nogil:
    cdef Norm* work = <Norm*> context
    cdef double norm = sample_norm(&work.plant, free, work.power, work.trial)
    return norm * tilt_factor(&work.plant, work.trial) if norm < INFINITY else norm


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
    work.norms.borrows_metric, work.certified = True, take(arena, 1, model.pattern.count)
    for t in range(plants):
        own = <Norm*> nth_struct(every, t, sizeof(Norm), &stand_in)
        own.current, own.trial = &own.points[0], &own.points[1]
        carve_channels(&own.plant, arena, model, w, z)
        carve_sampled(own.current, arena, model, &own.plant)
        carve_sampled(own.trial, arena, model, &own.plant)
        carve_slopes(&own.slopes, arena, &own.plant)
        carve_lagged(&own.barrier, arena, model)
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


cdef double certify_all(Matrix free, Hinf* work) noexcept nogil:
    """Of the current gain."""
    cdef Norm* own
    cdef double peak
    cdef int t
    work.peak = 0
    copy(free, work.certified)
    for t in range(work.norms.count):
        own = norm_of(work, t)
        peak = certify_norm(&own.plant, own.current) * tilt_factor(&own.plant, own.current)
        work.peak = max(work.peak, peak) if peak >= 0 else INFINITY
    return work.peak


cdef double worst_peak(Matrix free, Hinf* work) noexcept nogil:
    """Certified. Infinite if a loop is unstable, or if nothing could be proved."""
    if work.peak < INFINITY and memcmp(free.data, work.certified.data, free.cols * sizeof(double)) == 0:
        return work.peak
    return certify_all(free, work) if settle_all(free, work) else INFINITY


cdef void set_power(double power, Objective* staged, Hinf* work) noexcept nogil:
    cdef int t
    staged.power, work.repeats = power, 0
    for t in range(work.norms.count):
        norm_of(work, t).power = power


cdef bint begin_norm(void* context, Objective* staged, Newton* newton) noexcept nogil:
    cdef Hinf* work = <Hinf*> context
    cdef int level, t
    work.newton, work.stages, work.level, work.peak, work.doubt = newton, 0, 0, INFINITY, INFINITY
    work.runs_off = work.is_behind = work.is_level = False
    for t in range(work.norms.count):
        work.barrier.staged[t] = work.barrier.shifted.terms[t]
        lag_hessian(&work.barrier.staged[t], &norm_of(work, t).barrier)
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
    work.left = weight * cost / end.norm
    work.least_cost = min(cost, work.least_cost if work.stages else barrier.first_cost)
    if work.stages and weight < work.weight:
        work.runs_off = cost > max(RUNNING * work.course.cost, FAR * work.least_cost)
    if first_plant(staged).growth_limit < INFINITY:  # the cost grows too as a pole nears that limit
        work.runs_off &= fastest * fastest > FAR * work.first_fastest * work.first_fastest
    # Where the gain is on the move, the pull on it is no more than the barrier's share, and a stage has to feel that.
    is_moving = cost > RUNNING * (work.course.cost if work.stages else barrier.first_cost) or work.runs_off
    work.path.stage_tol = min(STAGE_TOL, FEELING * sqrt(work.left)) if is_moving else STAGE_TOL
    work.first_fastest = work.first_fastest if work.stages else fastest
    work.weight, work.course.cost = weight, cost
    barrier.is_waiting = not work.is_settled
    barrier.is_held = work.runs_off and (
        work.left < LITTLE_LEFT or cost > (VERY_FAR if work.left > LARGE_SHARE else FURTHEST) * work.least_cost
    )


cdef void compare_courses(double power, const Iterate* end, Hinf* work) noexcept nogil:
    """Most starts lead to the same minimum, which shows long before the dear last stages.

    A path that is level with far smaller gains goes on.
    """
    cdef double share = (end.cost - end.norm) / end.norm, slack = max(1 / power, share)
    cdef double limit = end.norm * (1 - min(share, 0.5)), best = work.best.limits[work.level]
    cdef double fall = min(1, end.norm / work.norm) if work.stages > 1 else 0
    work.course.limits[work.level], work.norm = limit, end.norm
    if work.has_rival and not work.is_settled:  # two more stages like this one would not bring it near
        work.is_level, work.is_behind = False, limit * fall * fall > best * (1 + MOST_FALL / power)
    if work.has_rival and work.level and work.is_settled and share * power < MOST_LEAD:
        work.is_level = limit < best * (1 + LEVEL * slack)
        work.is_behind = limit > best * (1 - LEADING * slack)
        work.is_behind &= not (work.is_level and FAR_SMALLER * work.course.cost < work.best.cost)


cdef bint has_ended(const Newton* newton, double slack) noexcept nogil:
    cdef const History* history = &newton.history
    cdef double cost = newton.current.cost
    if history.length > RECENT and at(history.rows, history.length - 1 - RECENT, 0)[0] < (1 + CREEPING * slack) * cost:
        return True
    return newton.residual ** 2 <= UNSETTLED * UNSETTLED * slack


cdef Review review_norm(void* context, const Objective* staged, const Iterate* end) noexcept nogil:
    cdef Hinf* work = <Hinf*> context
    cdef double slack = 1 / staged.power, earlier = work.peak
    work.is_settled = work.repeats >= MOST_REPEATS or has_ended(work.newton, slack)
    watch_barrier(staged, end, work)
    work.stages += 1
    if end.norm == 0:
        return Review(0, 0, True, True)
    compare_courses(staged.power, end, work)
    if staged.power > CERTIFIED_POWER and not work.is_behind:
        slack = max(slack, min(certify_all(end.free, work) / end.norm - 1, 1 / FIRST_POWER))
        work.doubt = max(slack, fabs(earlier / work.peak - 1))
    if work.barrier.is_held and slack < LITTLE_LEFT:
        slack = 0
    if not work.is_settled:
        slack = max(slack, UNFINISHED * work.tol)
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
    work.path, work.barrier, work.peak, barrier.first_share = path, barrier, INFINITY, FIRST_SHARE
    clear_path(path, &work.norms)
    path.early_iterations = path.late_iterations = STAGE_ITERATIONS
    add_smoothing(path, Smoothing(work, begin_norm, review_norm, raise_power), NULL)


cdef Status follow_norms(
    Newton* newton, const Options* options, double to_beat, bint has_rival, Hinf* work
) noexcept nogil:
    """As `follow_path`. One that trails its rival has no gain. A held barrier's share is the residual."""
    work.has_rival, work.tol = has_rival, options.tol
    cdef Status status = follow_path(work.path, newton, options, to_beat)
    if work.is_behind:
        work.path.has_met_rival = work.is_level
        return UNSOLVED
    newton.residual = min(newton.residual, work.doubt)
    if has_gain(status) and status != ITERATION_LIMIT and work.barrier.is_held:
        newton.residual = work.left
        return NO_MINIMUM
    return status
