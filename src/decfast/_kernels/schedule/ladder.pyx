"""The starts of a search for a schedule: as many as the problem seems to need.

Under a poor start the state grows with every step, so over a long horizon rounding swamps the descent. A hard problem
with a long horizon, or with no constant gain, is therefore solved on a ladder of short horizons first, each exactly as
if it had been asked for. Their schedules, repeated, are starts, and the result is never worse than any of them.
"""

from ..dense.matrix cimport copy, nth, take_stack, top
from ..equations.trust cimport is_trusted
from ..monitor cimport interrupted
from ..static.policy cimport is_easy_schedule
from ..static.riccati cimport Riccati, centralized_finite_cost
from ..static.search cimport has_found
from .planner cimport (
    begin_plan, carve_plan, challenge, descend_from, descend_from_one_pass, descend_from_random, descend_from_shaken,
    descend_from_zero, find_constant, finish_plan, is_sound,
)

cdef enum:
    # A slow descent is no sign of several minima if these all end in one valley: a constant gain, one pass, and zero.
    BUILT_IN_STARTS = 3
    # The most random starts by default. They end sooner once this many starts have reached the best cost; the
    # built-in ones often share a valley.
    RESTARTS = 21
    AGREEMENT = 8
    # Past this many steps, a start that owes nothing to a shorter horizon is a last resort.
    LONG_HORIZON = 64

cdef int[RUNGS] RUNG_STEPS = [5, 10, 20, 30, 40, 50]
# A cost within this factor of the centralized one leaves next to nothing for another start to gain.
cdef double NEARLY_CENTRALIZED = 1.0005
# The effort, a quarter of a second's, after which no start is added merely to improve on the schedule for one horizon.
cdef double BUDGET = 2.5e9
cdef double LADDER_BUDGET = 6e10


cdef void carve_ladder(Ladder* ladder, Arena* arena, const Model* model, int steps, int history_rows) noexcept nogil:
    cdef int longest = min(steps, RUNG_STEPS[RUNGS - 1])
    carve_plan(&ladder.rung, arena, model, longest, history_rows)
    ladder.schedules = take_stack(arena, RUNGS, longest, model.pattern.count)


cdef inline Matrix schedule_of(const Ladder* ladder, int rung) noexcept nogil:
    return top(nth(ladder.schedules, rung), RUNG_STEPS[rung])


cdef inline bint has_room(const Planner* planner, const Plan* plan) noexcept nogil:
    return not interrupted(planner.given.monitor) and (planner.options.restarts >= 0 or plan.effort < BUDGET)


cdef inline bint is_due(const Planner* planner, const Plan* plan) noexcept nogil:
    """Whether another built-in start is. It always is while there is no good result."""
    return has_room(planner, plan) or not (is_sound(plan) or interrupted(planner.given.monitor))


cdef void descend_from_plain_starts(Planner* planner, Plan* plan) noexcept nogil:
    if is_due(planner, plan):
        descend_from_one_pass(planner, plan)
    if is_due(planner, plan):
        descend_from_zero(planner, plan)


cdef bint is_nearly_centralized(Planner* planner, const Plan* plan) noexcept nogil:
    cdef Riccati* work = &planner.constant.starts.riccati
    cdef double bound = centralized_finite_cost(&planner.given, work, plan.gains.rows, NULL)
    return plan.search.estimate.cost <= NEARLY_CENTRALIZED * bound


cdef bint is_easy(Planner* planner, Plan* plan) noexcept nogil:
    """Descend from the best constant gain, if there is one, and say whether no wide search is called for."""
    cdef bint by_default = planner.options.restarts < 0
    if not planner.has_constant:
        return False
    cdef long iterations = descend_from(planner, plan, planner.constant.gain)
    # For a varying plant the constant gain is made for the first step alone.
    cdef bint is_quick = iterations == 0 if planner.given.stage_count else is_easy_schedule(iterations)
    if by_default and is_sound(plan) and (is_quick or is_nearly_centralized(planner, plan)):
        return True
    descend_from_plain_starts(planner, plan)
    return by_default and is_sound(plan) and plan.search.agreeing >= BUILT_IN_STARTS


cdef inline bint needs_ladder(const Planner* planner, const Plan* plan) noexcept nogil:
    return not planner.given.stage_count and (plan.gains.rows > LONG_HORIZON or not planner.has_constant)


cdef void descend_from_rungs(Planner* planner, const Ladder* ladder, Plan* plan) noexcept nogil:
    """From the schedule that repeats best, and from the longest."""
    cdef int rung, best = -1, longest = -1
    for rung in range(ladder.climbed):
        if ladder.is_solved[rung]:
            longest = rung
            if challenge(&planner.given, planner, plan, schedule_of(ladder, rung)):
                best = rung
    if best >= 0:
        descend_from(planner, plan, schedule_of(ladder, best))
    if longest != best and is_due(planner, plan):
        descend_from(planner, plan, schedule_of(ladder, longest))


cdef void search_widely(Planner* planner, const Ladder* ladder, Plan* plan) noexcept nogil:
    cdef bint asked = planner.options.restarts >= 0, is_long = plan.gains.rows > LONG_HORIZON
    cdef long start, count = planner.options.restarts if asked else <long> RESTARTS
    if needs_ladder(planner, plan):
        descend_from_rungs(planner, ladder, plan)
    if not (planner.has_constant or (is_long and is_trusted(plan.search.estimate))):
        descend_from_plain_starts(planner, plan)
    planner.random_state = planner.options.seed
    for start in range(count):
        if not has_room(planner, plan) or (plan.search.agreeing >= AGREEMENT and not asked):
            return
        # Fresh starts find other valleys, and shaken ones then improve a part of the best.
        if has_found(&plan.search) and (is_long or 3 * start >= 2 * count):
            descend_from_shaken(planner, plan)
        else:
            descend_from_random(planner, plan)


cdef void climb(Planner* planner, Ladder* ladder, const Plan* goal) noexcept nogil:
    cdef Plan* rung = &ladder.rung
    cdef double spent = goal.effort
    ladder.climbed = 0
    while ladder.climbed < RUNGS and RUNG_STEPS[ladder.climbed] < goal.gains.rows:
        # On a large plant, which has a good schedule already, the ladder would take minutes.
        if interrupted(planner.given.monitor) or (spent > LADDER_BUDGET and is_sound(goal)):
            return
        begin_plan(planner, rung, RUNG_STEPS[ladder.climbed])
        if not is_easy(planner, rung):
            search_widely(planner, ladder, rung)
        finish_plan(planner, rung)
        ladder.is_solved[ladder.climbed] = is_trusted(rung.search.estimate)
        copy(rung.gains, schedule_of(ladder, ladder.climbed))
        ladder.climbed += 1
        spent += rung.effort


cdef void search_from_own_starts(Planner* planner, Ladder* ladder, Plan* plan) noexcept nogil:
    find_constant(planner)
    if not is_easy(planner, plan):
        if needs_ladder(planner, plan):
            climb(planner, ladder, plan)
        search_widely(planner, ladder, plan)
