"""The peak gain over all frequencies.

A grid and Brent's method find a local peak. The imaginary eigenvalues of a Hamiltonian matrix are the frequencies at
which a singular value crosses a level just above it, so they prove it the highest or show where to climb next
(Bruinsma and Steinbuch). Rounding moves them off the axis, most of all where the curve is flat. So all that are
anywhere near it are tried, and only the response itself is believed.
"""

from libc.math cimport INFINITY, NAN, copysign, fabs, isinf, sqrt
from libc.string cimport memcpy

from ..dense.algebra cimport gemm_nn, invert
from ..dense.complexes cimport ComplexMatrix, decompose, entry, is_norm_below, largest_singular_value, take_complex
from ..dense.lapack cimport carve_lapack
from ..dense.matrix cimport at, reserve, reserve_structs, set_zero, take, view
from ..equations.spectrum cimport carve_spectrum
from ..monitor cimport interrupted
from ..scalars cimport exp, log
from .graph cimport solve_spectrum_quickly
from .loops cimport add_midpoints, largest_grid, select_loops
from .response cimport B_of, C_of, D_of, H_of, carve_system, respond

cdef enum:
    MAX_CLIMBING_STEPS = 60
    MAX_LEVELS = 30

# A peak is located to this share of its bracket, and its height is then right to about the square.
cdef double LOCATED = 1e-5
cdef double GOLDEN_SECTION = 0.381966
# No peak is higher than the one that is returned by more than this share.
cdef double PROVED = 1e-9
# The Hamiltonian has a pole where the level meets the gain at infinity, so the level stays this share above that.
cdef double CLEAR_OF_INFINITY = 3e-8
# An eigenvalue counts as imaginary where its real part is less than this share of the other.
cdef double NEAR_THE_AXIS = 0.1
# The grid misses the top of a peak by less than this factor, so lower ones are left to the Hamiltonian.
cdef double WORTH_CLIMBING = 0.9
# A term this many factors of e below another is lost in their sum.
cdef double UNSEEN = 36


cdef void carve_any_curve(
    Curve* curve, Arena* arena, const Loops* loops, int inputs, int outputs, int points
) noexcept nogil:
    """With room for this many frequencies, beside those that `find_peak` needs."""
    cdef int n = loops.system.n, both = inputs + outputs
    points = max(points, largest_grid(n) + 2 * n)
    curve.loops, curve.most_summits, curve.members, curve.responder = loops, points, NULL, NULL
    curve.power, curve.floor, curve.located = INFINITY, 0, LOCATED
    carve_system(&curve.system, arena, n, inputs, outputs)
    curve.summits = <Summit*> reserve_structs(arena, points, sizeof(Summit))
    curve.frequencies, curve.heights = reserve(arena, points), reserve(arena, points)
    curve.response, curve.gram = take_complex(arena, outputs, inputs, 1), take_complex(arena, inputs, inputs, 1)
    curve.squares, curve.left = reserve(arena, inputs), take(arena, 2 * n, both)
    curve.right, curve.solved = take(arena, both, 2 * n), take(arena, both, 2 * n)
    curve.coupling, curve.inverse = take(arena, both, both), take(arena, both, both)
    carve_lapack(&curve.lapack, arena, both, False)
    carve_spectrum(&curve.hamiltonian, arena, 2 * n, loops.monitor)


cdef void carve_curve(Curve* curve, Arena* arena, const Loops* loops, int most_members) noexcept nogil:
    carve_any_curve(curve, arena, loops, most_members, most_members, 0)
    curve.members = <int*> reserve_structs(arena, most_members, sizeof(int))


cdef void follow_corner(Curve* curve) noexcept nogil:
    """Make it the curve of the first inputs and outputs, as many as it was carved for."""
    cdef const System* whole = &curve.loops.system
    cdef System* corner = &curve.system
    cdef size_t states = whole.n * sizeof(double), outputs = corner.outputs * sizeof(double)
    cdef int j
    for j in range(whole.n):
        memcpy(C_of(corner, 0, j), C_of(whole, 0, j), outputs)
        memcpy(H_of(corner, 0, j), H_of(whole, 0, j), states)
    for j in range(corner.inputs):
        memcpy(D_of(corner, 0, j), D_of(whole, 0, j), outputs)
        memcpy(B_of(corner, 0, j), B_of(whole, 0, j), states)


cdef void follow(Curve* curve, int count, const double* d, double offset) noexcept nogil:
    select_loops(curve.loops, curve.members, count, d, offset, &curve.system)
    curve.response.rows = curve.response.cols = curve.gram.rows = curve.gram.cols = count


cdef void follow_loop(Curve* curve, int loop) noexcept nogil:
    """Make it the curve of |S_ii|."""
    curve.members[0] = loop
    follow(curve, 1, NULL, 1)


cdef void follow_disk(Curve* curve, int block, const double* d) noexcept nogil:
    """Make it the curve of D (S - I/2) D^-1. `find_peak` takes only one block at a time."""
    cdef int count = 0, i
    for i in range(curve.loops.count):
        if block == EVERY_BLOCK or curve.loops.blocks[i] == block:
            curve.members[count] = i
            count += 1
    follow(curve, count, d, 0.5)


cdef double schatten_norm(const double* squares, int count, double power) noexcept nogil:
    """This norm of the singular values with these squares."""
    cdef double largest = squares[0], total = 0
    cdef int i
    for i in range(count):
        largest = max(largest, squares[i])
    for i in range(count):
        if squares[i] == largest:
            total += 1
        elif power * (largest - squares[i]) < 2 * UNSEEN * largest and squares[i] > 0:
            total += exp(power / 2 * log(squares[i] / largest))
    return sqrt(largest) * (1 if total == 1 else exp(log(total) / power))


cdef double height_at(Curve* curve, double frequency) noexcept nogil:
    cdef const int* blocks = curve.loops.blocks
    cdef int a, b
    if curve.responder == NULL:
        respond(&curve.system, frequency, curve.response)
    else:
        curve.responder(curve.responder_work, frequency, curve.response)
    if curve.floor > 0 and is_norm_below(curve.response, curve.floor, curve.gram):
        return 0
    if curve.members == NULL:
        decompose(curve.response, curve.squares, ComplexMatrix(NULL, 0, 0), curve.gram, &curve.lapack)
        return schatten_norm(curve.squares, curve.system.inputs, curve.power)
    for a in range(curve.system.inputs):
        for b in range(curve.system.inputs):
            if blocks[curve.members[a]] != blocks[curve.members[b]]:
                entry(curve.response, a, b)[0] = 0
    return largest_singular_value(curve.response, curve.squares, curve.gram, &curve.lapack)


cdef Summit climb(Curve* curve, const double* frequencies, const double* heights) noexcept nogil:
    """Brent's method from the middle one of three points, in x = w / (w + that point), which keeps infinity finite."""
    cdef double centre = frequencies[1], low = frequencies[0] / (frequencies[0] + centre)
    cdef double high = 1 if isinf(frequencies[2]) else frequencies[2] / (frequencies[2] + centre)
    cdef double tolerance = curve.located * (high - low), step = high - low, earlier = step
    cdef double allowed, near, far, trial, found
    # The best point, the second best and the third.
    cdef double x = 0.5, y = low, z = high, fx = heights[1], fy = heights[0], fz = heights[2]
    cdef int _step
    if fz > fy:
        y, z, fy, fz = z, y, fz, fy
    for _step in range(MAX_CLIMBING_STEPS):
        if max(x - low, high - x) <= 2 * tolerance:
            break
        near, far = (x - y) * (fx - fz), (x - z) * (fx - fy)
        allowed, earlier = fabs(earlier) / 2, step
        step = ((x - z) * far - (x - y) * near) / (2 * (near - far))  # to the top of the parabola
        if not (fabs(step) < allowed and low < x + step < high):
            earlier = low - x if x - low > high - x else high - x
            step = GOLDEN_SECTION * earlier
        if fabs(step) < tolerance or min(x + step - low, high - x - step) < tolerance:
            step = copysign(tolerance, low + high - 2 * x)
        trial = x + step
        found = height_at(curve, centre * trial / (1 - trial))
        if found > fx:
            low, high = (x, high) if trial > x else (low, x)
            x, y, z, fx, fy, fz = trial, x, y, found, fx, fy
            continue
        low, high = (low, trial) if trial > x else (trial, high)
        if found >= fy:
            y, z, fy, fz = trial, y, found, fy
        elif found >= fz:
            z, fz = trial, found
    return Summit(centre * x / (1 - x), fx, fx / heights[1])


cdef Summit climb_summits(
    Curve* curve, const double* frequencies, const double* heights, int count, double floor
) noexcept nogil:
    """Add to curve.summits the local peaks that these rising frequencies show above `floor`, and return the highest.

    The curve is even about 0 and about infinity, so it is level at both.
    """
    cdef Summit best = Summit(0, 0, 1), summit
    cdef int i
    for i in range(count):
        if heights[i] <= floor or (i and heights[i] <= heights[i - 1]):
            continue
        if i < count - 1 and heights[i] < heights[i + 1]:
            continue
        summit = Summit(frequencies[i], heights[i], 1)
        if 0 < i < count - 1 and not interrupted(curve.loops.monitor):
            summit = climb(curve, frequencies + i - 1, heights + i - 1)
        if curve.summit_count < curve.most_summits:
            curve.summits[curve.summit_count] = summit
            curve.summit_count += 1
        if summit.height > best.height:
            best = summit
    return best


cdef double measure(Curve* curve, const double* frequencies, int count) noexcept nogil:
    """curve.heights <- those at these frequencies. Returns the largest."""
    cdef double largest = 0
    cdef int i
    for i in range(count):
        curve.heights[i] = 0 if interrupted(curve.loops.monitor) else height_at(curve, frequencies[i])
        largest = max(largest, curve.heights[i])
    return largest


cdef bint solve_hamiltonian(Curve* curve, double level) noexcept nogil:
    """That of dx/dt = H x + B u and dp/dt = -H' p - C' y, where level y = C x + D u and level u = B' p + D' y."""
    cdef const System* system = &curve.system
    cdef int n = system.n, inputs = system.inputs, outputs = system.outputs, both = inputs + outputs, i, j, a, b
    cdef Matrix left = view(curve.left.data, 2 * n, both), matrix = curve.hamiltonian.matrix
    cdef Matrix right = view(curve.right.data, both, 2 * n), solved = view(curve.solved.data, both, 2 * n)
    cdef Matrix coupling = view(curve.coupling.data, both, both), inverse = view(curve.inverse.data, both, both)
    set_zero(left)
    set_zero(right)
    set_zero(coupling)
    for a in range(outputs):
        at(coupling, a, inputs + a)[0] = level
        for b in range(inputs):
            at(coupling, a, b)[0] = at(coupling, outputs + b, inputs + a)[0] = -D_of(system, a, b)[0]
        for i in range(n):
            at(left, n + i, inputs + a)[0], at(right, a, i)[0] = -C_of(system, a, i)[0], C_of(system, a, i)[0]
    for b in range(inputs):
        at(coupling, outputs + b, b)[0] = level
        for i in range(n):
            at(left, i, b)[0] = at(right, outputs + b, n + i)[0] = B_of(system, i, b)[0]
    if not invert(coupling, inverse, &curve.lapack):
        return False
    gemm_nn(inverse, right, solved)
    gemm_nn(left, solved, matrix)
    for i in range(n):
        for j in range(n):
            at(matrix, i, j)[0] += H_of(system, i, j)[0]
            at(matrix, n + j, n + i)[0] -= H_of(system, i, j)[0]
    return solve_spectrum_quickly(&curve.hamiltonian)


cdef int find_crossings(Curve* curve) noexcept nogil:
    """curve.frequencies <- the Hamiltonian's crossings, and points between them. Returns their number."""
    cdef Matrix values = curve.hamiltonian.values
    cdef int count = 0, i
    for i in range(values.cols):
        if fabs(at(values, 0, i)[0]) < NEAR_THE_AXIS * at(values, 1, i)[0]:
            curve.frequencies[count] = at(values, 1, i)[0]
            count += 1
    return add_midpoints(curve.frequencies, count) if count else 0


cdef Summit find_peak(Curve* curve) noexcept nogil:
    """The highest point of the curve, or a height of NaN if the eigenvalues could not be found."""
    cdef const Loops* loops = curve.loops
    cdef double floor = WORTH_CLIMBING * measure(curve, loops.grid, loops.grid_count)
    cdef double least_level = (1 + CLEAR_OF_INFINITY) * curve.heights[loops.grid_count - 1]
    cdef int count, _level
    curve.summit_count = 0
    cdef Summit best = climb_summits(curve, loops.grid, curve.heights, loops.grid_count, floor), higher
    for _level in range(MAX_LEVELS):
        if interrupted(loops.monitor) or not solve_hamiltonian(curve, max((1 + PROVED) * best.height, least_level)):
            break
        count = find_crossings(curve)
        measure(curve, curve.frequencies, count)
        higher = climb_summits(curve, curve.frequencies, curve.heights, count, (1 + PROVED / 2) * best.height)
        if not higher.height > best.height:
            return best
        best = higher
    return Summit(INFINITY, NAN, 1)
