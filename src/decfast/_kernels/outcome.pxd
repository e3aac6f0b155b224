"""What a solver says about a problem."""

from libc.math cimport INFINITY

from .dense.matrix cimport Matrix, at
from .dense.real cimport Mask, Real, each, holds, where


cdef enum Status:  # as decfast.Status
    UNSOLVED = 0
    SOLVED = 1
    ITERATION_LIMIT = 2
    NO_PROGRESS = 3
    NONE_FOUND = 4
    UNSTABLE_FIXED_MODE = 5
    OVERFLOWED = 6
    NUMERICAL_FAILURE = 7
    LAST_GAIN_UNSTABLE = 9
    NOT_DECAYED = 10
    DIVERGING = 11
    INACCURATE = 12
    NO_MINIMUM = 13
    MARGINS_NOT_MET = 14  # with the gain that came nearest


cdef struct Outcome:
    Status status
    double cost
    double residual
    long long iterations
    long starts
    double growth  # where no gain stabilizes: the least spectral radius reached, or the least largest real part


cdef struct History:
    Matrix rows  # (cost, residual) at each iteration, for as long as there is room
    int length


cdef struct Progress:
    Real best_cost
    Real best_residual
    Real stalls


cdef inline Progress no_progress() noexcept nogil:
    return Progress(each(INFINITY), each(INFINITY), each(0))


cdef inline Real count_stalls(Progress* progress, Real cost, Real residual, double noise) noexcept nogil:
    """The iterations in a row that have lowered neither the residual nor, by more than the share `noise`, the cost."""
    cdef Mask better = holds(cost < (1 - noise) * progress.best_cost) | holds(residual < 0.7 * progress.best_residual)
    progress.best_cost = where(better, cost, progress.best_cost)
    progress.best_residual = where(better, residual, progress.best_residual)
    progress.stalls = where(better, 0, progress.stalls + 1)
    return progress.stalls


cdef inline bint has_gain(Status status) noexcept nogil:
    return SOLVED <= status <= NO_PROGRESS or status >= LAST_GAIN_UNSTABLE


cdef inline void record(History* history, Real cost, Real residual) noexcept nogil:
    if history.length < history.rows.rows:
        at(history.rows, history.length, 0)[0] = cost
        at(history.rows, history.length, 1)[0] = residual
        history.length += 1
