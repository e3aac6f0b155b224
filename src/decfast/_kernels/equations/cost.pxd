from ..dense.matrix cimport Arena, Matrix
from ..dense.real cimport Mask, Real
from .kronecker cimport System
from .loop cimport Loop
from .model cimport Model
from .stage cimport Stage
from .trust cimport Estimate, Perturbed


cdef struct Sum:
    Real cost
    Matrix x  # rows whose outer products add up to the second moment of the response without noise
    Matrix product
    Matrix noise  # the covariance that w and v have built up
    Matrix lost  # row 0 is nonzero for each state that has left the range of float64; row 1 is scratch
    bint has_lost


cdef struct Tally:
    Sum given
    Sum shaken  # the same for the perturbed copy
    int step
    Stage stage
    Perturbed perturbed
    Loop perturbed_loop
    System system


cdef void carve_tally(Tally* tally, Arena* arena, const Model* model) noexcept nogil
cdef void start_tally(const Model* model, Tally* tally) noexcept nogil
cdef void tally_step(const Model* model, Loop* loop, Tally* tally) noexcept nogil
cdef Estimate finish_tally(const Model* model, Tally* tally) noexcept nogil
cdef Estimate cost_of_schedule(const Model* model, Matrix gains, int steps, Loop* loop, Tally* tally) noexcept nogil
cdef Mask has_decayed(const Model* model, const Tally* tally) noexcept nogil
