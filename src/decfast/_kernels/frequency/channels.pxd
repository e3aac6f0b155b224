from ..dense.complexes cimport ComplexMatrix
from ..dense.matrix cimport Arena, Matrix
from ..equations.model cimport Model, Pattern
from .loops cimport Loops
from .modal cimport Modal
from .peak cimport Curve
from .refined cimport Refined


cdef struct Tilt:
    # The factor |d(i at) / d(i over)|^power on a norm, for the loop's characteristic polynomial d. It pulls on poles.
    double power
    double at
    double over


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
    Tilt tilt
    double first_tilt  # its logarithm under the first gain, for which the factor is taken as 1
    # Scratch.
    Matrix K
    Matrix from_y
    double* heights  # of the nodes
    bint* is_foot
    ComplexMatrix check
    Refined refined


cdef struct Sample:
    double frequency
    double height
    double foot_frequency  # of a summit
    double foot_height  # which is zero for a node


cdef struct Sampled:
    # The closed loop under one gain. It points into itself, so it must stay where it was carved.
    Matrix closed
    Loops loops  # from w and a disturbance at u, to z and y
    Curve curve  # from w to z
    Modal modes  # of the loops,
    Modal own_modes  # and of the curve
    bint has_modes
    Sample* samples  # the curve's summits come first
    int count
    double norm


cdef void carve_channels(Channels* plant, Arena* arena, const Model* model, int w, int z) noexcept nogil
cdef void carve_sampled(Sampled* loop, Arena* arena, const Model* model, const Channels* plant) noexcept nogil
cdef void load_channels(const Model* model, Channels* plant) noexcept nogil
cdef bint settle_on(Channels* plant, Matrix free, Sampled* loop) noexcept nogil
cdef void respond_whole(const Sampled* loop, double frequency, ComplexMatrix out) noexcept nogil
cdef double tilt_factor(Channels* plant, const Sampled* loop) noexcept nogil
cdef double distance_to_poles(Matrix poles, double frequency) noexcept nogil
cdef void lay_nodes(Channels* plant, Sampled* loop) noexcept nogil
cdef double raised(double ratio, double power) noexcept nogil
cdef double sample_norm(Channels* plant, Matrix free, double power, Sampled* loop) noexcept nogil
cdef double certify_norm(Channels* plant, Sampled* loop) noexcept nogil
