"""A controller that sees the whole state, from which the solvers start."""

from ..dense.algebra cimport gemm_nn, gemm_tn, negate
from ..dense.matrix cimport carved_since, forget, take
from ..dense.real cimport all_but, finite_in
from ..dense.semidefinite cimport invert_semidefinite
from ..equations.kronecker cimport carve_system
from ..equations.loop cimport close_loop
from ..equations.model cimport seeing_the_state
from ..equations.steady cimport carve_point, cost_of_loop, set_centralized_equation
from ..monitor cimport rarely
from .doubling cimport carve_doubling, solve_by_doubling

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


cdef bint find_centralized_gain(const Model* model, Centralized* work) noexcept nogil:
    """Make work.point a stabilizing state feedback that is optimal, or nearly so."""
    cdef Model central = seeing_the_state(model), raised = central
    cdef Mask found
    cdef int attempt
    raised.R = work.doubling.R
    for attempt in range(3):
        found = solve_by_doubling(model, RAISES[attempt], &work.doubling)
        if found:
            found &= close_best_loop(&raised, work.doubling.H, work)
        forget(work.doubling.memory)
        if found:
            found &= finite_in(cost_of_loop(&central, &work.point, &work.system))
        if not rarely(model.monitor, all_but(found)):
            return True
    return False
