"""The job that tunes one problem's PID loops on its frequency response."""

from libc.math cimport NAN

from ..dense.complexes cimport Complex, ComplexMatrix
from ..dense.matrix cimport Arena, Matrix, at, store, take, top
from ..equations.model cimport Model, scatter
from ..tuning.cascade cimport load_cascade
from ..tuning.parseval cimport DERIVATIVE, INTEGRAL, PROPORTIONAL, Process, Term
from ..tuning.tuner cimport Tuner, carve_tuner, tune
from .job cimport Batch, Job, Operand

cdef enum:
    # A descent that has not ended by then is on its way to a gain of zero or of infinity.
    MOST_ITERATIONS = 80
    HISTORY_ROWS = 2 * MOST_ITERATIONS  # with the last row of each descent


cdef class TuningJob(Job):
    """Writes K; the cost, the iterations and the rows of the history; that history; and the order of each node.

    The cost is NaN where it has not succeeded. `weights` and `lines` are those of `load_cascade`. The problem's bounds
    fix one entry for each of the controller's states, and no other.
    """
    cdef Tuner work
    cdef Operand weights, lines, setpoints, filters
    cdef Matrix table, K

    def __init__(self, Batch batch, tuple shape, weights, lines, setpoints, filters, highest_order, options):
        cdef Process* process = &self.work.process
        count, m = lines.shape[1], batch.plant_inputs
        self.weights, self.lines = Operand(weights.ravel().view(float), (2 * weights.size,)), Operand(lines, (2, count))
        self.setpoints, self.filters = Operand(setpoints, (m,)), Operand(filters, (m,))
        process.plant.inputs, process.plant.count = weights.shape[1] - count, count
        process.plant.outputs, process.plant.link_count = len(weights) - count, len(weights.nonzero()[0])
        process.loops, process.count = m, batch.pattern.count - (batch.m - m)
        self.work.tol, self.work.max_iter = options["tol"], min(options["max_iter"], MOST_ITERATIONS)
        self.work.highest_order, process.monitor = highest_order, &self.monitor
        self.bind(batch, shape, ((batch.m, batch.q), (3,), (HISTORY_ROWS, 2), (count,)))

    cdef void carve(self, Arena* arena) noexcept nogil:
        self.table, self.K = take(arena, 2, self.work.process.plant.count), take(arena, self.model.m, self.model.q)
        carve_tuner(&self.work, arena, HISTORY_ROWS)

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
            if self.model.low.data[a] != self.model.high.data[a]:
                kind = INTEGRAL if i >= m else PROPORTIONAL if j < m else DERIVATIVE
                process.terms[count] = Term(kind, i % m, j % m, 0)
                count += 1

    cdef void store_gain(self) noexcept nogil:
        cdef const Model* model = &self.model
        cdef double* entry
        cdef int count = 0, a
        scatter(&model.pattern, model.high, self.K)
        for a in range(model.pattern.count):
            if model.low.data[a] != model.high.data[a]:
                entry = at(self.K, model.pattern.rows[a], model.pattern.cols[a])
                entry[0], count = -self.work.gains.data[count], count + 1
        store(self.K, self.outputs[0])

    cdef void solve_member(self) noexcept nogil:
        cdef Tuner* work = &self.work
        cdef int i
        self.load_process(&work.process)
        work.limit = self.model.sensitivity_limit
        cdef bint has_succeeded = tune(work)
        self.store_gain()
        self.outputs[1][0] = work.grid.cost if has_succeeded else NAN
        self.outputs[1][1], self.outputs[1][2] = self.monitor.iterations, work.history.length
        store(top(work.history.rows, work.history.length), self.outputs[2])
        for i in range(work.process.plant.count):
            self.outputs[3][i] = work.process.plant.nodes[i].order
