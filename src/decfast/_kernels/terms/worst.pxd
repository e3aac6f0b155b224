from ..optimizer.path cimport Path


cdef void aim_at_worst(Path* path) noexcept nogil
