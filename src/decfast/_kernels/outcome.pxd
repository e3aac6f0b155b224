"""What a solver says about a problem."""

from .dense.matrix cimport Matrix, at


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


cdef struct Outcome:
    Status status
    double cost
    double residual
    long iterations
    long starts
    double growth  # where no gain stabilizes: the least spectral radius reached, or the least largest real part


cdef struct History:
    Matrix rows  # (cost, residual) at each iteration, for as long as there is room
    int length


cdef inline bint has_gain(Status status) noexcept nogil:
    return SOLVED <= status <= NO_PROGRESS or status >= LAST_GAIN_UNSTABLE


cdef inline void record(History* history, double cost, double residual) noexcept nogil:
    if history.length < history.rows.rows:
        at(history.rows, history.length, 0)[0] = cost
        at(history.rows, history.length, 1)[0] = residual
        history.length += 1
