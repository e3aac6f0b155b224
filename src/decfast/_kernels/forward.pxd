from .cost cimport Tally
from .inner cimport Inner
from .kronecker cimport System
from .loop cimport Loop
from .matrix cimport Arena, Matrix
from .model cimport Model, Outcome
from .stein cimport Squares


cdef struct Forward:
    int steps
    Matrix P  # P(0) on entry
    Matrix gain  # the free entries of K: the first iterate on entry
    Matrix X
    Matrix Abar
    Matrix minus_bbar
    Matrix residual
    Inner inner
    Loop loop
    System system
    Tally tally
    Squares squares


cdef void carve_forward(Forward* work, Arena* arena, const Model* model) noexcept nogil
cdef Outcome solve_forward(const Model* model, Forward* work, double* gains, double* residuals) noexcept nogil
