"""The job that tunes PID loops on the plant's frequency response."""

from libc.math cimport INFINITY

from ..dense.matrix cimport Arena, Matrix, at, store, take, top
from ..equations.model cimport Model, scatter
from ..tuning.layout cimport LINE_ROWS, ORDER, Layout, carve_layout, lay_out
from ..tuning.parseval cimport DERIVATIVE, INTEGRAL, PROPORTIONAL, Process, Term
from ..tuning.tuner cimport Tuner, carve_tuner, tune
from .job cimport Batch, Job, Operand

cdef enum:
    # A descent that has not ended by then is on its way to a gain of zero or of infinity.
    MOST_ITERATIONS = 80
    HISTORY_ROWS = 2 * MOST_ITERATIONS  # with the last row of each descent
    # Neighbours with one plant share its rough tunings, which are up to half of the work, if one thread takes them.
    GRAIN = 8


cdef class TuningJob(Job):
    """Writes K; the cost, the residual, the iterations and the rows of the history; that history; and the orders.

    The cost is NaN where it has not succeeded. Only one problem has a history. `lines` and `loads` are those of a
    `Layout`. The pattern has one entry for each of the controller's states, which the bounds fix.
    """
    cdef Tuner work
    cdef Layout layout
    cdef Operand lines, loads, setpoints, filters
    cdef Matrix K
    cdef bint has_history

    def __init__(self, Batch batch, tuple shape, states, lines, loads, setpoints, filters, highest_order, options):
        cdef Process* process = &self.work.process
        count, steps, m = lines.shape[1], loads.shape[loads.ndim - 1], batch.plant_inputs
        self.lines, self.loads = Operand(lines, (LINE_ROWS, count)), Operand(loads, (batch.n, steps))
        self.setpoints, self.filters = Operand(setpoints, (m,)), Operand(filters, (m,))
        self.layout.states, self.layout.lines.cols, self.layout.loads.cols = states, count, steps
        process.loops, process.count = m, batch.pattern.count - (batch.m - m)
        self.work.tol, self.work.max_iter = options["tol"], min(options["max_iter"], MOST_ITERATIONS)
        self.work.highest_order, process.monitor, self.has_history = highest_order, &self.monitor, not shape
        self.grain = GRAIN
        self.bind(batch, shape, ((batch.m, batch.q), (4,), (self.has_history * HISTORY_ROWS, 2), (count,)))

    cdef void carve(self, Arena* arena) noexcept nogil:
        self.K = take(arena, self.model.m, self.model.q)
        carve_layout(&self.layout, arena, &self.model, &self.work.process)
        carve_tuner(&self.work, arena, HISTORY_ROWS)

    cdef bint load_terms(self, Process* process) noexcept nogil:
        """The gain is [[-Kp, I, -Kd], [-Ki, 0, 0], [0, 0, I]]. False if a term has a bound."""
        cdef const Model* model = &self.model
        cdef int m = process.loops, count = 0, a, i, j, kind
        cdef double low, high
        for a in range(model.pattern.count):
            i, j, low, high = model.pattern.rows[a], model.pattern.cols[a], model.low.data[a], model.high.data[a]
            if (i < m and j == m + i) or 2 * m <= i == j:
                if not low == high == 1:
                    return False
            elif low > -INFINITY or high < INFINITY or count == process.count:
                return False
            else:
                kind = INTEGRAL if i >= m else PROPORTIONAL if j < m else DERIVATIVE
                process.terms[count], count = Term(kind, i % m, j % m, 0), count + 1
        return count == process.count

    cdef bint load_process(self, Process* process) noexcept nogil:
        self.loads.load(&self.place, self.layout.loads)
        self.setpoints.load(&self.place, process.setpoints)
        self.filters.load(&self.place, process.filters)
        return self.load_terms(process) and lay_out(&self.layout, &self.model, process)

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
        cdef double* summary = self.outputs[1]
        cdef int i
        self.lines.load(&self.place, self.layout.lines)
        for i in range(self.layout.lines.cols):
            self.outputs[3][i] = at(self.layout.lines, ORDER, i)[0]
        work.limit, work.history.length = self.model.sensitivity_limit, 0
        if not (self.load_process(&work.process) and tune(work)):
            self.fill_nan(summary, 4)
            return
        self.store_gain()
        summary[0], summary[1], summary[2] = work.grid.cost, work.residual, self.monitor.iterations
        summary[3] = self.has_history * work.history.length
        store(top(work.history.rows, <int> summary[3]), self.outputs[2])
        for i in range(work.process.plant.count):
            if self.layout.line_of[i] >= 0:
                self.outputs[3][self.layout.line_of[i]] = work.process.plant.nodes[i].order
