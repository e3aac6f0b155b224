"""The job that tunes PID loops on the plant's frequency response."""

from libc.math cimport NAN

from ..dense.complexes cimport Complex, ComplexMatrix
from ..dense.matrix cimport Arena, Matrix, store, take, top
from ..equations.model cimport scatter
from ..tuning.cascade cimport load_cascade
from ..tuning.parseval cimport DERIVATIVE, INTEGRAL, PROPORTIONAL, Process, Term
from ..tuning.tuner cimport Tuner, carve_tuner, tune
from .job cimport Batch, Job, Operand

cdef enum:
    # A descent that has not ended by then is on its way to a gain of zero or of infinity.
    MOST_ITERATIONS = 80
    HISTORY_ROWS = 2 * MOST_ITERATIONS  # with the last row of each descent


cdef class TuningJob(Job):
    """Writes K; the cost, the iterations and the residual; the order of each node; and for one problem the history.

    The cost is NaN where it has not succeeded, and so are the rows of the history that are not used. `weights` and
    `lines` are those of `load_cascade`, and `limits` is Ms: each has an axis for the members. `batch` is read for its
    pattern alone, in which the entries of `fixed` that are not zero are not free.
    """
    cdef Tuner work
    cdef Operand weights, lines, limits, setpoints, filters, fixed
    cdef Matrix table, K, entries
    cdef bint has_history

    def __init__(self, Batch batch, tuple shape, weights, lines, limits, loops, fixed, highest_order, options):
        cdef Process* process = &self.work.process
        count, m, rows, cols = lines.shape[2], batch.plant_inputs, weights.shape[1], weights.shape[2]
        self.weights, self.lines = Operand(weights.view(float), (rows, 2 * cols)), Operand(lines, (2, count))
        self.limits, self.fixed = Operand(limits, ()), Operand(fixed, (batch.m, batch.q))
        self.setpoints, self.filters = Operand(loops[0], (m,)), Operand(loops[1], (m,))
        process.plant.inputs, process.plant.count = cols - count, count
        process.plant.outputs, process.plant.link_count = rows - count, rows * cols
        process.loops, process.count = m, batch.pattern.count - (batch.m - m)
        self.work.tol, self.work.max_iter = options["tol"], min(options["max_iter"], MOST_ITERATIONS)
        self.work.highest_order, process.monitor = highest_order, &self.monitor
        self.has_history = not shape
        self.bind(batch, shape, ((batch.m, batch.q), (3,), (count,), (0 if shape else HISTORY_ROWS, 2)))

    cdef void carve(self, Arena* arena) noexcept nogil:
        self.table, self.K = take(arena, 2, self.work.process.plant.count), take(arena, self.model.m, self.model.q)
        self.entries = take(arena, 1, self.model.pattern.count)
        carve_tuner(&self.work, arena, HISTORY_ROWS)

    cdef void load(self, Py_ssize_t member) noexcept nogil:
        self.place.index[0], self.monitor.iterations, self.work.history.length = member, 0, 0
        self.fixed.load_entries(&self.place, &self.model.pattern, self.entries)
        self.load_process(&self.work.process)
        self.work.limit = self.limits.number(&self.place)

    cdef void load_process(self, Process* process) noexcept nogil:
        """The gain is [[-Kp, I, -Kd], [-Ki, 0, 0], [0, 0, I]]."""
        cdef int m = process.loops, count = 0, a, i, j, kind
        cdef int rows = process.plant.count + process.plant.outputs, cols = process.plant.inputs + process.plant.count
        self.lines.load(&self.place, self.table)
        load_cascade(&process.plant, ComplexMatrix(<Complex*> self.weights.start(&self.place), rows, cols), self.table)
        self.setpoints.load(&self.place, process.setpoints)
        self.filters.load(&self.place, process.filters)
        for a in range(self.model.pattern.count):
            i, j = self.model.pattern.rows[a], self.model.pattern.cols[a]
            if not self.entries.data[a]:
                kind = INTEGRAL if i >= m else PROPORTIONAL if j < m else DERIVATIVE
                process.terms[count] = Term(kind, i % m, j % m, 0)
                count += 1

    cdef void store_gain(self) noexcept nogil:
        cdef int count = 0, a
        for a in range(self.entries.cols):
            if not self.entries.data[a]:
                self.entries.data[a], count = -self.work.gains.data[count], count + 1
        scatter(&self.model.pattern, self.entries, self.K)
        store(self.K, self.outputs[0])

    cdef void solve_member(self) noexcept nogil:
        cdef Tuner* work = &self.work
        cdef int i
        cdef bint has_succeeded = tune(work)
        self.store_gain()
        self.outputs[1][0] = work.grid.cost if has_succeeded else NAN
        self.outputs[1][1], self.outputs[1][2] = self.monitor.iterations, work.residual
        for i in range(work.process.plant.count):
            self.outputs[2][i] = work.process.plant.nodes[i].order
        if self.has_history:
            self.fill_nan(self.outputs[3], 2 * HISTORY_ROWS)
            store(top(work.history.rows, work.history.length), self.outputs[3])
