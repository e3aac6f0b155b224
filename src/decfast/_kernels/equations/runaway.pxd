from ..dense.matrix cimport Arena, Matrix
from .model cimport Model


cdef struct Runaways:
    Matrix marks  # rows: whether a state is excited, whether it is seen by the cost, and whether it runs away
    Matrix vectors
    Matrix A
    Matrix C
    Matrix Ct
    Matrix V
    int safe_steps  # before the first state runs away
    bint are_unseen  # some are; the others are never excited
    bint are_driven  # an input may reach some


cdef void carve_runaways(Runaways* work, Arena* arena, const Model* model) noexcept nogil
cdef bint find_runaways(const Model* model, int steps, Runaways* work) noexcept nogil
cdef Model without_runaways(const Model* model, bint unseen_too, Runaways* work) noexcept nogil
cdef bint is_blinded(const Model* model, const Runaways* work, int measurement) noexcept nogil
