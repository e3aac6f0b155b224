"""The optimality conditions (3.1) and (3.2) for any pattern, as the paper's system Abar x = bbar.

All are inline, since on a small plant a call would cost as much as the arithmetic.
"""

from ..dense.algebra cimport add, add_nn, add_tn, dot, gemm_nn, gemm_tn
from ..dense.matrix cimport Arena, Matrix, at, take
from ..dense.real cimport Real, each
from .loop cimport Loop
from .model cimport Model, Pattern, gather, scatter


cdef struct System:
    Matrix BtP
    Matrix Ups  # R + B' P B
    Matrix E  # M + Ups G, which is M = S' + B' P A at zero gain
    Matrix XCt  # X C', which is X itself where C = I
    Matrix Y  # C X C' + V
    Matrix XCt_storage
    Matrix Y_storage
    Matrix full  # m-by-q scratch
    Matrix UpsK
    Matrix KY


cdef inline void carve_system(System* system, Arena* arena, const Model* model) noexcept nogil:
    cdef int n = model.n, m = model.m, q = model.q
    system.BtP = take(arena, m, n)
    system.Ups = take(arena, m, m)
    system.E = take(arena, m, n)
    system.XCt_storage = take(arena, n, q)
    system.Y_storage = take(arena, q, q)
    system.full = take(arena, m, q)
    system.UpsK = take(arena, m, q)
    system.KY = take(arena, m, q)


cdef inline void set_Ups(const Model* model, Matrix P, System* system) noexcept nogil:
    """Ups = R + B' P B."""
    gemm_tn(model.B, P, system.BtP)
    add_nn(model.R, system.BtP, model.B, system.Ups)


cdef inline void set_M(const Model* model, System* system) noexcept nogil:
    """E = M = S' + B' P A, after `set_Ups`."""
    add_nn(model.St, system.BtP, model.A, system.E)


cdef inline void set_E(const Model* model, const Loop* loop, bint has_PF, System* system) noexcept nogil:
    """E = M + Ups G = S' + R G + B' P F, without the F in continuous time. From loop.PF, or else from system.BtP."""
    if model.continuous:
        add(loop.RG, system.BtP, system.E)
    elif has_PF:
        add_tn(loop.RG, model.B, loop.PF, system.E)
    else:
        add_nn(loop.RG, system.BtP, loop.F, system.E)


cdef inline void set_XCt(const Model* model, Matrix X, System* system) noexcept nogil:
    system.XCt = X
    if model.has_C:
        system.XCt = system.XCt_storage
        gemm_nn(X, model.Ct, system.XCt)


cdef inline void set_Y(const Model* model, System* system) noexcept nogil:
    """Y = C X C' + V, after `set_XCt`."""
    system.Y = system.XCt
    if model.has_C or model.has_V:
        system.Y = system.Y_storage
        add_nn(model.V, model.C, system.XCt, system.Y)


cdef inline void fill_kronecker(const Pattern* pattern, Matrix left, Matrix right, Matrix out) noexcept nogil:
    """out[a, b] = left[i_a, i_b] right[j_a, j_b]: the rows and columns of kron(right, left) that are free."""
    cdef const int* rows = pattern.rows
    cdef const int* cols = pattern.cols
    cdef const Real* left_row
    cdef const Real* right_row
    cdef Real* entries
    cdef int a, b, count = pattern.count
    for a in range(count):
        left_row, right_row, entries = at(left, rows[a], 0), at(right, cols[a], 0), at(out, a, 0)
        for b in range(count):
            entries[b] = left_row[rows[b]] * right_row[cols[b]]


cdef inline void fill_Abar(const Pattern* pattern, const System* system, Matrix Abar) noexcept nogil:
    fill_kronecker(pattern, system.Ups, system.Y, Abar)


cdef inline void fill_minus_bbar(const Pattern* pattern, System* system, Matrix out) noexcept nogil:
    """out[a] = (M X C')[i_a, j_a], after `set_M`."""
    gemm_nn(system.E, system.XCt, system.full)
    gather(pattern, system.full, out)


cdef inline Real Abar_norm2(const Pattern* pattern, System* system, Matrix free) noexcept nogil:
    """x' Abar x = tr(K' Ups K Y), without forming Abar."""
    scatter(pattern, free, system.full)
    return kronecker_norm2(system.Ups, system.full, system.Y, system)


cdef inline Real sensor_noise_cost(const Model* model, Matrix weight, Matrix K, System* system) noexcept nogil:
    """tr(K' weight K V)."""
    return kronecker_norm2(weight, K, model.V, system) if model.has_V else each(0)


cdef inline Real kronecker_norm2(Matrix left, Matrix K, Matrix right, System* system) noexcept nogil:
    gemm_nn(left, K, system.UpsK)
    gemm_nn(K, right, system.KY)
    return dot(system.UpsK, system.KY)


cdef inline void half_gradient(const Model* model, const Loop* loop, System* system, Matrix out) noexcept nogil:
    """out = Abar x - bbar, the free entries of E X C' + Ups K V: half of dJ/dK."""
    gemm_nn(system.E, system.XCt, system.full)
    if model.has_V:
        gemm_nn(system.Ups, loop.K, system.UpsK)
        add_nn(system.full, system.UpsK, model.V, system.full)
    gather(&model.pattern, system.full, out)
