"""The state of a search for the best constant gain, which its steps share."""

from libc.stdint cimport uint64_t

from ..dense.matrix cimport Matrix
from ..equations.limits cimport is_limited
from ..equations.model cimport is_centralized
from ..equations.modes cimport Modes
from ..monitor cimport Monitor
from ..optimizer.newton cimport Newton
from ..optimizer.objective cimport Objective
from ..optimizer.path cimport Path
from ..optimizer.stabilize cimport Stabilizer
from ..options cimport Options
from ..terms.decay cimport Barrier
from ..terms.hinf cimport Hinf
from ..terms.penalty cimport Penalty
from .design cimport Design
from .search cimport Search
from .starts cimport Starts
from .valleys cimport Valleys


cdef struct Restarts:
    # Random starts of one kind.
    uint64_t state
    long count
    double effort


cdef struct Static:
    # What is asked.
    Design design
    Options options
    bint rough  # only a start for another solver: the first stabilizing descent will do, and so will none
    bint has_decay  # some member may have a decay rate,
    bint has_margins  # or limits on its margins
    Hinf* hinf  # unless it is NULL, the cost is this peak gain. The design's own then only guides the search
    bint has_K0
    Matrix K0  # free entries
    bint has_base
    Matrix base  # the best gain with fewer states of the controllers, in which the others are idle
    double least_cost  # below which no gain is known to be, or NaN
    # What has been found.
    Search search
    Matrix gain
    double firming  # the share that firmed weights add to its cost
    long start_count
    Restarts weighted  # sized and stabilized by the problem's own cost
    Restarts neutral  # by the plant alone
    # How.
    bint is_constrained  # by limits that the gain without them did not keep
    const Objective* feasible  # which is finite for the gains at which a descent may start
    Newton newton
    Path path
    Barrier barrier
    Penalty penalty
    Starts starts
    Valleys valleys
    Stabilizer stabilizer
    Modes modes
    bint has_units  # whether modes.units and unit_gain are measured
    Matrix unit_gain


cdef inline Monitor* monitor_of(const Static* work) noexcept nogil:
    return work.design.plants.monitor


cdef inline bint is_plain_lqr(const Static* work) noexcept nogil:
    cdef bint is_one_cost = work.design.floored.count == 1 and work.hinf == NULL
    return is_one_cost and is_centralized(work.design.plants) and not is_limited(work.design.plants)
