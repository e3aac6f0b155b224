"""The cost (2.3) of a schedule, added up a step at a time.

One initial state is carried as a vector. A schedule made for it can magnify other directions by 1e8, and with
them the rounding error in x0 x0'.
"""

from libc.math cimport INFINITY, isfinite

from ..dense.algebra cimport dot, gemm_nn, gemm_nt, product
from ..dense.matrix cimport NT, copy, set_zero, swap, take, trace
from .kronecker cimport carve_system, sensor_noise_cost
from .loop cimport advance_moment


cdef void carve_tally(Tally* tally, Arena* arena, const Model* model) noexcept nogil:
    tally.x = take(arena, 1, model.n)
    tally.product = take(arena, 1, model.n)
    tally.X = take(arena, model.n, model.n)
    tally.noise = take(arena, model.n, model.n)
    carve_system(&tally.system, arena, model)


cdef void start_tally(const Model* model, Tally* tally) noexcept nogil:
    tally.cost = 0
    set_zero(tally.noise)
    if model.has_x0:
        copy(model.x0, tally.x)
    else:
        copy(model.X0, tally.X)


cdef inline void add_state_cost(const Model* model, Matrix weight, Tally* tally) noexcept nogil:
    """cost += E[x' weight x]."""
    if model.has_x0:
        gemm_nn(tally.x, weight, tally.product)
        tally.cost += dot(tally.product, tally.x)
    else:
        tally.cost += dot(weight, tally.X)
    if model.has_W or model.has_V:
        tally.cost += dot(weight, tally.noise)


cdef void tally_step(const Model* model, Loop* loop, Tally* tally) noexcept nogil:
    """Add the stage cost of a closed and weighed loop, and move on to the next state."""
    add_state_cost(model, loop.weight, tally)
    if model.has_x0:
        gemm_nt(tally.x, loop.F, tally.product)
        swap(&tally.x, &tally.product)
    else:
        gemm_nn(loop.F, tally.X, loop.PF)
        product(NT, loop.PF, loop.F, NULL, tally.X, True)
    if model.has_W or model.has_V:
        tally.cost += sensor_noise_cost(model, model.R, loop.K, &tally.system)
        advance_moment(model, loop, tally.noise, tally.noise)


cdef double finish_tally(const Model* model, Tally* tally) noexcept nogil:
    """The cost with its terminal term; infinite where it overflowed."""
    add_state_cost(model, model.terminal, tally)
    return max(tally.cost, 0) if isfinite(tally.cost) else INFINITY


cdef bint has_decayed(const Model* model, const Tally* tally) noexcept nogil:
    """Whether the response to the initial state, without noise, ends smaller than it began."""
    cdef double size = dot(tally.x, tally.x) if model.has_x0 else trace(tally.X)
    return size == 0 or size < trace(model.X0)
