from ..dense.matrix cimport Arena, Matrix
from ..equations.model cimport Model
from ..equations.precise cimport Precise
from ..equations.stage cimport Stage
from ..equations.trust cimport Estimate, Perturbed
from .centralized cimport Centralized


cdef struct Riccati:
    Centralized centralized
    double last_effort
    Matrix gain  # the best that was found
    Precise precise
    Stage stage


cdef void carve_riccati(Riccati* work, Arena* arena, const Model* model) noexcept nogil
cdef Estimate solve_riccati_from(const Model* model, Riccati* work, Matrix K) noexcept nogil
cdef Estimate solve_riccati(const Model* model, Riccati* work) noexcept nogil
cdef double centralized_finite_cost(const Model* model, Riccati* work, int steps, Perturbed* perturbed) noexcept nogil
