"""The solvers in lockstep, with a member of a batch in each vector lane.

src/paste.py joins this file and the modules that it uses into one, which is compiled with `Real` as a vector. A pack
follows a solver only as far as the end of its first descent, and drops each member for which policy.pyx says that
the solver would go on.
The job solves those alone. The others get the very bits that they would alone.
"""

from libc.math cimport INFINITY

from ..dense.algebra cimport store_each
from ..dense.matrix cimport Arena, Matrix, copy, put_in_lane, row, take
from ..dense.real cimport PROBLEMS, Mask, Real, all_but, finite_in, in_lane
from ..equations.cost cimport Tally, carve_tally, cost_of_schedule
from ..equations.model cimport Model, carve_model, scatter
from ..equations.recheck cimport check_by_perturbing, is_worth_precision, unfirm
from ..equations.trust cimport Estimate, Perturbed, carve_perturbed, is_above
from ..monitor cimport in_step, rarely
from ..optimizer.newton cimport Newton, carve_newton, minimize
from ..optimizer.objective cimport Objective, first_plant
from ..options cimport Options, options_of_start
from ..outcome cimport SOLVED, Outcome
from ..schedule.forward cimport Forward, carve_forward, solve_forward
from ..schedule.lbfgs cimport Descent, carve_descent, minimize_schedule
from ..static.centralized cimport Centralized, carve_centralized
from ..static.policy cimport (
    EASY_DESCENT, EASY_SCHEDULE_DESCENT, Ending, is_easy_schedule, is_final_gain, is_sound_ending,
)
from ..static.projections cimport Projections, add_projections, add_zero, begin_projections, carve_projections
from ..terms.quadratic cimport Quadratic, carve_costs, quadratic_of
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
    carve_costs(&work.objective, arena, model, 1)
    carve_centralized(&work.centralized, arena, model)
    carve_projections(&work.projections, arena, model)
    carve_newton(&work.newton, arena, model, 1, 0, False)


cdef bint descend_first(const Model* model, FirstDescent* work, const Options* options, bint rough) noexcept nogil:
    """From the cheapest built-in start, for as long as an easy descent may take."""
    first_plant(&work.objective)[0], work.newton.random_state = model[0], 0
    begin_projections(&work.projections, model, rough)
    if not add_projections(&work.objective, model, &work.centralized, &work.newton, &work.projections):
        return False
    add_zero(&work.objective, &work.centralized, &work.newton, &work.projections)
    rarely(model.monitor, all_but(finite_in(work.newton.current.cost)))
    cdef long max_iter = min(options.max_iter, EASY_DESCENT + 1)
    return minimize(&work.objective, &work.newton, options.tol, max_iter, not rough) == SOLVED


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

    cdef Mask conclude(self, Mask is_final, Real cost, Real residual, Real iterations) noexcept nogil:
        cdef int lane
        for lane in range(PROBLEMS):
            self.outcomes[lane] = Outcome(
                SOLVED, in_lane(cost, lane), in_lane(residual, lane), <long> in_lane(iterations, lane), 1, INFINITY
            )
        return is_final & in_step(self.given.monitor)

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
        cdef Quadratic* term = quadratic_of(self.first.objective.terms)
        cdef Ending end
        self.given.monitor.in_step = self.members
        if not descend_first(&self.floored, &self.first, &self.options, False):
            return 0
        end.iterations, end.score = newton.iterations, newton.current.cost
        end.centralized_cost = self.first.projections.bound
        end.firming = unfirm(&self.given, self.has_firmed_weights, term.current, &term.slope.system)
        end.estimate = check_by_perturbing(&self.given, term.current, term.trial, &term.slope.system, &self.perturbed)
        rarely(self.given.monitor, is_worth_precision(term.current, end.estimate))
        self.store_gains(newton.current.free, outputs[0])
        cdef Mask is_final = is_final_gain(&self.given, &self.options, end)
        return self.conclude(is_final, end.estimate.cost, newton.residual, newton.iterations)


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
        cdef long max_iter = min(self.options.max_iter, EASY_SCHEDULE_DESCENT + 1)
        cdef Estimate estimate
        cdef int k
        self.given.monitor.in_step = self.members
        if not descend_first(&self.steady, &self.first, &rough, True):
            return 0
        for k in range(self.steps):
            copy(self.first.newton.current.free, row(descent.gains, k))
        if minimize_schedule(&self.floored, descent, self.options.tol, max_iter) != SOLVED:
            return 0
        estimate = cost_of_schedule(&self.given, descent.gains, self.steps, &descent.horizon.loop, &self.tally)
        rarely(self.given.monitor, is_above(&self.given, estimate.cost, descent.cost))
        cdef Mask is_final = is_easy_schedule(descent.iterations)
        is_final &= is_sound_ending(&self.options, descent.cost, estimate)
        self.store_gains(descent.gains, outputs[0])
        descent.iterations += self.first.newton.iterations
        return self.conclude(is_final, estimate.cost, descent.residual, descent.iterations)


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
