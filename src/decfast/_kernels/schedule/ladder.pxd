from ..dense.matrix cimport Arena, Matrix, Stack
from ..equations.model cimport Model
from .planner cimport Plan, Planner

cdef enum:
    RUNGS = 6


cdef struct Ladder:
    Plan rung  # the one that is being solved
    Stack schedules
    bint[RUNGS] is_solved
    int climbed


cdef void carve_ladder(Ladder* ladder, Arena* arena, const Model* model, int steps, int history_rows) noexcept nogil
cdef void search_from_own_starts(Planner* planner, Ladder* ladder, Plan* plan) noexcept nogil
