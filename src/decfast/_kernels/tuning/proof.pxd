from ..dense.matrix cimport Matrix
from .parseval cimport Process


cdef bint proves_limit(Process* process, Matrix gains, double limit, double first) noexcept nogil
