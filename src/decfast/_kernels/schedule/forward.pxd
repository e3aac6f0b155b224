from ..dense.matrix cimport Arena, Matrix
from ..equations.cost cimport Tally
from ..equations.kronecker cimport System
from ..equations.loop cimport Loop
from ..equations.model cimport Model
from ..equations.stein cimport Squares
from ..outcome cimport Outcome
from .inner cimport Inner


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
cdef void solve_forward(
    const Model* model, Forward* work, double* gains, double* residuals, Outcome* outcomes
) noexcept nogil
