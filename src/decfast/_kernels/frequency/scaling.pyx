"""The constant diagonal D that brings samples of M = D (S - I/2) D^-1 nearest to a level.

    f = the sum over samples and singular values of e^2,    e = max(0, log(sigma / level))

is convex in log D, and stays smooth where singular values meet. It is tr p(W) for W = M^H M, so its derivatives are
those of a function of a Hermitian matrix (Daleckii and Krein). Every derivative here is halved.
"""

from libc.math cimport INFINITY, fabs, isfinite

from ..dense.algebra cimport add_scaled, dot, gemm_nn, gemm_nt, invert_cholesky, mirror
from ..dense.complexes cimport (
    abs2, add_multiplied, conjugate, decompose, entry, inner, is_norm_below, largest_singular_value, multiply,
    multiply_hn, multiply_nh, nth_complex, take_complex, times,
)
from ..dense.lapack cimport carve_lapack
from ..dense.matrix cimport add_to_diagonal, at, copy, reserve, reserve_structs, set_zero, take, trace
from ..monitor cimport interrupted, spend
from ..scalars cimport exp, log

cdef enum:
    MAX_ITERATIONS = 40
    MAX_BACKTRACKS = 40

# The error in one excess. That of f is about this times their sum.
cdef double ROUNDING = 1e-15
# No step changes a logarithm by more, so D stays finite where the least value is only approached.
cdef double LONGEST_STEP = 3
# A level that was lowered by less than this share is as good a start as any.
cdef double LEAST_DROP = 1e-8
# This share of the Hessian's trace keeps it definite where some scale has no effect.
cdef double RIDGE = 1e-13
# Squares nearer than this share have a second derivative in place of their divided difference.
cdef double COINCIDENT = 1e-6
# Newton's steps only approach a region where f is zero. If one promises this share of f, a longer one is tried.
cdef double NEARLY_ALL = 0.9
cdef double OVERSHOOT = 1.5


cdef void carve_scaling(Scaling* scaling, Arena* arena, int size, int capacity, Monitor* monitor) noexcept nogil:
    cdef int p = size
    scaling.size, scaling.count, scaling.active_count, scaling.monitor = p, 0, 0, monitor
    scaling.samples = take_complex(arena, p, p, capacity)
    scaling.V, scaling.MV = take_complex(arena, p, p, capacity), take_complex(arena, p, p, capacity)
    scaling.active = <int*> reserve_structs(arena, capacity, sizeof(int))
    scaling.squares, scaling.slopes = reserve(arena, <size_t> capacity * p), reserve(arena, <size_t> capacity * p)
    scaling.d, scaling.values = reserve(arena, p), reserve(arena, p)
    scaling.log_d, scaling.gradient = take(arena, 1, p), take(arena, 1, p)
    scaling.step, scaling.start = take(arena, 1, p), take(arena, 1, p)
    scaling.hessian, scaling.ridged = take(arena, p, p), take(arena, p, p)
    scaling.factor, scaling.ratios = take(arena, p, p), take(arena, p, p)
    scaling.M, scaling.pairs = take_complex(arena, p, p, 1), take_complex(arena, 2, p, 1)
    scaling.first, scaling.second = take_complex(arena, p, p, 1), take_complex(arena, p, p, 1)
    carve_lapack(&scaling.lapack, arena, p, False)


cdef void set_sample(Scaling* scaling, int index, ComplexMatrix S, double offset) noexcept nogil:
    """From the top left corner of S + offset I."""
    cdef ComplexMatrix sample = nth_complex(scaling.samples, index)
    cdef int i, j
    for i in range(scaling.size):
        for j in range(scaling.size):
            entry(sample, i, j)[0] = entry(S, i, j)[0] * <double> (scaling.blocks[i] == scaling.blocks[j])
        entry(sample, i, i)[0] += offset


cdef void set_ratios(Scaling* scaling) noexcept nogil:
    cdef int i, j
    for i in range(scaling.size):
        scaling.d[i] = exp(scaling.log_d.data[i])
    for i in range(scaling.size):
        for j in range(scaling.size):
            at(scaling.ratios, i, j)[0] = scaling.d[i] / scaling.d[j]


cdef inline void set_scaled(Scaling* scaling, ComplexMatrix A) noexcept nogil:
    """M = D A D^-1, from the top left corner of A."""
    cdef int i, j
    for i in range(scaling.size):
        for j in range(scaling.size):
            entry(scaling.M, i, j)[0] = entry(A, i, j)[0] * at(scaling.ratios, i, j)[0]


cdef double evaluate(Scaling* scaling) noexcept nogil:
    """f at log_d."""
    cdef int p = scaling.size, k, i
    cdef double level2 = scaling.level * scaling.level, excess
    cdef double* squares
    cdef double* slopes
    cdef ComplexMatrix V
    set_ratios(scaling)
    scaling.value, scaling.total, scaling.active_count = 0, 0, 0
    for k in range(scaling.count):
        set_scaled(scaling, nth_complex(scaling.samples, k))
        if is_norm_below(scaling.M, scaling.level, scaling.first):
            continue
        V = nth_complex(scaling.V, scaling.active_count)
        squares, slopes = scaling.squares + scaling.active_count * p, scaling.slopes + scaling.active_count * p
        decompose(scaling.M, squares, V, scaling.first, &scaling.lapack)
        multiply(scaling.M, V, nth_complex(scaling.MV, scaling.active_count))
        for i in range(p):
            slopes[i] = 0
            if not squares[i] <= level2:
                excess = log(squares[i] / level2) / 2
                slopes[i] = excess / squares[i]
                scaling.value += excess * excess
                scaling.total += excess
        scaling.active[scaling.active_count] = k
        scaling.active_count += 1
    spend(scaling.monitor, scaling.count + 30 * scaling.active_count, p)
    return scaling.value


cdef double measure_samples(Scaling* scaling, double floor, double* heights) noexcept nogil:
    """The largest singular value of all, and that of each sample. One below `floor` may be given as zero."""
    cdef double largest = 0
    cdef int k
    set_ratios(scaling)
    for k in range(scaling.count):
        set_scaled(scaling, nth_complex(scaling.samples, k))
        heights[k] = 0
        if not is_norm_below(scaling.M, min(floor, largest), scaling.first):
            heights[k] = largest_singular_value(scaling.M, scaling.values, scaling.first, &scaling.lapack)
            largest = max(largest, heights[k])
    return largest


cdef inline double divided_difference(const double* squares, const double* slopes, int i, int j) noexcept nogil:
    """Of p', which is e / square. Its own derivative is (1/2 - e) / square^2."""
    if slopes[i] == slopes[j] == 0:
        return 0
    if slopes[i] == 0 or slopes[j] == 0 or fabs(squares[i] - squares[j]) > COINCIDENT * squares[i]:
        return (slopes[i] - slopes[j]) / (squares[i] - squares[j])
    return (1 - slopes[i] * squares[i] - slopes[j] * squares[j]) / (2 * squares[i] * squares[j])


cdef void add_derivatives(Scaling* scaling, int active, int i) noexcept nogil:
    """The share of one singular value in the gradient and in the lower triangle of the Hessian.

    For X = diag(d log d), T = M V, A = T^H X T and B = V^H X V, entry (i, j) of V^H dW V is 2 A - (s_i + s_j) B.
    """
    cdef int p = scaling.size, j, a, b
    cdef ComplexMatrix V = nth_complex(scaling.V, active), T = nth_complex(scaling.MV, active)
    cdef const double* squares = scaling.squares + active * p
    cdef const double* slopes = scaling.slopes + active * p
    cdef Complex* A = entry(scaling.pairs, 0, 0)
    cdef Complex* B = entry(scaling.pairs, 1, 0)
    cdef Complex with_A, with_B
    cdef double weight, both, left, right
    for a in range(p):
        left, right = abs2(entry(T, a, i)[0]), squares[i] * abs2(entry(V, a, i)[0])
        scaling.gradient.data[a] += slopes[i] * (left - right)
        at(scaling.hessian, a, a)[0] += slopes[i] * (2 * left + right)
    for j in range(p):
        weight = divided_difference(squares, slopes, i, j) * (0.5 if slopes[j] > 0 else 1.0)
        both = squares[i] + squares[j]
        for a in range(p):
            A[a] = times(conjugate(entry(T, a, i)[0]), entry(T, a, j)[0])
            B[a] = times(conjugate(entry(V, a, i)[0]), entry(V, a, j)[0])
            with_A = A[a] * (4 * weight) - B[a] * (2 * (weight * both + slopes[i]))
            with_B = B[a] * (weight * both * both + slopes[i] * squares[j]) - A[a] * (2 * (weight * both + slopes[i]))
            for b in range(a + 1):
                at(scaling.hessian, a, b)[0] += inner(with_A, A[b]) + inner(with_B, B[b])


cdef bint differentiate(Scaling* scaling) noexcept nogil:
    """The gradient in log d, and the factor of the Hessian's inverse."""
    cdef int p = scaling.size, active, i, j
    set_zero(scaling.gradient)
    set_zero(scaling.hessian)
    for active in range(scaling.active_count):
        for i in range(p):
            if scaling.slopes[active * p + i] > 0:
                add_derivatives(scaling, active, i)
    cdef double size = fabs(trace(scaling.hessian)) + scaling.total
    cdef double ridge = RIDGE * size + ROUNDING * scaling.active_count
    for i in range(p):  # a common factor of a block's scales has no effect
        for j in range(i + 1):
            at(scaling.hessian, i, j)[0] += size / p if scaling.blocks[i] == scaling.blocks[j] else 0
    mirror(scaling.hessian)
    while isfinite(ridge):
        copy(scaling.hessian, scaling.ridged)
        add_to_diagonal(ridge, scaling.ridged)
        if invert_cholesky(scaling.ridged, scaling.factor):
            return True
        ridge *= 100
    return False


cdef void solve_scaling_hessian(Scaling* scaling, Matrix b, Matrix out) noexcept nogil:
    """The row out = b H^-1, for the Hessian in log d."""
    gemm_nt(b, scaling.factor, scaling.start)
    gemm_nn(scaling.start, scaling.factor, out)


cdef inline double value_along(Scaling* scaling, double length) noexcept nogil:
    add_scaled(scaling.start, -length, scaling.step, scaling.log_d)
    return evaluate(scaling)


cdef bint take_step(Scaling* scaling, double decrease) noexcept nogil:
    """Along Newton's step, which promises this decrease. False, with nothing changed, if no length will do."""
    cdef double value = scaling.value, noise = ROUNDING * scaling.total, length = 1, found
    cdef int i, _backtrack
    copy(scaling.log_d, scaling.start)
    for i in range(scaling.size):
        length = min(length, LONGEST_STEP / fabs(scaling.step.data[i]))
    if length == 1 and decrease > NEARLY_ALL * value and value_along(scaling, OVERSHOOT) == 0:
        return True
    for _backtrack in range(MAX_BACKTRACKS):
        found = value_along(scaling, length)
        if found <= value - 1e-4 * length * decrease + noise:
            return True
        length *= max(0.2, length * decrease / (found - value + 2 * length * decrease))  # to the parabola's least
    value_along(scaling, 0)
    return False


cdef bint descend(Scaling* scaling) noexcept nogil:
    """Newton's method from log_d. False if it ran out of iterations."""
    cdef double decrease, before
    cdef bint is_last = scaling.size == 1
    cdef int iteration
    evaluate(scaling)
    for iteration in range(MAX_ITERATIONS + 1):
        if scaling.total <= ROUNDING * scaling.active_count:
            scaling.value, scaling.total, scaling.active_count = 0, 0, 0
            return True
        if not (isfinite(scaling.value) and differentiate(scaling)):
            scaling.value, scaling.active_count = INFINITY, 0
            return True
        solve_scaling_hessian(scaling, scaling.gradient, scaling.step)
        decrease, before = dot(scaling.gradient, scaling.step), scaling.value
        if is_last or decrease <= ROUNDING * scaling.total / 10:
            return True
        if iteration < MAX_ITERATIONS:
            is_last = not take_step(scaling, decrease) or scaling.value >= before or interrupted(scaling.monitor)
    return False


cdef double minimize_excess(Scaling* scaling) noexcept nogil:
    """The least f, starting from log_d. Infinite if the samples are not finite.

    Where f is nearly zero its valley can be narrow and curved. It is then followed up from a lower level.
    """
    cdef double level = scaling.level, drop = 1
    if descend(scaling):
        return scaling.value
    while drop > LEAST_DROP:
        drop /= 10
        scaling.level = level * (1 - drop)
        descend(scaling)
    scaling.level = level
    descend(scaling)
    return scaling.value


cdef void add_unscaled(Scaling* scaling, ComplexMatrix slope, ComplexMatrix out) noexcept nogil:
    """Add to the top left corner of `out` the slope in S that this slope in M is."""
    cdef int i, j
    for i in range(scaling.size):
        for j in range(scaling.size):
            if scaling.blocks[i] == scaling.blocks[j]:
                entry(out, i, j)[0] += entry(slope, i, j)[0] * at(scaling.ratios, i, j)[0]


cdef void weigh_columns(Scaling* scaling, int active, ComplexMatrix A, ComplexMatrix out) noexcept nogil:
    """out = A diag(slopes)"""
    cdef int i, j
    for i in range(scaling.size):
        for j in range(scaling.size):
            entry(out, i, j)[0] = entry(A, i, j)[0] * scaling.slopes[active * scaling.size + j]


cdef void set_slope(Scaling* scaling, int active) noexcept nogil:
    """second = M p'(W), the slope in M."""
    weigh_columns(scaling, active, nth_complex(scaling.MV, active), scaling.first)
    multiply_nh(scaling.first, nth_complex(scaling.V, active), scaling.second)


cdef void add_slope(Scaling* scaling, int active, ComplexMatrix out) noexcept nogil:
    """Add the matrix with df = 2 Re tr(slope^H dS), for one of the active samples."""
    set_slope(scaling, active)
    add_unscaled(scaling, scaling.second, out)


cdef void add_change_with_M(Scaling* scaling, int active, ComplexMatrix out) noexcept nogil:
    """For the change dM in scaling.M: (dM V diag(slopes) + M V (differences o V^H dW V)) V^H."""
    cdef int p = scaling.size, i, j
    cdef ComplexMatrix V = nth_complex(scaling.V, active), T = nth_complex(scaling.MV, active)
    cdef ComplexMatrix Y = scaling.first, dW = scaling.second
    cdef Complex weighted
    multiply(scaling.M, V, Y)
    multiply_hn(T, Y, dW)
    for i in range(p):
        for j in range(i + 1):
            weighted = entry(dW, i, j)[0] + conjugate(entry(dW, j, i)[0])
            weighted = weighted * divided_difference(scaling.squares + active * p, scaling.slopes + active * p, i, j)
            entry(dW, i, j)[0] = weighted
            entry(dW, j, i)[0] = conjugate(weighted)
    weigh_columns(scaling, active, Y, Y)
    add_multiplied(T, dW, Y)
    multiply_nh(Y, V, scaling.M)
    add_unscaled(scaling, scaling.M, out)


cdef void add_slope_change(Scaling* scaling, int active, ComplexMatrix dS, ComplexMatrix out) noexcept nogil:
    """Add the change of that slope with S, for a fixed D."""
    set_scaled(scaling, dS)
    add_change_with_M(scaling, active, out)


cdef void keep_commutator(ComplexMatrix A, int loop) noexcept nogil:
    """A <- X A - A X, where X is zero but for a 1 at (loop, loop)."""
    cdef int i, j
    for i in range(A.rows):
        for j in range(A.cols):
            entry(A, i, j)[0] = entry(A, i, j)[0] * (<double> (i == loop) - <double> (j == loop))


cdef void add_slope_change_in_d(Scaling* scaling, int active, int loop, ComplexMatrix out) noexcept nogil:
    """Add the derivative of that slope in log d[loop]."""
    set_scaled(scaling, nth_complex(scaling.samples, scaling.active[active]))
    keep_commutator(scaling.M, loop)
    add_change_with_M(scaling, active, out)
    set_slope(scaling, active)
    keep_commutator(scaling.second, loop)
    add_unscaled(scaling, scaling.second, out)
