from ..dense.matrix cimport Matrix
from ..dense.real cimport Mask, Real
from ..optimizer.newton cimport Newton
from ..optimizer.objective cimport Objective
from ..options cimport Options
from .policy cimport Ending
from .projections cimport Projections


cdef struct Rivals:
    Mask is_confirmed
    Real starts
    Real iterations


cdef Rivals try_rivals(
    const Objective* objective, const Projections* starts, const Options* options, Matrix gain, Ending end,
    Mask wanted, Newton* newton,
) noexcept nogil
