from ..dense.lapack cimport LapackWork
from ..dense.matrix cimport Arena, Matrix
from ..equations.kronecker cimport System
from ..equations.model cimport Model
from ..equations.steady cimport Point


cdef struct Centralized:
    Point point  # point.loop.K is the state feedback
    System system
    Matrix R  # as raised for doubling
    Matrix Ups_factor
    Matrix Ups_scratch
    Matrix wide  # m-by-n scratch
    Matrix A  # the three matrices of the doubling iteration
    Matrix G
    Matrix H
    Matrix D
    Matrix AD
    Matrix DA
    Matrix scratch
    LapackWork lapack


cdef void carve_centralized(Centralized* work, Arena* arena, const Model* model) noexcept nogil
cdef bint find_centralized_gain(const Model* model, Centralized* work) noexcept nogil
cdef double centralized_steady_cost(const Model* model, Centralized* work, Matrix fallback) noexcept nogil
cdef double centralized_finite_cost(const Model* model, Centralized* work, int steps) noexcept nogil
