from ..dense.complexes cimport ComplexMatrix
from ..dense.lapack cimport LapackWork
from ..dense.matrix cimport Arena, Matrix
from ..equations.model cimport Model
from .parseval cimport Process

cdef enum:
    # The rows of a table with a column for each line. For a delay of 1, the last three are the entries of the line's
    # A from its second state to its first, and of its b and c at the second. That state stands for the whole line.
    ORDER
    CORNER
    DRIVEN
    READ
    LINE_ROWS


cdef struct Layout:
    # What is given beside the model.
    int states  # the plant's own, which its lines follow
    Matrix lines
    Matrix loads  # how each step in a load drives the model's states
    # For each node, the model's state, and the line that it stands for or -1. Those from `first` to `end` are states.
    int* sources
    int* line_of
    int first
    int end
    # Scratch.
    Matrix whole
    ComplexMatrix weights
    Matrix table
    Matrix[3] squares
    Matrix vectors
    LapackWork lapack


cdef void carve_layout(Layout* work, Arena* arena, const Model* model, Process* process) noexcept nogil
cdef bint lay_out(Layout* work, const Model* model, Process* process) noexcept nogil
