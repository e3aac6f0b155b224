"""The eigenvalues that no gain of the pattern can move.

A mode that survives a few random gains is fixed with probability one (Davison, 1976). Rounding moves a
defective or badly scaled eigenvalue far more than others, so each is given the tolerance that it shows when
the matrix is perturbed.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs
from libc.stdint cimport uint64_t

from ..dense.matrix cimport at, take
from ..monitor cimport interrupted
from ..random cimport uniform
from ..scalars cimport hypot
from .units cimport carve_units, measure_units, set_unit_gain
from .limits cimport meet_equalities
from .loop cimport carve_loop, close_loop_at
from .model cimport edge_of_stability
from .spectrum cimport carve_spectrum, growth_of, solve_spectrum, spectral_radius

cdef enum:
    TRIALS = 7

# Gains of several sizes, since a weakly coupled mode moves only under a large one, and a large one blurs the slow
# modes. In the last trial each entry has the size that it would need alone.
cdef double[TRIALS] GAIN_SIZES = [1, 0, 1, 1e-2, 1e-5, 1e3, 1]
# Each entry is perturbed by this share, about fifty roundings, to see how far its eigenvalues can be trusted.
cdef double PERTURBATION = 1e-14
cdef double SAFETY = 30
# Squaring cannot tell a pole this near the unit circle from one on it. The imaginary axis is blurred a hundred
# times less, beside the fastest pole.
cdef double UNCLEAR = 1e-11


cdef inline double distance(Matrix values, int i, Matrix others, int j) noexcept nogil:
    return hypot(at(values, 0, i)[0] - at(others, 0, j)[0], at(values, 1, i)[0] - at(others, 1, j)[0])


cdef void carve_modes(Modes* work, Arena* arena, const Model* model) noexcept nogil:
    carve_spectrum(&work.spectrum, arena, model.n, model.monitor)
    carve_units(&work.units, arena, model)
    carve_loop(&work.loop, arena, model)
    work.free = take(arena, 1, model.pattern.count)
    work.fixed = take(arena, 3, model.n)
    work.trial = take(arena, 3, model.n)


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


cdef void close_at_random(const Model* model, Modes* work, double size, bint alone, uint64_t* state) noexcept nogil:
    cdef int a
    set_unit_gain(model, &work.units, alone, work.free)
    for a in range(model.pattern.count):
        at(work.free, 0, a)[0] *= size * uniform(state)
    meet_equalities(model, work.free)
    close_loop_at(model, work.free, &work.loop)


cdef bint find_fixed_modes(const Model* model, Modes* work) noexcept nogil:
    """The first work.count columns of work.fixed <- the fixed modes. False where eigenvalues overflow."""
    cdef uint64_t state = 0
    cdef int attempt
    measure_units(model, &work.spectrum, &work.units)
    work.count, work.radius = model.n, spectral_radius(model.A, &work.spectrum)
    for attempt in range(TRIALS):
        close_at_random(model, work, GAIN_SIZES[attempt], attempt == TRIALS - 1, &state)
        if measure_modes(model, work, &state, work.trial if attempt else work.fixed):
            if attempt:
                keep_survivors(work)
        elif attempt < TRIALS - 1:  # the last gain may overflow where the plant does not
            return False
        if work.count == 0:
            break
    return True


cdef bint is_unstable(const Model* model, const Modes* work, int i) noexcept nogil:
    """Whether fixed mode i is, or is so near the edge that the equations of its cost cannot tell."""
    cdef double unclear = max(UNCLEAR * work.radius / 100, at(work.fixed, 2, i)[0]) if model.continuous else UNCLEAR
    return growth_of(model, work.fixed, i) >= edge_of_stability(model) - unclear


cdef bint has_unstable_fixed_mode(const Model* model, Modes* work) noexcept nogil:
    cdef int i
    if find_fixed_modes(model, work):
        for i in range(work.count):
            if is_unstable(model, work, i):
                return True
    return False
