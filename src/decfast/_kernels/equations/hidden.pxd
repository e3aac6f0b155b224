from ..dense.matrix cimport Arena, Matrix
from .model cimport Model


cdef struct HiddenStates:
    Matrix marks  # rows: whether a state is excited, whether it is seen by the cost, and whether it diverges
    Matrix vectors
    Matrix A
    Matrix C
    Matrix Ct
    Matrix V
    int safe_steps  # before the first state diverges
    bint are_unseen  # some are; the others are never excited
    bint are_driven  # an input may reach some


cdef void carve_hidden_states(HiddenStates* work, Arena* arena, const Model* model) noexcept nogil
cdef bint find_hidden_states(const Model* model, int steps, HiddenStates* work) noexcept nogil
cdef Model without_hidden_states(const Model* model, bint unseen_too, HiddenStates* work) noexcept nogil
cdef bint is_blinded(const Model* model, const HiddenStates* work, int measurement) noexcept nogil
