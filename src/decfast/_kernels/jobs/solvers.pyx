"""The solvers as jobs. Each writes K, an outcome and a trace.

The trace is Algorithm 1's step residuals or, for one problem, an optimizer's history.
"""

from libc.math cimport NAN

from ..dense.algebra cimport is_finite
from ..dense.matrix cimport Arena, Matrix, copy, nth_struct, reserve_structs, row, set_zero, store, take, top
from ..dense.real cimport Mask
from ..equations.model cimport Model, gather, is_centralized, scatter, scatter_result
from ..equations.hidden cimport find_hidden_states
from ..frequency.channels cimport Tilt, load_channels
from ..monitor cimport interrupted
from ..optimizer.objective cimport first_plant
from ..outcome cimport History, Outcome, has_gain
from ..schedule.finite cimport Finite, carve_finite, solve_finite
from ..schedule.forward cimport Forward, carve_forward, solve_forward
from ..schedule.planner cimport Planner, floor_plants, pose_constant
from ..static.design cimport Design, set_floor
from ..static.solve cimport carve_static, set_plant, solve_static
from ..static.state cimport Static
from ..terms.hinf cimport Hinf, carve_hinf, norm_of
from .job cimport Batch, Job, Operand, generalized, optional
from .pack cimport Member, Pack

from .pack import packs

cdef enum:
    LONGEST_HISTORY = 10000
    # A thread pays for itself once its plants add up to this much of (n + 4)^3.
    WORK_FOR_A_THREAD = 20000
    # Lockstep gains while its matrices fit the nearest caches: up to these states, inputs or measurements, free
    # entries, steps times free entries, and plants of a family.
    LARGEST_IN_LOCKSTEP = 8
    MOST_FREE_IN_LOCKSTEP = 32
    LONGEST_IN_LOCKSTEP = 4000
    MOST_PLANTS_IN_LOCKSTEP = 64
    # A pack takes about as long as this many members alone.
    FEWEST_IN_A_PACK = 3
    # After a pack that did not pay, twice as many members as the last time are solved alone, up to this many.
    LONGEST_PAUSE = 256


cdef struct Record:
    double cost
    double residual
    double iterations
    double starts
    double status
    double growth
    double trace_rows


# The names of the numbers in an outcome, in order.
cdef Record blank = Record(0, 0, 0, 0, 0, 0, 0)
OUTCOME_FIELDS = tuple(<object> blank)
cdef tuple OUTCOME_SHAPE = (len(OUTCOME_FIELDS),)


cdef class SolverJob(Job):
    cdef Operand K0
    cdef Matrix K
    cdef size_t steps
    cdef int history_rows
    cdef Pack pack  # None where every member is solved alone
    cdef readonly Py_ssize_t solved_in_lockstep

    cdef bint suits_lockstep(self, Batch batch, tuple shape) except -1:
        if not shape or batch.size > LARGEST_IN_LOCKSTEP or batch.pattern.count > MOST_FREE_IN_LOCKSTEP:
            return False
        is_plain = not (batch.stage_count or batch.controller_states) and batch.decay is None
        return is_plain and not batch.limits_margins() and packs() is not None

    cdef void use_pack(self, Pack pack) noexcept:
        self.pack, self.grain = pack, pack.lanes

    cdef void carve(self, Arena* arena) noexcept nogil:
        self.K = take(arena, self.model.m, self.model.q)
        if self.pack is not None:
            self.pack.carve(arena, &self.model)

    cdef bint prepare(self, Member* member) noexcept nogil:
        """Do for self.model what comes before lockstep. False if it has to be solved alone."""

    cdef Mask solve_pack(self, Py_ssize_t first, int count) noexcept nogil:
        cdef Member member
        cdef int lane
        self.pack.members = 0
        for lane in range(count):
            self.load(first + lane)
            if self.prepare(&member):
                self.pack.put(lane, &member)
        self.select(first)
        return self.pack.solve(self.outputs) if self.pack.members else 0

    cdef void solve_members(self, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        """Lockstep gives the same bits as solving alone, so which is used is a matter of speed only."""
        cdef Py_ssize_t pause = 0
        cdef int lane, count, finished
        cdef Mask solved
        cdef int fewest = 0 if self.pack is None else min(<int> FEWEST_IN_A_PACK, self.pack.lanes - 1)
        while self.pack is not None and stop - start >= fewest and not interrupted(&self.monitor):
            count, finished = min(stop - start, self.pack.lanes), 0
            solved = self.solve_pack(start, count)
            for lane in range(count):
                if solved >> lane & 1:
                    self.select(start + lane)
                    self.report(self.pack.outcomes[lane], 0)
                    finished += 1
                else:
                    Job.solve_members(self, start + lane, start + lane + 1)
            start += count
            self.solved_in_lockstep += finished
            pause = 0 if finished >= fewest else min(2 * pause + 1, <Py_ssize_t> LONGEST_PAUSE, stop - start)
            Job.solve_members(self, start, start + pause)
            start += pause
        Job.solve_members(self, start, stop)

    cdef tuple history_shape(self, tuple shape, dict options):
        self.history_rows = 0 if shape else min(<long> options["max_iter"] + 1, LONGEST_HISTORY)
        return (self.history_rows, 2)

    cdef bint load_K0(self, Matrix gains) noexcept nogil:
        """False where there is none, or it is the NaN gain of a member that failed before."""
        cdef int k
        if self.K0 is None:
            return False
        for k in range(gains.rows):
            self.K0.load_step(&self.place, k, self.K)
            gather(&self.model.pattern, self.K, row(gains, k))
        return is_finite(gains)

    cdef void report(self, Outcome outcome, int trace_rows) noexcept nogil:
        if not has_gain(outcome.status):
            outcome.cost = outcome.residual = NAN
            self.fill_nan(self.outputs[0], self.steps * self.model.m * self.model.q)
        (<Record*> self.outputs[1])[0] = Record(
            outcome.cost, outcome.residual, outcome.iterations, outcome.starts, <double> outcome.status,
            outcome.growth, trace_rows,
        )

    cdef void report_optimum(self, Outcome outcome, Matrix gains, History history) noexcept nogil:
        cdef double* out = self.outputs[0]
        cdef int k
        for k in range(gains.rows):
            scatter_result(&self.model.pattern, row(gains, k), self.K)
            out = store(self.K, out)
        store(top(history.rows, history.length), self.outputs[2])
        self.report(outcome, history.length)


cdef class StaticJob(SolverJob):
    """With `is_base`, K0 is not the one start but what the starts of controllers with states are made from.

    `least_cost` is one that no gain of a member is below, where that is known.
    """
    cdef Static work
    cdef Operand least_cost
    cdef bint is_base
    cdef int plant_count

    def __init__(self, Batch batch, tuple shape, K0, options, is_base=False, least_cost=None):
        self.is_base, self.least_cost = is_base, optional(least_cost, ())
        gain = (batch.m, batch.q)
        self.steps, self.K0 = 1, optional(K0, gain)
        self.work.options, self.work.has_margins = options, batch.limits_margins()
        self.work.has_decay = batch.decay is not None or (self.work.has_margins and batch.discount is not None)
        self.plant_count = self.plant_count or 1
        is_sum = self.plant_count <= MOST_PLANTS_IN_LOCKSTEP and not self.work.design.is_worst
        is_plain = is_sum and self.work.hinf == NULL and not self.work.rough
        if is_plain and self.suits_lockstep(batch, shape) and options["restarts"] < 0:
            self.use_pack(packs().StaticPack(options, self.plant_count, K0 is not None))
        outputs = (gain, OUTCOME_SHAPE, self.history_shape(shape, options))
        self.bind(batch, shape, outputs + (gain,) if self.is_family else outputs)

    cdef void carve(self, Arena* arena) noexcept nogil:
        SolverJob.carve(self, arena)
        carve_static(&self.work, arena, &self.model, self.plant_count, self.history_rows)

    cdef void load_plants(self) noexcept nogil:
        set_plant(&self.work, 0, &self.model, 1)

    cdef bint prepare(self, Member* member) noexcept nogil:
        cdef Design* design = &self.work.design
        self.load_plants()
        set_floor(design, self.work.options.floor, True)
        member.given, member.weights, member.steady = design.plants, design.weights, first_plant(&design.floored)
        member.has_firmed_weights, member.gain = design.has_firmed_weights, self.work.K0
        return not design.has_cheap_input and (self.K0 is None or self.load_K0(self.work.K0))

    cdef void solve_member(self) noexcept nogil:
        self.load_plants()
        self.work.has_K0 = not self.is_base and self.load_K0(self.work.K0)
        self.work.has_base = self.is_base and self.load_K0(self.work.base)
        self.work.least_cost = NAN if self.least_cost is None else self.least_cost.number(&self.place)
        cdef Outcome outcome = solve_static(&self.work)
        self.report_optimum(outcome, self.work.gain, self.work.search.history)


cdef class TrialJob(StaticJob):
    """A quick look from K0: no more starts once one stabilizes, and no check for a saddle or of the cost's digits."""

    def __init__(self, Batch batch, tuple shape, K0, options):
        self.work.rough = True
        StaticJob.__init__(self, batch, shape, K0, options)


cdef class RobustJob(StaticJob):
    """One gain for the plants along a last axis. Where none is found, a fourth output has the one that came nearest."""
    cdef Operand weights
    cdef Model* plants
    cdef Matrix weight_row

    def __init__(self, Batch batch, tuple shape, K0, options, is_base, weights, worst):
        count = len(weights)
        self.is_family, self.weights, self.plant_count = True, Operand(weights, (count,)), count
        self.work.design.is_worst = worst and count > 1
        self.most_threads = min(count, count * (batch.n + 4) * (batch.n + 4) * (batch.n + 4) // WORK_FOR_A_THREAD)
        StaticJob.__init__(self, batch, shape, None if K0 is None else K0[..., None, :, :], options, is_base)

    cdef void carve(self, Arena* arena) noexcept nogil:
        cdef Model stand_in
        cdef int t, count = self.plant_count
        self.weight_row = take(arena, 1, count)
        self.plants = <Model*> reserve_structs(arena, count, sizeof(Model))
        for t in range(count):
            self.batch.carve(<Model*> nth_struct(self.plants, t, sizeof(Model), &stand_in), arena, &self.monitor)
        StaticJob.carve(self, arena)

    cdef void load_plants(self) noexcept nogil:
        cdef int t
        self.weights.load(&self.place, self.weight_row)
        for t in reversed(range(self.plant_count)):
            self.place.index[self.place.axes - 1] = t
            self.batch.load(&self.place, &self.plants[t])
            set_plant(&self.work, t, &self.plants[t], self.weight_row.data[t])

    cdef void solve_member(self) noexcept nogil:
        StaticJob.solve_member(self)
        scatter(&self.model.pattern, self.work.stabilizer.nearest, self.K)
        store(self.K, self.outputs[3])


cdef class HinfJob(RobustJob):
    """The least peak gain from w to z of the worst of the generalized plants P. The batch's costs guide the search."""
    cdef Hinf hinf
    cdef Tilt tilt
    cdef Operand P
    cdef int w, z

    def __init__(self, Batch batch, tuple shape, K0, options, is_base, weights, P, tilt):
        self.tilt = Tilt(tilt[0], tilt[1], tilt[2])
        self.P, self.work.hinf = generalized(batch, P, &self.w, &self.z), &self.hinf
        RobustJob.__init__(self, batch, shape, K0, options, is_base, weights, False)

    cdef void carve(self, Arena* arena) noexcept nogil:
        self.work.has_decay = True
        RobustJob.carve(self, arena)
        carve_hinf(&self.hinf, arena, &self.model, self.plant_count, self.w, self.z)

    cdef void solve_member(self) noexcept nogil:
        cdef int t
        for t in range(self.plant_count):
            self.place.index[self.place.axes - 1] = t
            self.P.load(&self.place, norm_of(&self.hinf, t).plant.P)
            load_channels(&self.model, &norm_of(&self.hinf, t).plant)
            norm_of(&self.hinf, t).plant.tilt = self.tilt
        RobustJob.solve_member(self)


cdef class FiniteJob(SolverJob):
    cdef Finite work

    def __init__(self, Batch batch, tuple shape, steps, K0, options):
        schedule = (steps, batch.m, batch.q)
        self.steps, self.K0 = steps, optional(K0, schedule)
        self.work.steps, self.work.planner.options = steps, options
        if self.suits_lockstep(batch, shape) and K0 is None and options["restarts"] < 0:
            if steps * batch.pattern.count <= LONGEST_IN_LOCKSTEP:
                self.use_pack(packs().FinitePack(options, steps))
        self.bind(batch, shape, (schedule, OUTCOME_SHAPE, self.history_shape(shape, options)))

    cdef void carve(self, Arena* arena) noexcept nogil:
        SolverJob.carve(self, arena)
        carve_finite(&self.work, arena, &self.model, self.history_rows)

    cdef bint prepare(self, Member* member) noexcept nogil:
        cdef Planner* planner = &self.work.planner
        planner.given = self.model
        floor_plants(planner, planner.options.floor)
        pose_constant(planner)
        set_floor(&planner.constant.design, planner.options.floor, True)
        member.given, member.floored = &self.model, &planner.floored
        member.steady = first_plant(&planner.constant.design.floored)
        return not (is_centralized(&self.model) or find_hidden_states(&self.model, self.work.steps, &self.work.hidden))

    cdef void solve_member(self) noexcept nogil:
        self.work.has_K0 = self.load_K0(self.work.K0)
        cdef Outcome outcome = solve_finite(&self.model, &self.work)
        self.report_optimum(outcome, self.work.plan.gains, self.work.plan.search.history)


cdef class ForwardJob(SolverJob):
    cdef Forward work
    cdef Operand Rbar, P0

    def __init__(self, Batch batch, tuple shape, steps, iterations, r_bar, P0, K0, literal):
        self.steps = self.work.steps = steps
        self.work.inner.iterations, self.work.inner.literal = iterations, literal
        self.work.inner.has_matrix_Rbar = not isinstance(r_bar, float)
        if self.work.inner.has_matrix_Rbar:
            self.Rbar = Operand(r_bar, (batch.pattern.count, batch.pattern.count))
        else:
            self.work.inner.r = r_bar
        self.P0, self.K0 = optional(P0, (batch.n, batch.n)), optional(K0, (batch.m, batch.q))
        if self.suits_lockstep(batch, shape) and not literal:
            self.use_pack(packs().ForwardPack(steps, iterations, r_bar))
        self.bind(batch, shape, ((steps, batch.m, batch.q), OUTCOME_SHAPE, (steps,)))

    cdef void carve(self, Arena* arena) noexcept nogil:
        SolverJob.carve(self, arena)
        carve_forward(&self.work, arena, &self.model)

    cdef bint prepare(self, Member* member) noexcept nogil:
        copy(self.model.terminal, self.work.P)
        if self.P0 is not None:
            self.P0.load(&self.place, self.work.P)
        if not self.load_K0(self.work.gain):
            set_zero(self.work.gain)
        if self.Rbar is not None:
            self.Rbar.load(&self.place, self.work.inner.Rbar)
        member.given, member.Rbar = &self.model, self.work.inner.Rbar
        member.P, member.gain = self.work.P, self.work.gain
        return True

    cdef void solve_member(self) noexcept nogil:
        cdef Member member
        cdef Outcome outcome
        self.prepare(&member)
        solve_forward(&self.model, &self.work, self.outputs[0], self.outputs[2], &outcome)
        if not has_gain(outcome.status):
            self.fill_nan(self.outputs[2], self.steps)
        self.report(outcome, self.steps)
