"""The best constant gain: descents from as many starts as the problem seems to need."""

from libc.math cimport INFINITY, isfinite, sqrt

from ..dense.algebra cimport combine
from ..dense.matrix cimport at, copy, row, set_zero, take
from ..equations.floor cimport MAX_LIGHTENINGS, is_unbounded, lighter_floor
from ..equations.scaling cimport Scaling, measure_units, set_unit_gain
from ..equations.limits cimport is_limited, meet_limits
from ..equations.model cimport before_slowing, gather, is_centralized, scatter
from ..equations.modes cimport carve_modes, has_unstable_fixed_mode
from ..equations.steady cimport in_steady_state
from ..equations.trust cimport Estimate, is_better, is_trusted
from ..monitor cimport Monitor, interrupted
from ..outcome cimport NO_MINIMUM, NO_PROGRESS, NONE_FOUND, OVERFLOWED, SOLVED, UNSTABLE_FIXED_MODE, Status, has_gain, record
from ..random cimport uniform
from ..scalars cimport exp
from .projections cimport BUILT_IN_STARTS, is_nearly_centralized
from .decay cimport carve_barrier, meets_decay, set_barrier
from .design cimport carve_design, cost_as_given, set_floor
from .filters cimport Scales, clear_states, wake_states
from .newton cimport carve_newton, minimize
from .objective cimport evaluate
from .path cimport follow_path
from .policy cimport EASY_DESCENT, is_biased, is_easy, is_magnified
from .riccati cimport solve_riccati_from
from .search cimport ENOUGH_AGREEMENT, accept_lighter, begin_search, conclude, has_found, keep, offer
from .stabilize cimport carve_stabilizer, reset_stabilizer, stabilize
from .starts cimport add_random, carve_starts, find_starts
from .valleys cimport carve_valleys, find_valleys

cdef enum:
    # Random starts: the most by default to improve on a gain. To find any at all, there are this many weighted ones
    # for each of up to four free entries, and twice as many neutral ones.
    RESTARTS_TO_IMPROVE = 8
    RESTARTS_TO_STABILIZE = 4
    # A survey of other valleys adds up to this many random starts, and gives each descent this many iterations in
    # which to beat the best.
    SURVEY_STARTS = 3
    SURVEY_ITERATIONS = 30
    # Enough for a gain to grow to any finite minimum once firming is removed.
    UNFIRMED_ITERATIONS = 200

# The effort for each plant, about a second's, after which no start is added merely to improve on a gain. Each kind
# of random start may spend as much on finding any gain.
cdef double BUDGET = 1.5e10
# A survey spends this effort on samples, under a millisecond's, and twice as much again on descents to this tolerance.
cdef double SURVEY_EFFORT = 1e7
cdef double SURVEY_TOL = 1e-2
# A fall of the cost below this share may be rounding. One to below the second leaves no cost, which takes infinite gains.
cdef double LEAST_FALL = 1e-10
cdef double VANISHED = 1e-20
cdef double PLATEAU = 1e-2
# Random starts range over this many factors of e, either way, around the size of the centralized gain.
cdef double SIZE_RANGE = 2
# Neutral ones range over this many around the unit gain, except that the first is nearly zero.
cdef double NEUTRAL_RANGE = 4
cdef double NEARLY_ZERO = 1e-3
# Two descents along a path of smooth problems end this close at one minimum.
cdef double SAME_ON_A_PATH = 1e-4
# An unstable built-in start is shaken by this share of its size, or descent could never leave a symmetry.
cdef double JITTER = 0.02


cdef void carve_static(Static* work, Arena* arena, const Model* model, int plants, int history_rows) noexcept nogil:
    cdef int p = model.pattern.count
    work.K0, work.gain, work.unit_gain = take(arena, 1, p), take(arena, 1, p), take(arena, 1, p)
    work.base, work.path.safe = take(arena, 1, p), take(arena, 1, p)
    work.search.history.rows = take(arena, history_rows, 2)
    carve_design(&work.design, arena, model, plants)
    carve_starts(&work.starts, arena, model)
    carve_valleys(&work.valleys, arena, model)
    carve_newton(&work.newton, arena, model, 2 * plants if work.has_decay else plants, history_rows)
    if work.has_decay:
        carve_barrier(&work.barrier, arena, model, plants)
    cdef size_t used = arena.used
    carve_stabilizer(&work.stabilizer, arena, model, plants)
    carve_modes(&work.modes, arena, model)
    arena.spare += arena.used - used


cdef inline Monitor* monitor_of(const Static* work) noexcept nogil:
    return work.design.given.plants.monitor


cdef inline bint is_stable(Static* work) noexcept nogil:
    return isfinite(evaluate(work.feasible, &work.newton.current, &work.newton.derivatives))


cdef bint is_plain_lqr(const Static* work) noexcept nogil:
    cdef const Model* plant = work.design.given.plants
    return work.design.given.count == 1 and is_centralized(plant) and not is_limited(plant)


cdef inline Status run_newton(Static* work) noexcept nogil:
    if work.path.barrier != NULL or work.path.to_worst:
        return follow_path(&work.path, &work.newton, &work.options, work.search.best_cost)
    # LQR has one stationary point, and so no saddle, where a positive floor leaves no state unexcited.
    cdef bint has_no_saddle = is_plain_lqr(work) and work.options.floor > 0 and not work.feasible.plants.controller_states
    cdef bint confirm = not (work.rough or has_no_saddle)
    return minimize(&work.design.floored, &work.newton, work.options.tol, work.options.max_iter, confirm)


cdef inline void take_gain(Static* work) noexcept nogil:
    copy(work.newton.current.free, work.gain)
    work.firming = work.design.firming


cdef bint is_promising(Static* work) noexcept nogil:
    cdef long most = min(work.options.max_iter, <long> SURVEY_ITERATIONS)
    minimize(&work.design.floored, &work.newton, max(work.options.tol, SURVEY_TOL), most, False)
    return work.newton.current.cost < work.search.best_cost * (1 - work.search.same)


cdef void descend(Static* work) noexcept nogil:
    """From newton.current, which is stable and evaluated."""
    cdef Newton* newton = &work.newton
    if work.is_surveying and not work.path.to_worst and not is_promising(work):
        return
    cdef Status status = run_newton(work)
    if not has_gain(status):
        return
    cdef double score = newton.current.cost
    cdef Estimate estimate = cost_as_given(&work.design, newton, not work.rough)
    if offer(&work.search, status, score, estimate, newton.residual, &newton.history):
        take_gain(work)


cdef void descend_from_anywhere(Static* work, const Scaling* scaling) noexcept nogil:
    """From newton.current.free, which need not stabilize or keep to the limits."""
    meet_limits(work.feasible.plants, work.newton.current.free)
    work.start_count += 1
    if is_stable(work) or stabilize(work.feasible, scaling, &work.newton, &work.stabilizer):
        descend(work)


cdef const Scaling* scaling_of(Static* work) noexcept nogil:
    """Measured on first use, which an easy problem never comes to."""
    if not work.has_scaling:
        measure_units(work.design.given.plants, &work.modes.spectrum, &work.modes.scaling)
        set_unit_gain(work.design.given.plants, &work.modes.scaling, False, work.unit_gain)
        work.has_scaling = True
    return &work.modes.scaling


cdef Matrix spread_of_gains(Static* work) noexcept nogil:
    """For each free entry, a size at which it matters. Only after a search from the solver's own starts."""
    cdef int a
    for a in range(work.unit_gain.cols):
        if not 0 < at(work.starts.spread, 0, a)[0] < INFINITY:
            scaling_of(work)
            at(work.starts.spread, 0, a)[0] = at(work.unit_gain, 0, a)[0]
    return work.starts.spread


cdef void descend_from_built_in(Static* work, int rank) noexcept nogil:
    cdef int index = work.starts.order[rank]
    copy(row(work.starts.projections.gains, index), work.newton.current.free)
    # The first is evaluated already.
    if isfinite(work.starts.projections.costs[index]) and (rank == 0 or is_stable(work)):
        work.start_count += 1
        descend(work)
    else:
        add_random(spread_of_gains(work), JITTER, &work.weighted.state, work.newton.current.free)
        descend_from_anywhere(work, NULL)


cdef void start_with_filters(Static* work, Restarts* kind, double size) noexcept nogil:
    """From the base, by turns with its own states and with new ones. The first start costs what the base does."""
    cdef const Model* plant = work.feasible.plants
    cdef Matrix free = work.newton.current.free
    cdef Scales scales = work.starts.scales
    cdef const Scaling* scaling
    cdef bint is_first = work.has_base and kind == &work.weighted and kind.count == 0
    if kind == &work.neutral or not scales.fastest > 0:
        scaling = scaling_of(work)
        scales = Scales(scaling.inputs, scaling.outputs, scaling.rate * exp(-NEUTRAL_RANGE), scaling.rate)
    if work.has_base and kind == &work.weighted:
        copy(work.base, free)
    if not work.has_base or kind == &work.neutral or kind.count % 2:
        clear_states(plant, free)
    wake_states(plant, &scales, 0 if is_first else size / 2, &kind.state, work.newton.current.points.loop.K, free)


cdef void descend_from_random(Static* work, Restarts* kind) noexcept nogil:
    cdef double before = monitor_of(work).effort, size = uniform(&kind.state)
    cdef const Scaling* scaling = NULL
    set_zero(work.newton.current.free)
    if kind == &work.neutral:
        scaling = scaling_of(work)
        size = exp(NEUTRAL_RANGE * size) if kind.count else NEARLY_ZERO
        add_random(work.unit_gain, size, &kind.state, work.newton.current.free)
    else:
        size = exp(SIZE_RANGE * size)
        add_random(spread_of_gains(work), size, &kind.state, work.newton.current.free)
    if work.feasible.plants.controller_states:
        start_with_filters(work, kind, size)
    descend_from_anywhere(work, scaling)
    kind.count += 1
    kind.effort += monitor_of(work).effort - before


cdef inline bint is_rugged(const Model* plant) noexcept nogil:
    """Bounds and controllers' states bring minima of their own, of which a quick descent is no sign."""
    return plant.has_bounds or plant.controller_states


cdef inline bint has_idle_optimum(const Static* work) noexcept nogil:
    """Many starts end where a controller's state has become of no use, which shows as a descent that stalls."""
    return work.feasible.plants.controller_states and work.search.outcome.status == NO_PROGRESS


cdef bint wants_to_improve(const Static* work) noexcept nogil:
    if work.options.restarts >= 0:
        return True
    return (
        not work.rough
        and (monitor_of(work).iterations > EASY_DESCENT or is_rugged(work.feasible.plants))
        and not is_nearly_centralized(&work.starts.projections, work.search.best_cost)
        and (work.search.agreeing < ENOUGH_AGREEMENT or has_idle_optimum(work))
        and monitor_of(work).effort < BUDGET * work.design.given.count
    )


cdef bint has_room(const Static* work, const Restarts* kind) noexcept nogil:
    """Whether another start of this kind is due. The first neutral one always is, while there is no gain."""
    if interrupted(monitor_of(work)):
        return False
    if kind == &work.neutral and (has_found(&work.search) or kind.count == 0):
        return not has_found(&work.search)
    cdef long count = kind.count - (0 if work.starts.projections.count else <int> BUILT_IN_STARTS)  # these stand in for them
    if work.options.restarts >= 0:
        return count < work.options.restarts
    if has_found(&work.search):
        return count < RESTARTS_TO_IMPROVE and wants_to_improve(work)
    cdef int most = RESTARTS_TO_STABILIZE * min(work.gain.cols, 4) * (2 if kind == &work.neutral else 1)
    return not work.rough and kind.count < most and kind.effort < BUDGET * work.design.given.count


cdef bint wants_a_survey(const Static* work) noexcept nogil:
    """It is for problems so small that a descent fits in its effort."""
    cdef const Monitor* monitor = monitor_of(work)
    cdef double best = work.search.best_cost
    return (
        not (work.rough or work.options.restarts >= 0 or work.path.barrier != NULL or is_plain_lqr(work))
        and not (work.start_count == 1 and is_easy(monitor.iterations, best, work.starts.projections.bound))
        and not is_nearly_centralized(&work.starts.projections, best)
        and monitor.effort * EASY_DESCENT < 2 * SURVEY_EFFORT * work.design.given.count * (monitor.iterations + 1)
    )


cdef void survey(Static* work) noexcept nogil:
    """A quick look at other valleys, and again around each better minimum that it finds."""
    cdef Monitor* monitor = monitor_of(work)
    cdef double best = INFINITY, effort = SURVEY_EFFORT * work.design.given.count, last_effort
    cdef int index
    work.is_surveying, work.valleys.random_state = True, work.options.seed
    while work.search.best_cost < 0.99 * best:
        best = work.search.best_cost
        find_valleys(work.feasible, work.gain, spread_of_gains(work), effort, &work.newton, &work.valleys)
        last_effort = monitor.effort + 2 * effort
        for index in range(work.valleys.count + SURVEY_STARTS * (3 if work.feasible.plants.controller_states else 1)):
            if monitor.effort > last_effort or interrupted(monitor):
                break
            if index < work.valleys.count:
                copy(row(work.valleys.gains, index), work.newton.current.free)
                descend_from_anywhere(work, NULL)
            else:
                descend_from_random(work, &work.weighted)
    work.is_surveying = False


cdef bint any_has_unstable_fixed_mode(Static* work) noexcept nogil:
    cdef int t
    work.has_scaling = False  # each plant's takes the place of the first's
    for t in range(work.feasible.count):
        if has_unstable_fixed_mode(&work.feasible.plants[t], &work.modes):
            return True
    return False


cdef void search_from_own_starts(Static* work) noexcept nogil:
    cdef int rank
    work.starts.projections.any_will_do = work.rough
    find_starts(work.feasible, &work.newton, &work.starts)
    work.feasible.plants.cayley_shift = work.starts.shift
    if work.path.barrier != NULL:  # the shifted plant's cost says nothing of how low the true one can be
        work.starts.projections.bound = INFINITY
    if work.starts.projections.count:
        descend_from_built_in(work, 0)
    else:
        descend_from_random(work, &work.weighted)
    # Asked only after a failure, since it takes a score of eigenvalue problems.
    if not has_found(&work.search) and any_has_unstable_fixed_mode(work):
        work.search.outcome.status = UNSTABLE_FIXED_MODE
        return
    for rank in range(1, work.starts.projections.count):
        if not interrupted(monitor_of(work)) and (not has_found(&work.search) or wants_to_improve(work)):
            descend_from_built_in(work, rank)
    while has_room(work, &work.neutral) or has_room(work, &work.weighted):
        if has_room(work, &work.neutral):
            descend_from_random(work, &work.neutral)
        if has_room(work, &work.weighted):
            descend_from_random(work, &work.weighted)
    if not has_found(&work.search):
        work.search.outcome.growth = work.stabilizer.least_growth
        if work.stabilizer.has_overflowed:
            work.search.outcome.status = OVERFLOWED
    elif wants_a_survey(work):
        survey(work)


cdef void continue_by_riccati(Static* work, Matrix free) noexcept nogil:
    """Without a pattern, the Riccati equation goes on where rounding has hidden the gradient."""
    cdef const Model* plant = work.design.floored.plants
    cdef Newton* newton = &work.newton
    scatter(&plant.pattern, free, newton.current.points.loop.K)
    cdef Estimate floored = solve_riccati_from(plant, &work.starts.riccati, newton.current.points.loop.K)
    if not isfinite(floored.cost):
        return
    gather(&plant.pattern, work.starts.riccati.gain, newton.current.free)
    is_stable(work)
    cdef Estimate estimate = cost_as_given(&work.design, newton, True)
    cdef double residual = sqrt(floored.doubt)
    cdef Status status = SOLVED if residual <= work.options.tol else NO_PROGRESS
    if status == SOLVED or is_better(estimate, work.search.estimate):
        newton.history.length = 0
        record(&newton.history, floored.cost, residual)
        keep(&work.search, status, floored.cost, estimate, residual, &newton.history)
        take_gain(work)


cdef bint needs_riccati(const Static* work) noexcept nogil:
    cdef Status status = work.search.outcome.status
    if work.rough or not is_plain_lqr(work):
        return False
    return status in (NO_PROGRESS, NONE_FOUND) or (status == SOLVED and not is_trusted(work.search.estimate))


cdef void lighten_floor(Static* work) noexcept nogil:
    """Go on from the best gain under a lower floor, where the floor has cost it much."""
    cdef Search* search = &work.search
    cdef Newton* newton = &work.newton
    cdef double share, kept, score
    cdef Estimate estimate
    cdef Status status
    cdef int _round
    for _round in range(MAX_LIGHTENINGS):
        kept = work.design.share
        share = lighter_floor(kept, work.options.floor, search.best_cost, search.estimate.cost)
        if not share < kept:
            return
        set_floor(&work.design, share, True)
        copy(work.gain, newton.current.free)
        status = run_newton(work) if is_stable(work) else OVERFLOWED
        score, estimate = newton.current.cost, cost_as_given(&work.design, newton, True)
        if not has_gain(status) or not accept_lighter(search, status, score, estimate, newton.residual, &newton.history):
            set_floor(&work.design, kept, True)
            return
        take_gain(work)


cdef void resize_floor(Static* work) noexcept nogil:
    """Lower a magnified floor to the share that was asked for, if that only polishes the gain."""
    cdef Search* search = &work.search
    cdef Newton* newton = &work.newton
    cdef double kept = work.design.share, cost = search.estimate.cost, floor = work.options.floor
    cdef long max_iter = work.options.max_iter
    if not (work.design.given.plants.continuous and kept and cost > 0 and is_magnified(search.best_cost, cost, floor)):
        return
    set_floor(&work.design, kept * floor * cost / (search.best_cost - cost), True)
    copy(work.gain, newton.current.free)
    work.options.max_iter = min(max_iter, 4)
    cdef Status status = run_newton(work) if is_stable(work) else OVERFLOWED
    work.options.max_iter = max_iter
    cdef double score = newton.current.cost
    cdef Estimate estimate = cost_as_given(&work.design, newton, True)
    if status == SOLVED and is_trusted(estimate) and estimate.cost < cost:
        keep(search, status, score, estimate, newton.residual, &newton.history)
        take_gain(work)
    else:
        set_floor(&work.design, kept, True)


cdef double cost_between(Static* work, Matrix other, double share) noexcept nogil:
    """At this share of the way from newton.current to the other gain."""
    combine(1 - share, work.newton.current.free, share, other, work.newton.trial.free)
    meet_limits(work.design.floored.plants, work.newton.trial.free)
    return evaluate(&work.design.floored, &work.newton.trial, &work.newton.derivatives)


cdef bint is_on_plateau(Static* work, Matrix other, double flat) noexcept nogil:
    """Whether the cost has fallen from the other gain to newton.current, but by next to nothing in the second half.

    Around a minimum that half has a quarter of the fall. Toward an infimum at infinity it has none.
    """
    cdef double cost = work.newton.current.cost, fall = cost_between(work, other, 1) - cost
    return fall > LEAST_FALL * cost and cost_between(work, other, 0.5) - cost < min(PLATEAU * fall, flat * cost)


cdef bint has_run_off(Static* work, Status status) noexcept nogil:
    """Whether the descent from work.gain to newton.current was one toward infinite gains."""
    cdef const Model* plant = work.design.given.plants
    cdef Matrix without = work.valleys.sample
    cdef double flat = 100 * max(work.options.tol * work.options.tol, LEAST_FALL)
    cdef int a, i
    if not has_gain(status) or work.newton.current.cost < VANISHED * work.search.best_cost:
        return True
    if is_on_plateau(work, work.gain, flat if status == SOLVED else INFINITY):
        return True
    for i in range(plant.m):  # firming may have been too weak to stop an input in the first place
        if at(plant.R, i, i)[0] <= 0 and is_unbounded(plant, i):
            for a in range(without.cols):
                without.data[a] = 0 if plant.pattern.rows[a] == i else work.newton.current.free.data[a]
            if is_on_plateau(work, without, flat):
                return True
    return False


cdef void remove_firming(Static* work) noexcept nogil:
    """Go on from the best gain with the weights as given, where firming them may have held it back."""
    cdef Newton* newton = &work.newton
    cdef long max_iter = work.options.max_iter
    if work.rough or not (has_found(&work.search) and (work.design.has_cheap_input or is_biased(work.firming))):
        return
    set_floor(&work.design, work.design.share, False)
    if work.path.barrier != NULL:
        set_barrier(&work.design.floored, newton, &work.barrier)
    copy(work.gain, newton.current.free)
    work.options.max_iter = min(max_iter, <long> UNFIRMED_ITERATIONS)
    cdef Status status = run_newton(work) if is_stable(work) else OVERFLOWED
    work.options.max_iter = max_iter
    if work.design.has_cheap_input and has_run_off(work, status):
        work.search.outcome.status = NO_MINIMUM
        return
    cdef double score = newton.current.cost
    cdef Estimate estimate = cost_as_given(&work.design, newton, True)
    if has_gain(status) and is_trusted(estimate):
        keep(&work.search, status, score, estimate, newton.residual, &newton.history)
        take_gain(work)
    else:
        work.search.outcome.status = NO_PROGRESS


cdef void begin(Static* work, bint is_constrained) noexcept nogil:
    set_floor(&work.design, work.options.floor, True)
    work.weighted, work.neutral = Restarts(work.options.seed, 0, 0), Restarts(~work.options.seed, 0, 0)
    reset_stabilizer(&work.stabilizer, work.options.seed)
    begin_search(&work.search, NONE_FOUND)
    work.feasible = work.path.objective = &work.design.floored
    work.path.objective.power, work.path.barrier, work.path.to_worst = 1, NULL, work.design.is_worst
    if is_constrained or work.design.is_worst:
        work.search.same = SAME_ON_A_PATH
    if is_constrained:
        set_barrier(&work.design.floored, &work.newton, &work.barrier)
        work.feasible, work.path.barrier = &work.barrier.shifted, &work.barrier


cdef void search_without_decay(Static* work) noexcept nogil:
    begin(work, False)
    if work.has_K0:
        copy(work.K0, work.newton.current.free)
        descend_from_anywhere(work, NULL)
    if not has_found(&work.search) or work.options.restarts > 0:
        search_from_own_starts(work)
    if has_found(&work.search) and needs_riccati(work):
        continue_by_riccati(work, work.gain)
    if work.has_K0 and needs_riccati(work):
        continue_by_riccati(work, work.K0)
    if has_found(&work.search) and not work.rough:
        lighten_floor(work)
        resize_floor(work)
    remove_firming(work)


cdef void search_with_decay(Static* work) noexcept nogil:
    """From a work.gain that is too slow."""
    begin(work, True)
    copy(work.K0 if work.has_K0 else work.gain, work.newton.current.free)
    descend_from_anywhere(work, NULL)
    if not (work.has_K0 and has_found(&work.search)) or work.options.restarts > 0:
        search_from_own_starts(work)
    remove_firming(work)


cdef inline bint is_fast_enough(Static* work, Matrix free) noexcept nogil:
    if work.design.given.plants.growth_limit == INFINITY:
        return True
    return meets_decay(&work.design.given, free, &work.newton, &work.barrier)


cdef void keep_K0_if_better(Static* work) noexcept nogil:
    """The floor and rounding can each leave the result a little above a K0 that was already good."""
    cdef Estimate estimate
    copy(work.K0, work.newton.current.free)
    meet_limits(work.design.given.plants, work.newton.current.free)
    if isfinite(evaluate(&work.design.floored, &work.newton.current, &work.newton.derivatives)):
        estimate = cost_as_given(&work.design, &work.newton, True)
        if is_better(estimate, work.search.estimate) and is_fast_enough(work, work.newton.current.free):
            work.search.estimate = estimate
            copy(work.newton.current.free, work.gain)


cdef void set_plant(Static* work, int index, const Model* model, double weight) noexcept nogil:
    work.design.given.plants[index], work.design.given.weights[index] = in_steady_state(model), weight


cdef Outcome solve_static(Static* work) noexcept nogil:
    cdef const Model* model = work.design.given.plants
    work.newton.random_state, work.has_scaling, work.start_count, work.is_surveying = 0, False, 0, False
    search_without_decay(work)
    if has_found(&work.search) and not is_fast_enough(work, work.gain):
        search_with_decay(work)
        work.search.outcome.growth = before_slowing(model, model.growth_limit, work.search.outcome.growth)
    if has_found(&work.search) and work.has_K0:
        keep_K0_if_better(work)
    work.search.outcome.starts = work.start_count
    return conclude(&work.search, model.monitor.iterations)
