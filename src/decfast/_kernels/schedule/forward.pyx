"""Algorithm 1: the Riccati equation run forward beside the state, with a new gain from the inner loop each step."""

from libc.math cimport isfinite, sqrt

from ..dense.algebra cimport add_nn, dot, mirror
from ..dense.matrix cimport copy, store, take
from ..equations.cost cimport carve_tally, finish_tally, has_decayed, start_tally, tally_step
from ..equations.kronecker cimport carve_system, fill_Abar, fill_minus_bbar, set_M, set_Ups, set_XCt, set_Y
from ..equations.loop cimport advance_cost_to_go, advance_moment, carve_loop, close_loop_at, weigh_loop
from ..equations.stage cimport plant_at
from ..equations.stein cimport carve_squares, square_until_small
from ..equations.trust cimport Estimate, is_trusted, reported_cost
from ..monitor cimport interrupted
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


cdef Outcome solve_forward(const Model* model, Forward* work, double* gains, double* residuals) noexcept nogil:
    """Writes each step's K to `gains` and its |Abar x - bbar| to `residuals`."""
    cdef Outcome outcome = Outcome(UNSOLVED, 0, 0, work.inner.iterations, 1, 0)
    cdef int k
    if not prepare_inner(&work.inner):
        outcome.status = NUMERICAL_FAILURE
        return outcome
    copy(model.X0, work.X)
    start_tally(model, &work.tally)
    for k in range(work.steps):
        model.monitor.iterations = k
        outcome.status = UNSOLVED if interrupted(model.monitor) else take_step(plant_at(model, k), work)
        if outcome.status != SOLVED:
            return outcome
        tally_step(model, &work.loop, &work.tally)
        gains = store(work.loop.K, gains)
        residuals[k] = sqrt(dot(work.residual, work.residual))
        if not isfinite(residuals[k]):
            outcome.status = OVERFLOWED
            return outcome
        outcome.residual = max(outcome.residual, residuals[k])

    cdef Estimate estimate = finish_tally(model, &work.tally)
    outcome.cost = reported_cost(estimate)
    cdef bint stable = square_until_small(work.loop.F, &work.squares)
    if not is_trusted(estimate):
        outcome.status = INACCURATE if isfinite(estimate.cost) else OVERFLOWED
    # Noise reaches unstable modes that the initial state missed.
    elif has_decayed(model, &work.tally) and (stable or not (model.has_W or model.has_V)):
        outcome.status = SOLVED if stable else LAST_GAIN_UNSTABLE
    else:
        outcome.status = NOT_DECAYED if stable else DIVERGING
    return outcome
