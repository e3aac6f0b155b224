from libc.stdint cimport uint64_t

from ..dense.matrix cimport Arena, Matrix
from ..equations.model cimport Model
from ..equations.modes cimport Modes
from ..options cimport Options
from ..outcome cimport Outcome
from .decay cimport Barrier
from .design cimport Design
from .newton cimport Newton
from .objective cimport Objective
from .path cimport Path
from .search cimport Search
from .stabilize cimport Stabilizer
from .starts cimport Starts
from .valleys cimport Valleys


cdef struct Restarts:
    # Random starts of one kind.
    uint64_t state
    long count
    double effort


cdef struct Static:
    Options options
    bint rough  # only a start for another solver: the first stabilizing descent will do, and so will none
    bint has_K0
    Matrix K0  # free entries
    bint has_base
    Matrix base  # the best gain with fewer states of the controllers, in which the others are idle
    Matrix gain  # the result
    Matrix unit_gain
    bint has_scaling  # whether modes.scaling and unit_gain are measured
    long start_count
    double firming  # the share that firmed weights add to the cost of work.gain
    bint is_surveying
    Restarts weighted  # sized and stabilized by the problem's own cost
    Restarts neutral  # by the plant alone
    bint has_decay  # some member may have a decay rate
    const Objective* feasible  # whose cost is finite for the gains that are allowed
    Barrier barrier
    Path path
    Design design
    Search search
    Starts starts
    Valleys valleys
    Stabilizer stabilizer
    Newton newton
    Modes modes


cdef void carve_static(Static* work, Arena* arena, const Model* model, int plants, int history_rows) noexcept nogil
cdef void set_plant(Static* work, int index, const Model* model, double weight) noexcept nogil
cdef Outcome solve_static(Static* work) noexcept nogil
cdef Matrix spread_of_gains(Static* work) noexcept nogil
