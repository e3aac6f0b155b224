"""The built-in starts: the centralized gain cut to the pattern in three ways, and zero.

Each is added only while no earlier one is good enough, and the cheapest is left evaluated in newton.current.
"""

from libc.math cimport INFINITY, NAN
from libc.stdint cimport uint64_t

from ..dense.algebra cimport negate
from ..dense.matrix cimport MEDIUM, SMALL, copy, row, set_identity, set_zero, take, take_from_lane
from ..dense.real cimport EVERY_PROBLEM, PROBLEMS, all_but, each, finite_in, holds, single, smaller, where
from ..equations.kronecker cimport System, fill_minus_bbar, set_XCt, set_Y
from ..equations.limits cimport meet_limits
from ..equations.loop cimport close_loop_at
from ..equations.model cimport slow_growth
from ..equations.preconditioner cimport hold_fixed, invert_Abar, precondition
from ..equations.spectrum cimport Growth, carve_spectrum, growth_in_spectrum
from ..equations.steady cimport Point, set_centralized_equation, solve_steady_moment
from ..equations.stein cimport MAX_SQUARES, Squares, square_until_small
from ..monitor cimport in_step, rarely
from ..scalars cimport exp, log
from .newton cimport accept_trial
from .objective cimport evaluate

# A cost within this factor of the centralized one leaves little for another start to gain.
cdef double NEARLY_CENTRALIZED = 1.05
# An unstable loop is slowed until its worst pole is this share of its size inside the edge, and so the slowest.
cdef double MARGIN = 0.1
# A loop that takes this many more squares than the centralized one decays a thousand times slower: no good start.
cdef int SLOWER_SQUARES = 10
# After this many squares, their growth tells the spectral radius to well within the margin.
cdef int LEAST_SQUARES = 5


cdef void carve_projections(Projections* projections, Arena* arena, const Model* model) noexcept nogil:
    projections.gains = take(arena, BUILT_IN_STARTS, model.pattern.count)
    carve_spectrum(&projections.spectrum, arena, model.n, model.monitor)


cdef void begin_projections(Projections* projections, const Model* model, Real bound) noexcept nogil:
    projections.count, projections.bound, projections.wanting = 0, bound, in_step(model.monitor)


cdef Mask is_nearly_centralized(const Projections* projections, Real cost) noexcept nogil:
    return holds(cost <= NEARLY_CENTRALIZED * projections.bound) & finite_in(NEARLY_CENTRALIZED * projections.bound)


cdef void add_start(const Objective* objective, Newton* newton, Projections* projections, Mask wanted) noexcept nogil:
    """newton.trial.free, for the problems for which it is `wanted`."""
    meet_limits(objective.plants, newton.trial.free)
    cdef Real cost = where(wanted, evaluate(objective, &newton.trial, &newton.derivatives), INFINITY)
    newton.trial.points.squares.most = each(MAX_SQUARES)  # `add_zero` lowers it for this evaluation alone
    cdef Mask cheaper = holds(cost < newton.current.cost) if projections.count else wanted
    copy(newton.trial.free, row(projections.gains, projections.count))
    projections.costs[projections.count] = cost
    if cheaper:
        accept_trial(objective, newton, all_but(cheaper) if projections.count else 0)
    projections.count += 1
    projections.wanting &= ~(finite_in(cost) if projections.any_will_do else is_nearly_centralized(projections, cost))
    projections.wanting &= in_step(objective.plants.monitor)


cdef void add_projection(
    const Objective* objective, const Model* model, Matrix X, Newton* newton, Projections* projections, Mask wanted
) noexcept nogil:
    """The gain that minimizes tr((K C - Kc)' Ups (K C - Kc) X), given Ups and M = -Ups Kc."""
    cdef System* system = &newton.derivatives.slopes.system
    set_XCt(model, X, system)
    set_Y(model, system)
    hold_fixed(model, &newton.preconditioner)
    if rarely(model.monitor, wanted & ~invert_Abar(&model.pattern, system, &newton.preconditioner, 0, EVERY_PROBLEM)):
        return
    fill_minus_bbar(&model.pattern, system, newton.r)
    negate(newton.r, newton.r)
    precondition(&model.pattern, &newton.preconditioner, 0, newton.r, newton.trial.free)
    add_start(objective, newton, projections, wanted)


cdef Real slowing_for(const Model* model, Matrix F, Squares* squares, Projections* projections, Mask wanted) noexcept nogil:
    """A margin more than the growth of an unstable F."""
    cdef const Real* norm2 = &squares.norm2[0]
    cdef int lane, last = squares.count - 1
    cdef Real slowing = each(NAN)
    cdef Growth growth
    # On a large plant eigenvalues take long, and |F^2k|^2 / |F^k|^2 is about radius^2k.
    cdef bint has_squares = not (model.continuous or model.has_bounds) and last >= LEAST_SQUARES
    if model.n > SMALL and has_squares and finite_in(norm2[last]):
        return each((1 + MARGIN) * exp(log(single(norm2[last] / norm2[last - 1])) / (<uint64_t> 1 << last)))
    for lane in range(PROBLEMS):
        if wanted >> lane & 1:
            take_from_lane(F, lane, projections.spectrum.matrix)
            growth = growth_in_spectrum(model, &projections.spectrum)
            slowing = where(1 << lane, growth.rate + MARGIN * growth.size, slowing)
    return slowing


cdef Mask solve_discounted_moment(const Model* model, Real slowing, Point* point, Mask wanted, Matrix X) noexcept nogil:
    """X for an unstable loop, slowed until it is stable. Spoils the point."""
    slow_growth(model, slowing, point.loop.F, point.loop.F)
    wanted &= square_until_small(point.loop.F, 0, &point.squares)
    if wanted:
        solve_steady_moment(model, point, X)
    return wanted


cdef void add_projections(
    const Objective* objective, const Model* model, Centralized* centralized, Newton* newton, Projections* projections
) noexcept nogil:
    """Once newton's X holds the moment of the centralized loop."""
    cdef System* system = &newton.derivatives.slopes.system
    cdef Matrix X = newton.derivatives.slopes.X
    cdef Mask unstable
    cdef Real slowing
    # The cut that adds least to the cost, to second order.
    set_centralized_equation(model, centralized.point.P, system)
    add_projection(objective, model, X, newton, projections, projections.wanting)
    # If that is unstable, the same cut with more weight on the states that it lets grow.
    unstable = projections.wanting & ~finite_in(projections.costs[0]) if projections.count else 0
    if unstable:
        close_loop_at(model, newton.current.free, &newton.trial.points.loop)
        slowing = slowing_for(model, newton.trial.points.loop.F, &newton.current.points.squares, projections, unstable)
        unstable = solve_discounted_moment(model, slowing, newton.trial.points, unstable, X)
    if unstable:
        set_centralized_equation(model, centralized.point.P, system)
        add_projection(objective, model, X, newton, projections, unstable)
    # The plain cut: for state feedback and X0 = I, the entries of Kc that the pattern allows.
    if projections.wanting:
        set_identity(system.Ups)
        negate(centralized.point.loop.K, system.E)
        add_projection(objective, model, model.X0, newton, projections, projections.wanting)


cdef void add_zero(const Objective* objective, Centralized* centralized, Newton* newton, Projections* projections) noexcept nogil:
    """Zero often leaves poles on the unit circle, which would take every square, and its memory, to rule out."""
    cdef int slower = SLOWER_SQUARES
    if not projections.wanting:
        return
    if objective.plants.n > MEDIUM and projections.count and finite_in(newton.current.cost):
        slower = 1  # it is then of use only if it is the cheapest
    if objective.count == 1 and finite_in(projections.bound):
        newton.trial.points.squares.most = smaller(centralized.point.squares.needed + slower, MAX_SQUARES)
    set_zero(newton.trial.free)
    add_start(objective, newton, projections, projections.wanting)
