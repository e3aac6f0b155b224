from ..dense.matrix cimport Arena, Matrix, Region
from ..dense.real cimport Mask
from ..equations.kronecker cimport System
from ..equations.model cimport Model
from ..equations.steady cimport Point
from .doubling cimport Doubling


cdef struct Centralized:
    Point point  # point.loop.K is the state feedback
    System system
    Matrix Ups_factor
    Matrix Ups_scratch
    Matrix wide  # m-by-n scratch
    Doubling doubling
    Region memory


cdef void carve_centralized(Centralized* work, Arena* arena, const Model* model) noexcept nogil
cdef Mask close_best_loop(const Model* central, Matrix P, Centralized* work) noexcept nogil
cdef Mask close_with_Ups_and_M(const Model* central, Centralized* work) noexcept nogil
cdef bint find_centralized_gain(const Model* model, Centralized* work) noexcept nogil
