from libc.stdint cimport uint64_t

from ..dense.matrix cimport Arena, Matrix, Stack
from ..equations.units cimport Units
from ..equations.loop cimport Loop
from ..equations.model cimport Model
from ..equations.spectrum cimport Spectrum
from .newton cimport Newton
from .objective cimport Objective


cdef struct Stabilizer:
    Objective discounted  # the same terms, for these plants
    Model* plants
    Stack A
    Stack B
    Stack Q
    Matrix R  # these make the neutral cost
    Matrix St
    Matrix X0
    Matrix V
    uint64_t random_state
    Loop loop
    Spectrum spectrum
    double least_growth  # these over every call since the reset
    Matrix nearest  # the gain that reached it
    bint has_overflowed  # some gain was stable, yet had no finite cost


cdef void carve_stabilizer(Stabilizer* work, Arena* arena, const Model* model, int plants) noexcept nogil
cdef void reset_stabilizer(Stabilizer* work, uint64_t seed) noexcept nogil
cdef bint stabilize(
    const Objective* objective, const Units* units, Newton* newton, Stabilizer* work
) noexcept nogil
