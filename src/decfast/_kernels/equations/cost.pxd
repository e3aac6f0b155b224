from ..dense.matrix cimport Arena, Matrix
from .kronecker cimport System
from .loop cimport Loop
from .model cimport Model


cdef struct Tally:
    double cost
    Matrix x  # the response to x0,
    Matrix X  # or its second moment where the problem has only X0
    Matrix noise  # the covariance that w and v have built up
    Matrix product
    System system


cdef void carve_tally(Tally* tally, Arena* arena, const Model* model) noexcept nogil
cdef void start_tally(const Model* model, Tally* tally) noexcept nogil
cdef void tally_step(const Model* model, Loop* loop, Tally* tally) noexcept nogil
cdef double finish_tally(const Model* model, Tally* tally) noexcept nogil
cdef bint has_decayed(const Model* model, const Tally* tally) noexcept nogil
