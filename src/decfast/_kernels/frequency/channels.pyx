"""The closed loop T from w to z, and a smooth norm that tends to its peak gain.

    N^p = the sum over nodes of S  +  the sum over local peaks of (S - S_foot)^2 / S,      S = the sum of sigma(T)^p

The nodes stay where they are, and the peaks are found anew for each gain, so no resonance can slip between two nodes.
A peak's foot is the higher node beside it or, if another peak stands on that, the valley between them. So a peak adds
nothing as it is born, and N stays smooth even where T is all-pass.

T comes from the modal form in a descent, from the Hessenberg form where that is in doubt and for a certificate, and by
refinement where even that has lost digits.
"""

from libc.math cimport INFINITY, NAN, ceil, fabs, isfinite, isnan, sqrt

from ..dense.algebra cimport add_nn, cycle_norm2, gemm_nn, is_finite
from ..dense.complexes cimport abs2, take_complex
from ..dense.matrix cimport at, copy, reserve, reserve_structs, row, set_zero, take
from ..equations.model cimport scatter
from ..monitor cimport interrupted, spend
from ..scalars cimport exp, hypot, log
from .graph cimport balance
from .loops cimport MOST_SPACED, carve_system_of_loops, reduce_loops, sort_frequencies
from .modal cimport carve_modal, change_to_modes, load_modes, respond_by_modes
from .peak cimport Summit, carve_any_curve, climb_summits, find_peak, follow_corner, height_at
from .refined cimport carve_refined, load_refined, respond_precisely
from .response cimport respond

cdef enum:
    MOST_MISSED = 16
    # Of the nodes that surround summits: how many in all, and on either side of each.
    MOST_SURROUNDING = 60
    ON_EACH_SIDE = 2
    MOST_NODES = MOST_SPACED + MOST_MISSED + MOST_SURROUNDING + 4

# The nodes go this factor beyond the slowest and the fastest pole in steps of five to a decade, and then one leap more.
cdef double BEYOND_POLES = 2, LOG_SPACING = 0.46, LEAP = 4
# A pole with less damping makes a peak that those steps could miss.
cdef double RESONANT = 0.3
# A sample is left out if its power is this many factors of e below the top's, unless it may be near a higher peak.
cdef double NEGLIGIBLE = 14, NEAR_A_PEAK = 0.8
# A peak is located to this share of its bracket over the power, but to no less than the second share.
cdef double LOCATED = 0.3, FINEST = 1e-5
# Nodes around a summit lie this share of the way to the nearest pole apart.
# A resonance that is sharper than the second share gets none, since it would soon leave them behind.
cdef double CLOSE = 0.3, SHARP = 0.02
# A peak counts as missed if it is this share above those of the samples.
cdef double MISSED = 1e-7
# A node stands for any probe within this share of it, since sorting keeps only one of them.
cdef double SAME_FREQUENCY = 1e-12
# The modal form serves if its response is right to this share, which a descent takes for rounding.
cdef double MODAL_ERROR = 1e-9
# Where the fastest pole is this many times the slowest rate of decay, a certified peak is checked by refinement,
# and it stands if it is right to the second share.
cdef double STIFF = 1e6, CERTIFIED = 3e-8


cdef void carve_channels(Channels* plant, Arena* arena, const Model* model, int w, int z) noexcept nogil:
    cdef int n = model.n, m = model.m, q = model.q
    plant.pattern = model.pattern
    if w > z:
        w, z, m, q = z, w, q, m
        plant.pattern.rows, plant.pattern.cols = model.pattern.cols, model.pattern.rows
    plant.w, plant.z = w, z
    plant.P = take(arena, n + z + q, n + w + m)
    plant.from_u, plant.to_y = take(arena, n + z + q, m), take(arena, q, n + w + m)
    plant.K, plant.from_y, plant.scales = take(arena, m, q), take(arena, n + z + q, q), take(arena, 2, n + 1)
    plant.nodes, plant.missed = reserve(arena, MOST_NODES), reserve(arena, MOST_MISSED)
    plant.heights = reserve(arena, MOST_NODES)
    plant.is_foot = <bint*> reserve_structs(arena, MOST_NODES, sizeof(bint))
    plant.check = take_complex(arena, z, w, 1)
    carve_refined(&plant.refined, arena, n, w, z)


cdef void carve_sampled(Sampled* loop, Arena* arena, const Model* model, const Channels* plant) noexcept nogil:
    carve_system_of_loops(&loop.loops, arena, model, plant.w + plant.K.rows, plant.z + plant.K.cols)
    loop.closed = take(arena, plant.P.rows, plant.P.cols)
    loop.loops.signals = take(arena, model.n + 1, model.n + 1)
    carve_any_curve(&loop.curve, arena, &loop.loops, plant.w, plant.z, MOST_NODES + 2 * model.n)
    loop.samples = <Sample*> reserve_structs(arena, MOST_NODES + loop.curve.most_summits, sizeof(Sample))
    carve_modal(&loop.modes, arena, model.n, loop.loops.system.inputs, loop.loops.system.outputs)
    carve_modal(&loop.own_modes, arena, model.n, plant.w, plant.z)


cdef void load_channels(const Model* model, Channels* plant) noexcept nogil:
    """Once P is loaded. In discrete time it is left with A - I, as `reduce_loops` takes it."""
    cdef Matrix P = plant.P
    cdef int i, j
    plant.tilt.power, plant.first_tilt = 0, NAN
    for i in range(0 if model.continuous else model.n):
        at(P, i, i)[0] -= 1
    for i in range(P.rows):
        for j in range(plant.from_u.cols):
            at(plant.from_u, i, j)[0] = at(P, i, model.n + plant.w + j)[0]
    for i in range(plant.to_y.rows):
        copy(row(P, model.n + plant.z + i), row(plant.to_y, i))


cdef bint close_channels(Channels* plant, Matrix free, Matrix closed) noexcept nogil:
    """closed = P + from_u K to_y"""
    scatter(&plant.pattern, free, plant.K)
    gemm_nn(plant.from_u, plant.K, plant.from_y)
    add_nn(plant.P, plant.from_y, plant.to_y, closed)
    return is_finite(closed)


cdef void balance_states(Channels* plant, Sampled* loop) noexcept nogil:
    """As if z were fed back to w over the loop's norm, in a unit of time in which F has the size 1."""
    cdef Matrix signals = loop.loops.signals
    cdef double norm = loop.norm or 1
    cdef int n = signals.rows - 1, i, j
    set_zero(signals)
    for i in range(n):
        for j in range(n):
            at(signals, i, j)[0] = at(loop.closed, i, j)[0]
    cdef double rate = sqrt(cycle_norm2(signals) / n) or 1
    for i in range(n):
        for j in range(n):
            at(signals, i, j)[0] /= rate
        for j in range(plant.w):
            at(signals, i, n)[0] += fabs(at(loop.closed, i, n + j)[0]) / rate
        for j in range(plant.z):
            at(signals, n, i)[0] += fabs(at(loop.closed, n + j, i)[0]) / norm
    balance(signals, plant.scales.data, at(plant.scales, 1, 0))


cdef bint reduce_channels(const Channels* plant, Sampled* loop) noexcept nogil:
    """False unless loop.closed is stable."""
    cdef Loops* loops = &loop.loops
    cdef const double* scales = plant.scales.data
    cdef int n = loops.Ft.rows, i, j
    for j in range(n):
        for i in range(n):
            at(loops.Ft, j, i)[0] = at(loop.closed, i, j)[0] * (scales[j] / scales[i])
        for i in range(loops.Ct.cols):
            at(loops.Ct, j, i)[0] = at(loop.closed, n + i, j)[0] * scales[j]
    for j in range(loops.Bt.rows):
        for i in range(n):
            at(loops.Bt, j, i)[0] = at(loop.closed, i, n + j)[0] / scales[i]
        for i in range(loops.Dt.cols):
            at(loops.Dt, j, i)[0] = at(loop.closed, n + i, n + j)[0]
    if not reduce_loops(loops):
        return False
    follow_corner(&loop.curve)
    loop.curve.responder, loop.has_modes = NULL, False
    return True


cdef bint agrees_at(Channels* plant, const Curve* curve, double frequency, double share) noexcept nogil:
    """Whether the curve's responder gives what the Hessenberg form does."""
    cdef double size2 = 0, error2 = 0
    cdef int i
    respond(&curve.system, frequency, plant.check)
    curve.responder(curve.responder_work, frequency, curve.response)
    for i in range(plant.w * plant.z):
        size2 += abs2(plant.check.data[i])
        error2 += abs2(plant.check.data[i] - curve.response.data[i])
    return error2 <= share * share * size2


cdef void try_modes(Channels* plant, double frequency, Sampled* loop) noexcept nogil:
    """Respond by modes from now on, if that is right at this frequency."""
    if change_to_modes(&loop.loops):
        load_modes(&loop.loops, &loop.modes)
        load_modes(&loop.loops, &loop.own_modes)
        loop.curve.responder, loop.curve.responder_work = respond_by_modes, &loop.own_modes
        loop.has_modes = agrees_at(plant, &loop.curve, frequency if frequency < INFINITY else 0, MODAL_ERROR)
    if not loop.has_modes:
        loop.curve.responder = NULL


cdef void respond_whole(const Sampled* loop, double frequency, ComplexMatrix out) noexcept nogil:
    if loop.has_modes:
        respond_by_modes(&loop.modes, frequency, out)
    else:
        respond(&loop.loops.system, frequency, out)


cdef double tilt_factor(Channels* plant, const Sampled* loop) noexcept nogil:
    cdef Matrix poles = loop.loops.spectrum.values
    cdef double total = 0, real, imaginary
    cdef int i
    if plant.tilt.power == 0:
        return 1
    for i in range(poles.cols):
        real, imaginary = at(poles, 0, i)[0], at(poles, 1, i)[0]
        total += log(hypot(real, imaginary - plant.tilt.at))
        total -= log(hypot(real, imaginary - plant.tilt.over)) if plant.tilt.over < INFINITY else 0
    if isnan(plant.first_tilt):
        plant.first_tilt = total
    return exp(plant.tilt.power * (total - plant.first_tilt))


cdef bint settle_on(Channels* plant, Matrix free, Sampled* loop) noexcept nogil:
    """Forget all that earlier gains have left, and close the loop in units for this one. False unless it is stable."""
    cdef int k, _round
    loop.norm, plant.missed_count, loop.count = 1, 0, 0
    if not close_channels(plant, free, loop.closed):
        return False
    for _round in range(2):
        balance_states(plant, loop)
        if not reduce_channels(plant, loop):
            return False
        loop.curve.power, loop.curve.floor, loop.norm = INFINITY, 0, 0
        for k in range(0, loop.loops.grid_count, 4):
            loop.norm = max(loop.norm, height_at(&loop.curve, loop.loops.grid[k]))
    return True


cdef double distance_to_poles(Matrix poles, double frequency) noexcept nogil:
    cdef double least = INFINITY
    cdef int i
    for i in range(poles.cols):
        least = min(least, hypot(at(poles, 0, i)[0], at(poles, 1, i)[0] - frequency))
    return least


cdef int surround_summits(const Sampled* loop, double* nodes) noexcept nogil:
    """A high summit may split into ripples that the other nodes are too far apart to see. Returns their number."""
    cdef double reach
    cdef int count = 0, k, j
    cdef Sample summit
    for k in range(min(loop.curve.summit_count, loop.count)):
        summit = loop.samples[k]
        reach = min(distance_to_poles(loop.loops.spectrum.values, summit.frequency), summit.frequency)
        if summit.height > NEAR_A_PEAK * loop.norm and reach > SHARP * summit.frequency:
            for j in range(-ON_EACH_SIDE, ON_EACH_SIDE + 1):
                if count < MOST_SURROUNDING:
                    nodes[count] = summit.frequency * exp(j * CLOSE * reach / summit.frequency)
                    count += 1
    return count


cdef void lay_nodes(Channels* plant, Sampled* loop) noexcept nogil:
    """Over the poles of this loop. Every `Sampled` is then out of date."""
    cdef double* nodes = plant.nodes
    cdef double first = loop.loops.slowest / BEYOND_POLES, span = log(BEYOND_POLES * loop.loops.rate / first)
    cdef int steps = min(<int> ceil(span / LOG_SPACING), MOST_SPACED - 1), k
    cdef int missed = min(plant.missed_count, MOST_MISSED)
    for k in range(steps + 1):
        nodes[k + 2] = first * exp(k * span / steps)
    nodes[0], nodes[1], nodes[steps + 3], nodes[steps + 4] = 0, first / LEAP, LEAP * nodes[steps + 2], INFINITY
    for k in range(missed):
        nodes[steps + 5 + k] = plant.missed[k]
    cdef int count = steps + 5 + missed
    plant.node_count = sort_frequencies(nodes, count + surround_summits(loop, nodes + count))


cdef int lay_probes(const Channels* plant, Sampled* loop) noexcept nogil:
    """curve.frequencies <- the nodes, the top and flanks of each resonance, and any pole that has left their range."""
    cdef Matrix poles = loop.loops.spectrum.values
    cdef double* probes = loop.curve.frequencies
    cdef double decay, frequency, size
    cdef int count = plant.node_count, i
    for i in range(count):
        probes[i] = plant.nodes[i]
    for i in range(poles.cols):
        decay, frequency = -at(poles, 0, i)[0], at(poles, 1, i)[0]
        size = hypot(decay, frequency)
        if frequency > 0 and decay < RESONANT * size:
            probes[count], probes[count + 1], probes[count + 2] = frequency - decay, frequency, frequency + decay
            count += 3
        elif frequency >= 0 and not plant.nodes[1] < size < plant.nodes[plant.node_count - 2]:
            probes[count] = size
            count += 1
    return sort_frequencies(probes, count)


cdef void measure_probes(Curve* curve, int count, double first) noexcept nogil:
    """A height that is too low to matter beside the others may be given as zero. `first` is likely to be high."""
    cdef double share = min(NEAR_A_PEAK, exp(-NEGLIGIBLE / curve.power))
    cdef int i
    curve.floor = 0
    curve.floor = share * height_at(curve, first)
    for i in range(count):
        curve.heights[i] = 0
        if curve.responder != respond_precisely or not interrupted(curve.loops.monitor):  # no other takes long
            curve.heights[i] = height_at(curve, curve.frequencies[i])
        curve.floor = max(curve.floor, share * curve.heights[i])


cdef void stand_on_valley(const Curve* curve, int count, double earlier, Sample* summit) noexcept nogil:
    """Its foot <- the lowest probe since the summit at the frequency `earlier`."""
    cdef int i
    for i in range(count):
        if earlier < curve.frequencies[i] < summit.frequency and curve.heights[i] < summit.foot_height:
            summit.foot_frequency, summit.foot_height = curve.frequencies[i], curve.heights[i]


cdef void collect_samples(Channels* plant, int count, Sampled* loop) noexcept nogil:
    """From the curve's summits and its `count` probes."""
    cdef const Curve* curve = &loop.curve
    cdef int node = 0, higher, i
    cdef Summit summit
    for i in range(count):
        if node < plant.node_count and curve.frequencies[i] >= plant.nodes[node] * (1 - SAME_FREQUENCY):
            plant.heights[node], plant.is_foot[node] = curve.heights[i], False
            node += 1
    node, loop.count = 0, curve.summit_count
    for i in range(curve.summit_count):
        summit = curve.summits[i]
        loop.samples[i] = Sample(summit.frequency, summit.height, summit.frequency, summit.height)
        while node < plant.node_count - 2 and plant.nodes[node + 1] < summit.frequency:
            node += 1
        higher = node + (plant.heights[node + 1] > plant.heights[node])
        if plant.heights[higher] < summit.height and plant.is_foot[higher]:
            stand_on_valley(curve, count, curve.summits[i - 1].frequency, &loop.samples[i])
        elif plant.heights[higher] < summit.height:
            loop.samples[i].foot_frequency, loop.samples[i].foot_height = plant.nodes[higher], plant.heights[higher]
            plant.is_foot[higher] = True
    for node in range(plant.node_count):
        if plant.heights[node] > 0:
            loop.samples[loop.count] = Sample(plant.nodes[node], plant.heights[node], 0, 0)
            loop.count += 1


cdef Sample highest_sample(const Sampled* loop) noexcept nogil:
    cdef Sample best = Sample(0, 0, 0, 0)
    cdef int i
    for i in range(loop.count):
        if not loop.samples[i].height <= best.height:
            best = loop.samples[i]
    return best


cdef double sample_loop(Channels* plant, double power, Sampled* loop) noexcept nogil:
    """Returns the largest height."""
    cdef Curve* curve = &loop.curve
    cdef int count = lay_probes(plant, loop), n = curve.system.n
    curve.power, curve.located, curve.summit_count = power, max(LOCATED / power, FINEST), 0
    measure_probes(curve, count, highest_sample(loop).frequency)
    cdef double floor = curve.floor
    curve.floor = 0
    climb_summits(curve, curve.frequencies, curve.heights, count, floor)
    collect_samples(plant, count, loop)
    spend(loop.loops.monitor, 20.0 * count * (plant.w + 1) / n, n)
    spend(loop.loops.monitor, 100 * loop.count, plant.w)
    return highest_sample(loop).height


cdef double raised(double ratio, double power) noexcept nogil:
    """ratio^power, for a ratio of about 1 or less."""
    return exp(power * log(ratio)) if power * (1 - ratio) < 3 * NEGLIGIBLE and ratio > 0 else 0


cdef double sample_norm(Channels* plant, Matrix free, double power, Sampled* loop) noexcept nogil:
    """N for this power. Infinite unless the gain stabilizes."""
    cdef double top, total = 0
    cdef Sample sample
    cdef int i
    loop.norm = INFINITY
    if close_channels(plant, free, loop.closed) and reduce_channels(plant, loop):
        try_modes(plant, highest_sample(loop).frequency, loop)
        top = sample_loop(plant, power, loop)
        for i in range(loop.count):
            sample = loop.samples[i]
            total += raised(sample.height / top, power) * (1 - raised(sample.foot_height / sample.height, power)) ** 2
        if isfinite(top):
            loop.norm = top * exp(log(total) / power) if top > 0 else 0
    return loop.norm


cdef double prove_peak(Channels* plant, Sampled* loop) noexcept nogil:
    cdef double seen = sample_loop(plant, INFINITY, loop)
    if not seen > 0:
        return seen
    cdef Summit peak = find_peak(&loop.curve)
    if peak.height > (1 + MISSED) * seen:
        plant.missed[plant.missed_count % MOST_MISSED] = peak.frequency
        plant.missed_count += 1
    return seen if seen > peak.height else peak.height


cdef bint is_stiff(const Loops* loops) noexcept nogil:
    cdef int i
    for i in range(loops.system.n):
        if -STIFF * at(loops.spectrum.values, 0, i)[0] < loops.rate:
            return True
    return False


cdef double certify_norm(Channels* plant, Sampled* loop) noexcept nogil:
    """The peak gain of a stable loop, or NaN if nothing could be proved. If the nodes miss it, the next have it."""
    cdef Curve* curve = &loop.curve
    curve.responder, loop.has_modes = NULL, False
    cdef double peak = prove_peak(plant, loop)
    if not (peak > 0 and is_stiff(&loop.loops)):
        return peak
    load_refined(loop.closed, plant.scales.data, loop.loops.continuous, &plant.refined)
    curve.responder, curve.responder_work = respond_precisely, &plant.refined
    if not (
        agrees_at(plant, curve, highest_sample(loop).frequency, CERTIFIED)
        and agrees_at(plant, curve, loop.loops.slowest, CERTIFIED)
    ):
        peak = prove_peak(plant, loop)
    curve.responder = NULL
    return peak
