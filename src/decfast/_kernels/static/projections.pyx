"""The built-in starts: the centralized gain projected onto the pattern in three ways, and zero.

Each is added only while no earlier one is good enough, and the cheapest is left evaluated in newton.current.
"""

from libc.math cimport INFINITY, NAN
from libc.stdint cimport uint64_t

from ..dense.algebra cimport negate
from ..dense.matrix cimport carved_since, copy, row, set_identity, set_zero, take, take_from_lane
from ..dense.real cimport EVERY_PROBLEM, PROBLEMS, all_but, each, finite_in, holds, single, smaller, where
from ..equations.kronecker cimport carve_system, fill_minus_bbar, set_XCt, set_Y
from ..equations.limits cimport meet_limits
from ..equations.loop cimport close_loop_at
from ..equations.model cimport is_centralized, seeing_the_state, slow_growth
from ..equations.preconditioner cimport carve_steady_preconditioner, hold_fixed, invert_Abar, precondition
from ..equations.spectrum cimport Growth, carve_spectrum, growth_in_spectrum
from ..equations.steady cimport carve_point, set_centralized_equation, solve_steady_moment
from ..equations.stein cimport MAX_SQUARES, Squares, forget_squares, square_until_small
from ..monitor cimport in_step, rarely
from ..optimizer.newton cimport accept_trial
from ..optimizer.objective cimport evaluate, first_plant
from ..scalars cimport exp, log
from ..terms.quadratic cimport quadratic_of
from .centralized cimport find_centralized_gain

cdef enum:
    # Above this many states eigenvalues take long, and squares that take memory are worth sparing above the second.
    MOST_FOR_EIGENVALUES = 64
    MOST_FOR_SLOW_LOOPS = 300
    # A loop that takes this many more squares than the centralized one decays a thousand times slower: no good start.
    SLOWER_SQUARES = 10
    # After this many squares, their growth tells the spectral radius to well within the margin.
    LEAST_SQUARES = 5

# A cost within this factor of the centralized one leaves little for another start to gain.
cdef double NEARLY_CENTRALIZED = 1.05
# An unstable loop is slowed until its worst pole is this share of its size inside the edge, and so the slowest.
cdef double MARGIN = 0.1


cdef void carve_projections(Projections* work, Arena* arena, const Model* model) noexcept nogil:
    work.gains, work.bbar = take(arena, BUILT_IN_STARTS, model.pattern.count), take(arena, 1, model.pattern.count)
    cdef size_t used = arena.used, spare = arena.spare
    work.X = take(arena, model.n, model.n)
    carve_system(&work.system, arena, model)
    carve_steady_preconditioner(&work.preconditioner, arena, model)
    carve_point(&work.slowed, arena, model)
    carve_spectrum(&work.spectrum, arena, model.n, model.monitor)
    work.memory = carved_since(used, arena, model.n)
    arena.spare = spare + work.memory.doubles  # it is given back before a descent needs its own


cdef void begin_projections(Projections* work, const Model* model, bint any_will_do) noexcept nogil:
    work.count, work.bound, work.any_will_do, work.wanting = 0, each(INFINITY), any_will_do, in_step(model.monitor)


cdef bint starts_at_riccati(const Objective* objective, const Model* model) noexcept nogil:
    """There is then nothing to project. The Riccati equation needs no X, so it is surer on an ill-conditioned plant."""
    return objective.count == 1 and is_centralized(model) and not model.controller_states


cdef Mask is_nearly_centralized(const Projections* work, Real cost) noexcept nogil:
    return holds(cost <= NEARLY_CENTRALIZED * work.bound) & finite_in(NEARLY_CENTRALIZED * work.bound)


cdef void add_start(const Objective* objective, Newton* newton, Projections* work, Mask wanted) noexcept nogil:
    """newton.trial.free, for the problems for which it is `wanted`."""
    meet_limits(first_plant(objective), newton.trial.free)
    cdef Real cost = where(wanted, evaluate(objective, &newton.trial), INFINITY)
    quadratic_of(objective.terms).trial.squares.most = each(MAX_SQUARES)  # `add_zero` lowers it for one evaluation
    cdef Mask cheaper = holds(cost < newton.current.cost) if work.count else wanted
    copy(newton.trial.free, row(work.gains, work.count))
    work.costs[work.count] = cost
    if cheaper:
        accept_trial(objective, newton, all_but(cheaper) if work.count else 0)
    work.count += 1
    work.wanting &= ~(finite_in(cost) if work.any_will_do else is_nearly_centralized(work, cost))
    work.wanting &= in_step(first_plant(objective).monitor)


cdef void add_projection(
    const Objective* objective, const Model* model, Matrix X, Newton* newton, Projections* work, Mask wanted
) noexcept nogil:
    """The gain that minimizes tr((K C - Kc)' Ups (K C - Kc) X), given Ups and M = -Ups Kc."""
    cdef System* system = &work.system
    set_XCt(model, X, system)
    set_Y(model, system)
    hold_fixed(model, &work.preconditioner)
    cdef Mask inverted = invert_Abar(&model.pattern, system.Ups, system.Y, &work.preconditioner, 0, EVERY_PROBLEM)
    if rarely(model.monitor, wanted & ~inverted):
        return
    fill_minus_bbar(&model.pattern, system, work.bbar)
    negate(work.bbar, work.bbar)
    precondition(&model.pattern, &work.preconditioner, 0, work.bbar, newton.trial.free)
    add_start(objective, newton, work, wanted)


cdef Real slowing_for(const Model* model, const Squares* squares, Projections* work, Mask wanted) noexcept nogil:
    """A margin more than the growth of the unstable work.slowed, which has these squares."""
    cdef const Real* norm2 = &squares.norm2[0]
    cdef int lane, last = squares.count - 1
    cdef Real slowing = each(NAN)
    cdef Growth growth
    # |F^2k|^2 / |F^k|^2 is about radius^2k.
    cdef bint has_squares = not (model.continuous or model.has_bounds) and last >= LEAST_SQUARES
    if model.n > MOST_FOR_EIGENVALUES and has_squares and finite_in(norm2[last]):
        return each((1 + MARGIN) * exp(log(single(norm2[last] / norm2[last - 1])) / (<uint64_t> 1 << last)))
    for lane in range(PROBLEMS):
        if wanted >> lane & 1:
            take_from_lane(work.slowed.loop.F, lane, work.spectrum.matrix)
            growth = growth_in_spectrum(model, &work.spectrum)
            slowing = where(1 << lane, growth.rate + MARGIN * growth.size, slowing)
    return slowing


cdef Mask solve_slowed_moment(
    const Objective* objective, const Model* model, Matrix free, Projections* work, Mask wanted
) noexcept nogil:
    """work.slowed.P <- X for the objective's current loop, which is unstable, slowed until it is stable."""
    cdef Point* point = &work.slowed
    close_loop_at(model, free, &point.loop)
    cdef Real slowing = slowing_for(model, &quadratic_of(objective.terms).current.squares, work, wanted)
    slow_growth(model, slowing, point.loop.F, point.loop.F)
    wanted &= square_until_small(point.loop.F, &point.squares)
    if wanted:
        solve_steady_moment(model, point, point.P)
    forget_squares(&point.squares, 0)
    return wanted


cdef bint add_projections(
    const Objective* objective, const Model* model, Centralized* centralized, Newton* newton, Projections* work
) noexcept nogil:
    """False if there is no centralized gain. None is added where it would leave controllers' states idle."""
    cdef Model central = seeing_the_state(model)
    if not (find_centralized_gain(model, True, centralized) and in_step(model.monitor)):
        return False
    if objective.count == 1:
        work.bound = centralized.point.cost
    solve_steady_moment(&central, &centralized.point, work.X)
    forget_squares(&centralized.point.squares, 0)
    if model.controller_states:
        return True
    # The projection that adds least to the cost, to second order.
    work.wanting &= in_step(model.monitor)
    set_centralized_equation(model, centralized.point.P, &work.system)
    add_projection(objective, model, work.X, newton, work, work.wanting)
    # If that is unstable, the same with more weight on the states that it lets grow.
    cdef Mask unstable = work.wanting & ~finite_in(work.costs[0]) if work.count else 0
    if unstable:
        unstable = solve_slowed_moment(objective, model, newton.current.free, work, unstable)
    if unstable:
        add_projection(objective, model, work.slowed.P, newton, work, unstable)
    # The plain one: for state feedback and X0 = I, the entries of Kc that the pattern allows.
    if work.wanting:
        set_identity(work.system.Ups)
        negate(centralized.point.loop.K, work.system.E)
        add_projection(objective, model, model.X0, newton, work, work.wanting)
    return True


cdef void add_zero(
    const Objective* objective, Centralized* centralized, Newton* newton, Projections* work
) noexcept nogil:
    """Zero often leaves poles on the unit circle, which would take every square, and its memory, to rule out."""
    cdef int slower = SLOWER_SQUARES
    if not work.wanting:
        return
    if first_plant(objective).n > MOST_FOR_SLOW_LOOPS and work.count and finite_in(newton.current.cost):
        slower = 1  # it is then of use only if it is the cheapest
    if objective.count == 1 and finite_in(work.bound):
        quadratic_of(objective.terms).trial.squares.most = smaller(
            centralized.point.squares.needed + slower, MAX_SQUARES
        )
    set_zero(newton.trial.free)
    add_start(objective, newton, work, work.wanting)
