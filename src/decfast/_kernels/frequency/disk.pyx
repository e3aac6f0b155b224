"""The least peak of D (S - I/2) D^-1 over constant diagonal D, whose inverse is the disk margin.

On a set of frequencies, the root of the least f of scaling.pyx is convex in log(level), and reaches zero at the least
peak. So Newton's step on it, f / (the sum of the excesses), gives a bound from below (Morrison). The true peak under
the same D is one from above. Each round adds the frequencies of the peaks to the set, until the two bounds meet.
"""

from libc.math cimport INFINITY, NAN, isfinite
from libc.string cimport memmove

from ..dense.complexes cimport Complex, nth_complex, take_complex
from ..dense.matrix cimport reserve, set_zero
from ..monitor cimport interrupted
from ..scalars cimport exp, log
from .loops cimport Loops, largest_grid
from .peak cimport EVERY_BLOCK, climb_summits, find_peak, follow_disk
from .response cimport respond
from .scaling cimport carve_scaling, measure_samples, minimize_excess, set_sample

cdef enum:
    MAX_ROUNDS = 100

# Between the logarithms of the bounds.
cdef double CLOSED_GAP = 3e-8
# The first level lies this far below the logarithm of the peak under the balanced units.
cdef double FIRST_DROP = 0.1
# Each later one stays below the lower bound by this share of the gap, which keeps f well conditioned.
cdef double HELD_BACK = 0.05


cdef void carve_disk(Disk* disk, Arena* arena, Curve* curve) noexcept nogil:
    cdef const Loops* loops = curve.loops
    disk.curve, disk.capacity = curve, 2 * largest_grid(loops.system.n) + 16 * loops.count
    carve_scaling(&disk.scaling, arena, loops.count, disk.capacity, loops.monitor)
    disk.scaling.blocks = loops.blocks
    disk.frequencies, disk.heights = reserve(arena, disk.capacity), reserve(arena, disk.capacity)
    disk.response = take_complex(arena, loops.system.outputs, loops.system.inputs, 1)


cdef void move_samples(Disk* disk, int first, int to) noexcept nogil:
    """Those from `first` on."""
    cdef ComplexMatrix samples = disk.scaling.samples
    cdef size_t count = disk.scaling.count - first, size = samples.rows * samples.cols * sizeof(Complex)
    memmove(nth_complex(samples, to).data, nth_complex(samples, first).data, count * size)
    memmove(disk.frequencies + to, disk.frequencies + first, count * sizeof(double))
    memmove(disk.heights + to, disk.heights + first, count * sizeof(double))
    disk.scaling.count += to - first


cdef void add_sample(Disk* disk, double frequency, double height) noexcept nogil:
    """In a full set it displaces the lowest one between 0 and infinity."""
    cdef int place = 0, lowest = 1, k
    if disk.scaling.count == disk.capacity:
        for k in range(1, disk.capacity - 1):
            lowest = k if disk.heights[k] < disk.heights[lowest] else lowest
        move_samples(disk, lowest + 1, lowest)
    while place < disk.scaling.count and disk.frequencies[place] < frequency:
        place += 1
    if place < disk.scaling.count and disk.frequencies[place] == frequency:
        return
    move_samples(disk, place, place + 1)
    disk.frequencies[place], disk.heights[place] = frequency, height
    respond(&disk.curve.loops.system, frequency, disk.response)
    set_sample(&disk.scaling, place, disk.response, 0.5)


cdef void add_summits(Disk* disk, double least_rise) noexcept nogil:
    cdef int k
    for k in range(disk.curve.summit_count):
        if disk.curve.summits[k].height > disk.scaling.level and disk.curve.summits[k].rise >= least_rise:
            add_sample(disk, disk.curve.summits[k].frequency, disk.curve.summits[k].height)


cdef double nearby_peak(Disk* disk) noexcept nogil:
    """The highest that is reached by climbing from the samples."""
    cdef Scaling* scaling = &disk.scaling
    measure_samples(scaling, scaling.level * exp(-FIRST_DROP), disk.heights)
    follow_disk(disk.curve, EVERY_BLOCK, scaling.d)
    disk.curve.summit_count = 0
    cdef double peak = climb_summits(disk.curve, disk.frequencies, disk.heights, scaling.count, scaling.level).height
    add_summits(disk, 1 + CLOSED_GAP / 10)
    return peak


cdef double true_peak(Disk* disk) noexcept nogil:
    cdef double peak = 0, height
    cdef int block
    for block in range(disk.scaling.size):
        if disk.scaling.blocks[block] == block:
            follow_disk(disk.curve, block, disk.scaling.d)
            height = find_peak(disk.curve).height
            if not height >= 0:
                return NAN
            peak = max(peak, height)
            add_summits(disk, 0)
    return peak


cdef double find_disk_peak(Disk* disk) noexcept nogil:
    """The true peak under the best D that was found, so never too low; NaN if the eigenvalues could not be found.

    Afterwards disk.heights are those of the samples, or zero for low ones.
    """
    cdef const Loops* loops = disk.curve.loops
    cdef Scaling* scaling = &disk.scaling
    cdef double drop = FIRST_DROP, best = INFINITY, lower, upper, peak
    cdef bint is_coupled = False
    cdef int k, _round
    scaling.count, scaling.level = 0, 0
    set_zero(scaling.log_d)
    for k in range(loops.count):
        scaling.d[k] = 1
        is_coupled |= loops.blocks[k] != k
    if not is_coupled:
        return true_peak(disk)
    for k in range(loops.grid_count):
        add_sample(disk, loops.grid[k], 0)
    cdef double log_level = log(measure_samples(scaling, INFINITY, disk.heights)) - drop
    for _round in range(MAX_ROUNDS):
        scaling.level = exp(log_level)
        if not isfinite(minimize_excess(scaling)) or interrupted(loops.monitor):
            return NAN
        if scaling.value == 0:
            log_level -= drop
            drop *= 2
            continue
        lower, upper = log_level + scaling.value / scaling.total, log(nearby_peak(disk))
        if upper - lower < CLOSED_GAP:
            peak = true_peak(disk)
            if not peak >= 0:
                return NAN
            best, upper = min(best, peak), log(peak)
            if log(best) - lower < 2 * CLOSED_GAP:
                return best
        drop = HELD_BACK * max(lower - log_level, upper - lower)
        log_level = lower - drop
    return min(true_peak(disk), best)
