from ..dense.matrix cimport Arena, Matrix, Stack
from ..dense.real cimport Real
from ..equations.horizon cimport Horizon
from ..equations.model cimport Model
from ..outcome cimport History, Status

cdef enum:
    # Twice as many save a tenth of the iterations, and cost more than that.
    MEMORY = 8


cdef struct Memory:
    # The latest steps s and the changes y that they made to the gradient, in a ring.
    Stack s
    Stack y
    Real[MEMORY] curvature  # s'y, or infinity for a step of zero
    Real[MEMORY] sg  # s'g, for the latest gradient
    Real[MEMORY][MEMORY] sy  # s'y, for an s that is older than y
    bint is_new  # the newest pair still lacks its sy
    int count
    int newest


cdef struct Descent:
    Matrix gains
    Matrix gradient  # half of it
    Real cost
    Real residual
    Real iterations
    Matrix direction
    Matrix trial
    Matrix trial_gradient
    Memory memory
    Horizon horizon
    History history


cdef void carve_descent(Descent* work, Arena* arena, const Model* model, int steps, int history_rows) noexcept nogil
cdef void set_steps(Descent* work, int steps) noexcept nogil
cdef Status minimize_schedule(const Model* model, Descent* work, double tol, long max_iter) noexcept nogil
