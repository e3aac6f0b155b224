"""The frequencies on which the penalty of excess.pyx is taken, and the proof that a gain keeps its limits at all."""

from libc.math cimport INFINITY, isfinite, sqrt
from libc.string cimport memcpy

from ..dense.complexes cimport ComplexMatrix, abs2, entry, nth_complex
from ..dense.matrix cimport copy, reserve, set_zero
from ..equations.model cimport scatter
from ..monitor cimport interrupted, spend
from ..scalars cimport log
from .disk cimport carve_disk, find_disk_peak
from .excess cimport carve_samples
from .loops cimport carve_loops, close_loops, find_blocks_of_pattern, largest_grid, sort_frequencies
from .peak cimport EVERY_BLOCK, Summit, carve_curve, climb_summits, find_peak, follow_disk, follow_loop
from .response cimport respond
from .scaling cimport Scaling, measure_samples, minimize_excess, set_sample

# A peak above this share of its limit may pass it within a few steps, so it gets a frequency of its own.
cdef double NEAR_THE_LIMIT = 0.8
# One above this share is holding the gain back, and is remembered.
cdef double AT_THE_LIMIT = 0.99
# A peak that rises by less than this factor above a frequency of the set is in the set already.
cdef double LEAST_RISE = 1 + 1e-9
# The samples within this share of the highest are those that decide the best D.
cdef double DECIDING = 1 - 1e-6


cdef void carve_survey(Survey* survey, Arena* arena, const Model* model, int loops) noexcept nogil:
    """`loops` is the number of the plant's own inputs. There are no limits until those of survey.samples are set."""
    survey.ring_size, survey.remembered_count = 16 + 8 * loops + model.n // 2, 0
    cdef int capacity = largest_grid(model.n) + 3 * survey.ring_size
    carve_samples(&survey.samples, arena, model, loops, capacity)
    carve_loops(&survey.loops, arena, model, loops, True)
    carve_curve(&survey.curve, arena, &survey.loops, loops)
    carve_disk(&survey.disk, arena, &survey.curve)
    survey.remembered, survey.heights = reserve(arena, survey.ring_size), reserve(arena, capacity)


cdef void forget_frequencies(Survey* survey) noexcept nogil:
    """For a new plant or a new start. The limits stay."""
    survey.remembered_count, survey.samples.count = 0, 0


cdef void remember(Survey* survey, double frequency) noexcept nogil:
    cdef int k
    for k in range(min(survey.remembered_count, survey.ring_size)):
        if survey.remembered[k] == frequency:
            return
    survey.remembered[survey.remembered_count % survey.ring_size] = frequency
    survey.remembered_count += 1


cdef void add_frequency(Survey* survey, double frequency) noexcept nogil:
    cdef Samples* samples = &survey.samples
    cdef ComplexMatrix response = nth_complex(samples.responses, samples.count)
    cdef int i
    samples.frequencies[samples.count] = frequency
    samples.count += 1
    respond(&survey.loops.system, frequency, response)
    for i in range(response.cols):
        entry(response, i, i)[0] += 1


cdef void change_reference(const Model* model, Survey* survey, Matrix free) noexcept nogil:
    """Sample the closed loops on their grid and at the remembered frequencies."""
    cdef Samples* samples = &survey.samples
    cdef const Loops* loops = &survey.loops
    cdef int remembered = min(survey.remembered_count, survey.ring_size), i
    if samples.count:  # the same D, in the new units
        for i in range(samples.loops):
            samples.log_d.data[i] += log(loops.units[i] / samples.units[i])
    else:
        set_zero(samples.log_d)
    copy(free, samples.reference)
    memcpy(samples.units, loops.units, model.m * sizeof(double))
    memcpy(samples.blocks, loops.blocks, samples.loops * sizeof(int))
    memcpy(samples.frequencies, loops.grid, loops.grid_count * sizeof(double))
    memcpy(samples.frequencies + loops.grid_count, survey.remembered, remembered * sizeof(double))
    samples.count = 0
    for i in range(sort_frequencies(samples.frequencies, loops.grid_count + remembered)):
        add_frequency(survey, samples.frequencies[i])
    spend(model.monitor, 4.0 * samples.count * (model.m + 1) / model.n, model.n)


cdef double add_peaks(Survey* survey, int sorted_count, double limit, double floor) noexcept nogil:
    """Those of the curve that survey.heights show above `floor`. Returns the highest, as a share of the limit."""
    cdef Curve* curve = &survey.curve
    cdef Summit summit
    cdef int k
    curve.summit_count = 0
    cdef double peak = climb_summits(curve, survey.samples.frequencies, survey.heights, sorted_count, floor).height
    for k in range(curve.summit_count):
        summit = curve.summits[k]
        if summit.rise > LEAST_RISE and survey.samples.count < survey.samples.capacity:
            add_frequency(survey, summit.frequency)
        if summit.rise > LEAST_RISE and summit.height > AT_THE_LIMIT * limit:
            remember(survey, summit.frequency)
    return peak / limit


cdef double add_loop_peaks(Survey* survey, int sorted_count, int loop) noexcept nogil:
    cdef double limit = survey.samples.sensitivity, largest = 0
    cdef int k
    for k in range(sorted_count):
        survey.heights[k] = sqrt(abs2(entry(nth_complex(survey.samples.responses, k), loop, loop)[0]))
        largest = max(largest, survey.heights[k])
    if largest <= NEAR_THE_LIMIT * limit:
        return largest / limit
    follow_loop(&survey.curve, loop)
    return add_peaks(survey, sorted_count, limit, NEAR_THE_LIMIT * limit)


cdef double add_disk_peaks(Survey* survey) noexcept nogil:
    """Under the D that the penalty takes on the frequencies so far."""
    cdef Samples* samples = &survey.samples
    cdef Scaling* scaling = &survey.disk.scaling
    cdef double floor = NEAR_THE_LIMIT * samples.disk
    cdef int k
    scaling.count, scaling.level = samples.count, samples.disk
    for k in range(samples.count):
        set_sample(scaling, k, nth_complex(samples.responses, k), -0.5)
    copy(samples.log_d, scaling.log_d)
    if not isfinite(minimize_excess(scaling)):
        return INFINITY
    copy(scaling.log_d, samples.log_d)
    cdef double largest = measure_samples(scaling, NEAR_THE_LIMIT * floor, survey.heights)
    follow_disk(&survey.curve, EVERY_BLOCK, scaling.d)
    return max(largest / samples.disk, add_peaks(survey, samples.count, samples.disk, floor))


cdef double set_frequencies(const Model* model, Survey* survey, Matrix free) noexcept nogil:
    """Make this gain the reference, and return the largest ratio of a peak to its limit that the new set shows.

    Every `Excess` is then out of date. If the gain is unstable the ratio is infinite, and the old set stays.
    """
    cdef double ratio = 0
    cdef int i
    scatter(&model.pattern, free, survey.loops.K)
    if not close_loops(model, &survey.loops):
        return INFINITY
    find_blocks_of_pattern(model, &survey.loops)
    change_reference(model, survey, free)
    cdef int sorted_count = survey.samples.count
    if isfinite(survey.samples.disk):
        ratio = add_disk_peaks(survey)
    for i in range(survey.samples.loops if isfinite(survey.samples.sensitivity) else 0):
        ratio = max(ratio, add_loop_peaks(survey, sorted_count, i))
    return ratio


cdef double certify_loops(Survey* survey) noexcept nogil:
    cdef double largest = 0, peak
    cdef int i, k
    for i in range(survey.samples.loops):
        follow_loop(&survey.curve, i)
        peak = find_peak(&survey.curve).height
        if not peak >= 0:
            return INFINITY
        largest = max(largest, peak)
        for k in range(survey.curve.summit_count):
            if survey.curve.summits[k].height > survey.samples.sensitivity:
                remember(survey, survey.curve.summits[k].frequency)
    return largest


cdef double certify_disk(Survey* survey) noexcept nogil:
    cdef Disk* disk = &survey.disk
    cdef double peak = find_disk_peak(disk)
    cdef int k
    if not peak >= 0:
        return INFINITY
    for k in range(disk.scaling.count):
        if disk.heights[k] > max(survey.samples.disk, DECIDING * peak):
            remember(survey, disk.frequencies[k])
    return peak


cdef double certify(const Model* model, Survey* survey, Matrix free) noexcept nogil:
    """The largest ratio of a true peak to its limit: infinite if the gain is unstable, or if nothing could be proved.

    The frequencies of peaks above their limits join the next set. The present set, and every `Excess`, stay good.
    """
    cdef const Samples* samples = &survey.samples
    survey.sensitivity = survey.disk_peak = INFINITY
    scatter(&model.pattern, free, survey.loops.K)
    if not close_loops(model, &survey.loops):
        return INFINITY
    survey.sensitivity = certify_loops(survey) if isfinite(samples.sensitivity) else 0
    survey.disk_peak = certify_disk(survey) if isfinite(samples.disk) else 0
    if interrupted(model.monitor):
        return INFINITY
    return max(survey.sensitivity / samples.sensitivity, survey.disk_peak / samples.disk)
