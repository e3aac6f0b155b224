from ..dense.matrix cimport Matrix
from ..options cimport Options
from ..outcome cimport Status
from .decay cimport Barrier
from .newton cimport Newton
from .objective cimport Objective


cdef struct Path:
    Objective* objective
    Barrier* barrier  # NULL unless a decay rate has to be enforced
    bint to_worst  # whether the worst cost is wanted
    Matrix safe  # the end of the latest stage


cdef Status follow_path(Path* path, Newton* newton, const Options* options, double to_beat) noexcept nogil
