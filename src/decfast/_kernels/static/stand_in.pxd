from ..dense.matrix cimport Arena
from ..equations.limits cimport Skeleton
from ..equations.model cimport Model
from ..optimizer.objective cimport Objective
from .centralized cimport Centralized
from .projections cimport Projections


cdef struct StandIn:
    Model hardest  # a copy, since each problem in lockstep has its own
    Skeleton skeleton


cdef void carve_stand_in(StandIn* work, Arena* arena, const Model* model, int plants) noexcept nogil
cdef Model plant_to_start_from(
    const Objective* objective, Centralized* centralized, Projections* projections, StandIn* work
) noexcept nogil
