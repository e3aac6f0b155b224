"""The solvers in lockstep, with a member of a batch in each vector lane.

src/paste.py joins this file and the modules that it uses into one, which is compiled with `Real` as a vector. A pack
follows a solver only as far as the end of its first descent, and drops each member for which the solver would go on.
The job solves those alone. The others get the very bits that they would alone.
"""

from libc.math cimport INFINITY

from ..dense.algebra cimport store_each
from ..dense.matrix cimport Arena, Matrix, copy, put_in_lane, row, take
from ..dense.real cimport PROBLEMS, Mask, Real, all_but, finite_in, holds, in_lane
from ..equations.cost cimport Tally, carve_tally, cost_of_schedule
from ..equations.floor cimport lighter_floor
from ..equations.kronecker cimport System
from ..equations.model cimport Model, carve_model, scatter, seeing_the_state
from ..equations.recheck cimport check_by_perturbing, is_worth_precision, unfirm
from ..equations.steady cimport Point, solve_steady_moment
from ..equations.trust cimport Estimate, Perturbed, carve_perturbed, is_above, is_trusted
from ..monitor cimport Monitor, in_step, rarely
from ..options cimport Options, options_of_start
from ..outcome cimport SOLVED, Outcome
from ..schedule.forward cimport Forward, carve_forward, solve_forward
from ..schedule.lbfgs cimport EASY_ITERATIONS, Descent, carve_descent, minimize_schedule
from ..static.centralized cimport Centralized, carve_centralized, find_centralized_gain
from ..static.projections cimport Projections, add_projections, add_zero, begin_projections, carve_projections
from ..static.newton cimport Newton, carve_newton, minimize
from ..static.objective cimport Objective, carve_objective
from ..static.policy cimport EASY_DESCENT, is_biased, is_easy, is_magnified
from .pack cimport Member, Pack


cdef struct FirstDescent:
    # Toward a constant gain.
    Objective objective
    Centralized centralized
    Projections projections
    Newton newton


cdef void carve_like(Model* packed, Arena* arena, const Model* model) noexcept nogil:
    packed[0] = model[0]
    carve_model(packed, arena)


cdef void carve_weights(Model* floored, Arena* arena, const Model* packed) noexcept nogil:
    """A copy with its own weights and covariances, which are all that a floor changes."""
    cdef int n = packed.n
    floored[0] = packed[0]
    floored.Q, floored.R, floored.terminal = take(arena, n, n), take(arena, packed.m, packed.m), take(arena, n, n)
    floored.X0, floored.W = take(arena, n, n), take(arena, n, n)


cdef void carve_first_descent(FirstDescent* work, Arena* arena, const Model* model) noexcept nogil:
    carve_objective(&work.objective, arena, 1)
    carve_centralized(&work.centralized, arena, model)
    carve_projections(&work.projections, arena, model)
    carve_newton(&work.newton, arena, model, 1, 0)


cdef bint descend_from_cheapest_cut(
    const Model* model, FirstDescent* work, double tol, long max_iter, bint rough
) noexcept nogil:
    cdef Model central = seeing_the_state(model)
    cdef Newton* newton = &work.newton
    work.objective.plants[0], work.objective.weights[0] = model[0], 1
    work.projections.any_will_do, newton.random_state = rough, 0
    find_centralized_gain(model, &work.centralized)
    if not in_step(model.monitor):
        return False
    begin_projections(&work.projections, model, work.centralized.point.cost)
    solve_steady_moment(&central, &work.centralized.point, newton.derivatives.slopes.X)
    add_projections(&work.objective, model, &work.centralized, newton, &work.projections)
    add_zero(&work.objective, &work.centralized, newton, &work.projections)
    rarely(model.monitor, all_but(finite_in(newton.current.cost)))
    return minimize(&work.objective, newton, tol, max_iter, not rough) == SOLVED


cdef inline int special_case(const Model* model) noexcept nogil:
    return model.has_C | model.has_S << 1 | model.has_V << 2 | model.has_W << 3


cdef bint put_weights(const Model* alone, int lane, bint is_first, Model* packed) noexcept nogil:
    """False for a member that is another special case than the first, or has another discount."""
    if is_first:
        packed.has_C, packed.has_S, packed.has_V, packed.has_W = alone.has_C, alone.has_S, alone.has_V, alone.has_W
        packed.has_x0, packed.discount = alone.has_x0, alone.discount
    elif special_case(alone) != special_case(packed) or alone.discount != packed.discount:
        return False
    put_in_lane(alone.Q, lane, packed.Q)
    put_in_lane(alone.R, lane, packed.R)
    put_in_lane(alone.terminal, lane, packed.terminal)
    put_in_lane(alone.X0, lane, packed.X0)
    put_in_lane(alone.W, lane, packed.W)
    return True


cdef bint put_model(const Model* alone, int lane, bint is_first, Model* packed) noexcept nogil:
    put_in_lane(alone.A, lane, packed.A)
    put_in_lane(alone.B, lane, packed.B)
    put_in_lane(alone.C, lane, packed.C)
    put_in_lane(alone.St, lane, packed.St)
    put_in_lane(alone.V, lane, packed.V)
    if alone.has_C:
        put_in_lane(alone.Ct, lane, packed.Ct)
    if alone.has_x0:
        put_in_lane(alone.x0, lane, packed.x0)
    return put_weights(alone, lane, is_first, packed)


cdef class SearchPack(Pack):
    cdef Options options
    cdef Model given, floored
    cdef Matrix K
    cdef FirstDescent first

    def __init__(self, options):
        self.lanes, self.options = PROBLEMS, options

    cdef void carve(self, Arena* arena, const Model* model) noexcept nogil:
        carve_like(&self.given, arena, model)
        carve_weights(&self.floored, arena, &self.given)
        carve_first_descent(&self.first, arena, model)
        self.K = take(arena, model.m, model.q)

    cdef bint put_models(self, int lane, const Member* member) noexcept nogil:
        cdef bint is_first = not self.members
        if not put_model(member.given, lane, is_first, &self.given):
            return False
        return put_weights(member.floored, lane, is_first, &self.floored)

    cdef Mask conclude(self, Real score, Estimate estimate, Real residual, Real iterations) noexcept nogil:
        """Drop the members whose cost is in doubt or whose floor is heavy. `score` has the floor."""
        cdef Monitor* monitor = self.given.monitor
        cdef double cost, floor = self.options.floor
        cdef int lane
        rarely(monitor, all_but(is_trusted(estimate)))
        for lane in range(PROBLEMS):
            cost = in_lane(estimate.cost, lane)
            rarely(monitor, (lighter_floor(floor, floor, in_lane(score, lane), cost) < floor) << lane)
            self.outcomes[lane] = Outcome(
                SOLVED, cost, in_lane(residual, lane), <long> in_lane(iterations, lane), 1, INFINITY
            )
        return in_step(monitor)

    cdef void store_gains(self, Matrix gains, double* out) noexcept nogil:
        cdef size_t size = <size_t> self.K.rows * self.K.cols, steps = gains.rows
        cdef int k
        for k in range(gains.rows):
            scatter(&self.given.pattern, row(gains, k), self.K)
            store_each(in_step(self.given.monitor), self.K, out + k * size, steps * size)


cdef class StaticPack(SearchPack):
    cdef Perturbed perturbed
    cdef bint has_firmed_weights

    cdef void carve(self, Arena* arena, const Model* model) noexcept nogil:
        SearchPack.carve(self, arena, model)
        carve_perturbed(&self.perturbed, arena, model)

    cdef void put(self, int lane, const Member* member) noexcept nogil:
        cdef const Model* floored = member.floored
        cdef bint is_firmed = member.given.Q.data != floored.Q.data or member.given.R.data != floored.R.data
        self.has_firmed_weights = is_firmed or (self.members and self.has_firmed_weights)
        self.members |= self.put_models(lane, member) << lane

    cdef Mask solve(self, double** outputs) noexcept nogil:
        cdef Newton* newton = &self.first.newton
        cdef long max_iter = min(self.options.max_iter, EASY_DESCENT + 1)
        self.given.monitor.in_step = self.members
        if not descend_from_cheapest_cut(&self.floored, &self.first, self.options.tol, max_iter, False):
            return 0
        cdef Point* point = newton.current.points
        cdef System* system = &newton.derivatives.slopes.system
        rarely(self.given.monitor, is_biased(unfirm(&self.given, self.has_firmed_weights, point, system)))
        cdef Estimate estimate = check_by_perturbing(&self.given, point, newton.trial.points, system, &self.perturbed)
        rarely(self.given.monitor, is_worth_precision(point, estimate))
        rarely(self.given.monitor, all_but(is_easy(newton.iterations, newton.current.cost, self.first.projections.bound)))
        if self.given.continuous:
            rarely(self.given.monitor, is_magnified(newton.current.cost, estimate.cost, self.options.floor))
        self.store_gains(newton.current.free, outputs[0])
        return self.conclude(newton.current.cost, estimate, newton.residual, newton.iterations)


cdef class FinitePack(SearchPack):
    cdef int steps
    cdef Model steady
    cdef Descent descent
    cdef Tally tally

    def __init__(self, options, steps):
        SearchPack.__init__(self, options)
        self.steps = steps

    cdef void carve(self, Arena* arena, const Model* model) noexcept nogil:
        SearchPack.carve(self, arena, model)
        carve_weights(&self.steady, arena, &self.given)
        carve_descent(&self.descent, arena, model, self.steps, 0)
        carve_tally(&self.tally, arena, model)

    cdef void put(self, int lane, const Member* member) noexcept nogil:
        if self.put_models(lane, member) and put_weights(member.steady, lane, not self.members, &self.steady):
            self.members |= 1 << lane

    cdef Mask solve(self, double** outputs) noexcept nogil:
        cdef Options rough = options_of_start(&self.options)
        cdef Descent* descent = &self.descent
        cdef long max_iter = min(self.options.max_iter, EASY_ITERATIONS + 1)
        cdef Estimate estimate
        cdef int k
        self.given.monitor.in_step = self.members
        if not descend_from_cheapest_cut(&self.steady, &self.first, rough.tol, EASY_DESCENT, True):
            return 0
        for k in range(self.steps):
            copy(self.first.newton.current.free, row(descent.gains, k))
        if minimize_schedule(&self.floored, descent, self.options.tol, max_iter) != SOLVED:
            return 0
        estimate = cost_of_schedule(&self.given, descent.gains, self.steps, &descent.horizon.loop, &self.tally)
        rarely(self.given.monitor, is_above(&self.given, estimate.cost, descent.cost))
        rarely(self.given.monitor, holds(descent.iterations > <double> EASY_ITERATIONS))
        self.store_gains(descent.gains, outputs[0])
        descent.iterations += self.first.newton.iterations
        return self.conclude(descent.cost, estimate, descent.residual, descent.iterations)


cdef class ForwardPack(Pack):
    cdef Model given
    cdef Forward work

    def __init__(self, steps, iterations, r_bar):
        self.lanes, self.work.steps = PROBLEMS, steps
        self.work.inner.iterations, self.work.inner.has_matrix_Rbar = iterations, not isinstance(r_bar, float)
        if not self.work.inner.has_matrix_Rbar:
            self.work.inner.r = r_bar

    cdef void carve(self, Arena* arena, const Model* model) noexcept nogil:
        carve_like(&self.given, arena, model)
        carve_forward(&self.work, arena, model)

    cdef void put(self, int lane, const Member* member) noexcept nogil:
        self.members |= put_model(member.given, lane, not self.members, &self.given) << lane
        put_in_lane(member.P, lane, self.work.P)
        put_in_lane(member.gain, lane, self.work.gain)
        if self.work.inner.has_matrix_Rbar:
            put_in_lane(member.Rbar, lane, self.work.inner.Rbar)

    cdef Mask solve(self, double** outputs) noexcept nogil:
        self.given.monitor.in_step = self.members
        solve_forward(&self.given, &self.work, outputs[0], outputs[2], self.outcomes)
        return in_step(self.given.monitor)
