from ..dense.matrix cimport Arena
from ..equations.hessian cimport Hessian
from ..equations.inexact cimport InexactHessian
from ..equations.model cimport Model
from ..equations.steady cimport Point, Slope
from ..optimizer.objective cimport Objective
from ..optimizer.term cimport Term


cdef struct Quadratic:
    Point* current
    Point* trial
    Point[2] points
    Slope slope
    Hessian hessian
    InexactHessian inexact


cdef void carve_costs(Objective* objective, Arena* arena, const Model* model, int count) noexcept nogil


cdef inline Quadratic* quadratic_of(const Term* term) noexcept nogil:
    return <Quadratic*> term.work


cdef inline double weight_in_search(double weight) noexcept nogil:
    """A plant with no weight still has to be stable, and this much keeps the gain from its edge."""
    return weight or 1e-9
