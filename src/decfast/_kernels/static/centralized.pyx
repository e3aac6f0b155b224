"""A controller that sees the whole state, from which the solvers start."""

from libc.math cimport INFINITY

from ..dense.algebra cimport gemm_nn, gemm_tn, negate
from ..dense.matrix cimport carved_since, copy, copy_where, forget, take, trace
from ..dense.real cimport Real, all_but, each, finite_in, holds, where
from ..dense.semidefinite cimport invert_semidefinite
from ..equations.kronecker cimport carve_system
from ..equations.loop cimport close_loop
from ..equations.model cimport seeing_the_state
from ..equations.steady cimport carve_point, cost_of_loop, set_centralized_equation
from ..equations.trust cimport compare
from ..monitor cimport in_step, rarely
from .doubling cimport carve_doubling, solve_by_doubling

cdef enum:
    # Newton's method converges quadratically, or by halves where the optimum is at the edge of stability.
    MAX_NEWTON_STEPS = 100

# It stops once a step leaves more than this share of the cost, and of the trace of P.
cdef double SETTLED = 1 - 1e-12
# If its last step changed the cost by more than this share, rounding has held it back.
cdef double CONVERGED = 1e-10
# Doubling's tolerance for a start, and for a gain that one step of Newton's method is to make exact.
cdef double ROUGH = 1e-4, FINE = 1e-10
# Shares of their size by which the weights are raised where doubling needs it, tried in turn.
cdef double[3] RAISES = [0, 1e-6, 1]


cdef void carve_centralized(Centralized* work, Arena* arena, const Model* model) noexcept nogil:
    cdef Model central = seeing_the_state(model)
    cdef int n = model.n, m = model.m
    cdef size_t used = arena.used
    carve_point(&work.point, arena, &central)
    carve_system(&work.system, arena, &central)
    work.Ups_factor = take(arena, m, m)
    work.Ups_scratch = take(arena, m, m)
    work.wide = take(arena, m, n)
    carve_doubling(&work.doubling, arena, model)
    work.memory = carved_since(used, arena, n)


cdef Mask close_best_loop(const Model* central, Matrix P, Centralized* work) noexcept nogil:
    """Close the loop with K = -Ups^-1 M, the best state feedback for the cost-to-go P."""
    set_centralized_equation(central, P, &work.system)
    return close_with_Ups_and_M(central, work)


cdef Mask close_with_Ups_and_M(const Model* central, Centralized* work) noexcept nogil:
    cdef Mask inverted = invert_semidefinite(work.system.Ups, work.Ups_scratch, work.Ups_factor)
    if inverted:
        gemm_nn(work.Ups_factor, work.system.E, work.wide)
        negate(work.wide, work.wide)
        gemm_tn(work.Ups_factor, work.wide, work.point.loop.K)
        close_loop(central, &work.point.loop)
    return inverted


cdef bint find_centralized_gain(const Model* model, bint is_start, Centralized* work) noexcept nogil:
    """Make work.point a stabilizing state feedback that is optimal, or nearly so."""
    cdef Model central = seeing_the_state(model), raised = central
    cdef Mask found
    cdef int attempt
    raised.R = work.doubling.R
    for attempt in range(3):
        found = solve_by_doubling(model, RAISES[attempt], ROUGH if is_start else FINE, &work.doubling)
        if found:
            found &= close_best_loop(&raised, work.doubling.H, work)
        forget(work.doubling.memory)
        if found:
            found &= finite_in(cost_of_loop(&central, &work.point, &work.system))
        if not rarely(model.monitor, all_but(found)):
            return True
    return False


cdef Estimate iterate_riccati(
    const Model* central, Centralized* work, Estimate best, RiccatiStep take_step, void* context, Matrix gain
) noexcept nogil:
    """Newton's method (Kleinman, 1968; Hewer, 1971) from work.point, which costs `best`, to `gain`.

    The doubt includes the last step's change.
    """
    cdef Real size, change = each(INFINITY), squares = work.point.squares.needed
    cdef Mask better, going = finite_in(best.cost)
    cdef Estimate latest
    cdef int _step
    copy(work.point.loop.K, gain)
    for _step in range(MAX_NEWTON_STEPS):
        if not going & in_step(central.monitor):
            break
        size, latest = trace(work.point.P), take_step(central, work, context)
        going &= finite_in(latest.cost)  # or it is at the edge of stability, or lost in rounding
        change = where(going, compare(central, best.cost, latest.cost).doubt, change)
        better = going & (holds(latest.cost <= best.cost) | holds(change < CONVERGED))
        going &= holds(latest.cost < SETTLED * best.cost) | holds(trace(work.point.P) < SETTLED * size)
        best = Estimate(where(better, latest.cost, best.cost), where(better, latest.doubt, best.doubt))
        squares = where(better, work.point.squares.needed, squares)
        copy_where(better, work.point.loop.K, gain)
    work.point.squares.needed = squares
    return Estimate(best.cost, best.doubt + change)


cdef Estimate take_plain_step(const Model* central, Centralized* work, void* _context) noexcept nogil:
    cdef Mask closed = close_best_loop(central, work.point.P, work)
    if not closed:
        return Estimate(each(INFINITY), each(0))
    return Estimate(where(closed, cost_of_loop(central, &work.point, &work.system), INFINITY), each(0))


cdef Estimate refine_centralized_gain(const Model* model, Centralized* work, Matrix gain) noexcept nogil:
    """From the evaluated work.point to the optimum, in double precision."""
    cdef Model central = seeing_the_state(model)
    return iterate_riccati(&central, work, Estimate(work.point.cost, each(0)), take_plain_step, NULL, gain)


cdef Mask needs_more_digits(Estimate refined) noexcept nogil:
    return holds(refined.doubt > CONVERGED)
