from .state cimport Static


cdef void polish(Static* work) noexcept nogil
