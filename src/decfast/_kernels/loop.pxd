from .matrix cimport Arena, Matrix
from .model cimport Model


cdef struct Loop:
    Matrix K
    Matrix G  # K C, which is K itself where C = I
    Matrix F  # A + B G
    Matrix RG  # S' + R G
    Matrix weight  # Q + S G + G' S' + G' R G
    Matrix PF  # P F, as left by `advance_cost_to_go`; scratch otherwise
    Matrix KC
    Matrix BK
    Matrix BKV


cdef void carve_loop(Loop* loop, Arena* arena, const Model* model) noexcept nogil
cdef void close_loop(const Model* model, Loop* loop) noexcept nogil
cdef void close_loop_at(const Model* model, Matrix free, Loop* loop) noexcept nogil
cdef void weigh_loop(const Model* model, Loop* loop) noexcept nogil
cdef void advance_cost_to_go(Loop* loop, Matrix P, Matrix out) noexcept nogil
cdef void add_sensor_noise(const Model* model, Loop* loop, Matrix X) noexcept nogil
cdef void advance_moment(const Model* model, Loop* loop, Matrix X, Matrix out) noexcept nogil
