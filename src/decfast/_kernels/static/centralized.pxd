from ..dense.matrix cimport Arena, Matrix, Region
from ..dense.real cimport Mask
from ..equations.kronecker cimport System
from ..equations.model cimport Model
from ..equations.steady cimport Point
from ..equations.trust cimport Estimate
from .doubling cimport Doubling


cdef struct Centralized:
    Point point  # point.loop.K is the state feedback
    System system
    Matrix Ups_factor
    Matrix Ups_scratch
    Matrix wide  # m-by-n scratch
    Doubling doubling
    Region memory


# Closes the best loop for work.point.P, and gives its cost. That is infinite where it fails.
ctypedef Estimate (*RiccatiStep)(const Model* central, Centralized* work, void* context) noexcept nogil

cdef void carve_centralized(Centralized* work, Arena* arena, const Model* model) noexcept nogil
cdef Mask close_best_loop(const Model* central, Matrix P, Centralized* work) noexcept nogil
cdef Mask close_with_Ups_and_M(const Model* central, Centralized* work) noexcept nogil
cdef bint find_centralized_gain(const Model* model, bint is_start, Centralized* work) noexcept nogil
cdef Estimate iterate_riccati(
    const Model* central, Centralized* work, Estimate best, RiccatiStep take_step, void* context, Matrix gain
) noexcept nogil
cdef Estimate refine_centralized_gain(const Model* model, Centralized* work, Matrix gain) noexcept nogil
cdef Mask needs_more_digits(Estimate refined) noexcept nogil
