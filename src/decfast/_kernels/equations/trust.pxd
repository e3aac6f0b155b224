from libc.math cimport INFINITY

from ..dense.matrix cimport Arena, Matrix
from .model cimport Model


cdef struct Estimate:
    double cost
    double doubt  # about its relative error


cdef struct Twin:
    Model model
    Matrix A
    Matrix B
    Matrix Q
    Matrix R


cdef void carve_twin(Twin* twin, Arena* arena, const Model* model) noexcept nogil
cdef void make_twin(const Model* model, Twin* twin) noexcept nogil
cdef Estimate compare(const Model* model, double cost, double twin_cost) noexcept nogil
cdef bint is_trusted(Estimate estimate) noexcept nogil
cdef bint is_better(Estimate estimate, Estimate other) noexcept nogil
cdef bint is_above(const Model* model, double cost, double other) noexcept nogil
cdef double reported_cost(Estimate estimate) noexcept nogil
cdef double score_of_negative(const Model* model, double cost) noexcept nogil
cdef double relative_length(const Model* model, double squared, double cost) noexcept nogil


cdef inline double as_score(const Model* model, double cost) noexcept nogil:
    """A cost as an optimizer may see it: infinite where it has overflowed, or rounding has plainly spoilt it."""
    return cost if 0 <= cost <= INFINITY else score_of_negative(model, cost)
