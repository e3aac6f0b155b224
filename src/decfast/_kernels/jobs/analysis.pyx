"""Jobs that examine a problem or a given gain. Where `steps` is 0 the gain is constant, and held for ever."""

from libc.math cimport INFINITY, NAN, isfinite
from libc.stdint cimport uint64_t

from ..dense.algebra cimport add_nt, gemm_nt, is_finite, mirror
from ..dense.matrix cimport Arena, Matrix, copy, store, take, top
from ..dense.semidefinite cimport is_singular
from ..equations.audit cimport Audit, audit_cost, carve_audit
from ..equations.cost cimport Tally, carve_tally, finish_tally, start_tally, tally_step
from ..equations.loop cimport advance_cost_to_go, advance_moment, carve_loop, close_loop, weigh_loop
from ..equations.model cimport Model
from ..equations.modes cimport Modes, carve_modes, close_at_random, find_fixed_modes, is_unstable
from ..equations.spectrum cimport Spectrum, carve_spectrum, spectral_radius
from ..equations.stage cimport plant_at
from ..equations.steady cimport (
    Point, Slope, carve_point, carve_slope, cost_of_loop, differentiate, in_steady_state, solve_steady_moment,
)
from ..equations.trust cimport Estimate, is_trusted, reported_cost
from ..monitor cimport interrupted
from ..static.bound cimport Bound, carve_bound, finite_bound, steady_bound
from ..static.centralized cimport Centralized
from ..static.riccati cimport Riccati, carve_riccati, solve_riccati
from .job cimport Batch, Job, Operand


cdef tuple per_step(count, rows, cols):
    return (count, rows, cols) if count else (rows, cols)


cdef class GainJob(Job):
    """A job on gains that need not follow the pattern."""
    cdef Operand K
    cdef int steps
    cdef Point point
    cdef Tally tally

    cdef void bind_gain(self, Batch batch, tuple shape, K, int steps, tuple output_shapes) except *:
        self.steps = steps
        self.K = Operand(K, per_step(steps, batch.m, batch.q))
        self.bind(batch, shape, output_shapes)

    cdef void carve(self, Arena* arena) noexcept nogil:
        carve_point(&self.point, arena, &self.model)
        carve_tally(&self.tally, arena, &self.model)

    cdef bint close_step(self, int k) noexcept nogil:
        """Close and weigh the loop of step k. False for the NaN gain of a failed member, or to stop."""
        self.K.load_step(&self.place, k, self.point.loop.K)
        close_loop(plant_at(&self.model, k), &self.point.loop)
        weigh_loop(plant_at(&self.model, k), &self.point.loop)
        return is_finite(self.point.loop.K) and not interrupted(&self.monitor)


cdef class CostJob(GainJob):
    """The cost, and its relative error where that is too large to pass in silence."""
    cdef Point spare
    cdef Audit audit

    def __init__(self, batch, shape, K, steps):
        self.bind_gain(batch, shape, K, steps, ((), ()))

    cdef void carve(self, Arena* arena) noexcept nogil:
        GainJob.carve(self, arena)
        if not self.steps:
            carve_point(&self.spare, arena, &self.model)
            carve_audit(&self.audit, arena, &self.model)

    cdef Estimate steady_cost(self) noexcept nogil:
        cdef Model steady = in_steady_state(&self.model)
        if not self.close_step(0):
            return Estimate(NAN, 0)
        cost_of_loop(&steady, &self.point, &self.tally.system)
        return audit_cost(&steady, &self.point, &self.spare, &self.tally.system, &self.audit)

    cdef Estimate schedule_cost(self) noexcept nogil:
        cdef int k
        start_tally(&self.model, &self.tally)
        for k in range(self.steps):
            if not self.close_step(k):
                return Estimate(NAN, 0)
            tally_step(&self.model, &self.point.loop, &self.tally)
        return finish_tally(&self.model, &self.tally)

    cdef void solve_member(self) noexcept nogil:
        cdef Estimate estimate = self.schedule_cost() if self.steps else self.steady_cost()
        self.outputs[0][0] = reported_cost(estimate)
        self.outputs[1][0] = 0 if is_trusted(estimate) else estimate.doubt


cdef class MomentsJob(CostJob):
    """P and X: steady, or for each k from 0 to `steps`."""

    def __init__(self, Batch batch, shape, K, steps):
        moments = per_step(steps and steps + 1, batch.n, batch.n)
        self.bind_gain(batch, shape, K, steps, (moments, moments))

    cdef bint write_steady(self) noexcept nogil:
        cdef Model steady = in_steady_state(&self.model)
        if not isfinite(self.steady_cost().cost):
            return False
        solve_steady_moment(&steady, &self.point, self.tally.given.noise)
        store(self.point.P, self.outputs[0])
        store(self.tally.given.noise, self.outputs[1])
        return True

    cdef bint write_schedule(self) noexcept nogil:
        cdef Matrix P = self.point.P, X = self.tally.given.noise
        cdef size_t size = <size_t> P.rows * P.cols
        cdef int k
        copy(self.model.terminal, P)
        store(P, self.outputs[0] + self.steps * size)
        for k in reversed(range(self.steps)):
            if not self.close_step(k):
                return False
            advance_cost_to_go(&self.point.loop, P, P)
            mirror(P)
            store(P, self.outputs[0] + k * size)
        copy(self.model.X0, X)
        store(X, self.outputs[1])
        for k in range(self.steps):
            if not self.close_step(k):
                return False
            advance_moment(plant_at(&self.model, k), &self.point.loop, X, X)
            mirror(X)
            store(X, self.outputs[1] + (k + 1) * size)
        return True

    cdef void solve_member(self) noexcept nogil:
        cdef size_t size = (<size_t> self.steps + 1) * self.model.n * self.model.n
        if not (self.write_schedule() if self.steps else self.write_steady()):
            self.fill_nan(self.outputs[0], size)
            self.fill_nan(self.outputs[1], size)


cdef class UncheckedCostJob(Job):
    """The cost of a constant gain, without the audit that a reported one gets."""
    cdef Operand K
    cdef Point point
    cdef Slope slope

    def __init__(self, Batch batch, shape, K, output_shapes=((),)):
        self.K = Operand(K, (batch.m, batch.q))
        self.bind(batch, shape, output_shapes)

    cdef void carve(self, Arena* arena) noexcept nogil:
        carve_point(&self.point, arena, &self.model)
        carve_slope(&self.slope, arena, &self.model)

    cdef double cost(self, const Model* steady) noexcept nogil:
        self.K.load(&self.place, self.point.loop.K)
        close_loop(steady, &self.point.loop)
        return cost_of_loop(steady, &self.point, &self.slope.system)

    cdef void solve_member(self) noexcept nogil:
        cdef Model steady = in_steady_state(&self.model)
        self.outputs[0][0] = self.cost(&steady)


cdef class SlopeJob(UncheckedCostJob):
    """Half of dJ/dK at every entry, free or not, and the two factors Ups and Y of Abar."""

    def __init__(self, Batch batch, shape, K):
        UncheckedCostJob.__init__(self, batch, shape, K, ((batch.m, batch.q), (batch.m, batch.m), (batch.q, batch.q)))

    cdef void solve_member(self) noexcept nogil:
        cdef Model steady = in_steady_state(&self.model)
        cdef size_t m = steady.m, q = steady.q
        if isfinite(self.cost(&steady)):
            differentiate(&steady, &self.point, &self.slope)
            store(self.slope.system.full, self.outputs[0])
            store(self.slope.system.Ups, self.outputs[1])
            store(self.slope.system.Y, self.outputs[2])
        else:
            self.fill_nan(self.outputs[0], m * q)
            self.fill_nan(self.outputs[1], m * m)
            self.fill_nan(self.outputs[2], q * q)


cdef class PolesJob(GainJob):
    """Their real parts above their imaginary parts."""
    cdef Spectrum spectrum

    def __init__(self, Batch batch, shape, K):
        self.bind_gain(batch, shape, K, 0, ((2, batch.n),))

    cdef void carve(self, Arena* arena) noexcept nogil:
        GainJob.carve(self, arena)
        carve_spectrum(&self.spectrum, arena, self.model.n, &self.monitor)

    cdef void solve_member(self) noexcept nogil:
        cdef int last = max(self.model.stage_count - 1, 0)
        if self.close_step(last) and spectral_radius(self.point.loop.F, &self.spectrum) >= 0:
            store(self.spectrum.values, self.outputs[0])
        else:
            self.fill_nan(self.outputs[0], 2 * self.model.n)


cdef class SimulationJob(GainJob):
    """x, u and y under given noise sequences w and v."""
    cdef Operand x0, w, v
    cdef Matrix x, next_x, u, y

    def __init__(self, Batch batch, shape, K, steps, x0, w, v):
        self.x0 = Operand(x0, (batch.n,))
        self.w, self.v = Operand(w, (steps, 1, batch.n)), Operand(v, (steps, 1, batch.q))
        self.bind_gain(batch, shape, K, steps, ((steps + 1, batch.n), (steps, batch.m), (steps, batch.q)))

    cdef void carve(self, Arena* arena) noexcept nogil:
        self.point.loop.K = take(arena, self.model.m, self.model.q)
        self.x = take(arena, 1, self.model.n)
        self.next_x = take(arena, 1, self.model.n)
        self.u = take(arena, 1, self.model.m)
        self.y = take(arena, 1, self.model.q)

    cdef void solve_member(self) noexcept nogil:
        cdef double* u_out = self.outputs[1]
        cdef double* y_out = self.outputs[2]
        cdef const Model* now
        cdef int k
        self.x0.load(&self.place, self.x)
        cdef double* x_out = store(self.x, self.outputs[0])
        for k in range(self.steps):
            if interrupted(&self.monitor):
                return
            self.K.load_step(&self.place, k, self.point.loop.K)
            self.v.load_step(&self.place, k, self.y)
            self.w.load_step(&self.place, k, self.next_x)
            now = plant_at(&self.model, k)
            # y = C x + v,  u = K y,  x <- A x + B u + w
            add_nt(self.y, self.x, now.C, self.y)
            gemm_nt(self.y, self.point.loop.K, self.u)
            add_nt(self.next_x, self.x, now.A, self.next_x)
            add_nt(self.next_x, self.u, now.B, self.x)
            x_out, u_out, y_out = store(self.x, x_out), store(self.u, u_out), store(self.y, y_out)


cdef class CentralizedJob(GainJob):
    """The least cost with the whole state in view. K is the start of last resort for a constant gain."""
    cdef Bound work

    def __init__(self, batch, shape, K, steps):
        self.bind_gain(batch, shape, K, steps, ((),))

    cdef void carve(self, Arena* arena) noexcept nogil:
        carve_loop(&self.point.loop, arena, &self.model)
        carve_bound(&self.work, arena, &self.model)

    cdef void solve_member(self) noexcept nogil:
        if self.steps:
            self.outputs[0][0] = finite_bound(&self.model, &self.work, self.steps)
        else:
            self.close_step(0)
            self.outputs[0][0] = steady_bound(&self.model, &self.work, self.point.loop.G)


cdef class RiccatiJob(Job):
    """The centralized gain, its P, and the relative doubt in its cost, which is infinite where there is no gain."""
    cdef Riccati work

    def __init__(self, Batch batch, shape):
        self.bind(batch, shape, ((batch.m, batch.n), (batch.n, batch.n), ()))

    cdef void carve(self, Arena* arena) noexcept nogil:
        carve_riccati(&self.work, arena, &self.model)

    cdef void solve_member(self) noexcept nogil:
        cdef Centralized* found = &self.work.centralized
        self.outputs[2][0] = solve_riccati(&self.model, &self.work).doubt
        store(found.point.loop.K, self.outputs[0])
        store(found.point.P, self.outputs[1])
        # In continuous time an input that costs nothing has no best gain.
        if not isfinite(found.point.cost) or (
            self.model.continuous and is_singular(self.model.R, found.Ups_scratch, found.Ups_factor)
        ):
            self.outputs[2][0] = INFINITY


cdef class FixedModesJob(Job):
    """Their number (NaN if it cannot be told), three rows that begin with their real parts, their imaginary parts and
    whether each is unstable, and a closed loop in which a small gain has moved the other modes away from them.
    """
    cdef Modes work

    def __init__(self, Batch batch, shape):
        self.bind(batch, shape, ((), (3, batch.n), (batch.n, batch.n)))

    cdef void carve(self, Arena* arena) noexcept nogil:
        carve_modes(&self.work, arena, &self.model)

    cdef void solve_member(self) noexcept nogil:
        cdef uint64_t state = 0
        self.outputs[0][0] = self.work.count if find_fixed_modes(&self.model, &self.work) else NAN
        cdef double* unstable = store(top(self.work.fixed, 2), self.outputs[1])
        cdef int i
        for i in range(self.model.n):
            unstable[i] = i < self.outputs[0][0] and is_unstable(&self.model, &self.work, i)
        close_at_random(&self.model, &self.work, 0.01, False, &state)
        store(self.work.loop.F, self.outputs[2])
