from ..dense.matrix cimport Matrix
from .grid cimport Grid
from .parseval cimport Process

cdef enum:
    # What is compared with the exact delays: the cost, and the heights of each loop that its margins depend on.
    COST = -1
    SENSITIVITY  # |S_ii|
    COMPLEMENT  # |S_ii - 1|
    REAL_PART  # of S_ii - 1
    DISK  # its row of S - I/2, in a form that no units change
    HEIGHTS


cdef enum Verdict:
    FINE
    RAISED
    NOT_FOLLOWED


cdef struct Peak:
    double height
    double frequency
    double[2] latest  # the heights at the two frequencies before


cdef Verdict check_lines(const Grid* grid, Process* process, Matrix gains, int most, Peak* peaks) noexcept nogil
