"""One problem as the kernels see it."""

from ..dense.matrix cimport Matrix, expect, row_stride, set_zero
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


cdef inline bint is_centralized(const Model* model) noexcept nogil:
    """Whether every input may use every state, which it sees without noise."""
    return model.pattern.count == model.m * model.n and not (model.has_C or model.has_V)
