"""Starts in other valleys than that of the best gain, found by sampling.

The stabilizing gains of a pattern often fall into several regions, with other signs or sizes. Stabilizing a random gain
tends to lead back to the same one, and takes as long as a hundred costs. So gains are only sampled, and one is kept if
it is stable and the cost rises on the way to the best gain: the hill-valley test.
"""

from libc.math cimport INFINITY, copysign, fabs

from ..dense.algebra cimport combine
from ..dense.matrix cimport copy, row, take
from ..equations.limits cimport meet_limits
from ..monitor cimport Monitor, interrupted
from ..optimizer.objective cimport carve_iterate, evaluate, first_plant
from ..random cimport uniform

cdef enum:
    MOST_SAMPLES = 256

# In factors of e: a sample is this much larger than the best gain on average, and the whole of it and each of its
# entries range this far either way.
cdef double GROWTH = 0.5
cdef double WHOLE_RANGE = 2.5
cdef double ENTRY_RANGE = 2


cdef void carve_valleys(Valleys* work, Arena* arena, const Model* model, int terms) noexcept nogil:
    carve_iterate(&work.trial, arena, model, terms)
    work.gains, work.sample = take(arena, MOST_VALLEYS, model.pattern.count), take(arena, 1, model.pattern.count)


cdef inline double rough_exp(double x) noexcept nogil:
    """Within 5% for |x| up to 5, which will do for a random sample."""
    cdef double root = (32 + x) / (32 - x)
    cdef int _square
    for _square in range(4):
        root *= root
    return root


cdef void draw_sample(Matrix best, Matrix spread, Valleys* work) noexcept nogil:
    """An entry that is next to zero in the best gain need not be so in another valley."""
    cdef double size = GROWTH + WHOLE_RANGE * uniform(&work.random_state), sign, typical
    cdef int a
    for a in range(best.cols):
        sign = uniform(&work.random_state)
        typical = max(fabs(best.data[a]), sign * sign * sign * sign * spread.data[a])
        work.sample.data[a] = copysign(typical, sign) * rough_exp(size + ENTRY_RANGE * uniform(&work.random_state))


cdef void insert_sample(double cost, Valleys* work) noexcept nogil:
    work.count = min(work.count + 1, <int> MOST_VALLEYS)
    cdef int rank = work.count - 1
    while rank > 0 and cost < work.costs[rank - 1]:
        copy(row(work.gains, rank - 1), row(work.gains, rank))
        work.costs[rank] = work.costs[rank - 1]
        rank -= 1
    copy(work.sample, row(work.gains, rank))
    work.costs[rank] = cost


cdef void find_valleys(
    const Objective* objective, Matrix best, Matrix spread, double effort, Valleys* work
) noexcept nogil:
    """Within this effort."""
    cdef Monitor* monitor = first_plant(objective).monitor
    cdef double cost, last_effort = monitor.effort + effort
    cdef int _sample
    work.count = 0
    for _sample in range(MOST_SAMPLES):
        if monitor.effort > last_effort or interrupted(monitor):
            return
        draw_sample(best, spread, work)
        meet_limits(first_plant(objective), work.sample)
        copy(work.sample, work.trial.free)
        cost = evaluate(objective, &work.trial)
        if cost < (work.costs[MOST_VALLEYS - 1] if work.count == MOST_VALLEYS else INFINITY):
            combine(0.5, work.sample, 0.5, best, work.trial.free)
            if evaluate(objective, &work.trial) > cost:
                insert_sample(cost, work)
