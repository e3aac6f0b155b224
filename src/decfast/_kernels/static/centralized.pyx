"""The best controller that sees the whole state: a start for the solvers, and a bound on their cost."""

from libc.math cimport INFINITY, NAN, isfinite

from ..dense.algebra cimport (
    add_symmetric, add_tn, dot, gemm_nn, gemm_nt, gemm_tn, invert, invert_cholesky,
    invert_semidefinite, is_singular, mirror, scale,
)
from ..dense.lapack cimport carve_lapack
from ..dense.matrix cimport NT, TN, add_to_diagonal, at, copy, swap, take, trace
from ..equations.kronecker cimport carve_system, set_M, set_Ups
from ..equations.loop cimport advance_cost_to_go, close_loop, weigh_loop
from ..equations.model cimport seeing_the_state
from ..equations.precise cimport can_be_precise, carve_precise, precise_cost, set_precise_Ups_and_M
from ..equations.steady cimport carve_point, cost_of_loop
from ..equations.stein cimport MAX_SQUARES
from ..equations.trust cimport compare
from ..monitor cimport interrupted

cdef enum:
    # Newton's method converges quadratically, or by halves where the optimum is at the edge of stability.
    MAX_NEWTON_STEPS = 100

# Doubling stops at this squared norm of A, which bounds the relative error of P. Newton's method does the rest.
cdef double DOUBLING_TOLERANCE = 1e-10
# Newton's method stops once a step leaves more than this share of the cost, and of the trace of P.
cdef double SETTLED = 1 - 1e-12
# If its last step changed the cost by more than this share, it is run again in 32 digits, for at most this
# effort, a few seconds'.
cdef double CONVERGED = 1e-10
cdef double PRECISE_EFFORT = 5e10
# Shares of their size by which the weights are raised where doubling needs it, tried in turn.
cdef double[3] RAISES = [0, 1e-6, 1]


cdef void carve_centralized(Centralized* work, Arena* arena, const Model* model) noexcept nogil:
    cdef Model central = seeing_the_state(model)
    cdef int n = model.n, m = model.m
    carve_point(&work.point, arena, &central)
    carve_precise(&work.precise, arena, &central)
    work.gain = take(arena, m, n)
    carve_system(&work.system, arena, &central)
    work.R = take(arena, m, m)
    work.Ups_factor = take(arena, m, m)
    work.Ups_scratch = take(arena, m, m)
    work.wide = take(arena, m, n)
    work.A = take(arena, n, n)
    work.G = take(arena, n, n)
    work.H = take(arena, n, n)
    work.D = take(arena, n, n)
    work.AD = take(arena, n, n)
    work.DA = take(arena, n, n)
    work.scratch = take(arena, n, n)
    carve_lapack(&work.lapack, arena, n, False)


cdef bint close_best_loop(const Model* central, Matrix P, Centralized* work) noexcept nogil:
    """Close the loop with K = -Ups^-1 M, the best state feedback for the cost-to-go P."""
    set_Ups(central, P, &work.system)
    set_M(central, &work.system)
    return close_with_Ups_and_M(central, work)


cdef bint close_with_Ups_and_M(const Model* central, Centralized* work) noexcept nogil:
    if not invert_semidefinite(work.system.Ups, work.Ups_scratch, work.Ups_factor):
        return False
    gemm_nn(work.Ups_factor, work.system.E, work.wide)
    scale(-1, work.wide, work.wide)
    gemm_tn(work.Ups_factor, work.wide, work.point.loop.K)
    close_loop(central, &work.point.loop)
    return True


cdef bint start_doubling(const Model* model, double share, Centralized* work) noexcept nogil:
    """A - B R^-1 S', B R^-1 B' and Q - S R^-1 S', with Q and R raised by `share` of their size."""
    cdef Matrix whitened_Bt = work.wide, whitened_St = work.system.E
    cdef double size = trace(model.Q) / model.n
    cdef int i
    copy(model.Q, work.H)
    copy(model.R, work.R)
    if share > 0:
        add_to_diagonal(share * (size if size > 0 else 1), work.H)
        # An input is measured by what it costs directly, and through the states that it moves.
        gemm_tn(model.B, model.B, work.Ups_scratch)
        for i in range(model.m):
            size = at(model.R, i, i)[0] + at(work.Ups_scratch, i, i)[0] * trace(work.H) / model.n
            at(work.R, i, i)[0] += share * (size if size > 0 else 1)
    if is_singular(work.R, work.Ups_scratch, work.Ups_factor):
        return False
    copy(work.R, work.Ups_scratch)
    invert_cholesky(work.Ups_scratch, work.Ups_factor)

    gemm_nt(work.Ups_factor, model.B, whitened_Bt)
    gemm_tn(whitened_Bt, whitened_Bt, work.G)
    copy(model.A, work.A)
    if model.has_S:
        gemm_nn(work.Ups_factor, model.St, whitened_St)
        scale(-1, whitened_St, work.system.BtP)
        add_tn(work.A, whitened_Bt, work.system.BtP, work.A)
        add_tn(work.H, whitened_St, work.system.BtP, work.H)
    return True


cdef bint double_until_stable(const Model* model, Centralized* work) noexcept nogil:
    """work.H <- the stabilizing Riccati solution, by structure-preserving doubling (Anderson, 1978).

    With D = (I + G H)^-1:  A <- A D A,  G <- G + A D G A',  H <- H + A' H D A.
    """
    cdef double norm2
    cdef int _level
    for _level in range(MAX_SQUARES):
        norm2 = dot(work.A, work.A)
        if norm2 < DOUBLING_TOLERANCE:
            return True
        gemm_nn(work.G, work.H, work.scratch)
        add_to_diagonal(1, work.scratch)
        if not isfinite(norm2) or interrupted(model.monitor) or not invert(work.scratch, work.D, &work.lapack):
            return False
        gemm_nn(work.A, work.D, work.AD)
        gemm_nn(work.D, work.A, work.DA)

        gemm_nn(work.AD, work.G, work.scratch)
        add_symmetric(NT, work.G, work.scratch, work.A, work.G)
        gemm_nn(work.H, work.DA, work.scratch)
        add_symmetric(TN, work.H, work.A, work.scratch, work.H)
        gemm_nn(work.AD, work.A, work.scratch)
        swap(&work.A, &work.scratch)
        mirror(work.G)
        mirror(work.H)
    return False


cdef bint find_centralized_gain(const Model* model, Centralized* work) noexcept nogil:
    """Make work.point a stabilizing state feedback that is optimal, or nearly so."""
    cdef Model central = seeing_the_state(model), raised = central
    cdef int attempt
    raised.R = work.R
    for attempt in range(3):
        if not (start_doubling(model, RAISES[attempt], work) and double_until_stable(model, work)):
            continue
        if close_best_loop(&raised, work.H, work) and isfinite(cost_of_loop(&central, &work.point, &work.system)):
            return True
    return False


cdef Estimate cost_of_gain(const Model* central, bint precise, Centralized* work) noexcept nogil:
    if not precise:
        return Estimate(cost_of_loop(central, &work.point, &work.system), 0)
    cdef Estimate estimate = precise_cost(central, work.point.loop.K, &work.precise)
    copy(work.precise.P.high, work.point.P)
    return estimate


cdef bint take_newton_step(const Model* central, bint precise, Centralized* work) noexcept nogil:
    if not precise:
        return close_best_loop(central, work.point.P, work)
    set_precise_Ups_and_M(central, &work.precise, &work.system)
    return close_with_Ups_and_M(central, work)


cdef Estimate iterate_riccati(const Model* central, Estimate best, bint precise, Centralized* work) noexcept nogil:
    """Newton's method (Hewer, 1971) from work.point, which costs `best`. The doubt includes the last step's change."""
    cdef Estimate latest
    cdef double size, change = INFINITY, last_effort = central.monitor.effort + PRECISE_EFFORT
    cdef bint settled
    cdef int _step
    copy(work.point.loop.K, work.gain)
    for _step in range(MAX_NEWTON_STEPS):
        size = trace(work.point.P)
        if not (isfinite(best.cost) and take_newton_step(central, precise, work)):
            break
        latest = cost_of_gain(central, precise, work)
        if not isfinite(latest.cost):  # at the edge of stability, or lost in rounding
            break
        change = compare(central, best.cost, latest.cost).doubt
        settled = not (latest.cost < SETTLED * best.cost or trace(work.point.P) < SETTLED * size)
        if latest.cost <= best.cost or change < CONVERGED:
            best = latest
            copy(work.point.loop.K, work.gain)
        if settled or (precise and central.monitor.effort > last_effort):
            break
    return Estimate(best.cost, best.doubt + change)


cdef Estimate solve_riccati_from(const Model* model, Centralized* work, Matrix K) noexcept nogil:
    """As `solve_riccati`, from a state feedback K, and in 32 digits where the plant is small enough."""
    cdef Model central = seeing_the_state(model)
    cdef bint precise = can_be_precise(&central)
    copy(K, work.point.loop.K)
    close_loop(&central, &work.point.loop)
    return iterate_riccati(&central, cost_of_gain(&central, precise, work), precise, work)


cdef Estimate solve_riccati(const Model* model, Centralized* work) noexcept nogil:
    """The least steady cost, with its gain in work.gain. Infinite where doubling finds no stabilizing gain."""
    cdef Model central = seeing_the_state(model)
    if not find_centralized_gain(model, work):
        return Estimate(INFINITY, INFINITY)
    cdef Estimate estimate = iterate_riccati(&central, Estimate(work.point.cost, 0), False, work)
    if estimate.doubt > CONVERGED and can_be_precise(&central):
        return solve_riccati_from(model, work, work.gain)
    return estimate


cdef double centralized_finite_cost(const Model* model, Centralized* work, int steps) noexcept nogil:
    """tr(P(0) X0) + the sum of tr(P(k+1) W), by the backward Riccati recursion."""
    cdef Model central = seeing_the_state(model)
    cdef Matrix P = work.H
    cdef double cost = 0
    cdef int _k
    copy(model.terminal, P)
    for _k in range(steps):
        cost += dot(P, model.W)
        if interrupted(model.monitor) or not close_best_loop(&central, P, work):
            return NAN
        weigh_loop(&central, &work.point.loop)
        advance_cost_to_go(&work.point.loop, P, P)
        mirror(P)
    return cost + dot(P, model.X0)
