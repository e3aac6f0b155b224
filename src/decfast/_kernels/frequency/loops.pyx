"""A closed loop as its inputs see it, S = I + G (sI - F)^-1 B, in a form that is quick and safe at any frequency.

A discrete loop is made continuous by z = (1 + s) / (1 - s). So every frequency in this folder is that of a continuous
system: w = tan(angle / 2), which is infinite at Nyquist's.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, ceil, fabs

from ..dense.algebra cimport add_nn, cycle_norm2, gemm_nn, gemm_nt, invert, is_finite, scale, transpose
from ..dense.matrix cimport add_to_diagonal, at, copy, reserve, reserve_structs, row, set_zero, swap, take
from ..dense.reductions cimport hessenberg
from ..equations.spectrum cimport carve_spectrum
from ..scalars cimport exp, hypot, log
from .graph cimport balance, find_blocks, solve_spectrum_quickly
from .response cimport B_of, C_of, D_of, H_of, carve_system, resize_system

# A pole nearer to the axis than this share of the fastest one cannot be told from one on it.
cdef double ON_THE_AXIS = 4 * DBL_EPSILON
# The grid goes this factor beyond the slowest and the fastest pole, in steps of five to a decade.
cdef double BEYOND_POLES = 4
cdef double LOG_SPACING = 0.46
# A pole with less damping makes a peak that those steps could miss, so it gets points of its own.
cdef double RESONANT = 0.3
# Frequencies that differ by a smaller share are one.
cdef double DISTINCT = 1e-13


cdef void carve_system_of_loops(Loops* loops, Arena* arena, const Model* model, int inputs, int outputs) noexcept nogil:
    """What `reduce_loops` needs."""
    cdef int n = model.n
    loops.continuous, loops.monitor = model.continuous, model.monitor
    carve_system(&loops.system, arena, n, inputs, outputs)
    loops.grid, loops.scales = reserve(arena, largest_grid(n)), take(arena, 2, n + model.m)
    loops.Ft, loops.Q, loops.Dt = take(arena, n, n), take(arena, n, n), take(arena, inputs, outputs)
    loops.Bt, loops.new_Bt = take(arena, inputs, n), take(arena, inputs, n)
    loops.Ct, loops.new_Ct = take(arena, n, outputs), take(arena, n, outputs)
    carve_spectrum(&loops.spectrum, arena, n, model.monitor)


cdef void carve_loops(Loops* loops, Arena* arena, const Model* model, int count, bint measured) noexcept nogil:
    cdef int n = model.n, m = model.m
    carve_system_of_loops(loops, arena, model, m, m + (model.q if measured else 0))
    loops.count, loops.blocks = count, <int*> reserve_structs(arena, count, sizeof(int))
    loops.K, loops.G, loops.signals = take(arena, m, model.q), take(arena, m, n), take(arena, n + m, n + m)
    loops.marks = <int*> reserve_structs(arena, 2 * (n + m), sizeof(int))


cdef void connect_signals(const Model* model, Loops* loops, Matrix F) noexcept nogil:
    """signals = [[F, B], [G, 0]], in a unit of time in which F has the size 1."""
    cdef double rate = sqrt(cycle_norm2(F) / model.n)
    cdef double time = 1 / rate if rate > 0 else 1
    cdef int n = model.n, i, j
    set_zero(loops.signals)
    for i in range(n):
        for j in range(n):
            at(loops.signals, i, j)[0] = time * at(F, i, j)[0]
        for j in range(model.m):
            at(loops.signals, i, n + j)[0] = time * at(model.B, i, j)[0]
            at(loops.signals, n + j, i)[0] = at(loops.G, j, i)[0]


cdef void change_units(const Model* model, Loops* loops, Matrix F) noexcept nogil:
    """Ft, Bt and Ct <- the transposes of F, B and [G; C], balanced."""
    cdef double* scales = loops.scales.data
    cdef int n = model.n, m = model.m, i, j
    balance(loops.signals, scales, at(loops.scales, 1, 0))
    loops.units = scales + n
    for i in range(n):
        for j in range(n):
            at(loops.Ft, i, j)[0] = at(F, j, i)[0] * (scales[i] / scales[j])
        for j in range(m):
            at(loops.Bt, j, i)[0] = at(model.B, i, j)[0] * (loops.units[j] / scales[i])
            at(loops.Ct, i, j)[0] = at(loops.G, j, i)[0] * (scales[i] / loops.units[j])
        for j in range(loops.Ct.cols - m):
            at(loops.Ct, i, m + j)[0] = at(model.C, j, i)[0] * scales[i]


cdef bint make_continuous(Loops* loops) noexcept nogil:
    """With N = (F + I)^-1, the system (N (F - I), 2 N B, C N, D - C N B). Ft holds F - I."""
    cdef Matrix Nt = loops.Q, scratch = loops.spectrum.matrix
    copy(loops.Ft, scratch)
    add_to_diagonal(2, scratch)
    if not invert(scratch, Nt, &loops.spectrum.lapack):
        return False
    gemm_nn(loops.Ft, Nt, scratch)
    copy(scratch, loops.Ft)
    gemm_nn(loops.Bt, Nt, loops.new_Bt)
    scale(-1, loops.new_Bt, loops.Bt)
    add_nn(loops.Dt, loops.Bt, loops.Ct, loops.Dt)
    scale(2, loops.new_Bt, loops.Bt)
    gemm_nn(Nt, loops.Ct, loops.new_Ct)
    swap(&loops.Ct, &loops.new_Ct)
    return True


cdef void reduce_to_hessenberg(Loops* loops) noexcept nogil:
    cdef System* system = &loops.system
    cdef int i, j
    hessenberg(loops.Ft, loops.Q, row(loops.scales, 1), &loops.spectrum.lapack)
    gemm_nt(loops.Bt, loops.Q, loops.new_Bt)
    gemm_nn(loops.Q, loops.Ct, loops.new_Ct)
    for j in range(system.n):
        for i in range(system.outputs):
            C_of(system, i, j)[0] = at(loops.new_Ct, j, i)[0]
        for i in range(system.n):
            H_of(system, i, j)[0] = at(loops.Ft, j, i)[0]
    for j in range(system.inputs):
        for i in range(system.outputs):
            D_of(system, i, j)[0] = at(loops.Dt, j, i)[0]
        for i in range(system.n):
            B_of(system, i, j)[0] = at(loops.new_Bt, j, i)[0]


cdef bint lay_grid(Loops* loops) noexcept nogil:
    """Over the poles, with points at the top and on the flanks of each resonance. False unless they are stable."""
    cdef Matrix poles = loops.spectrum.values
    cdef double* grid = loops.grid
    cdef double least_decay = INFINITY, decay, frequency, size
    cdef int count = 2, i
    grid[0], grid[1], loops.rate, loops.slowest = 0, INFINITY, 0, INFINITY
    for i in range(poles.cols):
        decay, frequency = -at(poles, 0, i)[0], at(poles, 1, i)[0]
        size = hypot(decay, frequency)
        loops.slowest, loops.rate = min(loops.slowest, size), max(loops.rate, size)
        least_decay = min(least_decay, decay)
        if frequency > 0 and decay < RESONANT * size:
            grid[count], grid[count + 1], grid[count + 2] = frequency - decay, frequency, frequency + decay
            count += 3
    if not least_decay > ON_THE_AXIS * max(loops.rate, 0.0 if loops.continuous else 1.0):
        return False
    cdef double span = log(BEYOND_POLES * BEYOND_POLES * loops.rate / loops.slowest)
    cdef int steps = min(<int> ceil(span / LOG_SPACING), MOST_SPACED - 1)
    cdef double factor = exp(span / steps)
    grid[count] = loops.slowest / BEYOND_POLES
    for i in range(count, count + steps):
        grid[i + 1] = factor * grid[i]
    loops.grid_count = sort_frequencies(grid, count + steps + 1)
    return True


cdef bint reduce_loops(Loops* loops) noexcept nogil:
    """From Ft, Bt, Ct and Dt to the system, its poles and its grid. False unless it is stable."""
    if not (loops.continuous or make_continuous(loops)):
        return False
    reduce_to_hessenberg(loops)
    transpose(loops.Ft, loops.spectrum.matrix)
    return solve_spectrum_quickly(&loops.spectrum) and lay_grid(loops)


cdef bint close_loops(const Model* model, Loops* loops) noexcept nogil:
    """From loops.K. False unless the closed loop is stable."""
    cdef Matrix F = loops.Q
    if model.has_C:
        gemm_nn(loops.K, model.C, loops.G)
    else:
        copy(loops.K, loops.G)
    copy(model.A, F)
    if not model.continuous:  # first, so that the small changes of a quickly sampled plant keep their digits
        add_to_diagonal(-1, F)
    add_nn(F, model.B, loops.G, F)
    if not is_finite(F):
        return False
    connect_signals(model, loops, F)
    find_blocks(loops.signals, model.n, loops.count, loops.blocks, loops.marks)
    change_units(model, loops, F)
    set_zero(loops.Dt)
    return reduce_loops(loops)


cdef void find_blocks_of_pattern(const Model* model, Loops* loops) noexcept nogil:
    """After `close_loops`: the blocks that hold for every gain of the pattern, and not only for this one."""
    cdef double* links
    cdef int a, j
    connect_signals(model, loops, model.A)
    for a in range(model.pattern.count):
        links = at(loops.signals, model.n + model.pattern.rows[a], 0)
        for j in range(model.n):
            links[j] = fabs(links[j]) + fabs(at(model.C, model.pattern.cols[a], j)[0])
    find_blocks(loops.signals, model.n, loops.count, loops.blocks, loops.marks)


cdef void select_loops(
    const Loops* loops, const int* members, int count, const double* d, double offset, System* out
) noexcept nogil:
    """out = D (S - I) D^-1 + offset I, in these rows and columns. D is diag(d), or I where d is NULL."""
    cdef const System* whole = &loops.system
    cdef double own
    cdef int a, b, i, j
    resize_system(out, count, count)
    for j in range(whole.n):
        for i in range(whole.n):
            H_of(out, i, j)[0] = H_of(whole, i, j)[0]
    for a in range(count):
        own = 1 if d == NULL else d[members[a]]
        for j in range(whole.n):
            C_of(out, a, j)[0] = C_of(whole, members[a], j)[0] * own
            B_of(out, j, a)[0] = B_of(whole, j, members[a])[0] / own
        for b in range(count):
            D_of(out, a, b)[0] = D_of(whole, members[a], members[b])[0] * (1 if d == NULL else own / d[members[b]])
        D_of(out, a, a)[0] += offset


cdef int sort_frequencies(double* frequencies, int count) noexcept nogil:
    """Returns how many distinct ones there are, which then come first."""
    cdef double moved
    cdef int kept = 0, i, j
    for i in range(1, count):
        moved, j = frequencies[i], i
        while j and frequencies[j - 1] > moved:
            frequencies[j] = frequencies[j - 1]
            j -= 1
        frequencies[j] = moved
    for i in range(count):
        if i == 0 or frequencies[i] > frequencies[kept - 1] * (1 + DISTINCT):
            frequencies[kept] = frequencies[i]
            kept += 1
    return kept


cdef int add_midpoints(double* frequencies, int count) noexcept nogil:
    """Sort these positive frequencies, with one between each two neighbours and beyond each end, and 0 and infinity."""
    cdef int i
    frequencies[count], frequencies[count + 1] = 0, INFINITY
    count = sort_frequencies(frequencies, count + 2)
    for i in reversed(range(1, count)):
        frequencies[2 * i] = frequencies[i]
        frequencies[2 * i - 1] = middle_of(frequencies[i - 1], frequencies[2 * i])
    return sort_frequencies(frequencies, 2 * count - 1)
