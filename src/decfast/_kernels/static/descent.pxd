from ..equations.trust cimport Estimate
from ..equations.units cimport Units
from ..outcome cimport Status
from .state cimport Static


cdef void pose(Static* work, double share, bint firm) noexcept nogil
cdef bint is_feasible(Static* work) noexcept nogil
cdef bint make_feasible(Static* work, const Units* units) noexcept nogil
cdef Status run_newton(Static* work, long max_iter) noexcept nogil
cdef Estimate cost_of_current(Static* work) noexcept nogil
cdef void take_gain(Static* work) noexcept nogil
cdef void descend(Static* work) noexcept nogil
