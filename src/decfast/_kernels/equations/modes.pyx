"""Eigenvalues of the closed loop, and those of them that no gain of the pattern can move.

A mode that survives a few random gains is fixed with probability one (Davison, 1976). Rounding moves a
defective or badly scaled eigenvalue far more than others, so each is given the tolerance that it shows when
the matrix is perturbed.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, sqrt
from libc.stdint cimport uint64_t

from ..dense.algebra cimport is_finite
from ..dense.lapack cimport carve_lapack, eigenvalues
from ..dense.matrix cimport at, copy, take
from ..monitor cimport interrupted
from ..random cimport uniform
from .loop cimport carve_loop, close_loop_at

# Gains of several sizes, since a weakly coupled mode moves only under a large one. The first gives the values.
cdef double[5] GAIN_SIZES = [1, 0, 1, 1e-2, 1e3]
# Each entry is perturbed by this share, about fifty roundings, to see how far its eigenvalues can be trusted.
cdef double PERTURBATION = 1e-14
cdef double SAFETY = 30


cdef void carve_spectrum(Spectrum* spectrum, Arena* arena, int n) noexcept nogil:
    spectrum.matrix = take(arena, n, n)
    spectrum.values = take(arena, 2, n)
    carve_lapack(&spectrum.lapack, arena, n, False)


cdef inline bint solve_spectrum(Spectrum* spectrum) noexcept nogil:
    return is_finite(spectrum.matrix) and eigenvalues(spectrum.matrix, spectrum.values, &spectrum.lapack)


cdef inline double hypot(double a, double b) noexcept nogil:
    """The C library's own would tie the wheel to glibc 2.35."""
    cdef double longer = max(fabs(a), fabs(b))
    return longer * sqrt((a / longer) ** 2 + (b / longer) ** 2) if longer != 0 else fabs(a + b)


cdef inline double modulus(Matrix values, int i) noexcept nogil:
    return hypot(at(values, 0, i)[0], at(values, 1, i)[0])


cdef inline double distance(Matrix values, int i, Matrix others, int j) noexcept nogil:
    return hypot(at(values, 0, i)[0] - at(others, 0, j)[0], at(values, 1, i)[0] - at(others, 1, j)[0])


cdef double spectral_radius(Matrix F, Spectrum* spectrum) noexcept nogil:
    """NaN if F is not finite."""
    cdef double radius = 0
    cdef int i
    copy(F, spectrum.matrix)
    if not solve_spectrum(spectrum):
        return NAN
    for i in range(F.rows):
        radius = max(radius, modulus(spectrum.values, i))
    return radius


cdef void carve_modes(Modes* work, Arena* arena, const Model* model) noexcept nogil:
    carve_spectrum(&work.spectrum, arena, model.n)
    carve_loop(&work.loop, arena, model)
    work.unit_gain = take(arena, 1, model.pattern.count)
    work.free = take(arena, 1, model.pattern.count)
    work.fixed = take(arena, 3, model.n)
    work.trial = take(arena, 3, model.n)


cdef void set_unit_gain(const Model* model, double radius, Matrix out) noexcept nogil:
    """For each free entry, the size at which it changes F by about `radius`."""
    cdef double input_norm2, output_norm2
    cdef int a, k
    for a in range(model.pattern.count):
        input_norm2 = output_norm2 = 0
        for k in range(model.n):
            input_norm2 += at(model.B, k, model.pattern.rows[a])[0] ** 2
            output_norm2 += at(model.C, model.pattern.cols[a], k)[0] ** 2
        at(out, 0, a)[0] = 0
        if input_norm2 > 0 and output_norm2 > 0:
            at(out, 0, a)[0] = radius / sqrt(input_norm2) / sqrt(output_norm2)


cdef bint measure_modes(const Model* model, Modes* work, uint64_t* state, Matrix out) noexcept nogil:
    """out <- the eigenvalues of the closed work.loop, each with its uncertainty."""
    cdef Matrix F = work.loop.F, values = work.spectrum.values
    cdef double radius = spectral_radius(F, &work.spectrum), size, nearest
    cdef int i, j, _repeat
    if not radius >= 0:
        return False
    for i in range(model.n):
        at(out, 0, i)[0], at(out, 1, i)[0] = at(values, 0, i)[0], at(values, 1, i)[0]
        at(out, 2, i)[0] = SAFETY * DBL_EPSILON * model.n * radius
    for _repeat in range(2):
        for i in range(model.n):
            for j in range(model.n):
                size = fabs(at(F, i, j)[0]) + fabs(at(model.A, i, j)[0])
                at(work.spectrum.matrix, i, j)[0] = at(F, i, j)[0] + PERTURBATION * size * uniform(state)
        if interrupted(model.monitor) or not solve_spectrum(&work.spectrum):
            return False
        for i in range(model.n):
            nearest = INFINITY
            for j in range(model.n):
                nearest = min(nearest, distance(out, i, values, j))
            at(out, 2, i)[0] = max(at(out, 2, i)[0], SAFETY * nearest)
    return True


cdef void keep_survivors(Modes* work) noexcept nogil:
    """Keep each fixed mode that has a partner of its own in work.trial, at the surer of their two values."""
    cdef Matrix fixed = work.fixed, trial = work.trial
    cdef double gap, nearest
    cdef int i, j, field, partner, kept = 0
    for i in range(work.count):
        partner, nearest = -1, INFINITY
        for j in range(trial.cols):
            gap = distance(fixed, i, trial, j)
            if gap < nearest and gap <= at(fixed, 2, i)[0] + at(trial, 2, j)[0]:
                partner, nearest = j, gap
        if partner < 0:
            continue
        gap = at(trial, 2, partner)[0] - at(fixed, 2, i)[0]
        for field in range(3):
            at(fixed, field, kept)[0] = at(trial, field, partner)[0] if gap < 0 else at(fixed, field, i)[0]
        at(trial, 0, partner)[0] = NAN  # taken
        kept += 1
    work.count = kept


cdef bint find_fixed_modes(const Model* model, Modes* work) noexcept nogil:
    """The first work.count columns of work.fixed <- the fixed modes. False where eigenvalues overflow."""
    cdef uint64_t state = 0
    cdef int attempt, a
    set_unit_gain(model, max(spectral_radius(model.A, &work.spectrum), 1), work.unit_gain)
    work.count = model.n
    for attempt in range(5):
        for a in range(model.pattern.count):
            at(work.free, 0, a)[0] = GAIN_SIZES[attempt] * at(work.unit_gain, 0, a)[0] * uniform(&state)
        close_loop_at(model, work.free, &work.loop)
        if not measure_modes(model, work, &state, work.trial if attempt else work.fixed):
            return False
        if attempt:
            keep_survivors(work)
        if work.count == 0:
            break
    return True


cdef double fixed_radius(const Modes* work) noexcept nogil:
    """The largest modulus of a fixed mode."""
    cdef double radius = 0
    cdef int i
    for i in range(work.count):
        radius = max(radius, modulus(work.fixed, i))
    return radius
