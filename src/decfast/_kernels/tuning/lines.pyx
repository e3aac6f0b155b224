"""The orders that the delay lines need, for the cost and the margins of PID loops to be those of the exact delays."""

from libc.math cimport NAN, fabs, sqrt

from ..dense.complexes cimport Complex, abs2, entry, re, times
from ..monitor cimport interrupted
from .cascade cimport EXACT, PADE, Node
from .parseval cimport close_at, cost_density

# The share by which a peak may be off, and half of that for the cost.
cdef double GOOD_ENOUGH = 0.005
# A peak of S - I below this stands for a gain margin of over 26 dB, which need not be known so closely.
cdef double SMALL_PEAK = 0.05
# The delays are not followed where they could make no more than this share of a peak.
cdef double RIVAL = 0.6
# The longest delay is followed from a lag at which any line is exact, in steps of a lag, or at least of a share of w.
cdef double LEAST_LAG = 1, LAG_STEP = 0.45, LEAST_STEP = 0.01
# A line is raised while it has this share of the effect of the worst.
cdef double TO_BLAME = 0.4


cdef inline double interaction(const Process* process, int i) noexcept nogil:
    cdef double total = 0
    cdef int j
    for j in range(process.loops):
        if j != i:
            total += sqrt(sqrt(abs2(times(entry(process.inner, i, j)[0], entry(process.inner, j, i)[0]))))
    return total


cdef inline double height(const Process* process, int i, int kind) noexcept nogil:
    cdef Complex own = entry(process.inner, i, i)[0]
    if kind == DISK:
        return sqrt(abs2(own - 0.5)) + interaction(process, i)
    return re(own) - 1 if kind == REAL_PART else sqrt(abs2(own - (kind == COMPLEMENT)))


cdef inline double summit(const double* w, double low, double middle, double high) noexcept nogil:
    """The top of the parabola through the heights at three frequencies, of which the middle one is the highest."""
    cdef double rise = (middle - low) / (w[1] - w[0]), fall = (high - middle) / (w[2] - w[1])
    cdef double bend = (fall - rise) / (w[2] - w[0]), slope = rise + bend * (w[1] - w[0])
    return middle - slope * slope / (4 * bend)


cdef void note_peaks(const Process* process, const double* w, Peak* peaks) noexcept nogil:
    """With the loops closed at the last of three frequencies."""
    cdef double found, top
    cdef Peak* peak
    cdef int i, kind
    for i in range(process.loops):
        for kind in range(HEIGHTS):
            peak, found = &peaks[HEIGHTS * i + kind], height(process, i, kind)
            top = peak.latest[1]
            if peak.latest[0] < top >= found:
                top = summit(w, peak.latest[0], top, found)
            if top > peak.height:
                peak.height, peak.frequency = top, w[1]
            peak.latest[0], peak.latest[1] = peak.latest[1], found


cdef double closer_step(const Process* process, const Peak* peaks) noexcept nogil:
    """The lag to go on by, if another turn of the delays might make a new peak near this frequency. Otherwise zero.

    A loop gain l makes a peak of l / (1 - l) in S - 1, whose width in lag is about 1 / |S|.
    """
    cdef double sharpness = 1, rival, own
    cdef bint could_peak = False
    cdef int i
    for i in range(process.loops):
        rival, own = RIVAL * max(peaks[HEIGHTS * i + REAL_PART].height, SMALL_PEAK), height(process, i, SENSITIVITY)
        could_peak |= height(process, i, COMPLEMENT) + interaction(process, i) > own * rival / (1 + rival)
        sharpness = max(sharpness, own)
    return could_peak * LAG_STEP / sharpness


cdef double probe(Process* process, Matrix gains, double w, int index) noexcept nogil:
    close_at(process, gains, w, PADE, index == COST)
    return cost_density(process, w) if index == COST else height(process, index // HEIGHTS, index % HEIGHTS)


cdef double effect_of(Node* line, Process* process, Matrix gains, double w, int index, int most) noexcept nogil:
    """What the highest order would change in this height."""
    cdef double found = probe(process, gains, w, index)
    cdef int order = line.order
    line.order = most
    found -= probe(process, gains, w, index)
    line.order = order
    return fabs(found)


cdef Verdict raise_lines(Process* process, Matrix gains, double w, int index, int most) noexcept nogil:
    """Until none has more than a share of the effect that the worst has now."""
    cdef Verdict verdict = NOT_FOLLOWED
    cdef double worst = 0
    cdef Node* node
    cdef int i
    for i in range(process.plant.count):
        node = &process.plant.nodes[i]
        worst = max(worst, effect_of(node, process, gains, w, index, most) if node.order else 0)
    for i in range(process.plant.count):
        node = &process.plant.nodes[i]
        while 0 < node.order < most and effect_of(node, process, gains, w, index, most) > TO_BLAME * worst:
            node.order, verdict = node.order + 2, RAISED
    return verdict


cdef Verdict check_lines(const Grid* grid, Process* process, Matrix gains, int most, Peak* peaks) noexcept nogil:
    """Raise some, to an order of at `most`, unless all are fine. `peaks` is scratch for twice each loop's heights."""
    cdef int count = HEIGHTS * process.loops, i
    cdef Peak* exact = peaks + count
    cdef double longest = 0, change = 0, largest = 0, most_off = 0, step = 0, lag = 0, density
    cdef double[3] w
    for i in range(process.plant.count):
        longest = max(longest, process.plant.nodes[i].length)
    for i in range(2 * count):  # at infinity S = I
        peaks[i].height, peaks[i].latest[0], peaks[i].latest[1] = i % HEIGHTS == SENSITIVITY, NAN, NAN
    w[0] = w[1] = w[2] = grid.low
    while longest and w[2] < grid.high:
        if interrupted(process.monitor):
            return NOT_FOLLOWED
        close_at(process, gains, w[2], PADE, lag > 0)
        note_peaks(process, w, peaks)
        if lag:
            density = cost_density(process, w[2])
            close_at(process, gains, w[2], EXACT, True)
            density -= cost_density(process, w[2])
            change += step * density
            if fabs(density) > largest:
                largest, most_off = fabs(density), w[2]
        note_peaks(process, w, exact)
        step, lag = w[2] * grid.spacing, closer_step(process, peaks) if w[2] * longest > LEAST_LAG else 0
        if lag:
            step = min(step, max(lag / longest, LEAST_STEP * w[2]))
        w[0], w[1], w[2] = w[1], w[2], w[2] + step
    for i in range(count):
        if fabs(peaks[i].height - exact[i].height) > GOOD_ENOUGH * (exact[i].height + SMALL_PEAK):
            most_off = exact[i].frequency if exact[i].height > peaks[i].height else peaks[i].frequency
            return raise_lines(process, gains, most_off, i, most)
    if fabs(change) < GOOD_ENOUGH / 2 * grid.cost:
        return FINE
    return raise_lines(process, gains, most_off, COST, most)
