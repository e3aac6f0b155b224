from ..dense.complexes cimport Complex, ComplexMatrix
from ..dense.matrix cimport Arena, Matrix


cdef enum Delays:
    PADE
    EXACT
    IGNORED


cdef struct Node:
    # 1 / (s - pole) or, where it has an order, the exp(-s length) - 1 of a delay line.
    Complex pole
    double length
    int order
    int stated_order


cdef struct Link:
    int source
    Complex weight


cdef struct Cascade:
    # The signals are the inputs, the nodes and the outputs, in that order, and each reads only earlier ones.
    int inputs
    int count  # of nodes
    int outputs
    int link_count
    Node* nodes
    Link* links
    int* ends  # of the links into each node and output
    Complex* signals
    int[2] loaded  # the shape of the latest weights
    bint is_new  # whether they, or the lines, differ from those before


cdef void carve_cascade(Cascade* plant, Arena* arena) noexcept nogil
cdef void load_cascade(Cascade* plant, ComplexMatrix weights, Matrix lines) noexcept nogil
cdef Complex pade_denominator(const Node* line, double w) noexcept nogil
cdef ComplexMatrix transfer(Cascade* plant, Complex s, Delays delays, int outputs, int inputs) noexcept nogil
