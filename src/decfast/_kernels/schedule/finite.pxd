from ..dense.matrix cimport Arena, Matrix
from ..equations.model cimport Model
from ..equations.hidden cimport HiddenStates
from ..outcome cimport Outcome
from .ladder cimport Ladder
from .planner cimport Plan, Planner


cdef struct Finite:
    int steps
    bint has_K0
    Matrix K0  # a row of free entries for each step
    Plan plan  # the result
    Plan other  # where some states diverge
    Matrix terminal
    Planner planner
    Ladder ladder
    HiddenStates hidden


cdef void carve_finite(Finite* work, Arena* arena, const Model* model, int history_rows) noexcept nogil
cdef Outcome solve_finite(const Model* model, Finite* work) noexcept nogil
