from libc.stdint cimport uint64_t

from ..dense.matrix cimport Arena, Matrix
from ..equations.floor cimport Floors
from ..equations.model cimport Model, Outcome
from ..equations.modes cimport Modes
from .newton cimport Newton
from .search cimport Search
from .stabilize cimport Stabilizer
from .starts cimport Starts


cdef struct StaticOptions:
    double tol
    long max_iter
    double floor
    long restarts  # negative: as many as the problem seems to need
    uint64_t seed
    bint rough  # only a start for another solver: the first stabilizing descent will do, and so will none


cdef struct Static:
    StaticOptions options
    bint has_K0
    Matrix K0  # free entries
    Matrix gain  # the result
    Model given
    Model design  # with the floor
    Floors floors
    bint has_firmed_weights
    uint64_t random_state
    Search search
    Starts starts
    Stabilizer stabilizer
    Newton newton
    Modes modes


cdef void carve_static(Static* work, Arena* arena, const Model* model, int history_rows) noexcept nogil
cdef Outcome solve_static(const Model* model, Static* work) noexcept nogil
