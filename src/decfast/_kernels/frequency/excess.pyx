"""A penalty on passing the limits on margins, over a set of frequencies, and its derivatives in the gain.

    the sum over i of max(0, log(|S_ii| / sensitivity))^2  +  the least over D of scaling.pyx's f at the level `disk`

With R = (I - (K - K0) Z0)^-1, any gain has S = S0 R and Z = Z0 R, and then dS = S dK Z and dZ = Z dK Z. So nothing
here depends on the number of states. Nor does anything here know whether K stabilizes.
"""

from libc.math cimport INFINITY, isfinite

from ..dense.algebra cimport add_nn, gemm_nt, negate, subtract
from ..dense.complexes cimport (
    Complex, abs2, add_multiplied, clear, conjugate, entry, invert_complex, multiply, multiply_hn, nth_complex, re,
    reciprocal, take_complex, times,
)
from ..dense.matrix cimport copy, reserve, reserve_structs, row, set_zero, take
from ..monitor cimport spend
from ..scalars cimport log
from .scaling cimport (
    add_slope, add_slope_change, add_slope_change_in_d, carve_scaling, minimize_excess, set_sample,
    solve_scaling_hessian,
)


cdef void carve_samples(Samples* samples, Arena* arena, const Model* model, int loops, int capacity) noexcept nogil:
    samples.sensitivity, samples.disk = INFINITY, INFINITY
    samples.loops, samples.count, samples.capacity = loops, 0, capacity
    samples.frequencies, samples.units = reserve(arena, capacity), reserve(arena, model.m)
    samples.responses = take_complex(arena, model.m + model.q, model.m, capacity)
    samples.reference, samples.log_d = take(arena, 1, model.pattern.count), take(arena, 1, loops)
    samples.blocks = <int*> reserve_structs(arena, loops, sizeof(int))


cdef void carve_excess(Excess* excess, Arena* arena, const Model* model, const Samples* samples) noexcept nogil:
    cdef int m = model.m, p = samples.loops, capacity = samples.capacity
    excess.active_count = 0
    excess.R, excess.S = take_complex(arena, m, m, capacity), take_complex(arena, m, m, capacity)
    excess.Z, excess.pull = take_complex(arena, model.q, m, capacity), take_complex(arena, m, m, capacity)
    carve_scaling(&excess.scaling, arena, p, capacity, model.monitor)
    excess.active = <int*> reserve_structs(arena, capacity, sizeof(int))
    excess.in_scaling = <int*> reserve_structs(arena, capacity, sizeof(int))
    excess.mixed, excess.change = take(arena, p, model.pattern.count), take(arena, 1, model.pattern.count)
    excess.along_d, excess.step_in_d = take(arena, 1, p), take(arena, 1, p)
    excess.E, excess.dS = take_complex(arena, m, m, 1), take_complex(arena, m, m, 1)
    excess.slope, excess.total = take_complex(arena, m, m, 1), take_complex(arena, m, m, 1)
    excess.exchanged = <int*> reserve_structs(arena, m, sizeof(int))


cdef inline ComplexMatrix reference_S(const Samples* samples, int k) noexcept nogil:
    cdef ComplexMatrix both = nth_complex(samples.responses, k)
    return ComplexMatrix(both.data, both.cols, both.cols)


cdef inline ComplexMatrix reference_Z(const Samples* samples, int k) noexcept nogil:
    cdef ComplexMatrix both = nth_complex(samples.responses, k)
    return ComplexMatrix(entry(both, both.cols, 0), both.rows - both.cols, both.cols)


cdef void in_units(const Model* model, const Samples* samples, Matrix free, Matrix out) noexcept nogil:
    """Takes a gain to the units of the responses, and also a gradient back from them."""
    cdef int a
    for a in range(model.pattern.count):
        out.data[a] = free.data[a] / samples.units[model.pattern.rows[a]]


cdef void apply_gain(const Model* model, Matrix free, ComplexMatrix Z, ComplexMatrix out) noexcept nogil:
    """out = K Z, for the K with these free entries."""
    cdef const Complex* source
    cdef Complex* target
    cdef double gain
    cdef int a, j
    clear(out)
    for a in range(model.pattern.count):
        gain, source, target = free.data[a], entry(Z, model.pattern.cols[a], 0), entry(out, model.pattern.rows[a], 0)
        for j in range(Z.cols):
            target[j] += source[j] * gain


cdef void add_free_entries(const Model* model, ComplexMatrix Z, ComplexMatrix X, Matrix out) noexcept nogil:
    """Add those of Re(Z X)'."""
    cdef double total
    cdef int a, j
    for a in range(model.pattern.count):
        total = 0
        for j in range(Z.cols):
            total += re(times(entry(Z, model.pattern.cols[a], j)[0], entry(X, j, model.pattern.rows[a])[0]))
        out.data[a] += total


cdef inline double loop_excess(const Samples* samples, Complex S) noexcept nogil:
    cdef double ratio2 = abs2(S) / (samples.sensitivity * samples.sensitivity)
    return 0 if ratio2 <= 1 else log(ratio2) / 2


cdef bint close_at(const Model* model, const Samples* samples, Excess* excess, int k) noexcept nogil:
    """R and S at one frequency. excess.change holds K0 - K."""
    cdef ComplexMatrix R = nth_complex(excess.R, k)
    cdef int i
    apply_gain(model, excess.change, reference_Z(samples, k), R)
    for i in range(model.m):
        entry(R, i, i)[0] += 1
    if not invert_complex(R, excess.exchanged):
        return False
    multiply(reference_S(samples, k), R, nth_complex(excess.S, k))
    return True


cdef double excess_at(const Model* model, const Samples* samples, Matrix free, Excess* excess) noexcept nogil:
    """The penalty of the gain with these free entries. Infinite if it puts a pole at one of the frequencies."""
    cdef Scaling* scaling = &excess.scaling
    cdef double total = 0, own, part
    cdef int seen = 0, k, i
    cdef bint is_scaled
    excess.value, excess.active_count, excess.has_mixed = INFINITY, 0, False
    subtract(samples.reference, free, excess.change)
    in_units(model, samples, excess.change, excess.change)
    scaling.blocks, scaling.level = samples.blocks, samples.disk
    scaling.count = samples.count if isfinite(samples.disk) else 0
    spend(model.monitor, 2 * samples.count, model.m)
    for k in range(samples.count):
        if not close_at(model, samples, excess, k):
            return INFINITY
        if scaling.count:
            set_sample(scaling, k, nth_complex(excess.S, k), -0.5)
    copy(samples.log_d, scaling.log_d)
    total = minimize_excess(scaling)
    for k in range(samples.count):
        own = 0
        for i in range(samples.loops):
            part = loop_excess(samples, entry(nth_complex(excess.S, k), i, i)[0])
            own += part * part
        is_scaled = seen < scaling.active_count and scaling.active[seen] == k
        if own > 0 or is_scaled:
            excess.active[excess.active_count], excess.in_scaling[excess.active_count] = k, seen if is_scaled else -1
            excess.active_count += 1
        seen += is_scaled
        total += own
    excess.value = total if isfinite(total) else INFINITY
    return excess.value


cdef void excess_gradient(const Model* model, Samples* samples, Excess* excess, Matrix out) noexcept nogil:
    """Half of the gradient, Re(Z slope^H S)', after a finite `excess_at`. Later searches for D start from its D."""
    cdef ComplexMatrix S, Z
    cdef double own
    cdef int a, k, i
    set_zero(out)
    copy(excess.scaling.log_d, samples.log_d)
    for a in range(excess.active_count):
        k = excess.active[a]
        S, Z = nth_complex(excess.S, k), nth_complex(excess.Z, a)
        multiply(reference_Z(samples, k), nth_complex(excess.R, k), Z)
        clear(excess.slope)
        for i in range(samples.loops):
            own = loop_excess(samples, entry(S, i, i)[0])
            if own > 0:
                entry(excess.slope, i, i)[0] = conjugate(reciprocal(entry(S, i, i)[0])) * own
        if excess.in_scaling[a] >= 0:
            add_slope(&excess.scaling, excess.in_scaling[a], excess.slope)
        multiply_hn(excess.slope, S, nth_complex(excess.pull, a))
        add_free_entries(model, Z, nth_complex(excess.pull, a), out)
    in_units(model, samples, out, out)


cdef void set_mixed(const Model* model, const Samples* samples, Excess* excess) noexcept nogil:
    cdef int a, i
    set_zero(excess.mixed)
    for a in range(excess.active_count):
        for i in range(samples.loops if excess.in_scaling[a] >= 0 else 0):
            clear(excess.slope)
            add_slope_change_in_d(&excess.scaling, excess.in_scaling[a], i, excess.slope)
            multiply_hn(excess.slope, nth_complex(excess.S, excess.active[a]), excess.total)
            add_free_entries(model, nth_complex(excess.Z, a), excess.total, row(excess.mixed, i))
    excess.has_mixed = True


cdef void set_slope_change(const Samples* samples, Excess* excess, int a) noexcept nogil:
    """excess.slope <- the change of the slope in S with excess.dS, for a fixed D."""
    cdef ComplexMatrix S = nth_complex(excess.S, excess.active[a])
    cdef Complex inverse, relative
    cdef double own
    cdef int i
    clear(excess.slope)
    for i in range(samples.loops):
        own = loop_excess(samples, entry(S, i, i)[0])
        if own > 0:
            inverse = reciprocal(entry(S, i, i)[0])
            relative = times(entry(excess.dS, i, i)[0], inverse)
            entry(excess.slope, i, i)[0] = conjugate(times(relative * -own + re(relative), inverse))
    if excess.in_scaling[a] >= 0:
        add_slope_change(&excess.scaling, excess.in_scaling[a], excess.dS, excess.slope)


cdef void excess_hessian_product(
    const Model* model, const Samples* samples, Excess* excess, Matrix direction, Matrix out
) noexcept nogil:
    """Half of the Hessian times a direction, after `excess_gradient`.

    With E = dK Z it is Re(Z (dslope^H S + E pull + pull E))', less what D wins back by following the gain.
    """
    cdef ComplexMatrix S, Z, pull
    cdef int a
    in_units(model, samples, direction, excess.change)
    set_zero(out)
    spend(model.monitor, 10 * excess.active_count, model.m)
    for a in range(excess.active_count):
        S, Z, pull = nth_complex(excess.S, excess.active[a]), nth_complex(excess.Z, a), nth_complex(excess.pull, a)
        apply_gain(model, excess.change, Z, excess.E)
        multiply(S, excess.E, excess.dS)
        set_slope_change(samples, excess, a)
        multiply_hn(excess.slope, S, excess.total)
        add_multiplied(excess.E, pull, excess.total)
        add_multiplied(pull, excess.E, excess.total)
        add_free_entries(model, Z, excess.total, out)
    if excess.scaling.active_count and samples.loops > 1:
        if not excess.has_mixed:
            set_mixed(model, samples, excess)
        gemm_nt(excess.change, excess.mixed, excess.along_d)
        solve_scaling_hessian(&excess.scaling, excess.along_d, excess.step_in_d)
        negate(excess.step_in_d, excess.step_in_d)
        add_nn(out, excess.step_in_d, excess.mixed, out)
    in_units(model, samples, out, out)
