"""Algorithm 1: the Riccati equation run forward beside the state, with a new gain from the inner loop each step."""

from ..dense.algebra cimport add_nn, dot, mirror, store_each
from ..dense.matrix cimport copy, take, view
from ..dense.real cimport PROBLEMS, Mask, Real, all_but, each, finite_in, in_lane, larger, sqrt
from ..equations.cost cimport carve_tally, finish_tally, has_decayed, start_tally, tally_step
from ..equations.kronecker cimport carve_system, fill_Abar, fill_minus_bbar, set_M, set_Ups, set_XCt, set_Y
from ..equations.loop cimport advance_cost_to_go, advance_moment, carve_loop, close_loop_at, weigh_loop
from ..equations.stage cimport plant_at
from ..equations.stein cimport carve_squares, square_until_small
from ..equations.trust cimport Estimate, is_trusted, reported_cost
from ..monitor cimport in_step, interrupted_at, rarely
from ..outcome cimport (
    DIVERGING, INACCURATE, LAST_GAIN_UNSTABLE, NOT_DECAYED, NUMERICAL_FAILURE, OVERFLOWED, SOLVED, UNSOLVED, Status,
)
from .inner cimport carve_inner, prepare_inner, update_gain


cdef void carve_forward(Forward* work, Arena* arena, const Model* model) noexcept nogil:
    cdef int n = model.n, p = model.pattern.count
    work.P = take(arena, n, n)
    work.X = take(arena, n, n)
    work.gain = take(arena, 1, p)
    work.minus_bbar = take(arena, 1, p)
    work.residual = take(arena, 1, p)
    work.Abar = take(arena, p, p)
    carve_inner(&work.inner, arena, p, model.monitor)
    carve_loop(&work.loop, arena, model)
    carve_system(&work.system, arena, model)
    carve_tally(&work.tally, arena, model)
    carve_squares(&work.squares, arena, model)


cdef Status take_step(const Model* model, Forward* work) noexcept nogil:
    """K(k) from P(k) and X(k); then P(k+1) and X(k+1)."""
    set_Ups(model, work.P, &work.system)
    set_M(model, &work.system)
    set_XCt(model, work.X, &work.system)
    set_Y(model, &work.system)
    fill_Abar(&model.pattern, &work.system, work.Abar)
    fill_minus_bbar(&model.pattern, &work.system, work.minus_bbar)

    cdef Status status = update_gain(&work.inner, work.Abar, work.minus_bbar, work.gain)
    if status != SOLVED:
        return status
    add_nn(work.minus_bbar, work.gain, work.Abar, work.residual)

    close_loop_at(model, work.gain, &work.loop)
    weigh_loop(model, &work.loop)
    advance_cost_to_go(&work.loop, work.P, work.P)
    advance_moment(model, &work.loop, work.X, work.X)
    # Abar is taken to be symmetric, and the steps magnify any asymmetry that rounding leaves.
    mirror(work.P)
    mirror(work.X)
    return SOLVED


cdef Status take_steps(
    const Model* model, Forward* work, double* gains, double* residuals, Real* largest_residual
) noexcept nogil:
    cdef size_t steps = work.steps, size = <size_t> model.m * model.q
    cdef Real residual
    cdef Status status
    cdef int k
    if not prepare_inner(&work.inner):
        return NUMERICAL_FAILURE
    copy(model.X0, work.X)
    start_tally(model, &work.tally)
    for k in range(work.steps):
        model.monitor.iterations = k
        if interrupted_at(model.monitor, k, max(model.n, model.pattern.count)):
            return UNSOLVED
        status = take_step(plant_at(model, k), work)
        if status != SOLVED:
            return status
        tally_step(model, &work.loop, &work.tally)
        residual = sqrt(dot(work.residual, work.residual))
        if rarely(model.monitor, all_but(finite_in(residual))):
            return OVERFLOWED
        largest_residual[0] = larger(largest_residual[0], residual)
        store_each(in_step(model.monitor), work.loop.K, gains + k * size, steps * size)
        store_each(in_step(model.monitor), view(&residual, 1, 1), residuals + k, steps)
    return SOLVED


cdef inline Status verdict(const Model* model, bint decayed, bint stable) noexcept nogil:
    # Noise reaches unstable modes that the initial state missed.
    if decayed and (stable or not (model.has_W or model.has_V)):
        return SOLVED if stable else LAST_GAIN_UNSTABLE
    return NOT_DECAYED if stable else DIVERGING


cdef void solve_forward(
    const Model* model, Forward* work, double* gains, double* residuals, Outcome* outcomes
) noexcept nogil:
    """Writes each step's K to `gains` and its |Abar x - bbar| to `residuals`, one problem after another."""
    cdef Real residual = each(0)
    cdef int lane
    outcomes[0] = Outcome(take_steps(model, work, gains, residuals, &residual), 0, 0, work.inner.iterations, 1, 0)
    if outcomes.status != SOLVED:
        return
    cdef Estimate estimate = finish_tally(model, &work.tally)
    cdef Mask stable = square_until_small(work.loop.F, &work.squares), decayed = has_decayed(model, &work.tally)
    for lane in range(PROBLEMS):
        outcomes[lane] = Outcome(
            verdict(model, decayed >> lane & 1, stable >> lane & 1),
            in_lane(reported_cost(estimate), lane), in_lane(residual, lane), work.inner.iterations, 1, 0,
        )
    if rarely(model.monitor, all_but(is_trusted(estimate))):
        outcomes.status = INACCURATE if finite_in(estimate.cost) else OVERFLOWED
