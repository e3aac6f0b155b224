from ..dense.matrix cimport Arena, Matrix, Stack
from ..dense.real cimport Mask, Real
from .kronecker cimport System
from .loop cimport Loop
from .model cimport Model
from .preconditioner cimport Preconditioner
from .stage cimport Stage


cdef struct Horizon:
    # A schedule is a matrix with a row of free entries for each step.
    int steps
    Stack X  # these four are what the forward pass leaves for the backward one
    Stack K
    Stack KC
    Stack F
    Matrix P
    Matrix gradient  # of one step
    Matrix correction
    Stage stage
    Loop loop
    System system
    Preconditioner preconditioner


cdef void carve_horizon(Horizon* work, Arena* arena, const Model* model, int steps) noexcept nogil
cdef void pass_forward(const Model* model, Horizon* work, Matrix gains) noexcept nogil
cdef Real pass_backward(const Model* model, Horizon* work, Matrix gradient, Mask invert) noexcept nogil
cdef Real improve_backward(const Model* model, Horizon* work, Matrix gains, Mask going, Real* gained) noexcept nogil
cdef void assume_moment(const Model* model, Horizon* work, Matrix gains, Matrix X) noexcept nogil
cdef void precondition_schedule(const Model* model, Horizon* work, Matrix g, Matrix out) noexcept nogil
