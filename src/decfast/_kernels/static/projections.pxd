from ..dense.matrix cimport Arena, Matrix, Region
from ..dense.real cimport Mask, Real
from ..equations.kronecker cimport System
from ..equations.model cimport Model
from ..equations.preconditioner cimport Preconditioner
from ..equations.spectrum cimport Spectrum
from ..equations.steady cimport Point
from ..optimizer.newton cimport Newton
from ..optimizer.objective cimport Objective
from .centralized cimport Centralized

cdef enum:
    BUILT_IN_STARTS = 4


cdef struct Projections:
    Matrix gains  # a row of free entries for each start
    Real[BUILT_IN_STARTS] costs
    int count
    bint any_will_do  # stop at the first that is stable
    Mask wanting  # another start
    Real bound  # the centralized cost, infinite where nothing seems to stabilize
    Matrix X  # the second moment of the centralized loop
    System system
    Preconditioner preconditioner
    Matrix bbar
    Point slowed  # an unstable loop, slowed until it is stable
    Spectrum spectrum
    Region memory


cdef void carve_projections(Projections* work, Arena* arena, const Model* model) noexcept nogil
cdef void begin_projections(Projections* work, const Model* model, bint any_will_do) noexcept nogil
cdef bint starts_at_riccati(const Objective* objective, const Model* model) noexcept nogil
cdef Mask is_nearly_centralized(const Projections* work, Real cost) noexcept nogil
cdef void add_start(const Objective* objective, Newton* newton, Projections* work, Mask wanted) noexcept nogil
cdef bint add_projections(
    const Objective* objective, const Model* model, Centralized* centralized, Newton* newton, Projections* work
) noexcept nogil
cdef void add_zero(
    const Objective* objective, Centralized* centralized, Newton* newton, Projections* work
) noexcept nogil
