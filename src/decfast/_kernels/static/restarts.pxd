from ..dense.matrix cimport Matrix
from .state cimport Static


cdef Matrix spread_of_gains(Static* work) noexcept nogil
cdef bint search_from_own_starts(Static* work) noexcept nogil
