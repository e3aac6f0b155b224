from ..dense.matrix cimport Arena, Matrix
from ..equations.kronecker cimport System
from ..equations.model cimport Model
from ..equations.precise cimport Precise
from ..equations.stage cimport Stage
from ..equations.steady cimport Point
from ..equations.trust cimport Estimate, Twin
from .doubling cimport Doubling


cdef struct Centralized:
    Point point  # point.loop.K is the state feedback
    Matrix gain  # the best that `solve_riccati` found
    Precise precise
    System system
    Matrix Ups_factor
    Matrix Ups_scratch
    Matrix wide  # m-by-n scratch
    Doubling doubling
    Stage stage


cdef void carve_centralized(Centralized* work, Arena* arena, const Model* model) noexcept nogil
cdef bint find_centralized_gain(const Model* model, Centralized* work) noexcept nogil
cdef Estimate solve_riccati_from(const Model* model, Centralized* work, Matrix K) noexcept nogil
cdef Estimate solve_riccati(const Model* model, Centralized* work) noexcept nogil
cdef double centralized_finite_cost(const Model* model, Centralized* work, int steps, Twin* twin) noexcept nogil
