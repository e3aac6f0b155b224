from ..dense.matrix cimport Arena, Matrix
from ..dense.real cimport Mask, Real
from ..equations.model cimport Model
from ..equations.spectrum cimport Spectrum
from .centralized cimport Centralized
from .newton cimport Newton
from .objective cimport Objective

cdef enum:
    BUILT_IN_STARTS = 4


cdef struct Projections:
    Matrix gains  # a row of free entries for each start
    Real[BUILT_IN_STARTS] costs
    int count
    bint any_will_do  # stop at the first that is stable
    Mask wanting  # another start
    Real bound  # the centralized cost, infinite where nothing seems to stabilize
    Spectrum spectrum


cdef void carve_projections(Projections* projections, Arena* arena, const Model* model) noexcept nogil
cdef void begin_projections(Projections* projections, const Model* model, Real bound) noexcept nogil
cdef Mask is_nearly_centralized(const Projections* projections, Real cost) noexcept nogil
cdef void add_start(const Objective* objective, Newton* newton, Projections* projections, Mask wanted) noexcept nogil
cdef void add_projections(
    const Objective* objective, const Model* model, Centralized* centralized, Newton* newton, Projections* projections
) noexcept nogil
cdef void add_zero(const Objective* objective, Centralized* centralized, Newton* newton, Projections* projections) noexcept nogil
