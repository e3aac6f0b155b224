from libc.stdint cimport uint64_t

from ..dense.matrix cimport Arena, Matrix
from ..equations.limits cimport Skeleton
from ..equations.model cimport Model
from ..equations.spectrum cimport Spectrum
from .centralized cimport Centralized
from .memory cimport Scales
from .newton cimport Newton
from .objective cimport Objective

cdef enum:
    BUILT_IN_STARTS = 4


cdef struct Starts:
    Matrix gains  # a row of free entries for each built-in start
    double[BUILT_IN_STARTS] costs
    int[BUILT_IN_STARTS] order  # cheapest first
    int count
    bint any_will_do  # stop at the first that is stable
    Matrix spread  # for each free entry, its size under the centralized gain; zero where that says nothing
    Scales scales  # likewise; the rates only where the controllers have states
    double bound  # the centralized cost, infinite where nothing seems to stabilize
    Skeleton skeleton
    Spectrum spectrum
    Centralized centralized


cdef void carve_starts(Starts* starts, Arena* arena, const Model* model) noexcept nogil
cdef void find_starts(const Objective* objective, Newton* newton, Starts* starts) noexcept nogil
cdef bint is_nearly_centralized(const Starts* starts, double cost) noexcept nogil
cdef void add_random(Matrix spread, double size, uint64_t* state, Matrix free) noexcept nogil
