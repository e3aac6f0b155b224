from ..dense.matrix cimport Arena, Matrix
from ..optimizer.program cimport Program
from ..outcome cimport History
from .grid cimport Grid
from .lines cimport Peak
from .parseval cimport Process
from .tunings cimport Tunings


cdef struct Tuner:
    # What is asked.
    Process process
    double limit
    double tol
    long max_iter
    int highest_order
    # What has been found.
    Matrix gains
    double residual
    History history
    # How.
    Grid grid
    Tunings tunings
    Program program
    Matrix origin
    Matrix H
    Matrix g
    Matrix scratch
    Matrix demands  # the excesses that a step has to remove
    Peak* peaks


cdef void carve_tuner(Tuner* work, Arena* arena, int history_rows) noexcept nogil
cdef bint tune(Tuner* work) noexcept nogil
