"""The closed loop under one gain, and one step of its two matrix recursions.

All are inline, since on a small plant a call would cost as much as the arithmetic.
"""

from ..dense.algebra cimport add_nn, add_symmetric, add_tn, gemm_nn
from ..dense.matrix cimport NT, TN, Arena, Matrix, take
from .model cimport Model, scatter


cdef struct Loop:
    Matrix K
    Matrix G  # K C, which is K itself where C = I
    Matrix F  # A + B G
    Matrix RG  # S' + R G
    Matrix weight  # Q + S G + G' S' + G' R G
    Matrix PF  # P F, as left by `advance_cost_to_go`; scratch otherwise
    Matrix KC
    Matrix BK
    Matrix BKV


cdef inline void carve_loop(Loop* loop, Arena* arena, const Model* model) noexcept nogil:
    cdef int n = model.n, m = model.m, q = model.q
    loop.K = take(arena, m, q)
    loop.KC = take(arena, m, n)
    loop.F = take(arena, n, n)
    loop.RG = take(arena, m, n)
    loop.weight = take(arena, n, n)
    loop.PF = take(arena, n, n)
    loop.BK = take(arena, n, q)
    loop.BKV = take(arena, n, q)


cdef inline void close_loop(const Model* model, Loop* loop) noexcept nogil:
    """G = K C and F = A + B G, from loop.K."""
    loop.G = loop.K
    if model.has_C:
        loop.G = loop.KC
        gemm_nn(loop.K, model.C, loop.G)
    add_nn(model.A, model.B, loop.G, loop.F)


cdef inline void close_loop_at(const Model* model, Matrix free, Loop* loop) noexcept nogil:
    """`close_loop` for the gain with these free entries."""
    scatter(&model.pattern, free, loop.K)
    close_loop(model, loop)


cdef inline void weigh_loop(const Model* model, Loop* loop) noexcept nogil:
    """weight = Q + S G + G' (S' + R G), the stage cost as a weight on x."""
    add_nn(model.St, model.R, loop.G, loop.RG)
    if model.has_S:
        add_tn(model.Q, model.St, loop.G, loop.weight)
    add_symmetric(TN, loop.weight if model.has_S else model.Q, loop.G, loop.RG, loop.weight)


cdef inline void advance_cost_to_go(Loop* loop, Matrix P, Matrix out) noexcept nogil:
    """out = weight + F' P F: (3.5), backward or forward in time. `out` may be P."""
    gemm_nn(P, loop.F, loop.PF)
    add_symmetric(TN, loop.weight, loop.F, loop.PF, out)


cdef inline void add_sensor_noise(const Model* model, Loop* loop, Matrix X) noexcept nogil:
    """X <- X + B K V K' B'."""
    if model.has_V:
        gemm_nn(model.B, loop.K, loop.BK)
        gemm_nn(loop.BK, model.V, loop.BKV)
        add_symmetric(NT, X, loop.BKV, loop.BK, X)


cdef inline void advance_moment(const Model* model, Loop* loop, Matrix X, Matrix out) noexcept nogil:
    """out = F X F' + B K V K' B' + W. `out` may be X."""
    gemm_nn(loop.F, X, loop.PF)
    add_symmetric(NT, model.W, loop.PF, loop.F, out)
    add_sensor_noise(model, loop, out)
