from ..dense.matrix cimport Arena, Matrix
from .model cimport Model
from .steady cimport Point, Slope


cdef struct Eigenbasis:
    # The plant, the point and the slope, for the state W x.
    Model model
    Point point
    Slope slope
    Matrix B
    Matrix C
    Matrix Ct
    Matrix E
    Matrix N
    Matrix poles
    bint is_found  # for this point
    int products  # of the Hessian, at this point and at the one before
    int last_products
    int pause  # the points that have to pass before it is tried again


cdef void carve_eigenbasis(Eigenbasis* work, Arena* arena, const Model* model) noexcept nogil
cdef void reset_eigenbasis(Eigenbasis* work) noexcept nogil
cdef void leave_point(Eigenbasis* work) noexcept nogil
cdef bint use_eigenbasis(const Model* model, Point* point, Slope* slope, Eigenbasis* work) noexcept nogil
