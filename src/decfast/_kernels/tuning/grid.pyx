"""PID loops on a grid of frequencies: whether they are stable, their cost, and the peaks of their sensitivity.

The lines are Pade's, so the integrand is rational, and the trapezoidal rule in log w converges geometrically.
"""

from libc.math cimport INFINITY, M_PI, M_PI_2, atan2, ceil, expm1, fabs
from libc.string cimport memcpy

from ..dense.algebra cimport combine, mirror, scale
from ..dense.complexes cimport Complex, from_parts, im, nth_complex, re, take_complex
from ..dense.matrix cimport at, reserve, reserve_structs, set_zero, take
from ..monitor cimport interrupted
from ..scalars cimport exp, log
from .cascade cimport PADE, Node, transfer
from .parseval cimport add_cost_derivatives, angle_between, close_at, close_process, cost_density, excess_with_gradient

cdef enum:
    # Enough for seven decades at an eighth of the first spacing.
    MOST_POINTS = 640
    MOST_CLIMBS = 8

# The error of the rule is about this many times the square of that of every second point.
cdef double SQUARING = 10
# More phase than this at the low end shows a pole of the closed loop near it.
cdef double LOW_PHASE = 0.3
# An end that is too near moves by this factor.
cdef double FURTHER = 5
# A peak of the grid is climbed from this excess on. A lower one is not about to reach the limit.
cdef double WORTH_CLIMBING = -0.2
# In log w, the step of the differences at a peak. It is located once a parabola's top lies within it.
cdef double STENCIL = 2e-3


cdef void carve_grid(Grid* grid, Arena* arena, const Process* process) noexcept nogil:
    cdef int p = process.count, most = MOST_POINTS * process.loops
    grid.frequencies = reserve(arena, MOST_POINTS)
    grid.responses = take_complex(arena, process.plant.outputs, process.plant.inputs, MOST_POINTS)
    grid.gradient, grid.metric, grid.hessian = take(arena, 1, p), take(arena, p, p), take(arena, p, p)
    grid.samples = <Sample*> reserve_structs(arena, most, sizeof(Sample))
    grid.excesses, grid.slopes, grid.drifts = take(arena, 1, most), take(arena, most, p), take(arena, most, p)
    grid.stencil = take(arena, 3, p)


cdef bint lay_frequencies(Grid* grid, Process* process) noexcept nogil:
    """From its ends and its spacing. False if that takes too many."""
    cdef double count = ceil(log(grid.high / grid.low) / grid.spacing) + 1, factor = exp(grid.spacing), w = grid.low
    grid.responses.rows = process.plant.outputs
    cdef ComplexMatrix response = grid.responses
    cdef int k
    if not 2 < count <= MOST_POINTS:
        return False
    grid.count = <int> count
    grid.excesses.cols = grid.slopes.rows = grid.count * process.loops
    for k in range(grid.count):
        if interrupted(process.monitor):
            return False
        response = transfer(&process.plant, from_parts(0, w), PADE, response.rows, response.cols)
        memcpy(nth_complex(grid.responses, k).data, response.data, sizeof(Complex) * response.rows * response.cols)
        grid.frequencies[k], w = w, w * factor
    return True


cdef bint is_accurate(Grid* grid, double tolerance) noexcept nogil:
    """Where it is not, its spacing or an end is changed, and it has to be laid again."""
    cdef bint is_coarse = SQUARING * grid.coarse_error ** 2 > tolerance
    cdef bint starts_late = grid.low_error > tolerance or grid.phase > LOW_PHASE
    cdef bint ends_early = grid.high_error > tolerance
    grid.spacing /= 1 + is_coarse
    grid.low /= FURTHER if starts_late else 1
    grid.high *= FURTHER if ends_early else 1
    return not (is_coarse or starts_late or ends_early)


cdef double open_loop_lag(const Process* process, double w) noexcept nogil:
    """The phase at a low w of the open loop's characteristic polynomial, followed from infinity."""
    cdef double phase = process.loops * M_PI_2
    cdef const Node* node
    cdef int i
    for i in range(process.plant.count):
        node = &process.plant.nodes[i]
        phase += 0 if node.order else M_PI_2 - atan2(-re(node.pole), w - im(node.pole))
    return phase


cdef void climb_peak(Grid* grid, Process* process, Matrix gains, int index) noexcept nogil:
    """Move a sample that is higher than its neighbours to the peak between them, by Newton's method in log w."""
    cdef Sample* sample = &grid.samples[index]
    cdef double* found = grid.excesses.data + index
    cdef double[3] f
    cdef double centre = 0, shift, bend, w, low, middle, high
    cdef int m = process.loops, a, k, _climb
    shift = grid.spacing * (found[m] - found[-m]) / (2 * (2 * found[0] - found[m] - found[-m]))
    for _climb in range(MOST_CLIMBS):
        centre = max(-grid.spacing, min(grid.spacing, centre + shift))
        w = sample.frequency * exp(centre)
        for k in range(3):
            close_at(process, gains, w * exp((k - 1) * STENCIL), PADE, False)
            f[k] = excess_with_gradient(process, sample.loop, grid.limit, at(grid.stencil, k, 0))
        bend = f[0] - 2 * f[1] + f[2]
        shift = STENCIL * (f[2] - f[0]) / (2 * fabs(bend))
        if bend < 0 and fabs(shift) < STENCIL:
            break
        shift = max(-grid.spacing / 4, min(grid.spacing / 4, shift))
    else:
        return
    sample.frequency, sample.curvature = w * exp(shift), bend / STENCIL ** 2
    shift /= STENCIL
    found[0] = f[1] + shift * (f[2] - f[0]) / 4
    for a in range(process.count):
        low, middle, high = at(grid.stencil, 0, a)[0], at(grid.stencil, 1, a)[0], at(grid.stencil, 2, a)[0]
        at(grid.slopes, index, a)[0] = middle + shift * (high - low + shift * (low - 2 * middle + high)) / 2
        at(grid.drifts, index, a)[0] = (high - low) / (2 * STENCIL)


cdef void climb_peaks(Grid* grid, Process* process, Matrix gains) noexcept nogil:
    cdef double* found = grid.excesses.data
    cdef int m = process.loops, k
    for k in range(m, grid.excesses.cols - m):
        if found[k] > max(WORTH_CLIMBING, found[k - m], found[k + m]) and not interrupted(process.monitor):
            climb_peak(grid, process, gains, k)
            grid.excess = max(grid.excess, found[k])


cdef inline double error_of_tail(const Grid* grid, double last, double before) noexcept nogil:
    """From the density times w at an end. Its next term falls like w^3, or 1 / w^3, toward that end."""
    return fabs(last - before * exp(-grid.spacing)) / (3 * grid.spacing * grid.cost)


cdef void judge_quadrature(Grid* grid, const double* areas) noexcept nogil:
    cdef int last = grid.count - 1, k
    cdef double alternating = 0, at_an_end = 1 / (1 + exp(-grid.spacing))
    for k in range(grid.count):
        alternating = (1 if 0 < k < last else at_an_end) * areas[k] - alternating
    grid.coarse_error = fabs(alternating) * grid.spacing / grid.cost
    grid.low_error = error_of_tail(grid, areas[0], areas[1])
    grid.high_error = error_of_tail(grid, areas[last], areas[last - 1])


cdef bint survey_gains(Grid* grid, Process* process, Matrix gains, bint differentiate) noexcept nogil:
    """False unless they are stable, by Nyquist's criterion. Only to `differentiate` are the peaks climbed."""
    cdef double[MOST_POINTS] areas
    cdef double w, share
    cdef Complex higher = 1
    cdef int i, k, index
    grid.cost, grid.excess, grid.phase = 0, -INFINITY, open_loop_lag(process, grid.low)
    set_zero(grid.gradient)
    set_zero(grid.metric)
    set_zero(grid.hessian)
    for k in reversed(range(grid.count)):
        w = grid.frequencies[k]
        close_process(process, gains, w, nth_complex(grid.responses, k))
        grid.phase += angle_between(higher, process.determinant)
        higher, areas[k] = process.determinant, w * cost_density(process, w)
        # Below the grid the density is flat, and above it falls like 1 / w^2. Each end takes that geometric series.
        share = grid.spacing / (1 if 0 < k < grid.count - 1 else -expm1(-grid.spacing))
        grid.cost += share * areas[k]
        for i in range(process.loops):
            index = k * process.loops + i
            grid.samples[index] = Sample(i, w, 0)
            grid.excesses.data[index] = excess_with_gradient(process, i, grid.limit, at(grid.slopes, index, 0))
            grid.excess = max(grid.excess, grid.excesses.data[index])
        if differentiate:
            add_cost_derivatives(process, 2 * share / (M_PI * w), grid.gradient, grid.metric, grid.hessian)
    if not (fabs(grid.phase) < M_PI_2 and 0 < grid.cost < INFINITY):
        return False
    if differentiate:
        judge_quadrature(grid, areas)
        scale(1 / grid.cost, grid.gradient, grid.gradient)
        combine(1 / grid.cost, grid.metric, 1 / grid.cost, grid.hessian, grid.hessian)
        scale(1 / grid.cost, grid.metric, grid.metric)
        mirror(grid.metric)
        climb_peaks(grid, process, gains)
    return True
