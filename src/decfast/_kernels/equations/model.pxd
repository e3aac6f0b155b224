"""One problem as the kernels see it."""

from libc.math cimport INFINITY

from ..dense.algebra cimport cycle_norm2, scale
from ..dense.matrix cimport Arena, Matrix, add_to_diagonal, at, copy, expect, set_zero, take
from ..dense.real cimport Real, each, holds, larger, smaller, where
from ..monitor cimport Monitor

cdef enum:
    # Up to this many free entries, forming the Hessian takes less work than CG's products with it would.
    LARGEST_FORMED_HESSIAN = 16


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
    # Shared entries are one variable. Without any, variable a is entry a.
    int variable_count
    const int* variables  # of each entry
    const int* leaders  # the first entry of each variable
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
    Matrix low  # the bounds of the free entries, the same for all that are shared
    Matrix high
    double growth_limit  # what `decay` allows a pole's modulus or real part, and infinity without it
    double real_edge  # the growth of a mode that is on the edge of stability but for the discount
    double sensitivity_limit  # on each loop's Ms, and on the peak that is 1 / alpha of a disk margin. Infinity for none
    double disk_limit
    int plant_inputs  # the first inputs. The others drive the controllers' states
    int controller_states  # the last states, inputs and measurements are this many free states of the controllers
    bint continuous  # dx/dt = A x + B u + w, with W and V as intensities
    double discount  # of a step. A and B already hold its square root, and `at_step` applies it to the noise
    bint has_C  # other than the identity
    bint has_S
    bint has_bounds
    bint has_x0
    bint has_W
    bint has_V
    int stage_count  # for a plant that changes with time, and zero for a constant one
    Model* stages  # the plant at each step; the other fields are those of the first
    Pattern pattern
    Monitor* monitor


cdef inline void carve_model(Model* model, Arena* arena) noexcept nogil:
    """Once its sizes are set."""
    cdef int n = model.n, m = model.m, q = model.q
    model.A, model.B, model.C, model.Ct = take(arena, n, n), take(arena, n, m), take(arena, q, n), take(arena, n, q)
    model.Q, model.R, model.St = take(arena, n, n), take(arena, m, m), take(arena, m, n)
    model.terminal, model.x0, model.X0 = take(arena, n, n), take(arena, 1, n), take(arena, n, n)
    model.W, model.V = take(arena, n, n), take(arena, q, q)
    if model.has_bounds:
        model.low, model.high = take(arena, 1, model.pattern.count), take(arena, 1, model.pattern.count)


cdef inline int leader_of(const Model* model, int a) noexcept nogil:
    return model.pattern.leaders[model.pattern.variables[a]]


cdef inline void share_bounds(Model* model) noexcept nogil:
    """Give shared entries the tightest of their bounds."""
    cdef Real* low = model.low.data
    cdef Real* high = model.high.data
    cdef int a, leader
    for a in range(model.pattern.count):
        leader = leader_of(model, a)
        low[leader], high[leader] = larger(low[leader], low[a]), smaller(high[leader], high[a])
    for a in range(model.pattern.count):
        low[a], high[a] = low[leader_of(model, a)], high[leader_of(model, a)]


cdef inline void set_free_entries(const Pattern* pattern, Matrix free, Matrix K) noexcept nogil:
    cdef int a
    expect(free.cols == pattern.count)
    for a in range(pattern.count):
        at(K, pattern.rows[a], pattern.cols[a])[0] = free.data[a]


cdef inline void scatter(const Pattern* pattern, Matrix free, Matrix K) noexcept nogil:
    """K <- the gain whose free entries are `free`."""
    set_zero(K)
    set_free_entries(pattern, free, K)


cdef inline void scatter_result(const Pattern* pattern, Matrix free, Matrix K) noexcept nogil:
    """With no -0, which lockstep's steps of zero would not keep."""
    cdef int a
    set_zero(K)
    for a in range(pattern.count):
        at(K, pattern.rows[a], pattern.cols[a])[0] = free.data[a] + 0.0


cdef inline void gather(const Pattern* pattern, Matrix K, Matrix free) noexcept nogil:
    """free <- the entries of K that the pattern leaves free."""
    cdef int a
    expect(free.cols == pattern.count)
    for a in range(pattern.count):
        free.data[a] = at(K, pattern.rows[a], pattern.cols[a])[0]


cdef inline double edge_of_stability(const Model* model) noexcept nogil:
    """For the real part of a pole, or for its modulus."""
    return 0 if model.continuous else 1


cdef inline void slow_growth(const Model* model, Real growth, Matrix A, Matrix out) noexcept nogil:
    """out = A - growth I, or A / growth: modes that grew at this rate are then on the edge of stability."""
    if model.continuous:
        copy(A, out)
        add_to_diagonal(-growth, out)
    else:
        scale(1 / growth, A, out)


cdef inline double before_slowing(const Model* model, double slowed_by, double growth) noexcept nogil:
    return growth + slowed_by if model.continuous else growth * slowed_by


cdef inline bint has_margin_limits(const Model* model) noexcept nogil:
    return min(model.sensitivity_limit, model.disk_limit) < INFINITY


cdef inline void slow_plant(const Model* model, double growth, Model* out) noexcept nogil:
    """Write out.A and out.B, which apply `slow_growth` to every closed loop of the model."""
    slow_growth(model, each(growth), model.A, out.A)
    scale(each(1 if model.continuous else 1 / growth), model.B, out.B)


cdef inline Real squared_time_scale(const Model* model) noexcept nogil:
    """The square of one step, or of a time in which a continuous plant's state changes much."""
    if not model.continuous:
        return each(1)
    cdef Real rate2 = cycle_norm2(model.A)
    return where(holds(rate2 != 0), each(model.n) / rate2, 1)


cdef inline Model seeing_the_state(const Model* model) noexcept nogil:
    """The same plant and cost, for a controller that measures x exactly. Its pattern is not to be used."""
    cdef Model central = model[0]
    central.q, central.has_C, central.has_V = model.n, False, False
    return central


cdef inline bint is_centralized(const Model* model) noexcept nogil:
    """Whether every input may use every state, which it sees without noise."""
    return model.pattern.count == model.m * model.n and not (model.has_C or model.has_V)
