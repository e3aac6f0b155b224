"""The gain, phase and delay margins of one loop, with the others closed.

A factor k in the loop puts a pole at the frequency where k = S / (S - 1). That is real where Im S = 0, and has the
modulus 1 where Re S = 1/2. Those frequencies are zeros of S(s) - S(-s) and of S(s) + S(-s) - 1, and so eigenvalues of
a pencil. They only place the points between which a change of sign is then looked for. S is stable, so the plant's
own poles need no care.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, M_PI, NAN, atan, atan2, fabs, isfinite

from ..dense.complexes cimport Complex, ComplexMatrix, conjugate, im, re, times
from ..dense.lapack cimport carve_lapack
from ..dense.matrix cimport at, reserve, set_identity, set_zero, take
from ..dense.reductions cimport pencil_eigenvalues
from ..monitor cimport interrupted
from .loops cimport add_midpoints, largest_grid, middle_of, select_loops
from .response cimport B_of, C_of, D_of, H_of, carve_system, respond

cdef enum Crossing:
    REAL_AXIS
    UNIT_CIRCLE

cdef enum:
    MAX_STEPS = 200

# At a pole of the plant on the boundary S is 0, and far above the loop's speed it is 1, but for rounding, which a slow
# pole nearby magnifies. So a factor below the first of these is no end, and neither is one above the second.
cdef double LEAST_FACTOR = 1e-6
cdef double GREATEST_FACTOR = 1e12


cdef void carve_crossings(Crossings* work, Arena* arena, const Loops* loops) noexcept nogil:
    cdef int n = loops.system.n, size = 2 * n + 1
    work.loops = loops
    carve_system(&work.system, arena, n, 1, 1)
    work.frequencies = reserve(arena, 2 * (largest_grid(n) + size))
    work.pencil, work.mass, work.spectrum = take(arena, size, size), take(arena, size, size), take(arena, 3, size)
    carve_lapack(&work.lapack, arena, size, False)


cdef Complex response_at(Crossings* work, double frequency) noexcept nogil:
    """S - 1"""
    cdef Complex value = 0
    respond(&work.system, frequency, ComplexMatrix(&value, 1, 1))
    return value


cdef double side_at(Crossings* work, Crossing kind, double frequency) noexcept nogil:
    """What changes its sign at a crossing."""
    cdef Complex value = response_at(work, frequency)
    return im(value) if kind == REAL_AXIS else re(value) + 0.5


cdef int place_points(Crossings* work, Crossing kind) noexcept nogil:
    """Frequencies with at most one crossing between neighbours. Returns their number, or 0 after a failure."""
    cdef const System* system = &work.system
    cdef const Loops* loops = work.loops
    cdef int n = system.n, last = 2 * n, count = 0, i, j
    cdef double b = 0, c = 0, frequency
    for i in range(n):
        b, c = max(b, fabs(B_of(system, i, 0)[0])), max(c, fabs(C_of(system, 0, i)[0]))
    cdef double d = 0 if kind == REAL_AXIS else (2 * D_of(system, 0, 0)[0] + 1) * loops.rate
    b = b if b > 0 else 1
    c = max(c, fabs(d) / b) if c > 0 or d != 0 else 1
    # [[H, 0, B], [0, -H, B], [C, +-C, d]], with every part scaled to the size 1
    set_zero(work.pencil)
    for i in range(n):
        for j in range(n):
            at(work.pencil, i, j)[0] = H_of(system, i, j)[0] / loops.rate
            at(work.pencil, n + i, n + j)[0] = -at(work.pencil, i, j)[0]
        at(work.pencil, i, last)[0] = at(work.pencil, n + i, last)[0] = B_of(system, i, 0)[0] / b
        at(work.pencil, last, i)[0] = C_of(system, 0, i)[0] / c
        at(work.pencil, last, n + i)[0] = (1 if kind == REAL_AXIS else -1) * at(work.pencil, last, i)[0]
    at(work.pencil, last, last)[0] = d / (b * c)
    set_identity(work.mass)
    at(work.mass, last, last)[0] = 0
    if interrupted(loops.monitor) or not pencil_eigenvalues(work.pencil, work.mass, work.spectrum, &work.lapack):
        return 0
    for i in range(last + 1):
        frequency = loops.rate * at(work.spectrum, 1, i)[0] / at(work.spectrum, 2, i)[0]
        if frequency > 0 and isfinite(frequency):
            work.frequencies[count] = frequency
            count += 1
    for i in range(1, loops.grid_count - 1):
        work.frequencies[count] = loops.grid[i]
        count += 1
    return add_midpoints(work.frequencies, count)


cdef double locate(Crossings* work, Crossing kind, double low, double high, double below, double above) noexcept nogil:
    """The crossing between two frequencies with these sides, by the Illinois form of false position."""
    cdef double trial = low, side
    cdef int moved = 0, _step
    for _step in range(MAX_STEPS):
        trial = low + (high - low) * below / (below - above) if high < 4 * low else middle_of(low, high)
        if not low * (1 + DBL_EPSILON) < trial < high * (1 - DBL_EPSILON):
            break
        side = side_at(work, kind, trial)
        if (side > 0) == (below > 0):
            low, below, above, moved = trial, side, above / 2 if moved < 0 else above, -1
        else:
            high, above, below, moved = trial, side, below / 2 if moved > 0 else below, 1
    return trial


cdef int find_crossings(Crossings* work, Crossing kind) noexcept nogil:
    """work.frequencies <- those of the crossings between 0 and infinity. Returns their number, or -1."""
    cdef int points = place_points(work, kind), count = 0, i
    cdef int skipped = kind == REAL_AXIS  # the ends, at which S is always real
    cdef double low = 0, below = 0, high, above
    for i in range(skipped, points - skipped):
        high = work.frequencies[i]
        above = side_at(work, kind, high)
        if above == 0:
            continue
        if below != 0 and (above > 0) != (below > 0):
            work.frequencies[count] = locate(work, kind, low, high, below, above)
            count += 1
        low, below = high, above
    return count if points else -1


cdef void bound_gain(Crossings* work, double frequency, LoopMargins* margins) noexcept nogil:
    cdef double factor = 1 + 1 / re(response_at(work, frequency))
    if LEAST_FACTOR < factor < 1:
        margins.least_gain = max(margins.least_gain, factor)
    elif 1 <= factor < GREATEST_FACTOR:
        margins.greatest_gain = min(margins.greatest_gain, factor)


cdef void bound_phase(Crossings* work, double frequency, LoopMargins* margins) noexcept nogil:
    """The factor exp(-i lag) puts a pole here."""
    cdef Complex value = response_at(work, frequency)
    cdef Complex turn = times(value, conjugate(value + 1))
    cdef double lag = atan2(im(turn), re(turn))
    cdef double speed = frequency if work.loops.continuous else 2 * atan(frequency)
    margins.phase = min(margins.phase, fabs(lag))
    margins.delay = min(margins.delay, (lag if lag > 0 else lag + 2 * M_PI) / speed)


cdef LoopMargins find_loop_margins(Crossings* work, int loop) noexcept nogil:
    """NaN if the eigenvalues could not be found."""
    cdef LoopMargins margins = LoopMargins(0, INFINITY, INFINITY, INFINITY)
    cdef int i
    select_loops(work.loops, &loop, 1, NULL, 0, &work.system)
    bound_gain(work, 0, &margins)
    bound_gain(work, INFINITY, &margins)
    cdef int on_axis = find_crossings(work, REAL_AXIS)
    for i in range(on_axis):
        bound_gain(work, work.frequencies[i], &margins)
    cdef int on_circle = find_crossings(work, UNIT_CIRCLE)
    for i in range(on_circle):
        bound_phase(work, work.frequencies[i], &margins)
    if side_at(work, UNIT_CIRCLE, INFINITY) <= 0:  # a gain above 1 at Nyquist's frequency, which one step turns over
        margins.delay = min(margins.delay, 1.0)
    return margins if min(on_axis, on_circle) >= 0 else LoopMargins(NAN, NAN, NAN, NAN)
