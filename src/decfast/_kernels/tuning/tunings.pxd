from ..dense.matrix cimport Matrix
from .grid cimport Grid
from .parseval cimport Process


cdef bint find_tuning(Grid* grid, Process* process, Matrix trial, Matrix scratch, Matrix gains) noexcept nogil
