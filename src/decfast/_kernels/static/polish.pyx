"""From the best gain of a search to a minimum of the problem as given, where safeguards or rounding held it back."""

from libc.math cimport INFINITY, fabs, isfinite, sqrt

from ..dense.algebra cimport combine
from ..dense.matrix cimport Matrix, at, copy
from ..equations.floor cimport MAX_LIGHTENINGS, is_unbounded, lighter_floor
from ..equations.limits cimport meet_limits
from ..equations.model cimport Model, gather, scatter
from ..equations.trust cimport Estimate, is_better, is_trusted
from ..optimizer.newton cimport Newton
from ..optimizer.objective cimport evaluate, first_plant
from ..outcome cimport NO_MINIMUM, NO_PROGRESS, NONE_FOUND, OVERFLOWED, SOLVED, Status, has_gain, record
from .descent cimport is_feasible, pose, run_newton, take_gain
from .design cimport cost_as_given, cost_of_trial
from .policy cimport is_biased, is_magnified
from .riccati cimport Riccati, solve_riccati_from
from .search cimport Search, has_found, is_worth_a_lighter_floor, keep
from .state cimport is_plain_lqr

cdef enum:
    # A gain that needs more iterations under a resized floor is on its way to the edge of stability.
    RESIZED_ITERATIONS = 4
    # Enough for a gain to grow to any finite minimum once firming is removed.
    UNFIRMED_ITERATIONS = 200

# A fall of the cost below this share may be rounding.
cdef double LEAST_FALL = 1e-10
# A fall to below this share leaves no cost, which takes infinite gains.
cdef double VANISHED = 1e-20
# The second half of the way to a plateau has less than this share of the fall. Toward a minimum it has a quarter.
cdef double PLATEAU = 1e-2


cdef void replace_best(Static* work, Status status, double score, Estimate estimate) noexcept nogil:
    keep(&work.search, status, score, estimate, work.newton.residual, &work.newton.history)
    take_gain(work)


cdef bint stand_at_best(Static* work, double share, bint firm) noexcept nogil:
    """Under another floor. Returns whether the gain is feasible there."""
    pose(work, share, firm)
    copy(work.gain, work.newton.current.free)
    return is_feasible(work)


cdef Status descend_again(Static* work, double share, bint firm, long max_iter) noexcept nogil:
    return run_newton(work, max_iter) if stand_at_best(work, share, firm) else OVERFLOWED


cdef bint needs_riccati(const Static* work) noexcept nogil:
    cdef Status status = work.search.outcome.status
    if work.is_constrained or not is_plain_lqr(work):
        return False
    return status in (NO_PROGRESS, NONE_FOUND) or (status == SOLVED and not is_trusted(work.search.estimate))


cdef void continue_by_riccati(Static* work, Matrix free) noexcept nogil:
    """Without a pattern, the Riccati equation goes on where rounding has hidden the gradient."""
    cdef const Model* plant = first_plant(&work.design.floored)
    cdef Riccati* riccati = &work.starts.riccati
    cdef Newton* newton = &work.newton
    scatter(&plant.pattern, free, riccati.gain)
    cdef Estimate floored = solve_riccati_from(plant, riccati, riccati.gain)
    if not isfinite(floored.cost):
        return
    gather(&plant.pattern, riccati.gain, newton.current.free)
    is_feasible(work)
    cdef Estimate estimate = cost_as_given(&work.design, &newton.current, True)
    newton.residual = sqrt(floored.doubt)
    cdef Status status = SOLVED if newton.residual <= work.options.tol else NO_PROGRESS
    if status == SOLVED or is_better(estimate, work.search.estimate):
        newton.history.length = 0
        record(&newton.history, floored.cost, newton.residual)
        replace_best(work, status, floored.cost, estimate)


cdef void lower_floor(Static* work) noexcept nogil:
    """Go on under a lower floor: for as long as a heavy one costs much, and then under one of the size asked for."""
    cdef const Search* best = &work.search
    cdef double share, kept = work.design.share, floor = work.options.floor
    cdef Estimate estimate
    cdef Status status
    cdef int _round
    for _round in range(MAX_LIGHTENINGS):
        share = lighter_floor(kept, floor, best.best_cost, best.estimate.cost)
        if not share < kept:
            break
        status = descend_again(work, share, True, work.options.max_iter)
        estimate = cost_as_given(&work.design, &work.newton.current, True)
        if not (has_gain(status) and is_worth_a_lighter_floor(best, estimate)):
            break
        replace_best(work, status, work.newton.current.cost, estimate)
        kept = share
    if kept and best.estimate.cost > 0 and is_magnified(work.design.plants, best.best_cost, best.estimate.cost, floor):
        share = kept * floor * best.estimate.cost / (best.best_cost - best.estimate.cost)
        status = descend_again(work, share, True, work.options.max_iter if work.is_constrained else RESIZED_ITERATIONS)
        estimate = cost_as_given(&work.design, &work.newton.current, True)
        if status == SOLVED and is_trusted(estimate) and estimate.cost < best.estimate.cost:
            replace_best(work, status, work.newton.current.cost, estimate)
            kept = share
    if work.design.share != kept:
        pose(work, kept, True)


cdef double cost_toward(Static* work, int row, double share, bint as_given) noexcept nogil:
    """At this share of the way from newton.current back to work.gain or, given a row, to having nothing in that."""
    cdef const Model* plant = work.design.plants
    cdef Matrix current = work.newton.current.free, trial = work.newton.trial.free
    cdef int a
    combine(1 - share, current, share, work.gain, trial)
    for a in range(trial.cols if row >= 0 else 0):
        trial.data[a] = current.data[a] * (1 - share * (plant.pattern.rows[a] == row))
    meet_limits(plant, trial)
    return cost_of_trial(&work.design, trial) if as_given else evaluate(&work.design.floored, &work.newton.trial)


cdef bint is_on_plateau(Static* work, int row, double flat, bint as_given) noexcept nogil:
    """Whether the cost has fallen on the way to newton.current, but by next to nothing in its second half."""
    cdef double cost = cost_toward(work, row, 0, as_given), fall = cost_toward(work, row, 1, as_given) - cost
    if not fall > LEAST_FALL * cost:
        return False
    cdef double rise = cost_toward(work, row, 0.5, as_given) - cost
    # Past a constraint the cost may well be lower, which is no plateau.
    return (fabs(rise) if work.path.count else rise) < min(PLATEAU * fall, flat * cost)


cdef bint has_doubled(const Static* work) noexcept nogil:
    cdef int a
    for a in range(work.gain.cols):
        if fabs(work.newton.current.free.data[a]) > 2 * fabs(work.gain.data[a]):
            return True
    return False


cdef bint has_run_off(Static* work, Status status, bint as_given) noexcept nogil:
    """Whether the descent from work.gain to newton.current was one toward infinite gains.

    Rounding ends such a descent, often in a stall. Where the free inputs are a mix of costly ones, it may end at what
    passes for a minimum, since u' R u is then a difference of huge numbers. So for those, any fall counts.
    """
    cdef const Model* plant = work.design.plants
    cdef double flat = 100 * max(work.options.tol * work.options.tol, LEAST_FALL)
    cdef bint is_mix = True
    cdef int i
    if not has_gain(status) or work.newton.current.cost < VANISHED * work.search.best_cost:
        return True
    for i in range(plant.m):  # firming may have been too weak to stop an input in the first place
        if at(plant.R, i, i)[0] <= 0 and is_unbounded(plant, i):
            is_mix = False
            if is_on_plateau(work, i, flat, as_given):
                return True
    if work.path.count:  # its slack hides what firming adds
        return False
    cdef double fall = 1 - cost_toward(work, -1, 0, as_given) / cost_toward(work, -1, 1, as_given)
    if fall > flat / 100 and (is_mix or status != SOLVED and has_doubled(work)):
        return True
    return is_on_plateau(work, -1, flat if status == SOLVED else INFINITY, as_given)


cdef void remove_firming(Static* work) noexcept nogil:
    cdef Status status = work.search.outcome.status
    cdef bint is_within_slack = work.path.count and work.firming < work.search.same
    if is_within_slack:
        stand_at_best(work, work.design.share, False)
    else:
        status = descend_again(work, work.design.share, False, UNFIRMED_ITERATIONS)
    if work.design.has_cheap_input and has_run_off(work, status, False):
        if not work.design.share or has_run_off(work, status, True):  # or else only the floor has no minimum
            work.search.outcome.status = NO_MINIMUM
        return
    if is_within_slack:
        return
    cdef Estimate estimate = cost_as_given(&work.design, &work.newton.current, True)
    if has_gain(status) and is_trusted(estimate):
        replace_best(work, status, work.newton.current.cost, estimate)
    else:
        work.search.outcome.status = NO_PROGRESS


cdef void compare_with_least_cost(Static* work) noexcept nogil:
    """Where a controller has redundant states, rounding hides the gradient. A known bound still proves the optimum."""
    cdef double residual = sqrt(fabs(work.search.estimate.cost / work.least_cost - 1))
    if work.search.outcome.status == NO_PROGRESS and residual <= work.options.tol:
        work.search.outcome.status, work.search.outcome.residual = SOLVED, residual


cdef void polish(Static* work) noexcept nogil:
    if has_found(&work.search) and needs_riccati(work):
        continue_by_riccati(work, work.gain)
    if work.has_K0 and needs_riccati(work):
        continue_by_riccati(work, work.K0)
    if has_found(&work.search):
        lower_floor(work)
    if has_found(&work.search) and (work.design.has_cheap_input or is_biased(work.firming)):
        remove_firming(work)
    compare_with_least_cost(work)
