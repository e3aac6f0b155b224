"""Keeping the best of several starts, and deciding whether to try another."""

from libc.math cimport INFINITY

from ..equations.trust cimport Estimate, is_better, is_trusted, reported_cost
from ..outcome cimport INACCURATE, History, Outcome, Status, has_gain
from .policy cimport same_minimum

cdef enum:
    # Further starts are not worth their time once this many have ended at the best cost.
    ENOUGH_AGREEMENT = 3


cdef struct Search:
    Outcome outcome
    History history  # of the best start
    double best_cost  # with the floor
    Estimate estimate  # its cost as given
    int agreeing
    double same  # costs this close are one minimum, reached twice


cdef inline void begin_search(Search* search, Status failure) noexcept nogil:
    search.outcome = Outcome(failure, INFINITY, INFINITY, 0, 0, INFINITY)
    search.best_cost, search.agreeing, search.history.length = INFINITY, 0, 0
    search.estimate, search.same = Estimate(INFINITY, 0), same_minimum()


cdef inline bint has_found(const Search* search) noexcept nogil:
    return search.best_cost < INFINITY


cdef inline void keep(
    Search* search, Status status, double score, Estimate estimate, double residual, History* history
) noexcept nogil:
    search.best_cost, search.estimate = score, estimate
    search.outcome.status, search.outcome.residual = status, residual
    search.history, history[0] = history[0], search.history


cdef inline bint offer(
    Search* search, Status status, double score, Estimate estimate, double residual, History* history
) noexcept nogil:
    """Whether this end of a descent is the new best, whose gain the caller then keeps. `score` has the floor."""
    cdef double same = search.same
    if not estimate.cost < INFINITY:
        return False
    score = max(score, estimate.cost)  # the floor only adds, so a lower score is rounding error
    if not is_trusted(estimate) or not is_trusted(search.estimate):
        if has_found(search) and not is_better(estimate, search.estimate):
            return False
        search.agreeing = 1
    else:
        if not score <= search.best_cost * (1 + same):
            return False
        search.agreeing = 1 if score < search.best_cost * (1 - same) else search.agreeing + 1
        # Of two that agree, the first is kept unless only the second converged.
        if search.agreeing > 1 and status >= search.outcome.status:
            return False
    keep(search, status, score, estimate, residual, history)
    return True


cdef inline bint is_worth_a_lighter_floor(const Search* search, Estimate estimate) noexcept nogil:
    """That makes a gain less safe, so the descent under it has to gain something."""
    cdef double worthwhile = 1e-3
    return is_trusted(estimate) and estimate.cost < (1 - worthwhile) * search.estimate.cost


cdef inline Outcome conclude(Search* search, long long iterations) noexcept nogil:
    search.outcome.iterations, search.outcome.cost = iterations, reported_cost(search.estimate)
    if has_gain(search.outcome.status) and not is_trusted(search.estimate):
        search.outcome.status = INACCURATE
    return search.outcome
