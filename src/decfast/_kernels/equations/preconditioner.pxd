from ..dense.matrix cimport Arena, Matrix
from .kronecker cimport System
from .model cimport Model, Pattern


cdef struct Preconditioner:
    bint joint  # Abar itself is inverted, not only the blocks on its diagonal
    double* inverses
    size_t doubles_per_step
    Matrix block  # scratch, reshaped for each block
    Matrix scratch
    Matrix full
    bint is_limited  # the rest is then used, with an entry for each variable
    Matrix held  # nonzero for one that is not to move
    Matrix sizes  # how many entries share it
    Matrix folded
    Matrix solved


cdef void carve_preconditioner(
    Preconditioner* preconditioner, Arena* arena, const Model* model, int steps, int largest_joint
) noexcept nogil
cdef void hold_fixed(const Model* model, Preconditioner* work) noexcept nogil
cdef bint hold_at_bounds(
    const Model* model, Matrix free, double sign, Matrix direction, Preconditioner* work
) noexcept nogil
cdef bint invert_Abar(
    const Pattern* pattern, const System* system, Preconditioner* preconditioner, int step
) noexcept nogil
cdef void precondition(
    const Pattern* pattern, Preconditioner* preconditioner, int step, Matrix g, Matrix out
) noexcept nogil
