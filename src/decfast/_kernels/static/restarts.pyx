"""Descents from as many starts as the problem seems to need."""

from libc.math cimport INFINITY, isfinite

from ..dense.matrix cimport at, copy, row, set_zero
from ..equations.model cimport Model
from ..equations.modes cimport has_unstable_fixed_mode
from ..equations.units cimport Units, measure_units, set_unit_gain
from ..monitor cimport Monitor, interrupted
from ..optimizer.newton cimport minimize
from ..optimizer.objective cimport first_plant
from ..outcome cimport NO_MINIMUM, NO_PROGRESS, OVERFLOWED, SOLVED, UNSTABLE_FIXED_MODE
from ..random cimport uniform
from ..scalars cimport exp
from .descent cimport descend, is_feasible, make_feasible
from .filters cimport Scales, clear_states, wake_states
from .policy cimport EASY_DESCENT, Ending, is_easy, is_final_gain, is_rugged
from .projections cimport BUILT_IN_STARTS, is_nearly_centralized
from .rivals cimport Rivals, try_rivals
from .search cimport ENOUGH_AGREEMENT, has_found
from .starts cimport add_random, find_starts
from .state cimport Restarts, is_plain_lqr, monitor_of
from .valleys cimport find_valleys

cdef enum:
    # Random starts: the most by default to improve on a gain. To find any at all, there are this many weighted ones
    # for each of up to four free entries, and twice as many neutral ones.
    RESTARTS_TO_IMPROVE = 8
    RESTARTS_TO_STABILIZE = 4
    # A survey adds up to this many random starts, or the second number for controllers with states, whose other
    # valleys sampling seldom finds.
    SURVEY_STARTS = 3
    SURVEY_STARTS_WITH_STATES = 9
    # It gives each descent this many iterations in which to beat the best.
    SURVEY_ITERATIONS = 30

# Efforts for each plant, of about a second. After the first no start is added merely to improve on a gain, and each
# kind of random start may spend the second on finding any.
cdef double EFFORT_TO_IMPROVE = 1.5e10
cdef double EFFORT_TO_STABILIZE = 1.5e10
# A survey spends these on samples, under a millisecond's, and on descents to this tolerance.
cdef double SAMPLING_EFFORT = 1e7
cdef double SURVEY_EFFORT = 2e7
cdef double SURVEY_TOL = 1e-2
# It begins again from a gain that costs less than this share of the last.
cdef double WORTH_A_SURVEY = 0.99
# Random starts range over this many factors of e, either way, around the size of the centralized gain.
cdef double SIZE_RANGE = 2
# Neutral ones range over this many around the unit gain, except that the first is nearly zero.
cdef double NEUTRAL_RANGE = 4
cdef double NEARLY_ZERO = 1e-3
# Their filters are up to this many factors of e slower than the plant.
cdef double NEUTRAL_RATES = 4
# An unstable built-in start is shaken by this share of its size, or descent could never leave a symmetry.
cdef double JITTER = 0.02


cdef const Units* units_of(Static* work) noexcept nogil:
    """Measured on first use, which an easy problem never comes to."""
    if not work.has_units:
        measure_units(work.design.plants, &work.modes.spectrum, &work.modes.units)
        set_unit_gain(work.design.plants, &work.modes.units, False, work.unit_gain)
        work.has_units = True
    return &work.modes.units


cdef Matrix spread_of_gains(Static* work) noexcept nogil:
    """For each free entry, a size at which it matters. Only after a search from the solver's own starts."""
    cdef int a
    for a in range(work.unit_gain.cols):
        if not 0 < at(work.starts.spread, 0, a)[0] < INFINITY:
            units_of(work)
            at(work.starts.spread, 0, a)[0] = at(work.unit_gain, 0, a)[0]
    return work.starts.spread


cdef void descend_from_built_in(Static* work, int rank) noexcept nogil:
    cdef int index = work.starts.order[rank]
    copy(row(work.starts.projections.gains, index), work.newton.current.free)
    # The first is evaluated already.
    if isfinite(work.starts.projections.costs[index]) and (rank == 0 or is_feasible(work)):
        work.start_count += 1
        descend(work)
    else:
        add_random(spread_of_gains(work), JITTER, &work.weighted.state, work.newton.current.free)
        if make_feasible(work, NULL):
            descend(work)


cdef void start_with_filters(Static* work, Restarts* kind, double size) noexcept nogil:
    """From the base, by turns with its own states and with new ones. The first start costs what the base does."""
    cdef const Model* plant = first_plant(work.feasible)
    cdef Matrix free = work.newton.current.free
    cdef Scales scales = work.starts.scales
    cdef const Units* units
    cdef bint is_first = work.has_base and kind == &work.weighted and kind.count == 0
    if kind == &work.neutral or not scales.fastest > 0:
        units = units_of(work)
        scales = Scales(units.inputs, units.outputs, units.rate * exp(-NEUTRAL_RATES), units.rate)
    if work.has_base and kind == &work.weighted:
        copy(work.base, free)
    if not work.has_base or kind == &work.neutral or kind.count % 2:
        clear_states(plant, free)
    wake_states(plant, &scales, 0 if is_first else size / 2, &kind.state, free)


cdef bint start_at_random(Static* work, Restarts* kind) noexcept nogil:
    """Whether it has come to a feasible point."""
    cdef double size = uniform(&kind.state)
    cdef const Units* units = NULL
    set_zero(work.newton.current.free)
    if kind == &work.neutral:
        units = units_of(work)
        size = exp(NEUTRAL_RANGE * size) if kind.count else NEARLY_ZERO
        add_random(work.unit_gain, size, &kind.state, work.newton.current.free)
    else:
        size = exp(SIZE_RANGE * size)
        add_random(spread_of_gains(work), size, &kind.state, work.newton.current.free)
    if work.design.plants.controller_states:
        start_with_filters(work, kind, size)
    kind.count += 1
    return make_feasible(work, units)


cdef void descend_from_random(Static* work, Restarts* kind) noexcept nogil:
    cdef double before = monitor_of(work).effort
    if start_at_random(work, kind):
        descend(work)
    kind.effort += monitor_of(work).effort - before


cdef inline bint has_idle_optimum(const Static* work) noexcept nogil:
    """Many starts end where a controller's state has become of no use, which shows as a descent that stalls."""
    return work.design.plants.controller_states and work.search.outcome.status == NO_PROGRESS


cdef inline bint is_good_enough(const Static* work) noexcept nogil:
    return is_nearly_centralized(&work.starts.projections, work.search.best_cost) and not has_idle_optimum(work)


cdef inline long long descent_length(const Static* work) noexcept nogil:
    """The iterations that are a sign of a hard problem. The way from a family's mean to its worst is always long."""
    return monitor_of(work).iterations - (work.path.past_the_mean if work.start_count == 1 else 0)


cdef bint wants_to_improve(const Static* work) noexcept nogil:
    if work.options.restarts >= 0:
        return True
    return (
        not work.rough
        and (descent_length(work) > EASY_DESCENT or is_rugged(work.design.plants))
        and (has_idle_optimum(work) or not is_good_enough(work) and work.search.agreeing < ENOUGH_AGREEMENT)
        and monitor_of(work).effort < EFFORT_TO_IMPROVE * work.feasible.count
    )


cdef bint has_room(const Static* work, const Restarts* kind) noexcept nogil:
    """Whether another start of this kind is due. The first neutral one always is, while there is no gain."""
    if interrupted(monitor_of(work)):
        return False
    if kind == &work.neutral and (has_found(&work.search) or kind.count == 0):
        return not has_found(&work.search)
    # Where there are no built-in starts, the first random ones stand in for them.
    cdef long count = kind.count - (0 if work.starts.projections.count else <int> BUILT_IN_STARTS)
    if work.options.restarts >= 0:
        return count < work.options.restarts
    if has_found(&work.search):
        return count < RESTARTS_TO_IMPROVE and wants_to_improve(work)
    cdef int most = RESTARTS_TO_STABILIZE * min(work.gain.cols, 4) * (2 if kind == &work.neutral else 1)
    return not work.rough and kind.count < most and kind.effort < EFFORT_TO_STABILIZE * work.feasible.count


cdef bint wants_a_survey(const Static* work) noexcept nogil:
    """It is for problems so small that an easy descent fits in its effort."""
    cdef const Monitor* monitor = monitor_of(work)
    cdef double best = work.search.best_cost
    return (
        not (work.rough or work.options.restarts >= 0 or work.is_constrained or is_plain_lqr(work))
        and not (work.start_count == 1 and is_easy(descent_length(work), best, work.starts.projections.bound))
        and not is_good_enough(work)
        and monitor.effort * EASY_DESCENT < SURVEY_EFFORT * work.feasible.count * (monitor.iterations + 1)
    )


cdef bint is_promising(Static* work) noexcept nogil:
    """A rough descent, which is all that most of a survey's starts are worth. A path cuts itself short."""
    if work.path.count:
        return True
    cdef long most = min(work.options.max_iter, <long> SURVEY_ITERATIONS)
    minimize(&work.design.floored, &work.newton, max(work.options.tol, SURVEY_TOL), most, False)
    return work.newton.current.cost < work.search.best_cost * (1 - work.search.same)


cdef void survey(Static* work) noexcept nogil:
    """A quick look at other valleys, and again around each better minimum that it finds."""
    cdef Monitor* monitor = monitor_of(work)
    cdef double best = INFINITY, last_effort
    cdef int index, plants = work.feasible.count
    cdef int starts = SURVEY_STARTS_WITH_STATES if work.design.plants.controller_states else SURVEY_STARTS
    cdef bint has_start
    work.valleys.random_state = work.options.seed
    # Around a gain that has run off, samples would only take it further.
    while work.search.best_cost < WORTH_A_SURVEY * best and work.search.outcome.status != NO_MINIMUM:
        best = work.search.best_cost
        find_valleys(work.feasible, work.gain, spread_of_gains(work), SAMPLING_EFFORT * plants, &work.valleys)
        last_effort = monitor.effort + SURVEY_EFFORT * plants
        for index in range(work.valleys.count + starts):
            if monitor.effort > last_effort or interrupted(monitor):
                break
            if index < work.valleys.count:
                copy(row(work.valleys.gains, index), work.newton.current.free)
                has_start = make_feasible(work, NULL)
            else:
                has_start = start_at_random(work, &work.weighted)
            if has_start and is_promising(work):
                descend(work)


cdef bint any_has_unstable_fixed_mode(Static* work) noexcept nogil:
    cdef int t
    work.has_units = False  # each plant's takes the place of the first's
    for t in range(work.feasible.count):
        if has_unstable_fixed_mode(work.feasible.terms[t].plant, &work.modes):
            return True
    return False


cdef bint is_first_final(Static* work) noexcept nogil:
    cdef Ending end = Ending(
        monitor_of(work).iterations, work.search.best_cost, work.search.estimate, work.firming,
        work.starts.projections.bound,
    )
    if work.is_constrained or work.design.has_cheap_input or work.hinf != NULL:
        return False
    if work.start_count > 1 or work.search.outcome.status != SOLVED:
        return False
    if not is_final_gain(work.design.plants, &work.options, work.gain, end):
        return False
    cdef Rivals rivals = try_rivals(
        &work.design.floored, &work.starts.projections, &work.options, work.gain, end, True, &work.newton
    )
    work.start_count += <long> rivals.starts
    return rivals.is_confirmed


cdef bint search_from_own_starts(Static* work) noexcept nogil:
    """Returns whether the first descent is the answer as it stands."""
    cdef int rank
    find_starts(work.feasible, work.rough, &work.newton, &work.starts)
    if work.feasible != &work.design.floored:  # the shifted plant's cost says nothing of how low the true one can be
        work.starts.projections.bound = INFINITY
    if work.starts.projections.count:
        descend_from_built_in(work, 0)
    else:
        descend_from_random(work, &work.weighted)
    if is_first_final(work):
        return True
    # Asked only after a failure, since it takes a score of eigenvalue problems.
    if not has_found(&work.search) and any_has_unstable_fixed_mode(work):
        work.search.outcome.status = UNSTABLE_FIXED_MODE
        return False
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
    return False
