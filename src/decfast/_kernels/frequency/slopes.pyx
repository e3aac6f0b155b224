"""The gradient and the Hessian of the norm N of channels.pyx.

With [[T, L], [Z, Y]] as the closed loop from w and a disturbance at u to z and y, dT = L dK Z and
d^2 T = 2 L dK Y dK Z. A sample adds tr W^(p/2) to N^p, for W = T^H T = V diag(s) V^H. With a = s^(p/2 - 1), and the
divided differences of that as in scaling.pyx, this has the derivatives

    p/2 sum of a_i dW_ii      and      p/2 (sum of (a_i - a_j) / (s_i - s_j) |dW_ij|^2 + sum of a_i d^2 W_ii)

A summit also moves with the gain, which adds to its curvature.
"""

from libc.math cimport INFINITY, fabs, sqrt

from ..dense.algebra cimport add_scaled, add_tn, mirror, scale, subtract
from ..dense.complexes cimport (
    Complex, clear, conjugate, decompose, entry, im, inner, multiply, multiply_hn, re, take_complex, times,
)
from ..dense.matrix cimport at, reserve, row, set_zero, take, top
from ..equations.model cimport Pattern
from ..monitor cimport interrupted, spend
from ..scalars cimport exp, log
from .channels cimport Sample, distance_to_poles, raised, respond_whole, tilt_factor
from .peak cimport schatten_norm

# A singular value with less than this share of N^p is left out.
cdef double NEGLIGIBLE = 1e-8
# So is a sample with less than this share over p, which is far less than a stage at that power can tell.
cdef double UNFELT = 1e-3
# One with less than this share adds only its steep terms to the Hessian.
cdef double SLIGHT = 1e-3
# Powers nearer than this share have a derivative in place of their divided difference.
cdef double COINCIDENT = 1e-6
# A summit's movement is found from the frequencies this share of the way to the nearest pole on either side of it.
cdef double BESIDE = 1e-3
# They tell its place within this share of that way.
cdef double MOST_SHIFT = 0.1
# A summit whose height bends by less than this over p on that way is on a plateau, which the nodes describe better.
cdef double LEAST_BEND = 1


cdef void carve_slopes(Slopes* work, Arena* arena, const Channels* plant) noexcept nogil:
    cdef int w = plant.w, z = plant.z, m = plant.K.rows, q = plant.K.cols, count = plant.pattern.count
    work.gradient, work.hessian = take(arena, 1, count), take(arena, count, count)
    work.response, work.V = take_complex(arena, z + q, w + m, 1), take_complex(arena, w, w, 1)
    work.T, work.L, work.Z = take_complex(arena, z, w, 1), take_complex(arena, z, m, 1), take_complex(arena, q, w, 1)
    work.left, work.right = take_complex(arena, w, m, 1), take_complex(arena, q, w, 1)
    work.squares, work.powers, work.TV = reserve(arena, w), reserve(arena, w), take_complex(arena, z, w, 1)
    work.LL, work.ZZ = take_complex(arena, m, m, 1), take_complex(arena, q, q, 1)
    work.pull = take_complex(arena, q, m, 1)
    work.rows, work.scaled, work.beside = take(arena, 2 * w, count), take(arena, 2 * w, count), take(arena, 2, count)


cdef void copy_block(ComplexMatrix A, int first_row, int first_column, double factor, ComplexMatrix out) noexcept nogil:
    cdef int i, j
    for i in range(out.rows):
        for j in range(out.cols):
            entry(out, i, j)[0] = entry(A, first_row + i, first_column + j)[0] * factor


cdef double expand_at(Sampled* loop, double frequency, double power, Slopes* work) noexcept nogil:
    """Everything at one frequency, as far as pull = the sum of a_i right_i left_i. Returns its height over N.

    The powers are divided by that height^p, which makes the derivatives those of its logarithm.
    """
    cdef int w = work.T.cols, z = work.T.rows, i, j, k
    respond_whole(loop, frequency, work.response)
    copy_block(work.response, 0, 0, 1 / loop.norm, work.T)
    copy_block(work.response, 0, w, 1 / loop.norm, work.L)
    copy_block(work.response, z, 0, 1, work.Z)
    decompose(work.T, work.squares, work.V, loop.curve.gram, &loop.curve.lapack)
    multiply(work.T, work.V, work.TV)
    multiply_hn(work.TV, work.L, work.left)
    multiply(work.Z, work.V, work.right)
    cdef double height = schatten_norm(work.squares, w, power), size2 = height * height
    clear(work.pull)
    for k in range(w):
        work.powers[k] = 0
        if work.squares[k] > 0:
            work.powers[k] = exp((power / 2 - 1) * log(work.squares[k] / size2)) / size2
        for i in range(work.pull.rows if work.powers[k] * size2 > NEGLIGIBLE else 0):
            for j in range(work.pull.cols):
                entry(work.pull, i, j)[0] += times(
                    entry(work.right, i, k)[0], entry(work.left, k, j)[0]
                ) * work.powers[k]
    return height


cdef void set_log_gradient(const Pattern* pattern, const Slopes* work, Matrix out) noexcept nogil:
    """That of the logarithm of the height."""
    cdef int a
    for a in range(pattern.count):
        out.data[a] = re(entry(work.pull, pattern.cols[a], pattern.rows[a])[0])


cdef void add_squares(double factor, Matrix rows, Slopes* work) noexcept nogil:
    """hessian += factor rows' rows"""
    scale(factor, rows, top(work.scaled, rows.rows))
    add_tn(work.hessian, top(work.scaled, rows.rows), rows, work.hessian)


cdef void add_turning(const Pattern* pattern, double power, double weight, int i, Slopes* work) noexcept nogil:
    """The terms in |dW_ij|^2 for each j whose singular value is no larger."""
    cdef const double* s = work.squares
    cdef const double* powers = work.powers
    cdef double difference
    cdef Complex dW
    cdef int count = 0, j, a, r, c
    for j in range(work.V.rows):
        if s[j] > s[i] or (s[j] == s[i] and j > i):
            continue
        difference = (power / 2 - 1) * powers[i] / s[i]
        if powers[i] - powers[j] > COINCIDENT * powers[i]:
            difference = (powers[i] - powers[j]) / (s[i] - s[j])
        difference = sqrt(difference / (2 if j == i else 1))
        for a in range(pattern.count):
            r, c = pattern.rows[a], pattern.cols[a]
            dW = times(entry(work.left, i, r)[0], entry(work.right, c, j)[0])
            dW += conjugate(times(entry(work.left, j, r)[0], entry(work.right, c, i)[0]))
            at(work.rows, count, a)[0], at(work.rows, count + 1, a)[0] = difference * re(dW), difference * im(dW)
        count += 2
    add_squares(weight, top(work.rows, count), work)


cdef void add_bending(const Pattern* pattern, double weight, Slopes* work) noexcept nogil:
    """The terms in d^2 W_ii, as far as the diagonal: |L dK Z v_i|^2 and the part of d^2 T."""
    cdef int w = work.T.cols, z = work.T.rows, a, b, k, r, c, other_r, other_c
    cdef const Complex* ZZ
    cdef const Complex* LL
    cdef const Complex* Y
    cdef const Complex* pull
    cdef double* out
    cdef double total
    multiply_hn(work.L, work.L, work.LL)
    clear(work.ZZ)
    for k in range(w):
        for a in range(work.ZZ.rows if work.powers[k] > NEGLIGIBLE else 0):
            for b in range(work.ZZ.rows):
                entry(work.ZZ, a, b)[0] += times(
                    entry(work.right, a, k)[0], conjugate(entry(work.right, b, k)[0])
                ) * work.powers[k]
    for a in range(pattern.count):
        r, c, out = pattern.rows[a], pattern.cols[a], at(work.hessian, a, 0)
        ZZ, LL = entry(work.ZZ, c, 0), entry(work.LL, r, 0)
        Y, pull = entry(work.response, z + c, w), entry(work.pull, c, 0)
        for b in range(a + 1):
            other_r, other_c = pattern.rows[b], pattern.cols[b]
            total = inner(ZZ[other_c], LL[other_r]) + re(times(Y[other_r], entry(work.pull, other_c, r)[0]))
            out[b] += weight * (total + re(times(entry(work.response, z + other_c, w + r)[0], pull[other_r])))


cdef double add_movement(
    const Pattern* pattern, Sampled* loop, double frequency, double height, double power, double weight, Slopes* work
) noexcept nogil:
    """For the logarithm h of a summit's height, h_Kw h_Kw' / -h_ww, by central differences in the frequency.

    Returns the summit's frequency after a Newton step. The derivatives need that more closely than the height does.
    """
    cdef double step = BESIDE * distance_to_poles(loop.loops.spectrum.values, frequency)
    cdef double[2] rises
    cdef int side
    for side in range(2):
        rises[side] = log(expand_at(loop, frequency + (2 * side - 1) * step, power, work) / height)
        set_log_gradient(pattern, work, row(work.beside, side))
    subtract(row(work.beside, 1), row(work.beside, 0), row(work.beside, 0))
    cdef double bend = max(-rises[0] - rises[1], LEAST_BEND * BESIDE * BESIDE / power)
    add_squares(weight / (4 * bend), row(work.beside, 0), work)
    cdef double shift = (rises[1] - rises[0]) / (2 * bend)
    return frequency + step * shift if fabs(shift) * BESIDE < MOST_SHIFT else frequency


cdef void add_height(
    const Pattern* pattern, Sampled* loop, double frequency, double power, double weight, Matrix slope, Slopes* work
) noexcept nogil:
    """The derivatives of height^p at a fixed frequency, as if that were `weight`."""
    cdef int i
    expand_at(loop, frequency, power, work)
    set_log_gradient(pattern, work, slope)
    add_scaled(work.gradient, weight, slope, work.gradient)
    for i in range(work.V.rows):
        if fabs(weight) * work.powers[i] > NEGLIGIBLE:
            add_turning(pattern, power, weight, i, work)
    if fabs(weight) > SLIGHT:
        add_bending(pattern, weight, work)
    spend(loop.loops.monitor, 200, work.V.rows)
    spend(loop.loops.monitor, 50.0 / pattern.count, pattern.count)


cdef void add_sample(const Pattern* pattern, Sampled* loop, int k, double power, Slopes* work) noexcept nogil:
    """Of S (1 - r)^2, where S is its height^p and r S is that of its foot."""
    cdef Sample sample = loop.samples[k]
    cdef double S = raised(sample.height / loop.norm, power), r = raised(sample.foot_height / sample.height, power)
    cdef Matrix slope = row(work.beside, 0), at_foot = row(work.beside, 1)
    if not (S * power > UNFELT and r < 1):
        return
    cdef double frequency = sample.frequency, weight = S * (1 - r * r)
    if k < loop.curve.summit_count and 0 < frequency < INFINITY:
        frequency = add_movement(pattern, loop, frequency, sample.height / loop.norm, power, weight, work)
    add_height(pattern, loop, frequency, power, weight, slope, work)
    if r * S * power > UNFELT:
        add_height(pattern, loop, sample.foot_frequency, power, -2 * S * r * (1 - r), at_foot, work)
        subtract(slope, at_foot, slope)
        add_squares(2 * power * S * r * r, slope, work)


cdef void add_tilt(Channels* plant, Sampled* loop, double frequency, double power, Slopes* work) noexcept nogil:
    """The derivatives of power log |d(i frequency)|, whose differential is -power Re tr(Y dK)."""
    cdef const Pattern* pattern = &plant.pattern
    cdef ComplexMatrix Y = work.response
    cdef int a, b, r, c
    respond_whole(loop, frequency, Y)
    for a in range(pattern.count):
        r, c = plant.w + pattern.rows[a], plant.z + pattern.cols[a]
        work.gradient.data[a] -= power * re(entry(Y, c, r)[0])
        for b in range(a + 1):
            at(work.hessian, a, b)[0] -= power * re(
                times(entry(Y, c, plant.w + pattern.rows[b])[0], entry(Y, plant.z + pattern.cols[b], r)[0])
            )


cdef void differentiate_norm(Channels* plant, Sampled* loop, double power, Slopes* work) noexcept nogil:
    """With its tilt, after a finite `sample_norm` with this power."""
    cdef double half = loop.norm * tilt_factor(plant, loop) / 2
    cdef int k
    set_zero(work.gradient)
    set_zero(work.hessian)
    for k in range(loop.count):
        if not interrupted(loop.loops.monitor):
            add_sample(&plant.pattern, loop, k, power, work)
    add_squares(-power, work.gradient, work)  # which leaves the derivatives of log N
    if plant.tilt.power:
        add_tilt(plant, loop, plant.tilt.at, plant.tilt.power, work)
        add_tilt(plant, loop, plant.tilt.over, -plant.tilt.power, work)
    add_squares(1, work.gradient, work)
    mirror(work.hessian)
    scale(half, work.gradient, work.gradient)
    scale(half, work.hessian, work.hessian)
