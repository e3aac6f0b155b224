"""The cost (2.3) of a schedule, added up a step at a time, with that of its perturbed copy beside it.

X0 is carried as a factor. A schedule can magnify some directions by 1e8, and the rounding error of a second moment
by the square of that.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY

from ..dense.algebra cimport add_scaled, dot, gemm_nn, gemm_nt
from ..dense.matrix cimport at, clear_column, copy, row, set_zero, swap, take, top, trace
from ..dense.real cimport each, holds, larger, sqrt, where
from ..monitor cimport Monitor, interrupted_at, rarely
from .kronecker cimport carve_system, sensor_noise_cost
from .loop cimport advance_moment, carve_loop, close_loop, close_loop_at, weigh_loop
from .stage cimport at_step, carve_stage, plant_at
from .trust cimport carve_perturbed, compare, perturb

# A variance that may overflow in the next step. Infinity times a weight of zero would then spoil the sum.
cdef double LARGEST_VARIANCE = 1e280


cdef void carve_sum(Sum* total, Arena* arena, int n) noexcept nogil:
    total.x = take(arena, n, n)
    total.product = take(arena, n, n)
    total.noise = take(arena, n, n)
    total.lost = take(arena, 2, n)


cdef void carve_tally(Tally* tally, Arena* arena, const Model* model) noexcept nogil:
    carve_sum(&tally.given, arena, model.n)
    carve_sum(&tally.shaken, arena, model.n)
    carve_stage(&tally.stage, arena, model)
    carve_perturbed(&tally.perturbed, arena, model)
    carve_loop(&tally.perturbed_loop, arena, model)
    carve_system(&tally.system, arena, model)


cdef Real least_explained(Matrix X0, Matrix rest) noexcept nogil:
    """The number of the state with the largest share of its variance left, or -1 if only rounding is."""
    cdef Real share, pivot = each(-1), most = each(4 * X0.rows * DBL_EPSILON)
    cdef int i
    for i in range(X0.rows):
        share = where(holds(at(X0, i, i)[0] > 0), at(rest, i, i)[0] / at(X0, i, i)[0], 0)
        pivot, most = where(holds(share > most), i, pivot), larger(most, share)
    return pivot


cdef Matrix factor(Matrix X0, Matrix rest, Matrix rows) noexcept nogil:
    """The rows x with x' x = X0, by Cholesky's method with pivoting."""
    cdef Real pivot
    cdef Matrix x
    cdef int count, i
    copy(X0, rest)
    set_zero(rows)
    for count in range(X0.rows):
        x, pivot = row(rows, count), least_explained(X0, rest)
        if not holds(pivot >= 0):
            return top(rows, max(count, 1))
        for i in range(X0.rows):
            if holds(pivot == i):
                add_scaled(x, where(holds(pivot == i), 1 / sqrt(at(rest, i, i)[0]), 0), row(rest, i), x)
        for i in range(X0.rows):
            if holds(x.data[i] != 0):
                add_scaled(row(rest, i), -x.data[i], x, row(rest, i))
            at(rest, i, i)[0] = where(holds(pivot == i), 0, at(rest, i, i)[0])
    return rows


cdef void start_sum(Matrix x, Sum* total) noexcept nogil:
    total.cost, total.has_lost = each(0), False
    total.x.rows = total.product.rows = x.rows
    copy(x, total.x)
    set_zero(total.noise)
    set_zero(total.lost)


cdef void start_tally(const Model* model, Tally* tally) noexcept nogil:
    cdef Matrix x = model.x0 if model.has_x0 else factor(model.X0, tally.given.noise, top(tally.given.x, model.n))
    start_sum(x, &tally.given)
    start_sum(x, &tally.shaken)
    perturb(model, &tally.perturbed)
    tally.step = 0


cdef void set_overflowing_aside(Monitor* monitor, Matrix weight, Sum* total) noexcept nogil:
    """A state that has no weight may grow for ever at no cost. It is marked as lost, and set to zero."""
    cdef Real variance
    cdef int i, k
    for i in range(weight.rows):
        variance = at(total.noise, i, i)[0]
        for k in range(total.x.rows):
            variance += at(total.x, k, i)[0] * at(total.x, k, i)[0]
        if rarely(monitor, holds(variance > LARGEST_VARIANCE) & holds(at(weight, i, i)[0] == 0)):
            at(total.lost, 0, i)[0], total.has_lost = each(1), True
            clear_column(total.x, i)
            clear_column(total.noise, i)
            set_zero(row(total.noise, i))


cdef void advance_lost(Matrix F, Matrix lost) noexcept nogil:
    """What a lost state drives is lost next."""
    cdef int i, j
    copy(row(lost, 0), row(lost, 1))
    for i in range(F.rows):
        at(lost, 0, i)[0] = each(0)
        for j in range(F.rows):
            at(lost, 0, i)[0] += where(holds(at(lost, 1, j)[0] != 0) & holds(at(F, i, j)[0] != 0), 1, 0)


cdef inline void add_state_cost(const Model* model, Matrix weight, Sum* total) noexcept nogil:
    """cost += E[x' weight x]."""
    cdef int i
    gemm_nn(total.x, weight, total.product)
    total.cost += dot(total.product, total.x)
    if model.has_W or model.has_V:
        total.cost += dot(weight, total.noise)
    for i in range(model.n if total.has_lost else 0):
        if holds(at(total.lost, 0, i)[0] != 0) & holds(at(weight, i, i)[0] != 0):
            total.cost = each(INFINITY)


cdef inline void add_step(const Model* model, Loop* loop, Sum* total, System* system) noexcept nogil:
    cdef int i
    for i in range(model.n):
        if holds(at(loop.weight, i, i)[0] == 0):
            set_overflowing_aside(model.monitor, loop.weight, total)
            break
    add_state_cost(model, loop.weight, total)
    gemm_nt(total.x, loop.F, total.product)
    swap(&total.x, &total.product)
    if model.has_W or model.has_V:
        total.cost += sensor_noise_cost(model, model.R, loop.K, system)
        advance_moment(model, loop, total.noise, total.noise)
    if total.has_lost:
        advance_lost(loop.F, total.lost)


cdef void tally_step(const Model* model, Loop* loop, Tally* tally) noexcept nogil:
    """Add the stage cost of a closed and weighed loop, and move on to the next state."""
    if model.stage_count:
        perturb(plant_at(model, tally.step), &tally.perturbed)
    tally.perturbed_loop.K = loop.K
    close_loop(&tally.perturbed.model, &tally.perturbed_loop)
    weigh_loop(&tally.perturbed.model, &tally.perturbed_loop)
    add_step(at_step(model, tally.step, &tally.stage), loop, &tally.given, &tally.system)
    cdef const Model* other = at_step(&tally.perturbed.model, tally.step, &tally.stage)
    add_step(other, &tally.perturbed_loop, &tally.shaken, &tally.system)
    tally.step += 1


cdef Estimate finish_tally(const Model* model, Tally* tally) noexcept nogil:
    """The cost with its terminal term; infinite where it overflowed."""
    add_state_cost(model, model.terminal, &tally.given)
    add_state_cost(model, model.terminal, &tally.shaken)
    return compare(model, tally.given.cost, tally.shaken.cost)


cdef Estimate cost_of_schedule(const Model* model, Matrix gains, int steps, Loop* loop, Tally* tally) noexcept nogil:
    """Of these rows of free entries, repeated for as long as it takes."""
    cdef int k
    start_tally(model, tally)
    for k in range(steps):
        if interrupted_at(model.monitor, k, model.n):
            break
        close_loop_at(plant_at(model, k), row(gains, k % gains.rows), loop)
        weigh_loop(plant_at(model, k), loop)
        tally_step(model, loop, tally)
    return finish_tally(model, tally)


cdef Mask has_decayed(const Model* model, const Tally* tally) noexcept nogil:
    """Whether the response to the initial state, without noise, ends smaller than it began."""
    cdef Real size = dot(tally.given.x, tally.given.x)
    return 0 if tally.given.has_lost else holds(size == 0) | holds(size < trace(model.X0))
