from .loop cimport Loop
from .matrix cimport Arena, Matrix
from .model cimport Model, Pattern


cdef struct System:
    Matrix BtP
    Matrix Ups  # R + B' P B
    Matrix E  # M + Ups G, which is M = S' + B' P A at zero gain
    Matrix XCt  # X C', which is X itself where C = I
    Matrix Y  # C X C' + V
    Matrix XCt_storage
    Matrix Y_storage
    Matrix full  # m-by-q scratch
    Matrix UpsK
    Matrix KY


cdef void carve_system(System* system, Arena* arena, const Model* model) noexcept nogil
cdef void set_Ups(const Model* model, Matrix P, System* system) noexcept nogil
cdef void set_M(const Model* model, System* system) noexcept nogil
cdef void set_E(const Model* model, const Loop* loop, System* system) noexcept nogil
cdef void set_XCt(const Model* model, Matrix X, System* system) noexcept nogil
cdef void set_Y(const Model* model, System* system) noexcept nogil
cdef void fill_Abar(const Pattern* pattern, const System* system, Matrix Abar) noexcept nogil
cdef void fill_minus_bbar(const Pattern* pattern, System* system, Matrix out) noexcept nogil
cdef double Abar_norm2(const Pattern* pattern, System* system, Matrix free) noexcept nogil
cdef double sensor_noise_cost(const Model* model, Matrix weight, Matrix K, System* system) noexcept nogil
cdef void half_gradient(const Model* model, const Loop* loop, System* system, Matrix out) noexcept nogil
