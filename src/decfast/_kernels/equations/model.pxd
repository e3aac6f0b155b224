"""One problem as the kernels see it, and what a solver says about it."""

from ..dense.matrix cimport Matrix, at, expect, row_stride, set_zero
from ..monitor cimport Monitor


cdef struct Group:
    # Inputs that read the same measurements: one controller.
    int input_count
    int output_count
    const int* inputs
    const int* outputs


cdef struct Pattern:
    # Free entry a of K is (rows[a], cols[a]), column by column as in the paper's vec.
    int count
    const int* rows
    const int* cols
    const int* offsets  # rows[a] stride + cols[a]
    size_t stride
    int group_count
    const Group* groups


cdef struct Model:
    int n  # states
    int m  # inputs
    int q  # measurements
    Matrix A
    Matrix B
    Matrix C
    Matrix Ct
    Matrix Q
    Matrix R
    Matrix St
    Matrix terminal
    Matrix x0
    Matrix X0
    Matrix W  # zero where the problem has none
    Matrix V
    bint has_C  # other than the identity
    bint has_S
    bint has_x0
    bint has_W
    bint has_V
    Pattern pattern
    Monitor* monitor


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


cdef struct Outcome:
    Status status
    double cost
    double residual
    long iterations
    double radius  # where no gain stabilizes: the least spectral radius reached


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


cdef inline void set_free_entries(const Pattern* pattern, Matrix free, Matrix K) noexcept nogil:
    cdef int a
    expect(free.cols == pattern.count and row_stride(K.cols) == pattern.stride)
    for a in range(pattern.count):
        K.data[pattern.offsets[a]] = free.data[a]


cdef inline void scatter(const Pattern* pattern, Matrix free, Matrix K) noexcept nogil:
    """K <- the gain whose free entries are `free`."""
    set_zero(K)
    set_free_entries(pattern, free, K)


cdef inline void gather(const Pattern* pattern, Matrix K, Matrix free) noexcept nogil:
    """free <- the entries of K that the pattern leaves free."""
    cdef int a
    expect(free.cols == pattern.count and row_stride(K.cols) == pattern.stride)
    for a in range(pattern.count):
        free.data[a] = K.data[pattern.offsets[a]]


cdef inline Model seeing_the_state(const Model* model) noexcept nogil:
    """The same plant and cost, for a controller that measures x exactly. Its pattern is not to be used."""
    cdef Model central = model[0]
    central.q, central.has_C, central.has_V = model.n, False, False
    return central
