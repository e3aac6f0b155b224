from ..dense.matrix cimport Arena, Matrix
from ..equations.audit cimport Audit
from ..equations.floor cimport Floors
from ..equations.model cimport Model
from ..equations.trust cimport Estimate
from ..optimizer.objective cimport Iterate, Objective


cdef struct Design:
    Model* plants  # as given
    double* weights
    bint is_worst  # the cost is the worst of the plants', not their weighted sum
    Objective floored  # what is minimized
    Floors* floors
    double share  # of the floor, and zero where no plant needs one
    bint has_firmed_weights
    bint has_cheap_input  # that costs nothing and has no bound, in continuous time. There may then be no minimum
    double firming  # the largest share that firming added to a plant's cost, as of `cost_as_given`
    Audit audit


cdef void carve_design(Design* design, Arena* arena, const Model* model, int plants) noexcept nogil
cdef void set_floor(Design* design, double share, bint firm) noexcept nogil
cdef double cost_of_trial(Design* design, Matrix free) noexcept nogil
cdef Estimate cost_as_given(Design* design, const Iterate* current, bint audited) noexcept nogil
