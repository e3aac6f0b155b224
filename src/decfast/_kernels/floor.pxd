"""Floors that keep a singular problem well posed: under covariances, weights and the cost itself."""

from libc.math cimport fabs, sqrt

from .dense cimport dot, is_singular
from .matrix cimport Arena, Matrix, add_to_diagonal, at, copy, take
from .model cimport Model


cdef struct FirmWeights:
    Matrix Q
    Matrix R
    Matrix terminal
    Matrix state_scratch
    Matrix input_scratch


cdef inline double floor_for(double share, double total, int n) noexcept nogil:
    """`share` of the mean of a diagonal that adds up to `total`. Beside zero, any size serves."""
    return share * total / n if total > 0 else 1


cdef inline void raise_if_singular(Matrix A, double floor, Matrix scratch, Matrix out) noexcept nogil:
    """out = A, plus floor I if A is singular."""
    cdef bint singular = is_singular(A, scratch, out)
    copy(A, out)
    if singular:
        add_to_diagonal(floor, out)


cdef inline void carve_firm_weights(FirmWeights* weights, Arena* arena, const Model* model) noexcept nogil:
    weights.Q = take(arena, model.n, model.n)
    weights.R = take(arena, model.m, model.m)
    weights.terminal = take(arena, model.n, model.n)
    weights.state_scratch = take(arena, model.n, model.n)
    weights.input_scratch = take(arena, model.m, model.m)


cdef inline bint firm_up(Matrix* weight, bint always, Matrix scratch, Matrix out) noexcept nogil:
    cdef double share = 1e-10  # of the diagonal: far above its rounding, and far below any tolerance
    cdef int i
    if not (always or is_singular(weight[0], scratch, out)):
        return False
    copy(weight[0], out)
    for i in range(out.rows):
        at(out, i, i)[0] *= 1 + share
    weight[0] = out
    return True


cdef inline bint firm_up_weights(Model* design, FirmWeights* weights) noexcept nogil:
    """Raise the diagonals of weights that may be singular, and say whether any was.

    Rounding leaves a singular weight slightly indefinite, and an optimizer would chase that to infinity. With
    S, the joint weight can be singular though Q and R are not.
    """
    return (
        firm_up(&design.Q, design.has_S, weights.state_scratch, weights.Q)
        | firm_up(&design.R, design.has_S, weights.input_scratch, weights.R)
        | firm_up(&design.terminal, False, weights.state_scratch, weights.terminal)
    )


cdef inline double relative_length(const Model* model, double squared, double cost) noexcept nogil:
    """sqrt(squared / J). With S a gain can cancel the cost entirely, so J is kept above the rounding of tr(Q X0)."""
    if model.has_S:
        cost = max(cost, 1e-4 * dot(model.Q, model.X0))
    return sqrt(fabs(squared) / cost) if cost > 0 else 0
