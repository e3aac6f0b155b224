from ..dense.lapack cimport LapackWork
from ..dense.matrix cimport Arena, Matrix, Stack
from ..dense.real cimport Mask, Real
from ..monitor cimport Monitor
from .single_precision cimport SingleSum
from .model cimport Model

cdef enum:
    # F^(2^43) is small unless the spectral radius is within 1e-12 of 1, where rounding decides stability.
    MAX_SQUARES = 44
    # Of a large plant's three loops, seldom more than one has its dozen or two at a time.
    USUAL_SQUARES = 6


cdef struct Squares:
    Stack powers  # F, F^2, F^4, ...
    Real[MAX_SQUARES] norm2  # their squared Frobenius norms
    int count
    Mask stable
    Real needed  # the squares up to the first small one
    Real most  # at most MAX_SQUARES; a loop that needs more counts as unstable
    bint in_schur_basis  # the squares are then those of T, where F = basis T inverse_basis
    Matrix basis
    Matrix inverse_basis
    bint continuous  # the squares are then those of D, a Cayley transform of F
    Matrix resolvent  # its M
    Matrix poles  # these two are NULL but while `inexact` has set them. With poles, F is diagonal
    SingleSum* single_sum
    Matrix scratch
    Matrix vectors
    LapackWork lapack
    Monitor* monitor


cdef void carve_squares(Squares* squares, Arena* arena, const Model* model) noexcept nogil
cdef void forget_squares(Squares* squares, int kept) noexcept nogil
cdef Mask square_until_small(Matrix F, Squares* squares) noexcept nogil
cdef void solve_cost_stein(Squares* squares, Matrix P, Real tolerance) noexcept nogil
cdef void solve_moment_stein(Squares* squares, Matrix X, Real tolerance) noexcept nogil
