from ..dense.matrix cimport Arena, Matrix, Stack
from ..dense.real cimport Mask, Real
from .model cimport Model
from .steady cimport Point, Slope

cdef enum:
    # A half of the sums in hessian.pyx is doubled at most this often while it is kept as rows.
    MOST_DOUBLINGS = 4


cdef struct Half:
    # One of the two factors of the Hessian's cost term.
    int doublings
    Mask[MOST_DOUBLINGS] going  # the problems that need each
    Stack of_inputs  # for each input, its row times powers of F
    bint* has_input
    Matrix of_output  # the same for one measurement at a time
    Matrix triangles  # a column for each free entry


cdef struct Hessian:
    Half cost
    Half moment
    int most_doublings
    const int* places  # in an n-by-n matrix, of each entry of the lower triangle and of its mirror image


cdef bint fits_hessian(const Model* model) noexcept nogil
cdef void carve_hessian(Hessian* work, Arena* arena, const Model* model) noexcept nogil
cdef void fill_hessian(
    const Model* model, Point* point, Slope* slope, Hessian* work, Real tolerance, Matrix scratch, Matrix H
) noexcept nogil
