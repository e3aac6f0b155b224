from libc.stdint cimport uint64_t

from ..dense.matrix cimport Arena, Matrix
from ..equations.model cimport Model
from ..optimizer.newton cimport Newton
from ..optimizer.objective cimport Objective
from .filters cimport Scales
from .projections cimport BUILT_IN_STARTS, Projections
from .riccati cimport Riccati
from .stand_in cimport StandIn


cdef struct Starts:
    Projections projections
    int[BUILT_IN_STARTS] order  # cheapest first
    Matrix spread  # for each free entry, its size under the centralized gain; zero where that says nothing
    Scales scales  # likewise; the rates only where the controllers have states
    StandIn stand_in
    Riccati riccati


cdef void carve_starts(Starts* starts, Arena* arena, const Model* model, int plants) noexcept nogil
cdef void find_starts(const Objective* objective, bint any_will_do, Newton* newton, Starts* starts) noexcept nogil
cdef void add_random(Matrix spread, double size, uint64_t* state, Matrix free) noexcept nogil
