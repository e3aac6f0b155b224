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


cdef void carve_preconditioner(
    Preconditioner* preconditioner, Arena* arena, const Model* model, int steps, int largest_joint
) noexcept nogil
cdef bint invert_Abar(
    const Pattern* pattern, const System* system, Preconditioner* preconditioner, int step
) noexcept nogil
cdef void precondition(
    const Pattern* pattern, Preconditioner* preconditioner, int step, Matrix g, Matrix out
) noexcept nogil
