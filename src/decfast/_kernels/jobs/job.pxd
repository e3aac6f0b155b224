from ..dense.matrix cimport Arena, Matrix
from ..equations.model cimport Group, Model, Pattern
from ..monitor cimport Monitor, Team

cdef enum:
    MAX_AXES = 64  # NumPy's own limit
    MAX_OUTPUTS = 4


cdef struct Place:
    # A member of the batch.
    int axes
    Py_ssize_t[MAX_AXES] index


cdef class Operand:
    cdef Py_buffer buffer
    cdef bint held
    cdef int leading
    cdef int core
    cdef const char* start(self, const Place* place) noexcept nogil
    cdef void load_step(self, const Place* place, int step, Matrix out) noexcept nogil
    cdef void load(self, const Place* place, Matrix out) noexcept nogil
    cdef void load_entries(self, const Place* place, const Pattern* pattern, Matrix out) noexcept nogil
    cdef double number(self, const Place* place) noexcept nogil


cdef class Batch:
    cdef Operand A, B, C, Q, R, S, terminal, x0, X0, W, V, discount, decay, low, high, sensitivity, disk
    cdef double step  # the sample time
    cdef int controller_states, plant_inputs
    cdef bint is_varying
    cdef int stage_count
    cdef bint continuous
    cdef int n, m, q
    cdef Pattern pattern
    cdef int* indices
    cdef int* variables
    cdef Group* groups
    cdef bint limits_margins(self) noexcept
    cdef Operand staged(self, array)
    cdef void read_pattern(self, bytes structure) except *
    cdef void read_shared(self, labels) except *
    cdef void load_limits(self, const Place* place, Model* model) noexcept nogil
    cdef void carve(self, Model* model, Arena* arena, Monitor* monitor) noexcept nogil
    cdef void carve_step(self, Model* model, Arena* arena, Monitor* monitor) noexcept nogil
    cdef void load_step(self, const Place* place, int k, Model* model) noexcept nogil
    cdef void load(self, const Place* place, Model* model) noexcept nogil


cdef class Job:
    cdef Batch batch
    cdef tuple shape
    cdef Model model
    cdef Monitor monitor
    cdef Team team
    cdef Place place
    cdef bint is_family  # the problem has one more axis than the job, along which each member's plants lie
    cdef readonly int most_threads  # that one member can keep busy, if more than one
    cdef double* outputs[MAX_OUTPUTS]  # those of the member that is selected
    cdef double* first_outputs[MAX_OUTPUTS]
    cdef Py_ssize_t[MAX_OUTPUTS] output_sizes
    cdef int output_count
    cdef Py_ssize_t[MAX_AXES] extents
    cdef readonly int grain  # members are best taken in multiples of this
    cdef readonly tuple output_shapes
    cdef readonly double workspace_bytes
    cdef readonly double spare_bytes  # the part of it that few problems touch
    cdef readonly double output_bytes  # for one member
    cdef readonly double seconds  # of the latest run
    cdef void bind(self, Batch batch, tuple shape, tuple output_shapes) except *
    cdef void carve(self, Arena* arena) noexcept nogil
    cdef void select(self, Py_ssize_t member) noexcept nogil
    cdef void load(self, Py_ssize_t member) noexcept nogil
    cdef void solve_members(self, Py_ssize_t start, Py_ssize_t stop) noexcept nogil
    cdef void solve_member(self) noexcept nogil
    cdef void fill_nan(self, double* out, size_t count) noexcept nogil


cdef Operand optional(array, tuple core)
cdef Operand generalized(Batch batch, P, int* w, int* z)
