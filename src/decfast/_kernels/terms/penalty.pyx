"""Limits on the margins as a constraint: a penalty on each peak's excess, whose weight rises from stage to stage.

A stage takes the penalty at fixed frequencies, and the peaks that it ends with join those of the next. A penalty leaves
a little excess, so it sets in a little below the limits. Only eigenvalues then admit a gain: a grid proves nothing.
The slack is the penalty's share of the cost.
"""

from libc.math cimport INFINITY, isfinite

from ..dense.matrix cimport copy, nth_struct, reserve_structs, take
from ..equations.model cimport edge_of_stability, slow_plant
from ..frequency.excess cimport carve_excess, excess_at, excess_gradient, excess_hessian_product
from ..frequency.survey cimport carve_survey, certify, forget_frequencies, set_frequencies
from ..monitor cimport interrupted
from ..optimizer.newton cimport Newton, stand_at
from ..optimizer.objective cimport Iterate, carve_objective
from ..optimizer.path cimport Review, Smoothing, add_smoothing
from ..optimizer.term cimport Kind, Linearization, Metric
from ..scalars cimport exp, log

cdef enum:
    MOST_STAGES = 80
    # The limits are out of reach once the weight has risen this often in a row, and the excess has hardly fallen.
    MOST_STALLS = 2
    # While the peaks still move, a longer stage only fits the gain to frequencies that are out of date.
    EARLY_ITERATIONS = 25

# The weight rises by these factors: slowly while a stage still moves the gain far, and fast within CLOSE of the limits.
cdef double EARLY_RISE = 6, LATE_RISE = 20, CLOSE = 0.02
# A stage has missed a peak if the penalty at the new frequencies is this many times what it saw. It is then repeated.
cdef double MISSED_A_PEAK = 4
# The limits are tightened from this excess on. Until then a stage bounds the cost, which ends a descent early that
# cannot beat a rival, and so one with a rival tightens later.
cdef double NEAR = 0.03, NEAR_WITH_A_RIVAL = 1e-3
# They are tightened by this multiple of the excess that the next stage will leave.
cdef double OVERSHOOT = 1.5
# A gain is admitted this far within its limits, which is the accuracy of a peak.
cdef double WITHIN = 1e-9
# A stage stalls if the penalty is this many times the cost, and the excess keeps this share.
cdef double DOMINANT = 2, STALLED = 0.9
# A minimum that is lower by less than this share is not worth following to its end.
cdef double NO_BETTER = 2e-3

cdef Metric NO_METRIC


cdef double evaluate_peaks(void* context, const Model* plant, Matrix free) noexcept nogil:
    cdef Peaks* work = <Peaks*> context
    return excess_at(plant, &work.survey.samples, free, work.trial)


cdef void accept_peaks(void* context) noexcept nogil:
    cdef Peaks* work = <Peaks*> context
    work.current, work.trial = work.trial, work.current


cdef Linearization linearize_peaks(void* context, const Model* plant) noexcept nogil:
    cdef Peaks* work = <Peaks*> context
    excess_gradient(plant, &work.survey.samples, work.current, work.gradient)
    return Linearization(work.gradient, NO_METRIC)


cdef void multiply_peaks(
    void* context, const Model* plant, double _tolerance, Matrix direction, Matrix out
) noexcept nogil:
    cdef Peaks* work = <Peaks*> context
    excess_hessian_product(plant, &work.survey.samples, work.current, direction, out)


cdef Kind PEAKS = Kind(evaluate_peaks, accept_peaks, linearize_peaks, multiply_peaks, NULL, NULL)


cdef void carve_penalty(Penalty* work, Arena* arena, const Model* model, int plants) noexcept nogil:
    cdef Peaks stand_in
    cdef Peaks* own
    cdef Peaks* every = <Peaks*> reserve_structs(arena, plants, sizeof(Peaks))
    cdef int t
    carve_objective(&work.peaks, arena, plants)
    work.nearest = take(arena, 1, model.pattern.count)
    for t in range(plants):
        own = <Peaks*> nth_struct(every, t, sizeof(Peaks), &stand_in)
        own.A, own.B = take(arena, model.n, model.n), take(arena, model.n, model.m)
        own.gradient, own.current, own.trial = take(arena, 1, model.pattern.count), &own.points[0], &own.points[1]
        carve_survey(&own.survey, arena, model, model.plant_inputs)
        carve_excess(own.current, arena, model, &own.survey.samples)
        carve_excess(own.trial, arena, model, &own.survey.samples)
        if every != NULL:
            work.peaks.terms[t] = Term(&PEAKS, own, &own.plant, 1)


cdef inline Peaks* peaks_of(const Penalty* work, int t) noexcept nogil:
    return <Peaks*> work.peaks.terms[t].work


cdef void load_penalty(const Objective* costs, Penalty* work) noexcept nogil:
    """For new plants."""
    cdef const Model* plant
    cdef Peaks* own
    cdef int t
    work.costs, work.least_excess = costs, INFINITY
    for t in range(costs.count):
        plant, own = costs.terms[t].plant, peaks_of(work, t)
        own.plant = plant[0]
        if plant.real_edge != edge_of_stability(plant):
            own.plant.A, own.plant.B = own.A, own.B
            slow_plant(plant, plant.real_edge, &own.plant)
        forget_frequencies(&own.survey)


cdef double measure_excess(Matrix free, double tightening, bint certified, Penalty* work) noexcept nogil:
    """The logarithm of the highest peak over its limit. Unless `certified`, the frequencies are laid for this gain."""
    cdef double ratio = 0
    cdef Peaks* own
    cdef int t
    for t in range(work.peaks.count):
        own = peaks_of(work, t)
        own.survey.samples.sensitivity = own.plant.sensitivity_limit * exp(-tightening)
        own.survey.samples.disk = own.plant.disk_limit * exp(-tightening)
        ratio = max(ratio, (certify if certified else set_frequencies)(&own.plant, &own.survey, free))
        if not isfinite(ratio) or interrupted(own.plant.monitor):
            return INFINITY
    return log(ratio) - tightening if ratio > 0 else -INFINITY


cdef void note_excess(Matrix free, double excess, Penalty* work) noexcept nogil:
    if excess < work.least_excess:
        work.least_excess = excess
        copy(free, work.nearest)


cdef bint meets_margins(Matrix free, Penalty* work) noexcept nogil:
    cdef double excess = measure_excess(free, 0, True, work)
    note_excess(free, excess, work)
    return excess <= 0


cdef void set_weight(double weight, Penalty* work) noexcept nogil:
    cdef int t
    for t in range(work.peaks.count):
        work.staged[t].weight = weight


cdef double penalty_at(Matrix free, Penalty* work) noexcept nogil:
    cdef double total = 0
    cdef int t
    for t in range(work.peaks.count):
        total += evaluate_peaks(peaks_of(work, t), &peaks_of(work, t).plant, free)
    return total


cdef bint begin_penalty(void* context, Objective* _staged, Newton* newton) noexcept nogil:
    cdef Penalty* work = <Penalty*> context
    cdef int t
    for t in range(work.peaks.count):
        forget_frequencies(&peaks_of(work, t).survey)
    work.tightening, work.earlier_excess, work.stages, work.stalls = 0, INFINITY, 0, 0
    work.excess = measure_excess(newton.current.free, 0, False, work)
    if not (work.excess < INFINITY and isfinite(stand_at(work.costs, newton))):
        return False
    set_weight(work.first_weight * (newton.current.cost or 1) / max(penalty_at(newton.current.free, work), 1), work)
    return True


cdef Review review_penalty(void* context, const Objective* staged, const Iterate* end) noexcept nogil:
    cdef Penalty* work = <Penalty*> context
    cdef double seen = 0
    cdef int t
    for t in range(work.peaks.count):
        seen += end.values[work.staged - staged.terms + t]
    work.stages += 1
    work.excess = measure_excess(end.free, work.tightening, False, work)
    cdef double penalty = penalty_at(end.free, work)
    work.is_settled = penalty <= MISSED_A_PEAK * seen
    if work.excess <= 0:
        work.excess = measure_excess(end.free, work.tightening, True, work)
        work.is_settled &= work.excess <= 0
    note_excess(end.free, work.excess, work)
    cdef double share = 2 * work.staged.weight * penalty / (end.norm or 1)
    cdef bint is_hopeless = not work.excess < INFINITY or work.stalls >= MOST_STALLS or work.stages >= MOST_STAGES
    # A penalty relaxes the limits, so they cost at least what it does. Tightened ones add about `share` to the cost.
    cdef double least = (end.norm + work.staged.weight * seen) * (1 + NO_BETTER) if work.tightening == 0 else 0
    return Review(share, least or end.norm * (1 - 4 * share), work.excess <= -WITHIN, is_hopeless)


cdef void raise_penalty(void* context, Objective* _staged, const Iterate* end, double goal) noexcept nogil:
    cdef Penalty* work = <Penalty*> context
    cdef double over = work.excess + work.tightening, rise = EARLY_RISE if over > CLOSE else LATE_RISE
    if not work.is_settled and work.excess > 0:
        return
    cdef bint dominates = end.cost - end.norm > DOMINANT * end.norm
    work.stalls = work.stalls + 1 if dominates and work.excess > STALLED * work.earlier_excess > 0 else 0
    work.earlier_excess = work.excess
    set_weight(rise * work.staged.weight, work)
    cdef bint is_near = over < (NEAR_WITH_A_RIVAL if work.has_rival else NEAR)
    work.tightening = max(OVERSHOOT * over / rise, 10 * WITHIN) if is_near else 0
    measure_excess(end.free, work.tightening, False, work)


cdef void enforce_margins(Path* path, Penalty* work) noexcept nogil:
    path.early_iterations = EARLY_ITERATIONS
    work.staged = add_smoothing(path, Smoothing(work, begin_penalty, review_penalty, raise_penalty), &work.peaks)
