from ..dense.matrix cimport Arena, Matrix
from ..dense.real cimport Real
from .single_precision cimport SingleSum
from .model cimport Model
from .steady cimport Point, Slope


cdef struct InexactHessian:
    int products  # of the Hessian, at this point and at the one before
    int last_products
    bint in_eigenbasis
    int pause  # the points that have to pass before an eigenbasis is tried again
    bint trusts_single
    bint trusts_eigenbasis
    Matrix last_direction
    Matrix last_product
    Matrix B  # these for the state W x, where W F W^-1 is diagonal
    Matrix C
    Matrix Ct
    Matrix E
    Matrix N
    Matrix Nt
    Matrix poles
    SingleSum single_sum


cdef void carve_inexact(InexactHessian* work, Arena* arena, const Model* model) noexcept nogil
cdef void reset_inexact(InexactHessian* work) noexcept nogil
cdef void leave_point(InexactHessian* work) noexcept nogil
cdef void inexact_hessian_product(
    const Model* model, Point* point, Slope* slope, InexactHessian* work, Real tolerance, Matrix direction, Matrix out
) noexcept nogil
