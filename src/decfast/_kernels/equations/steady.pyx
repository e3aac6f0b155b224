"""The cost of a constant gain, and its first two derivatives.

    P = F' P F + weight        X = F X F' + X0 + B K V K' B'        J = tr(P X0) + tr(K' Ups K V)

In continuous time the first two are Lyapunov equations, E = S' + R G + B' P, and B' P B stands for Ups beside V.
All derivatives are halved, so J(k + d) = J + 2 g'd + d'H d + ..., and H is Abar where E = 0.
"""

from libc.math cimport INFINITY

from ..dense.algebra cimport add, add_own_transpose, add_scaled, add_tn, cycle_norm2, dot, gemm_nn, gemm_tn, transpose
from ..dense.matrix cimport carved_since, copy, forget, region_of, set_zero, take
from ..dense.real cimport Mask, each, finite_in, sqrt, where
from .kronecker cimport carve_system, half_gradient, sensor_noise_cost, set_E, set_M, set_Ups, set_XCt, set_Y
from .loop cimport add_sensor_noise, carve_loop, close_loop_at, weigh_loop
from .model cimport gather, scatter
from .sparse cimport multiply_gain, multiply_on_pattern
from .stein cimport carve_squares, solve_cost_stein, solve_moment_stein, square_until_small


cdef Model in_steady_state(const Model* model) noexcept nogil:
    """The cost per step under the noise W is the total cost from X0 = W."""
    cdef Model steady = model[0]
    steady.discount = 1  # A and B hold all that matters of it
    if model.has_W:
        steady.X0 = model.W
    return steady


cdef void carve_point(Point* point, Arena* arena, const Model* model) noexcept nogil:
    point.P = take(arena, model.n, model.n)
    carve_loop(&point.loop, arena, model)
    carve_squares(&point.squares, arena, model)


cdef void carve_slope(Slope* slope, Arena* arena, const Model* model) noexcept nogil:
    cdef int n = model.n, m = model.m, q = model.q
    carve_system(&slope.system, arena, model)
    slope.X = take(arena, n, n)
    slope.gradient = take(arena, 1, model.pattern.count)
    cdef size_t used = arena.used
    slope.N, slope.Nt = take(arena, n, q), take(arena, q, n)
    slope.dK = take(arena, m, q)
    slope.dG = take(arena, m, n)
    slope.dZ = take(arena, n, n)
    slope.wide = take(arena, m, n)
    slope.term = take(arena, m, q)
    slope.for_hessian = carved_since(used, arena, n)
    if model.continuous:
        slope.BtPB, slope.CXCt = take(arena, m, m), take(arena, q, q)


cdef inline void weigh_noise(const Model* model, Matrix P, System* system) noexcept nogil:
    """system.Ups <- what an input's noise costs. In continuous time R is left out: it must see none."""
    if model.continuous:
        gemm_tn(model.B, P, system.BtP)
        gemm_nn(system.BtP, model.B, system.Ups)
    else:
        set_Ups(model, P, system)


cdef void set_centralized_equation(const Model* model, Matrix P, System* system) noexcept nogil:
    """Ups and E = M, where -Ups^-1 M is the best state feedback for the cost-to-go P."""
    if model.continuous:
        copy(model.R, system.Ups)
        add_tn(model.St, model.B, P, system.E)
    else:
        set_Ups(model, P, system)
        set_M(model, system)


cdef Real cost_from_P(const Model* model, Point* point, System* system) noexcept nogil:
    cdef Real cost = dot(point.P, model.X0)
    if model.has_V:
        weigh_noise(model, point.P, system)
        cost += sensor_noise_cost(model, system.Ups, point.loop.K, system)
    return where(finite_in(cost), cost, INFINITY)


cdef Real cost_of_loop(const Model* model, Point* point, System* system) noexcept nogil:
    """J and P for the closed point.loop; J is infinite unless that is stable."""
    cdef Mask stable = square_until_small(point.loop.F, &point.squares)
    point.cost = each(INFINITY)
    if stable:
        weigh_loop(model, &point.loop)
        copy(point.loop.weight, point.P)
        solve_cost_stein(&point.squares, point.P, each(0))
        point.cost = where(stable, cost_from_P(model, point, system), INFINITY)
        forget(region_of(point.loop.weight, 1))
    return point.cost


cdef Real cost_at(const Model* model, Matrix free, Point* point, System* system) noexcept nogil:
    """`cost_of_loop` for the gain with these free entries."""
    close_loop_at(model, free, &point.loop)
    return cost_of_loop(model, point, system)


cdef void solve_steady_moment(const Model* model, Point* point, Matrix X) noexcept nogil:
    copy(model.X0, X)
    add_sensor_noise(model, &point.loop, X)
    solve_moment_stein(&point.squares, X, each(0))


cdef void set_continuous_Abar(const Model* model, const Point* point, Slope* slope) noexcept nogil:
    """The Hessian has kron(C X C', R) + kron(V, B' P B) in place of Abar. That can be singular, and is not one
    product, so Abar is made as for a loop sampled at its own time scale t.
    """
    cdef System* system = &slope.system
    cdef Real t = 1 / sqrt(cycle_norm2(point.loop.F))
    copy(system.Ups, slope.BtPB)
    add_scaled(model.R, t, slope.BtPB, system.Ups)
    gemm_nn(model.C, system.XCt, slope.CXCt)
    system.Y = system.Y_storage
    add_scaled(slope.CXCt, 1 / t, model.V, system.Y)


cdef void differentiate(const Model* model, Point* point, Slope* slope) noexcept nogil:
    """The gradient at a stable point, and all that Abar and the Hessian need."""
    cdef System* system = &slope.system
    solve_steady_moment(model, point, slope.X)
    weigh_noise(model, point.P, system)
    set_XCt(model, slope.X, system)
    set_E(model, &point.loop, False, system)
    half_gradient(model, &point.loop, system, slope.gradient)
    if model.continuous:
        copy(system.XCt, slope.N)
        set_continuous_Abar(model, point, slope)
    else:
        gemm_nn(point.loop.F, system.XCt, slope.N)
        set_Y(model, system)
    if model.has_V:
        add(slope.N, point.loop.BKV, slope.N)
    slope.has_Nt = False


cdef void set_Nt(Slope* slope) noexcept nogil:
    if not slope.has_Nt:
        transpose(slope.N, slope.Nt)
    slope.has_Nt = True


cdef void set_cost_term(const Model* model, Point* point, Slope* slope, Real tolerance) noexcept nogil:
    """term = B' dP N, where dP = F' dP F + dG' E + E' dG is what slope.dK does to P."""
    if model.has_C:
        multiply_gain(model, slope.dK, False, model.C, slope.dG)
        gemm_tn(slope.dG, slope.system.E, slope.dZ)
    else:
        multiply_gain(model, slope.dK, True, slope.system.E, slope.dZ)
    add_own_transpose(slope.dZ, point.squares.scratch)
    solve_cost_stein(&point.squares, slope.dZ, tolerance)
    gemm_tn(model.B, slope.dZ, slope.wide)
    multiply_on_pattern(model, slope.wide, slope.N, slope.Nt, False, slope.term)


cdef void add_moment_term(const Model* model, Point* point, Slope* slope, Real tolerance) noexcept nogil:
    """term += E dX C', where dX = F dX F' + B dK N' + N dK' B' is what slope.dK does to X."""
    multiply_gain(model, slope.dK, False, slope.Nt, slope.wide)
    gemm_nn(model.B, slope.wide, slope.dZ)
    add_own_transpose(slope.dZ, point.squares.scratch)
    solve_moment_stein(&point.squares, slope.dZ, tolerance)
    if model.has_C:
        gemm_nn(slope.system.E, slope.dZ, slope.wide)
        multiply_on_pattern(model, slope.wide, model.Ct, model.C, True, slope.term)
    else:
        multiply_on_pattern(model, slope.system.E, slope.dZ, slope.dZ, True, slope.term)


cdef inline void add_direct_term(const Model* model, Matrix left, Matrix right, Slope* slope) noexcept nogil:
    """term += left dK right, for a symmetric `right`."""
    gemm_nn(left, slope.dK, slope.system.UpsK)
    multiply_on_pattern(model, slope.system.UpsK, right, right, True, slope.term)


cdef void add_direct_terms(const Model* model, Slope* slope) noexcept nogil:
    if not model.continuous:
        add_direct_term(model, slope.system.Ups, slope.system.Y, slope)
    else:
        add_direct_term(model, model.R, slope.CXCt, slope)
        if model.has_V:
            add_direct_term(model, slope.BtPB, model.V, slope)


cdef void direct_product(const Model* model, Slope* slope, Matrix direction, Matrix out) noexcept nogil:
    """out = the free entries of Ups dK Y, which is H d where E = 0."""
    scatter(&model.pattern, direction, slope.dK)
    set_zero(slope.term)
    add_direct_terms(model, slope)
    gather(&model.pattern, slope.term, out)


cdef void hessian_product(
    const Model* model, Point* point, Slope* slope, Real tolerance, Matrix direction, Matrix out
) noexcept nogil:
    """out = H d, the free entries of Ups dK Y + B' dP N + E dX C': two Stein equations."""
    set_Nt(slope)
    scatter(&model.pattern, direction, slope.dK)
    set_cost_term(model, point, slope, tolerance)
    add_moment_term(model, point, slope, tolerance)
    add_direct_terms(model, slope)
    gather(&model.pattern, slope.term, out)
