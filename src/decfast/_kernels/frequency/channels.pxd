from ..dense.matrix cimport Arena, Matrix
from ..equations.model cimport Model, Pattern
from .loops cimport Loops
from .peak cimport Curve


cdef struct Channels:
    # A generalized plant, from x, w and u to dx/dt, z and y. It is held transposed if there are more w than z, which
    # leaves the singular values as they are and makes them quicker to find. All else here is then transposed too.
    Matrix P
    int w  # how many there are
    int z
    Pattern pattern
    Matrix from_u  # those columns of P
    Matrix to_y  # and those rows
    Matrix scales  # the units of the states
    double* nodes  # rising from 0 to infinity
    int node_count
    double* missed  # a ring of peaks that only the Hamiltonian saw
    int missed_count
    # Scratch.
    Matrix K
    Matrix from_y
    Matrix closed
    double* heights  # of the nodes
    bint* is_foot


cdef struct Sample:
    double frequency
    double height
    double foot_frequency  # of a summit
    double foot_height  # which is zero for a node


cdef struct Sampled:
    # The closed loop under one gain. It points into itself, so it must stay where it was carved.
    Loops loops  # from w and a disturbance at u, to z and y
    Curve curve  # from w to z
    Sample* samples  # the curve's summits come first
    int count
    double norm


cdef void carve_channels(Channels* plant, Arena* arena, const Model* model, int w, int z) noexcept nogil
cdef void carve_sampled(Sampled* loop, Arena* arena, const Model* model, const Channels* plant) noexcept nogil
cdef void load_channels(const Model* model, Channels* plant) noexcept nogil
cdef bint settle_on(Channels* plant, Matrix free, Sampled* loop) noexcept nogil
cdef double distance_to_poles(Matrix poles, double frequency) noexcept nogil
cdef void lay_nodes(Channels* plant, Sampled* loop) noexcept nogil
cdef double raised(double ratio, double power) noexcept nogil
cdef double sample_norm(Channels* plant, Matrix free, double power, Sampled* loop) noexcept nogil
cdef double certify_norm(Channels* plant, Sampled* loop) noexcept nogil
