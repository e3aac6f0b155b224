from ..dense.matrix cimport Arena, Matrix
from ..equations.model cimport Model
from ..equations.modes cimport Spectrum
from .newton cimport Newton


cdef struct Stabilizer:
    Matrix A  # discounted
    Matrix B
    Matrix Q
    Spectrum spectrum
    double least_radius  # over every call since the caller set it


cdef void carve_stabilizer(Stabilizer* work, Arena* arena, const Model* model) noexcept nogil
cdef bint stabilize(const Model* model, Newton* newton, Stabilizer* work) noexcept nogil
