from ..dense.matrix cimport Arena, Matrix
from ..equations.floor cimport Floors
from ..equations.model cimport Model
from ..equations.hidden cimport HiddenStates
from ..equations.trust cimport Perturbed
from .riccati cimport Riccati


cdef struct Bound:
    Riccati riccati
    Floors floors
    HiddenStates hidden
    Perturbed perturbed


cdef void carve_bound(Bound* work, Arena* arena, const Model* model) noexcept nogil
cdef double steady_bound(const Model* model, Bound* work, Matrix fallback) noexcept nogil
cdef double finite_bound(const Model* model, Bound* work, int steps) noexcept nogil
