from ..dense.matrix cimport Arena
from ..equations.model cimport Model
from ..outcome cimport Outcome
from .state cimport Static


cdef void carve_static(Static* work, Arena* arena, const Model* model, int plants, int history_rows) noexcept nogil
cdef void set_plant(Static* work, int index, const Model* model, double weight) noexcept nogil
cdef Outcome solve_static(Static* work) noexcept nogil
