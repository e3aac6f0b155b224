"""Where Python meets the kernels: arrays in, one workspace, a loop over members without the GIL, arrays out."""

import numpy as np

from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBUF_STRIDES, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer,
)
from libc.math cimport INFINITY, NAN, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport strcmp

from ..dense.algebra cimport drop_negligible, transpose
from ..dense.matrix cimport SMALL, at, forget, nth_struct, region_of, reserve_structs, set_zero
from ..equations.model cimport carve_model, has_margin_limits, share_bounds, slow_plant
from ..monitor cimport assist, clock_seconds, dismiss_team, finish_monitor, interrupted, start_monitor
from ..scalars cimport exp, log

cdef enum:
    CACHE_LINE = 64

cdef object empty = np.empty


cdef bint has_core(const Py_buffer* buffer, tuple core) except -1:
    cdef int leading = buffer.ndim - len(core), axis
    for axis in range(len(core)):
        if leading < 0 or buffer.shape[leading + axis] != <Py_ssize_t> core[axis]:
            return False
    return True


cdef class Operand:
    """A float64 array of the shape `core`, or any matrix for None, after axes that broadcast over the batch."""

    def __cinit__(self, array, tuple core):
        PyObject_GetBuffer(array, &self.buffer, PyBUF_STRIDES | PyBUF_FORMAT)
        self.held = True
        self.core = 2 if core is None else len(core)
        self.leading = self.buffer.ndim - self.core
        if strcmp(self.buffer.format, b"d") or self.leading < 0 or not has_core(&self.buffer, core or ()):
            raise ValueError(f"expected float64 of shape {core}; found {array.dtype} of shape {array.shape}")

    def __dealloc__(self):
        if self.held:
            PyBuffer_Release(&self.buffer)

    cdef const char* start(self, const Place* place) noexcept nogil:
        cdef const char* start = <const char*> self.buffer.buf
        cdef int axis
        for axis in range(self.leading):
            if self.buffer.shape[axis] > 1:
                start += place.index[place.axes - self.leading + axis] * self.buffer.strides[axis]
        return start

    cdef void load_step(self, const Place* place, int step, Matrix out) noexcept nogil:
        """One matrix of a schedule. An operand with no axis for steps is the same at each."""
        cdef const Py_ssize_t* strides = self.buffer.strides + self.buffer.ndim
        cdef const char* start = self.start(place) + (step * strides[-3] if self.core == 3 else 0)
        cdef Py_ssize_t row_step = strides[-2] if self.core > 1 else 0, column_step = strides[-1]
        cdef int i, j
        for i in range(out.rows):
            for j in range(out.cols):
                at(out, i, j)[0] = (<const double*> (start + i * row_step + j * column_step))[0]

    cdef void load(self, const Place* place, Matrix out) noexcept nogil:
        self.load_step(place, 0, out)

    cdef void load_entries(self, const Place* place, const Pattern* pattern, Matrix out) noexcept nogil:
        """The entries of an m-by-q operand that the pattern leaves free."""
        cdef const Py_ssize_t* strides = self.buffer.strides + self.buffer.ndim
        cdef const char* start = self.start(place)
        cdef const char* entry
        cdef int a
        for a in range(pattern.count):
            entry = start + pattern.rows[a] * strides[-2] + pattern.cols[a] * strides[-1]
            at(out, 0, a)[0] = (<const double*> entry)[0]

    cdef double number(self, const Place* place) noexcept nogil:
        return (<const double*> self.start(place))[0]


cdef Operand optional(array, tuple core):
    return None if array is None else Operand(array, core)


cdef Operand optional_number(value):
    return None if value is None else Operand(np.asarray(value), ())


cdef Operand disk_limits(margins):
    """1 / alpha, with alpha = 2 max((g - 1) / (g + 1), tan(phi / 2)) for the gain margin g and the phase margin phi."""
    if margins is None:
        return None
    with np.errstate(divide="ignore"):
        half = np.maximum(np.tanh(margins[0] * (np.log(10) / 40)), np.tan(np.radians(margins[1]) / 2))
        return optional_number(0.5 / np.abs(half))


cdef Operand generalized(Batch batch, P, int* w, int* z):
    """A stack of [[A, Bw, B], [Cz, Dzw, Dzu], [C, Dyw, 0]] as `Channels` holds them, and the sizes of w and z."""
    w[0], z[0] = P.shape[2] - batch.n - batch.m, P.shape[1] - batch.n - batch.q
    if min(w[0], z[0]) < 1:
        raise ValueError(f"plants of shape {P.shape} have no w or no z")
    P = P.swapaxes(1, 2) if w[0] > z[0] else P
    return Operand(P, P.shape[1:])


cdef bint is_multiple_of_identity(Matrix A, double multiple) noexcept nogil:
    cdef int i, j
    for i in range(A.rows):
        for j in range(A.cols):
            if at(A, i, j)[0] != (multiple if i == j else 0):
                return False
    return True


cdef class Batch:
    """A Problem as the kernels read it. Its arrays are held, not copied.

    Unless it is `bare`, its plant is slowed down by the discount, so that no kernel has to know of that.
    """

    def __cinit__(self, problem, bare=False):
        structure, bounds, shared, dynamics = problem.structure, problem.bounds, problem.shared, problem._dynamics
        self.stage_count, self.is_varying = problem._stage_count, problem.varying
        self.A, self.B, self.C = self.staged(problem.A), self.staged(problem.B), self.staged(problem.C)
        self.Q, self.R, self.S = self.staged(problem.Q), self.staged(problem.R), self.staged(problem.S.swapaxes(-1, -2))
        self.W, self.V = self.staged(problem.W), self.staged(problem.V)
        self.terminal, self.X0 = Operand(problem.terminal, None), Operand(problem.X0, None)
        self.n = self.A.buffer.shape[self.A.buffer.ndim - 1]
        self.m, self.q = structure.shape
        self.x0 = optional(problem.x0, (self.n,))
        self.discount = None if bare else optional_number(problem.discount)
        self.decay, self.step = optional_number(problem.decay), problem.dt
        self.continuous, self.plant_inputs = self.step == 0, self.m
        if bounds is not None:
            self.low, self.high = Operand(bounds[0], structure.shape), Operand(bounds[1], structure.shape)
        if any(dynamics):
            self.controller_states, self.plant_inputs = sum(dynamics.orders), self.m - dynamics.size
        self.sensitivity, self.disk = optional_number(problem.sensitivity), disk_limits(problem.margins)
        self.read_pattern(structure.tobytes())
        self.read_shared(None if shared is None else shared.T[structure.T].tolist())

    def __dealloc__(self):
        free(self.indices)
        free(self.variables)
        free(self.groups)

    cdef bint limits_margins(self) noexcept:
        return self.sensitivity is not None or self.disk is not None

    cdef Operand staged(self, array):
        """A matrix that, in a varying problem, may have an axis for the step."""
        if array is None:
            return None
        if not self.is_varying or array.ndim == 2:
            return Operand(array, None)
        core = (max(self.stage_count, 1), *array.shape[array.ndim - 2:])
        return Operand(np.broadcast_to(array, (*array.shape[:array.ndim - 3], *core)), core)

    cdef void read_pattern(self, bytes structure) except *:
        cdef const char* is_free = structure
        cdef size_t m = self.m, q = self.q, i, j, count = m * q - structure.count(0)
        cdef Group* group
        controllers = {}
        for i in range(m):
            controllers.setdefault(structure[i * q:(i + 1) * q], []).append(i)
        controllers.pop(bytes(q), None)
        self.indices = <int*> malloc((3 * count + m) * sizeof(int))
        self.groups = <Group*> malloc(m * sizeof(Group))
        if self.indices == NULL or self.groups == NULL:
            raise MemoryError
        cdef int* cursor = self.indices
        self.pattern = Pattern(count, cursor, cursor + count, 0, NULL, NULL, len(controllers), self.groups)
        for j in range(q):
            for i in range(m):
                if is_free[i * q + j]:
                    cursor[0], cursor[count] = i, j
                    cursor += 1
        cursor += count
        group = self.groups
        for inputs in controllers.values():
            group[0] = Group(len(inputs), 0, cursor, cursor + len(inputs))
            for i in inputs:
                cursor[0] = i
                cursor += 1
            i = group.inputs[0]
            for j in range(q):
                if is_free[i * q + j]:
                    cursor[0] = j
                    cursor += 1
                    group.output_count += 1
            group += 1

    cdef void read_shared(self, labels) except *:
        """From the label of each free entry, if there are any."""
        cdef int a, count = self.pattern.count, found = 0
        self.variables = <int*> malloc(2 * <size_t> count * sizeof(int))
        if self.variables == NULL:
            raise MemoryError
        cdef int* leaders = self.variables + count
        labelled = {}
        for a in range(count):
            self.variables[a] = labelled.setdefault(labels[a], found) if labels and labels[a] else found
            if self.variables[a] == found:
                leaders[found] = a
                found += 1
        self.pattern.variable_count, self.pattern.variables, self.pattern.leaders = found, self.variables, leaders

    cdef void carve(self, Model* model, Arena* arena, Monitor* monitor) noexcept nogil:
        cdef Model stand_in
        cdef int k
        self.carve_step(model, arena, monitor)
        model.stage_count = self.stage_count
        model.stages = <Model*> reserve_structs(arena, self.stage_count, sizeof(Model))
        for k in range(self.stage_count):
            self.carve_step(<Model*> nth_struct(model.stages, k, sizeof(Model), &stand_in), arena, monitor)

    cdef void carve_step(self, Model* model, Arena* arena, Monitor* monitor) noexcept nogil:
        model.n, model.m, model.q, model.pattern = self.n, self.m, self.q, self.pattern
        model.monitor, model.stage_count = monitor, 0
        model.continuous, model.controller_states = self.continuous, self.controller_states
        model.plant_inputs, model.has_bounds = self.plant_inputs, self.low is not None
        carve_model(model, arena)

    cdef void load_limits(self, const Place* place, Model* model) noexcept nogil:
        """The limit on growth is for the plant as the discount has slowed it."""
        cdef double rate
        model.growth_limit = INFINITY
        model.real_edge = log(model.discount) / 2 if self.continuous else sqrt(model.discount)
        model.sensitivity_limit = INFINITY if self.sensitivity is None else self.sensitivity.number(place)
        model.disk_limit = INFINITY if self.disk is None else self.disk.number(place)
        if model.discount != 1 and has_margin_limits(model):  # only a real loop that is stable has margins
            model.growth_limit = model.real_edge
        if self.decay is not None:
            rate = log(model.discount) / 2 - self.decay.number(place) * (1 if self.continuous else self.step)
            model.growth_limit = rate if self.continuous else exp(rate)
        if model.has_bounds:
            self.low.load_entries(place, &self.pattern, model.low)
            self.high.load_entries(place, &self.pattern, model.high)
            share_bounds(model)

    cdef void load(self, const Place* place, Model* model) noexcept nogil:
        cdef int k
        self.load_step(place, 0, model)
        for k in range(self.stage_count):
            self.load_step(place, k, &model.stages[k])
            model.has_V |= model.stages[k].has_V
        for k in range(self.stage_count):  # the noise of one step lasts through the others
            model.stages[k].has_V = model.has_V

    cdef void load_step(self, const Place* place, int k, Model* model) noexcept nogil:
        """Special cases are chosen by a member's own values, so that its result never depends on the others."""
        self.A.load_step(place, k, model.A)
        self.B.load_step(place, k, model.B)
        self.C.load_step(place, k, model.C)
        self.Q.load_step(place, k, model.Q)
        self.R.load_step(place, k, model.R)
        self.S.load_step(place, k, model.St)
        self.terminal.load(place, model.terminal)
        self.X0.load(place, model.X0)
        model.discount = 1 if self.discount is None else self.discount.number(place)
        if model.discount != 1:
            slow_plant(model, -log(model.discount) / 2 if model.continuous else 1 / sqrt(model.discount), model)
        self.load_limits(place, model)
        drop_negligible(model.A)
        drop_negligible(model.B)
        model.has_x0, model.has_W = self.x0 is not None, self.W is not None
        if model.has_x0:
            self.x0.load(place, model.x0)
        set_zero(model.W)
        forget(region_of(model.W, 1))  # zeros need no memory
        if model.has_W:
            self.W.load_step(place, k, model.W)
        set_zero(model.V)
        forget(region_of(model.V, 1))
        if self.V is not None:
            self.V.load_step(place, k, model.V)
        model.has_C = model.q != model.n or not is_multiple_of_identity(model.C, 1)
        model.has_S = not is_multiple_of_identity(model.St, 0)
        model.has_V = not is_multiple_of_identity(model.V, 0)
        if model.has_C:
            transpose(model.C, model.Ct)

    @property
    def size(self):
        """The largest dimension of the plant."""
        return max(self.n, self.m, self.q)

    @property
    def is_small(self):
        """Whether the vector kernels do all of the products, so that each is over in microseconds."""
        return max(self.n, self.m, self.q, self.pattern.count) <= SMALL


cdef class Job:
    """One computation over a batch. A subclass carves its workspace and solves one member.

    A job belongs to one thread. Each output has the batch's shape followed by one of `output_shapes`.
    """

    cdef void bind(self, Batch batch, tuple shape, tuple output_shapes) except *:
        """The last step of a subclass's constructor."""
        cdef Arena arena = Arena(NULL, 0, 0)
        cdef double size
        if len(shape) >= MAX_AXES:
            raise ValueError(f"the batch has {len(shape)} dimensions; the limit is {MAX_AXES - 1}")
        self.batch, self.shape, self.output_shapes = batch, shape, output_shapes
        self.grain = self.grain or 1
        batch.carve(&self.model, &arena, &self.monitor)
        self.carve(&arena)
        self.workspace_bytes = <double> arena.used * sizeof(double) + CACHE_LINE
        self.spare_bytes = <double> arena.spare * sizeof(double)
        for core in output_shapes:
            size = sizeof(double)
            for extent in <tuple> core:
                size *= <double> extent
            self.output_bytes += size

    cdef void carve(self, Arena* arena) noexcept nogil:
        pass

    cdef void select(self, Py_ssize_t member) noexcept nogil:
        cdef int field
        for field in range(self.output_count):
            self.outputs[field] = self.first_outputs[field] + member * self.output_sizes[field]

    cdef void load(self, Py_ssize_t member) noexcept nogil:
        cdef int axis
        for axis in reversed(range(self.place.axes - self.is_family)):
            self.place.index[axis] = member % self.extents[axis]
            member //= self.extents[axis]
        self.monitor.iterations, self.monitor.effort = 0, 0
        self.batch.load(&self.place, &self.model)

    cdef void solve_members(self, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        cdef Py_ssize_t member
        for member in range(start, stop):
            self.select(member)
            self.load(member)
            self.solve_member()
            if interrupted(&self.monitor):
                return

    cdef void solve_member(self) noexcept nogil:
        """Read self.model and self.place, and write self.outputs."""

    cdef void fill_nan(self, double* out, size_t count) noexcept nogil:
        """Not after an interruption, when nobody will look, and a long output would keep Ctrl-C waiting."""
        cdef size_t i
        for i in range(0 if self.monitor.stopped else count):
            out[i] = NAN

    def enlist(self):
        """Let threads that call `assist` share the plants of a family, until `dismiss`."""
        self.monitor.team = &self.team

    def assist(self):
        with nogil:
            assist(&self.team)

    def dismiss(self):
        dismiss_team(&self.team)

    def new_outputs(self):
        return [empty(self.shape + <tuple> core) for core in self.output_shapes]

    def run(self, list outputs, Py_ssize_t start, Py_ssize_t stop, pulse):
        """Solve the members from `start` to `stop`, in C order. `pulse` is called ten times a second."""
        cdef Py_buffer buffer
        cdef Py_ssize_t members = 1
        cdef int axis, field, axes = len(self.shape)
        self.place.axes, self.place.index[axes], self.output_count = axes + self.is_family, 0, len(outputs)
        for axis in range(axes):
            self.extents[axis] = self.shape[axis]
            members *= self.extents[axis]
        for field in range(self.output_count):  # `outputs` keeps the arrays alive
            PyObject_GetBuffer(outputs[field], &buffer, PyBUF_C_CONTIGUOUS | PyBUF_WRITABLE)
            self.output_sizes[field] = buffer.len // <Py_ssize_t> sizeof(double) // members
            self.first_outputs[field] = <double*> buffer.buf
            PyBuffer_Release(&buffer)

        errors = []
        cdef char* memory = <char*> malloc(<size_t> self.workspace_bytes)
        if memory == NULL:
            raise MemoryError(f"could not allocate a workspace of {self.workspace_bytes / 1e9:.3g} GB")
        cdef Arena arena = Arena(<double*> (memory + CACHE_LINE - <size_t> memory % CACHE_LINE), 0, 0)
        start_monitor(&self.monitor, pulse, errors)
        with nogil:
            self.batch.carve(&self.model, &arena, &self.monitor)
            self.carve(&arena)
            self.solve_members(start, stop)
        finish_monitor(&self.monitor)
        free(memory)
        self.seconds = clock_seconds() - self.monitor.started
        if errors:
            raise errors.pop()
