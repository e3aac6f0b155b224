"""Limits on the free entries of a gain: bounds, and entries that are shared."""

from libc.math cimport INFINITY

from ..dense.algebra cimport add_nn, gemm_nn
from ..dense.matrix cimport at, copy, set_zero, take
from ..dense.real cimport EVERY_PROBLEM, each, finite_in, holds, larger, smaller, where
from .model cimport leader_of


cdef void carve_skeleton(Skeleton* work, Arena* arena, const Model* model) noexcept nogil:
    if model.has_bounds:
        work.A, work.B = take(arena, model.n, model.n), take(arena, model.n, model.m)
        work.R = take(arena, model.m, model.m)
        work.K, work.BK = take(arena, model.m, model.q), take(arena, model.n, model.q)


cdef Model with_fixed_entries_closed(const Model* model, Skeleton* work) noexcept nogil:
    """The plant that the other entries have to control. An input that they do not drive is gone."""
    cdef Model rest = model[0]
    cdef Mask is_idle
    cdef int a, i, k
    if not model.has_bounds:
        return rest
    rest.A, rest.B, rest.R = work.A, work.B, work.R
    copy(model.R, work.R)
    set_zero(work.K)
    set_zero(work.B)
    for a in range(model.pattern.count):
        i = model.pattern.rows[a]
        at(work.K, i, model.pattern.cols[a])[0] = where(is_fixed(model, a), model.low.data[a], 0)
        for k in range(model.n):
            at(work.B, k, i)[0] = where(is_fixed(model, a), at(work.B, k, i)[0], at(model.B, k, i)[0])
    for i in range(model.m):  # any weight will do for one that is gone, and none would leave R singular
        is_idle = holds(at(model.R, i, i)[0] == 0)
        for k in range(model.n if is_idle else 0):
            is_idle &= holds(at(work.B, k, i)[0] == 0)
        at(work.R, i, i)[0] = where(is_idle, 1, at(model.R, i, i)[0])
    gemm_nn(model.B, work.K, work.BK)
    add_nn(model.A, work.BK, model.C, work.A)
    return rest


cdef void meet_equalities(const Model* model, Matrix free) noexcept nogil:
    cdef int a
    for a in range(free.cols if is_limited(model) else 0):
        free.data[a] = free.data[leader_of(model, a)]
        if is_fixed(model, a):
            free.data[a] = where(is_fixed(model, a), model.low.data[a], free.data[a])


cdef void meet_limits(const Model* model, Matrix free) noexcept nogil:
    cdef int a
    meet_equalities(model, free)
    for a in range(free.cols if model.has_bounds else 0):
        free.data[a] = smaller(larger(free.data[a], model.low.data[a]), model.high.data[a])


cdef Mask is_boxed(const Model* model) noexcept nogil:
    """Whether every entry has bounds on both sides."""
    cdef Mask boxed = EVERY_PROBLEM if model.has_bounds else 0
    cdef int a
    for a in range(model.pattern.count if boxed else 0):
        boxed &= finite_in(model.high.data[a] - model.low.data[a])
    return boxed


cdef Mask is_on_a_bound(const Model* model, Matrix free) noexcept nogil:
    """With some entry that is not fixed there."""
    cdef Mask touching = 0
    cdef int a
    for a in range(free.cols if model.has_bounds else 0):
        touching |= holds(free.data[a] <= model.low.data[a]) ^ holds(free.data[a] >= model.high.data[a])
    return touching


cdef Real room_along(const Model* model, Matrix free, Matrix step) noexcept nogil:
    """The share of the step at which the next entry reaches a bound."""
    cdef Real distance, room = each(INFINITY)
    cdef int a
    for a in range(free.cols if model.has_bounds else 0):
        distance = where(holds(step.data[a] > 0), model.high.data[a], model.low.data[a]) - free.data[a]
        room = where(holds(step.data[a] != 0) & holds(distance != 0), smaller(room, distance / step.data[a]), room)
    return room
