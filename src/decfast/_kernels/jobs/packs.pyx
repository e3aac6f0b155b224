"""The solvers in lockstep, with a member of a batch in each vector lane.

src/paste.py joins this file and the modules that it uses into one, which is compiled with `Real` as a vector. A pack
follows a solver only through its first descent and its rivals, and drops each member for which the solver would go on.
The job solves those alone. The others get the very bits that they would alone.
"""

from libc.math cimport INFINITY

from ..dense.algebra cimport store_each
from ..dense.matrix cimport Arena, Matrix, copy, put_in_lane, reserve_structs, row, take
from ..dense.real cimport EVERY_PROBLEM, PROBLEMS, Mask, Real, all_but, each, finite_in, in_lane, larger
from ..equations.cost cimport Tally, carve_tally, cost_of_schedule
from ..equations.limits cimport meet_limits
from ..equations.model cimport Model, carve_model, gather, scatter_result
from ..equations.recheck cimport check_by_perturbing, is_worth_precision, unfirm
from ..equations.trust cimport Estimate, Perturbed, carve_perturbed, is_above, is_better
from ..monitor cimport in_step, rarely
from ..optimizer.newton cimport Newton, carve_newton, minimize, stand_at
from ..optimizer.objective cimport Objective, first_plant
from ..optimizer.term cimport Term
from ..options cimport Options, options_of_start
from ..outcome cimport SOLVED, Outcome
from ..schedule.forward cimport Forward, carve_forward, solve_forward
from ..schedule.lbfgs cimport Descent, carve_descent, minimize_schedule
from ..static.centralized cimport (
    Centralized, carve_centralized, find_centralized_gain, needs_more_digits, refine_centralized_gain,
)
from ..static.policy cimport (
    EASY_DESCENT, EASY_SCHEDULE_DESCENT, Ending, is_easy_schedule, is_excited_lqr, is_far_better, is_final_gain,
    is_sound_ending, needs_no_polish,
)
from ..static.projections cimport (
    Projections, add_projections, add_start, add_zero, begin_projections, carve_projections, starts_at_riccati,
)
from ..static.rivals cimport Rivals, try_rivals
from ..static.stand_in cimport StandIn, carve_stand_in, plant_to_start_from
from ..terms.quadratic cimport Quadratic, carve_costs, quadratic_of, weight_in_search
from .pack cimport Member, Pack


cdef struct FirstDescent:
    # Toward a constant gain.
    Objective objective
    StandIn stand_in
    Centralized centralized
    Matrix K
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


cdef void carve_first_descent(FirstDescent* work, Arena* arena, const Model* model, int plants) noexcept nogil:
    carve_costs(&work.objective, arena, model, plants)
    carve_stand_in(&work.stand_in, arena, model, plants)
    carve_centralized(&work.centralized, arena, model)
    carve_projections(&work.projections, arena, model)
    carve_newton(&work.newton, arena, model, plants, 0, False)
    work.K = take(arena, model.m, model.q)


cdef bint stand_at_best_start(FirstDescent* work, bint rough) noexcept nogil:
    """The cheapest of those that are built in, as starts.pyx finds it."""
    cdef Objective* objective = &work.objective
    cdef Projections* projections = &work.projections
    cdef Estimate least
    begin_projections(projections, first_plant(objective), rough)
    cdef Model model = plant_to_start_from(objective, &work.centralized, projections, &work.stand_in)
    if starts_at_riccati(objective, &model):
        find_centralized_gain(&model, False, &work.centralized)
        least = refine_centralized_gain(&model, &work.centralized, work.K)
        rarely(model.monitor, needs_more_digits(least))
        projections.bound = least.cost
        gather(&model.pattern, work.K, work.newton.trial.free)
        add_start(objective, &work.newton, projections, projections.wanting)
    elif not add_projections(objective, &model, &work.centralized, &work.newton, projections):
        return False
    add_zero(objective, &work.centralized, &work.newton, projections)
    return True


cdef bint descend_first(FirstDescent* work, const Options* options, bint rough) noexcept nogil:
    """From newton.current, for as long as an easy descent may take."""
    cdef long max_iter = min(options.max_iter, EASY_DESCENT + 1)
    work.objective.is_lqr, work.newton.random_state = is_excited_lqr(&work.objective, options), 0
    rarely(first_plant(&work.objective).monitor, all_but(finite_in(work.newton.current.cost)))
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
    put_in_lane(alone.X0, lane, packed.X0)
    return True


cdef void put_horizon(const Model* alone, int lane, Model* packed) noexcept nogil:
    """What only a schedule reads."""
    put_in_lane(alone.terminal, lane, packed.terminal)
    put_in_lane(alone.W, lane, packed.W)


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
    if alone.has_bounds:
        put_in_lane(alone.low, lane, packed.low)
        put_in_lane(alone.high, lane, packed.high)
    return put_weights(alone, lane, is_first, packed)


cdef class SearchPack(Pack):
    cdef Options options
    cdef int plants
    cdef Model* given
    cdef FirstDescent first

    def __init__(self, options, plants):
        self.lanes, self.options, self.plants = PROBLEMS, options, plants

    cdef void carve(self, Arena* arena, const Model* model) noexcept nogil:
        """The plants of the first descent are the given ones, with weights of their own."""
        cdef Model given, floored
        cdef int t
        self.given = <Model*> reserve_structs(arena, self.plants, sizeof(Model))
        carve_first_descent(&self.first, arena, model, self.plants)
        for t in range(self.plants):
            carve_like(&given, arena, model)
            carve_weights(&floored, arena, &given)
            if self.given != NULL:
                self.given[t], self.first.objective.terms[t].plant[0] = given, floored

    cdef Mask conclude(self, Mask is_final, Real cost, Real residual, Real iterations, Real starts) noexcept nogil:
        cdef int lane
        for lane in range(PROBLEMS):
            self.outcomes[lane] = Outcome(
                SOLVED, in_lane(cost, lane), in_lane(residual, lane), <long> in_lane(iterations, lane),
                <long> in_lane(starts, lane), INFINITY,
            )
        return is_final & in_step(self.given.monitor)

    cdef void store_gains(self, Matrix gains, double* out) noexcept nogil:
        cdef size_t size = <size_t> self.first.K.rows * self.first.K.cols, steps = gains.rows
        cdef int k
        for k in range(gains.rows):
            scatter_result(&self.given.pattern, row(gains, k), self.first.K)
            store_each(in_step(self.given.monitor), self.first.K, out + k * size, steps * size)


cdef class StaticPack(SearchPack):
    cdef Perturbed perturbed
    cdef bint has_firmed_weights, has_K0
    cdef Matrix gain  # K0, or else the end of the first descent
    cdef const double* weights

    def __init__(self, options, plants, has_K0):
        SearchPack.__init__(self, options, plants)
        self.has_K0 = has_K0

    cdef void carve(self, Arena* arena, const Model* model) noexcept nogil:
        SearchPack.carve(self, arena, model)
        carve_perturbed(&self.perturbed, arena, model)
        self.gain = take(arena, 1, model.pattern.count)

    cdef void put(self, int lane, const Member* member) noexcept nogil:
        cdef bint is_first = not self.members
        cdef Term* term
        cdef int t
        for t in range(self.plants):
            term = &self.first.objective.terms[t]
            term.weight = weight_in_search(member.weights[t])
            if special_case(&member.given[t]) != special_case(member.given):
                return
            if not put_model(&member.given[t], lane, is_first, &self.given[t]):
                return
            if not put_weights(&member.steady[t], lane, is_first, term.plant):
                return
        if self.has_K0:
            put_in_lane(member.gain, lane, self.gain)
        self.has_firmed_weights = member.has_firmed_weights or (self.has_firmed_weights and not is_first)
        self.weights = member.weights
        self.members |= 1 << lane

    cdef void stand_at_K0(self) noexcept nogil:
        copy(self.gain, self.first.newton.current.free)
        meet_limits(self.given, self.first.newton.current.free)
        stand_at(&self.first.objective, &self.first.newton)

    cdef Estimate cost_as_given(self, bint audited, Real* firming) noexcept nogil:
        """As in design.pyx, but what needs more digits is dropped."""
        cdef Estimate own, total = Estimate(each(0), each(0))
        cdef Quadratic* term
        cdef int t
        firming[0] = each(0)
        for t in range(self.plants):
            term = quadratic_of(&self.first.objective.terms[t])
            firming[0] = larger(
                firming[0], unfirm(&self.given[t], self.has_firmed_weights, term.current, &term.slope.system)
            )
            own = Estimate(term.current.cost, each(0))
            if audited:
                own = check_by_perturbing(&self.given[t], term.current, term.trial, &term.slope.system, &self.perturbed)
                rarely(self.given.monitor, is_worth_precision(term.current, own) | all_but(finite_in(own.cost)))
            total = Estimate(total.cost + self.weights[t] * own.cost, larger(total.doubt, own.doubt))
        return total

    cdef Mask solve(self, double** outputs) noexcept nogil:
        cdef Newton* newton = &self.first.newton
        cdef Rivals rivals = Rivals(EVERY_PROBLEM, each(0), each(0))
        cdef Mask is_final
        cdef Real K0_cost = each(0)
        cdef Ending end
        self.given.monitor.in_step = self.members
        if self.has_K0:
            self.stand_at_K0()
            K0_cost = self.cost_as_given(False, &end.firming).cost
            if self.has_firmed_weights:  # P is now that of the weights as given
                self.stand_at_K0()
        elif not stand_at_best_start(&self.first, False):
            return 0
        if not descend_first(&self.first, &self.options, False):
            return 0
        end.iterations, end.score = newton.iterations, newton.current.cost
        cdef Real residual = newton.residual
        end.estimate = self.cost_as_given(True, &end.firming)
        self.store_gains(newton.current.free, outputs[0])
        if self.has_K0:
            is_final = needs_no_polish(self.given, &self.options, end)
            if is_final & ~is_far_better(self.given, end.estimate, K0_cost):
                self.stand_at_K0()
                is_final &= ~is_better(self.cost_as_given(True, &end.firming), end.estimate)
        else:
            end.centralized_cost = self.first.projections.bound
            copy(newton.current.free, self.gain)
            is_final = is_final_gain(self.given, &self.options, self.gain, end)
            rivals = try_rivals(
                &self.first.objective, &self.first.projections, &self.options, self.gain, end, is_final, newton
            )
        end.iterations += rivals.iterations
        is_final &= rivals.is_confirmed
        return self.conclude(is_final, end.estimate.cost, residual, end.iterations, 1 + rivals.starts)


cdef class FinitePack(SearchPack):
    cdef int steps
    cdef Model floored
    cdef Descent descent
    cdef Tally tally

    def __init__(self, options, steps):
        SearchPack.__init__(self, options, 1)
        self.steps = steps

    cdef void carve(self, Arena* arena, const Model* model) noexcept nogil:
        SearchPack.carve(self, arena, model)
        carve_weights(&self.floored, arena, model if self.given == NULL else self.given)
        carve_descent(&self.descent, arena, model, self.steps, 0)
        carve_tally(&self.tally, arena, model)

    cdef void put(self, int lane, const Member* member) noexcept nogil:
        cdef bint is_first = not self.members
        self.members |= (
            put_model(member.given, lane, is_first, self.given)
            and put_weights(member.floored, lane, is_first, &self.floored)
            and put_weights(member.steady, lane, is_first, first_plant(&self.first.objective))
        ) << lane
        put_horizon(member.given, lane, self.given)
        put_horizon(member.floored, lane, &self.floored)

    cdef Mask solve(self, double** outputs) noexcept nogil:
        cdef Options rough = options_of_start(&self.options)
        cdef Descent* descent = &self.descent
        cdef long max_iter = min(self.options.max_iter, EASY_SCHEDULE_DESCENT + 1)
        cdef Estimate estimate
        cdef int k
        self.given.monitor.in_step = self.members
        if not (stand_at_best_start(&self.first, True) and descend_first(&self.first, &rough, True)):
            return 0
        for k in range(self.steps):
            copy(self.first.newton.current.free, row(descent.gains, k))
        if minimize_schedule(&self.floored, descent, self.options.tol, max_iter) != SOLVED:
            return 0
        estimate = cost_of_schedule(self.given, descent.gains, self.steps, &descent.horizon.loop, &self.tally)
        rarely(self.given.monitor, is_above(self.given, estimate.cost, descent.cost))
        cdef Mask is_final = is_easy_schedule(descent.iterations)
        is_final &= is_sound_ending(&self.options, descent.cost, estimate)
        self.store_gains(descent.gains, outputs[0])
        descent.iterations += self.first.newton.iterations
        return self.conclude(is_final, estimate.cost, descent.residual, descent.iterations, each(1))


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
        put_horizon(member.given, lane, &self.given)
        put_in_lane(member.P, lane, self.work.P)
        put_in_lane(member.gain, lane, self.work.gain)
        if self.work.inner.has_matrix_Rbar:
            put_in_lane(member.Rbar, lane, self.work.inner.Rbar)

    cdef Mask solve(self, double** outputs) noexcept nogil:
        self.given.monitor.in_step = self.members
        solve_forward(&self.given, &self.work, outputs[0], outputs[2], self.outcomes)
        return in_step(self.given.monitor)
