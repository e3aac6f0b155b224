from ..dense.matrix cimport Arena, Matrix
from ..dense.real cimport Mask, Real
from .model cimport Model, Pattern


cdef struct Preconditioner:
    bint joint  # Abar itself is inverted, not only the blocks on its diagonal
    bint is_factored  # what is kept of it is a Cholesky factor
    Real* inverses
    size_t entries_per_step
    Matrix block  # scratch, reshaped for each block
    Matrix scratch
    Matrix spare  # in lockstep, where an inverse waits that only some problems want
    Matrix full
    bint is_limited  # the rest is then used, with an entry for each variable
    Mask* held  # for one that is not to move
    int* sizes  # how many entries share it
    Matrix folded
    Matrix solved


cdef void carve_preconditioner(
    Preconditioner* work, Arena* arena, const Model* model, int steps, int largest_joint
) noexcept nogil
cdef void carve_steady_preconditioner(Preconditioner* work, Arena* arena, const Model* model) noexcept nogil
cdef void hold_fixed(const Model* model, Preconditioner* work) noexcept nogil
cdef Mask hold_at_bounds(
    const Model* model, Matrix free, double sign, Matrix direction, Preconditioner* work
) noexcept nogil
cdef Mask invert_Abar(
    const Pattern* pattern, Matrix Ups, Matrix Y, Preconditioner* work, int step, Mask wanted
) noexcept nogil
cdef void precondition(
    const Pattern* pattern, Preconditioner* work, int step, Matrix g, Matrix out
) noexcept nogil
