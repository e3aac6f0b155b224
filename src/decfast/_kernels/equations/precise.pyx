"""The cost of a constant gain in 32 digits, for loops on which double precision fails. It is a hundred times slower."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY
from libc.stdint cimport uint64_t

from ..dense.doubled cimport (
    add_product, copy_doubled, doubled_dot, plain, set_diagonal, set_doubled, set_product, take_doubled,
)
from ..dense.lapack cimport carve_lapack
from ..dense.matrix cimport NN, TN, at, copy, set_zero
from ..monitor cimport interrupted, spend
from ..random cimport uniform
from .cayley cimport find_resolvent
from .stein cimport MAX_SQUARES
from .trust cimport compare

cdef enum:
    # A cost of this many states takes about a second.
    LARGEST = 100
    SLOWER = 100
    # Each doubles the digits of an inverse, so this is enough if it starts with two.
    NEWTON_ROUNDS = 4

# The squared norm of the last square. Its terms are negligible in any units that float64 can hold.
cdef double VANISHED = 1e-200


cdef bint can_be_precise(const Model* model) noexcept nogil:
    return max(model.n, model.m, model.q) <= LARGEST


cdef void carve_precise(Precise* work, Arena* arena, const Model* model) noexcept nogil:
    cdef int n = model.n, m = model.m, q = model.q
    if can_be_precise(model):
        work.G, work.RG, work.BtP = take_doubled(arena, m, n), take_doubled(arena, m, n), take_doubled(arena, m, n)
        work.power, work.P = take_doubled(arena, n, n), take_doubled(arena, n, n)
        work.product, work.Ups = take_doubled(arena, n, n), take_doubled(arena, m, m)
        work.UpsK, work.KV = take_doubled(arena, m, q), take_doubled(arena, m, q)
        if model.continuous:
            work.resolvent, work.error = take_doubled(arena, n, n), take_doubled(arena, n, n)
            carve_lapack(&work.lapack, arena, n, False)


cdef void close_and_weigh(const Model* model, Matrix K, Precise* work) noexcept nogil:
    """power = F = A + B G and P = weight = Q + S G + G' (S' + R G)."""
    if model.has_C:
        set_product(NN, plain(K), plain(model.C), work.G)
    else:
        set_doubled(K, work.G)
    set_doubled(model.A, work.power)
    add_product(NN, plain(model.B), work.G, work.power)
    set_doubled(model.St, work.RG)
    add_product(NN, plain(model.R), work.G, work.RG)
    set_doubled(model.Q, work.P)
    add_product(TN, plain(model.St), work.G, work.P)
    add_product(TN, work.G, work.RG, work.P)


cdef void shake(Doubled M) noexcept nogil:
    cdef uint64_t state = 0
    cdef int i, j
    for i in range(M.high.rows):
        for j in range(M.high.cols):
            at(M.low, i, j)[0] += DBL_EPSILON * DBL_EPSILON * at(M.high, i, j)[0] * uniform(&state)


cdef bint apply_cayley(const Model* model, Precise* work) noexcept nogil:
    """power <- 2 p M - I and P <- 2 p M' P M, with M = (p I - F)^-1 refined by Newton's method."""
    cdef Doubled M = work.resolvent, error = work.error
    cdef double p = find_resolvent(work.power.high, M.high, error.high, &work.lapack)
    cdef int _round
    if p == 0:
        return False
    set_zero(M.low)
    for _round in range(NEWTON_ROUNDS):
        set_diagonal(-p, work.product)
        set_diagonal(1, error)
        add_product(NN, work.power, M, error)
        add_product(NN, work.product, M, error)
        copy_doubled(M, work.product)
        add_product(NN, work.product, error, M)  # M <- M + M (I + F M - p M)
    set_diagonal(2 * p, error)
    set_diagonal(-1, work.power)
    add_product(NN, error, M, work.power)
    set_product(NN, work.P, M, work.product)
    set_product(NN, error, work.product, work.P)
    set_product(TN, M, work.P, work.product)
    copy_doubled(work.product, work.P)
    return True


cdef bint sum_series(const Model* model, Precise* work) noexcept nogil:
    """P <- the sum of F'^k P F^k. False unless F is stable."""
    cdef double norm2
    cdef int _level
    for _level in range(MAX_SQUARES + 4):  # four more take a small square to one that has vanished
        norm2 = doubled_dot(work.power, work.power)
        if not VANISHED < norm2 < INFINITY or interrupted(model.monitor):
            return norm2 <= VANISHED
        set_product(NN, work.P, work.power, work.product)
        add_product(TN, work.power, work.product, work.P)
        set_product(NN, work.power, work.power, work.product)
        work.power, work.product = work.product, work.power
        spend(model.monitor, 3 * SLOWER, model.n)
    return False


cdef void set_Ups(const Model* model, Precise* work) noexcept nogil:
    """As `weigh_noise`."""
    set_product(TN, plain(model.B), work.P, work.BtP)
    if model.continuous:
        set_diagonal(0, work.Ups)
    else:
        set_doubled(model.R, work.Ups)
    add_product(NN, work.BtP, plain(model.B), work.Ups)


cdef double cost_of_gain(const Model* model, Matrix K, bint shaken, Precise* work) noexcept nogil:
    """tr(P X0) + tr(K' Ups K V)."""
    close_and_weigh(model, K, work)
    if shaken:
        shake(work.power)
        shake(work.P)
    if (model.continuous and not apply_cayley(model, work)) or not sum_series(model, work):
        return INFINITY
    cdef double cost = doubled_dot(work.P, plain(model.X0))
    if model.has_V:
        set_Ups(model, work)
        set_product(NN, work.Ups, plain(K), work.UpsK)
        set_product(NN, plain(K), plain(model.V), work.KV)
        cost += doubled_dot(work.UpsK, work.KV)
    return cost


cdef Estimate precise_cost(const Model* model, Matrix K, Precise* work) noexcept nogil:
    """Leaves the cost-to-go in work.P."""
    cdef double perturbed_cost = cost_of_gain(model, K, True, work)
    return compare(model, cost_of_gain(model, K, False, work), perturbed_cost)


cdef void set_precise_Ups_and_M(const Model* model, Precise* work, System* system) noexcept nogil:
    """From work.P. Near an uncontrollable mode, B' P B cancels most of the digits of P."""
    set_Ups(model, work)
    set_doubled(model.St, work.RG)
    if model.continuous:
        copy(model.R, system.Ups)
        add_product(TN, plain(model.B), work.P, work.RG)
    else:
        copy(work.Ups.high, system.Ups)
        add_product(NN, work.BtP, plain(model.A), work.RG)
    copy(work.RG.high, system.E)
