from ..dense.lapack cimport LapackWork
from ..dense.matrix cimport Arena, Matrix, Region
from ..dense.real cimport Mask
from ..equations.model cimport Model


cdef struct Doubling:
    Matrix R  # as raised
    Matrix R_factor
    Matrix R_scratch
    Matrix Bt
    Matrix St
    Matrix minus_St
    Matrix A  # the three matrices of the iteration
    Matrix G
    Matrix H
    Matrix D
    Matrix AD
    Matrix DA
    Matrix scratch
    Matrix vectors
    LapackWork lapack
    Region memory


cdef void carve_doubling(Doubling* work, Arena* arena, const Model* model) noexcept nogil
cdef Mask solve_by_doubling(const Model* model, double share, double tolerance, Doubling* work) noexcept nogil
