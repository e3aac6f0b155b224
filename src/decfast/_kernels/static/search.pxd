"""Keeping the best of several starts, and deciding whether to try another."""

from libc.math cimport INFINITY

from ..equations.model cimport History, Outcome, Status, has_gain

cdef enum:
    # Further starts are not worth their time once this many have ended at the best cost.
    ENOUGH_AGREEMENT = 3


cdef struct Search:
    Outcome outcome
    History history  # of the best start
    double best_cost  # with the floor
    int agreeing


cdef inline void begin_search(Search* search, Status failure) noexcept nogil:
    search.outcome = Outcome(failure, INFINITY, INFINITY, 0, INFINITY)
    search.best_cost, search.agreeing, search.history.length = INFINITY, 0, 0


cdef inline bint has_found(const Search* search) noexcept nogil:
    return search.best_cost < INFINITY


cdef inline bint offer(Search* search, Status status, double cost, double residual, History* history) noexcept nogil:
    """Whether this end of a descent is the new best. The caller then keeps its gain and sets its true cost."""
    cdef double same = 1e-7  # costs this close are one minimum, reached twice
    if not (has_gain(status) and cost <= search.best_cost * (1 + same)):
        return False
    search.agreeing = 1 if cost < search.best_cost * (1 - same) else search.agreeing + 1
    # Of two that agree, the first is kept unless only the second converged.
    if search.agreeing > 1 and status >= search.outcome.status:
        return False
    search.best_cost, search.outcome.status, search.outcome.residual = cost, status, residual
    search.history, history[0] = history[0], search.history
    return True
