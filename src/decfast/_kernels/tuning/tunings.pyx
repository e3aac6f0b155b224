"""The first grid and the first gains: the best of some rough tunings at bandwidths that span the plant's."""

from libc.math cimport INFINITY, copysign, sqrt

from ..dense.complexes cimport ComplexMatrix, abs2, entry, from_parts, invert_complex, re
from ..dense.matrix cimport copy, row, take
from ..monitor cimport interrupted
from ..scalars cimport log
from .cascade cimport IGNORED, PADE, Node, transfer
from .grid cimport lay_frequencies, survey_gains
from .parseval cimport DERIVATIVE, INTEGRAL, Term

# The grid begins with this spacing in log w, and reaches these factors beyond the plant's rates.
cdef double SPACING = 0.22, BELOW = 50, ABOVE = 20
# Bandwidths are tried this factor apart, from this factor below the slowest rate to as far above the fastest.
cdef double APART = 3, BEYOND = 5
# Beside the fastest pole, a slower one than this is an integrator.
cdef double AT_REST = 1e-7
# Kp, Ki / w and Kd w, as shares of the plant's inverse at the bandwidth w: for a lag, a dead time and an inertia.
cdef double[3][3] SHAPES = [[0.8, 0.15, 0.0], [0.15, 0.3, 0.0], [0.5, 0.05, 0.8]]
# An excess of a quarter then outweighs the threefold cost of the bandwidth before.
cdef double PENALTY = 5


cdef void carve_tunings(Tunings* work, Arena* arena, int terms) noexcept nogil:
    work.gains, work.inverse = take(arena, MOST_TUNINGS, terms), take(arena, 1, terms)


cdef double rate_of(const Process* process, int index) noexcept nogil:
    """Of a node or, after those, of a filter. Zero for none."""
    cdef double lag = process.filters.data[max(index - process.plant.count, 0)]
    if index >= process.plant.count:
        return 1 / lag if lag else 0
    cdef const Node* node = &process.plant.nodes[index]
    return 2 / node.length if node.order else sqrt(abs2(node.pole))


cdef bint find_inverse(Process* process, double w, Matrix out) noexcept nogil:
    """For each term, the gain that gives its loop a gain near 1 at w. Its sign is that of G^-1 at the real s = w."""
    cdef const Term* terms = process.terms
    cdef int m = process.loops, a
    cdef ComplexMatrix G = transfer(&process.plant, from_parts(0, w), PADE, m, m)
    for a in range(process.count):
        out.data[a] = 1 / abs2(entry(G, terms[a].output, terms[a].input)[0])
    if not invert_complex(G, process.exchanged):
        return False
    for a in range(process.count):
        out.data[a] = sqrt(min(out.data[a], abs2(entry(G, terms[a].input, terms[a].output)[0])))
        out.data[a] *= w if terms[a].kind == INTEGRAL else 1 / w if terms[a].kind == DERIVATIVE else 1
    G = transfer(&process.plant, w, IGNORED, m, m)
    if not invert_complex(G, process.exchanged):
        return False
    for a in range(process.count):
        out.data[a] = copysign(out.data[a], re(entry(G, terms[a].input, terms[a].output)[0]))
    return True


cdef void survey_tunings(Tunings* work, Grid* grid, Process* process, double w, double highest) noexcept nogil:
    """From the bandwidth w, which rises until it has passed the stable ones."""
    cdef int before = -1, a, shape
    cdef Matrix trial
    work.count, grid.limit = 0, 1
    while w < highest and (work.count > before or not work.count) and work.count + 3 <= MOST_TUNINGS:
        before = work.count
        if interrupted(process.monitor):
            return
        for shape in range(2 + (process.filters.data[0] > 0) if find_inverse(process, w, work.inverse) else 0):
            trial = row(work.gains, work.count)
            for a in range(process.count):
                trial.data[a] = SHAPES[shape][process.terms[a].kind] * work.inverse.data[a]
            if survey_gains(grid, process, trial, False):
                work.costs[work.count], work.distances[work.count] = grid.cost, 1 - grid.excess
                work.count += 1
        w *= APART


cdef bint find_tuning(Tunings* work, Grid* grid, Process* process, double limit, Matrix gains) noexcept nogil:
    """And give the grid this limit. False if none is stable."""
    cdef double slowest = INFINITY, fastest = 0, best = INFINITY, merit
    cdef int i
    for i in range(process.plant.count + process.loops):
        fastest = max(fastest, rate_of(process, i))
    for i in range(process.plant.count + process.loops):
        if rate_of(process, i) > AT_REST * fastest:
            slowest = min(slowest, rate_of(process, i))
    grid.low, grid.high, grid.spacing = slowest / BELOW, fastest * ABOVE, SPACING
    if not (fastest > 0 and lay_frequencies(grid, process)):
        return False
    if process.plant.is_new:
        survey_tunings(work, grid, process, slowest / BEYOND, fastest * BEYOND)
    grid.limit = limit
    for i in range(work.count):
        merit = log(work.costs[i]) + PENALTY * max(1 - limit * work.distances[i], 0.0)
        if merit < best:
            best = merit
            copy(row(work.gains, i), gains)
    return best < INFINITY
