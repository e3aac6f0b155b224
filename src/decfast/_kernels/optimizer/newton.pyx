"""Trust-region Newton-CG on an objective, with its metric Abar as preconditioner and norm.

An entry on a bound is held there while the gradient or the step pushes it outward, and a step is cut off at the bounds.
In lockstep, a problem that is no longer `going` takes steps of zero, and so stays as it is.
"""

from libc.math cimport INFINITY, NAN

from ..dense.algebra cimport add_scaled, combine, dot, gemm_nn, negate
from ..dense.matrix cimport copy, copy_where, move_where, set_zero, take
from ..dense.real cimport EVERY_PROBLEM, all_but, each, fabs, finite_in, holds, larger, single, smaller, sqrt, where
from ..equations.limits cimport meet_limits, room_along
from ..equations.model cimport LARGEST_FORMED_HESSIAN, Pattern
from ..equations.preconditioner cimport (
    carve_steady_preconditioner, hold_at_bounds, hold_fixed, invert_Abar, precondition,
)
from ..equations.trust cimport relative_length
from ..monitor cimport Monitor, in_step, interrupted, rarely
from ..outcome cimport (
    ITERATION_LIMIT, NO_PROGRESS, OVERFLOWED, SOLVED, UNSOLVED, Progress, count_stalls, no_progress, record,
)
from .objective cimport (
    accept, begin_descent, carve_derivatives, carve_iterate, differentiate_sum, draw_gradient, evaluate, first_plant,
    form_hessian, multiply_by_hessian,
)
from .term cimport Metric

cdef enum:
    MAX_BACKTRACKS = 30
    MAX_PRODUCTS = 500
    # A step is computed again at most this often, with more entries held on their bounds.
    MAX_REVISIONS = 4
    # Iterations in a row that lower neither the cost nor the residual before rounding is blamed.
    MAX_STALLS = 4
    # A step is stretched until it is this many times as long.
    MOST_STRETCH = 1024
    # Of states. Above it a trial takes so long that a step is stretched threefold, and not twofold.
    MOST_FOR_SHORT_STRIDES = 64
    # A descent that has taken this many iterations is taken to have small eigenvalues in its Hessian.
    SLOW_DESCENT = 11

# A Hessian steers the step and has no part in the result, so it is taken roughly:
# a product to this share of the reduction that CG is after, and a formed one well enough for small eigenvalues.
cdef double PRODUCT_SHARE = 0.05
cdef double FORMED_TOLERANCE = 1e-10
# Until a descent has proved slow, it is taken to have none. Far from a minimum this share of the residual will do.
cdef double EASY_TOLERANCE = 1e-4
cdef double EASY_SHARE = 0.1
# With a formed Hessian CG costs little, so it goes on to these shares of what superlinear convergence needs.
cdef double EASY_FORCING = 0.1, SLOW_FORCING = 1e-3
# A step that gains this many times what the model promised is stretched.
cdef double SURPRISE = 1.15
# A change in the cost below this share may be rounding: a pole 1e-7 from the unit circle leaves nine digits.
cdef double COST_NOISE = 1e-9
# A radius that no step reaches, though its square is finite.
cdef double UNBOUNDED = 1e100
# A stiff objective has corners, at which a step ends early though the next can be long again. So its radius starts at
# the first share of the usual one, and keeps the second share of any step.
cdef double STIFF_FIRST_RADIUS = 0.1
cdef double STIFF_RADIUS_KEPT = 0.25


cdef struct Step:
    # The quadratic model along work.step: J + 2 t slope + t^2 curvature.
    Real slope
    Real curvature
    Real length  # in the norm of Abar
    Mask negative_curvature


cdef void carve_newton(
    Newton* work, Arena* arena, const Model* model, int terms, int history_rows, bint is_stiff
) noexcept nogil:
    """On a stiff objective CG takes more products than forming the Hessian does, whatever its size."""
    cdef int p = model.pattern.count
    work.is_stiff, work.forms_hessian = is_stiff, is_stiff or p <= LARGEST_FORMED_HESSIAN
    carve_iterate(&work.current, arena, model, terms)
    carve_iterate(&work.trial, arena, model, terms)
    carve_derivatives(&work.derivatives, arena, model, terms, work.forms_hessian)
    carve_steady_preconditioner(&work.preconditioner, arena, model)
    if work.forms_hessian:
        work.H, work.new_H = take(arena, p, p), take(arena, p, p)
    work.origin = take(arena, 1, p)
    work.step = take(arena, 1, p)
    work.r = take(arena, 1, p)
    work.z = take(arena, 1, p)
    work.d = take(arena, 1, p)
    work.Hd = take(arena, 1, p)
    work.history.rows = take(arena, history_rows, 2)


cdef inline bint uses_H(const Objective* objective, const Newton* work) noexcept nogil:
    return work.forms_hessian and not objective.is_lqr


cdef Step truncated_cg(
    const Objective* objective, Newton* work, Mask going, Real radius, Real reduction
) noexcept nogil:
    """Steihaug's method: step ~ -H^-1 r, until r has fallen by `reduction` or the step reaches `radius`.

    On entry work.z = Abar^-1 work.r. Lengths in the norm of Abar follow from recurrences.
    """
    cdef Monitor* monitor = first_plant(objective).monitor
    cdef Step step = Step(each(0), each(0), each(0), 0)
    cdef Real rz = dot(work.r, work.z), enough = reduction * reduction * rz
    cdef Real ss = each(0), sd = each(0), dd = rz, dHd, alpha, beta, next_rz
    cdef Real tolerance = each(INFINITY) if objective.is_lqr else PRODUCT_SHARE * reduction
    cdef Mask on_boundary
    cdef int _iteration
    set_zero(work.step)
    negate(work.z, work.d)
    going &= holds(rz > 0)
    for _iteration in range(min(2 * first_plant(objective).pattern.count + 2, MAX_PRODUCTS) if going else 0):
        if uses_H(objective, work):
            gemm_nn(work.d, work.H, work.Hd)
        else:
            multiply_by_hessian(objective, &work.current, &work.derivatives, tolerance, work.d, work.Hd)
        dHd = dot(work.d, work.Hd)
        if rarely(monitor, all_but(finite_in(dHd))) or (not work.forms_hessian and interrupted(monitor)):
            break
        going &= in_step(monitor)
        alpha = where(going, rz / dHd, 0)
        step.negative_curvature |= going & holds(dHd <= 0)
        on_boundary = going & (holds(dHd <= 0) | holds(ss + alpha * (2 * sd + alpha * dd) >= radius * radius))
        if on_boundary:
            alpha = where(on_boundary, (sqrt(sd * sd + dd * (radius * radius - ss)) - sd) / dd, alpha)
        add_scaled(work.step, alpha, work.d, work.step)
        ss += alpha * (2 * sd + alpha * dd)
        step.slope -= alpha * rz
        step.curvature += alpha * alpha * dHd
        going &= ~on_boundary
        if not going:
            break
        add_scaled(work.r, where(going, alpha, 0), work.Hd, work.r)
        precondition(&first_plant(objective).pattern, &work.preconditioner, 0, work.r, work.z)
        next_rz = dot(work.r, work.z)
        going &= ~holds(next_rz <= enough)
        if not going:
            break
        beta, rz = where(going, next_rz / rz, 0), next_rz
        sd = beta * (sd + alpha * dd)
        dd = rz + beta * beta * dd
        combine(each(-1), work.z, beta, work.d, work.d)
    step.length = sqrt(ss)
    return step


cdef inline Mask is_short_so_far(const Newton* work) noexcept nogil:
    return holds(work.iterations < SLOW_DESCENT)


cdef inline Mask is_easy_so_far(const Newton* work) noexcept nogil:
    return 0 if work.is_stiff else is_short_so_far(work)


cdef inline Real forcing(const Newton* work, double tol) noexcept nogil:
    """How far CG lowers its residual: enough for superlinear convergence, and little further than `tol` needs."""
    cdef Real needed = each(0.3 * tol) / work.residual
    if work.forms_hessian:
        return where(is_easy_so_far(work), EASY_FORCING, SLOW_FORCING) * larger(smaller(0.1, work.residual), needed)
    return larger(smaller(0.5, sqrt(work.residual)), needed)


cdef inline Real try_step(const Objective* objective, Newton* work, Real t) noexcept nogil:
    add_scaled(work.origin, t, work.step, work.trial.free)
    meet_limits(first_plant(objective), work.trial.free)
    return evaluate(objective, &work.trial)


cdef void accept_trial(const Objective* objective, Newton* work, Mask except_for) noexcept nogil:
    if except_for & in_step(first_plant(objective).monitor):
        copy_where(except_for, work.current.free, work.trial.free)
        evaluate(objective, &work.trial)
    work.current, work.trial = work.trial, work.current
    accept(objective)


cdef Real stand_at(const Objective* objective, Newton* work) noexcept nogil:
    """Evaluate work.current.free, for a descent on this objective to start from."""
    evaluate(objective, &work.current)
    accept(objective)
    return work.current.cost


cdef inline Real shorten(Step step, Real t, Real gained, Real room, bint is_first) noexcept nogil:
    # The minimum of the parabola through the two costs and the first slope.
    cdef Real shorter = t * smaller(larger(step.slope * t / (gained + 2 * step.slope * t), 0.25), 0.5)
    # Cut off at a bound, it is no longer the step that the model is about.
    return where(holds(t > room), larger(room, t / 3) if is_first else room, shorter)


cdef inline Real to_corner(Step step, Real t, Real gained, Real longer, Real gained_there) noexcept nogil:
    """Where the line through two steps that were too long meets the first slope."""
    cdef Real rise = (gained - gained_there) / (longer - t)
    return smaller(larger((rise * t + gained) / (rise - 2 * step.slope), 0.02 * t), 0.8 * t)


cdef Real stretch(const Objective* objective, Newton* work, Mask going, Real t) noexcept nogil:
    """Lengthen the step that was taken for as long as that pays."""
    cdef double factor = 3 if first_plant(objective).n > MOST_FOR_SHORT_STRIDES else 2
    cdef Mask worse
    while going:
        worse = going & ~holds(try_step(objective, work, where(going, factor * t, t)) < work.current.cost)
        going &= ~worse & in_step(first_plant(objective).monitor)
        if going:
            accept_trial(objective, work, worse)
            t = where(going, factor * t, t)
            going &= holds(t < MOST_STRETCH)
    return t


cdef inline Real adapt(Real radius, Real t, Real length, Real gained, Real promised) noexcept nogil:
    """The usual rule: shrink where the model was poor, and grow where it was good."""
    radius = where(holds(gained > 0.75 * promised), larger(radius, 2.5 * t * length), radius)
    radius = where(holds(t < 1), t * length, radius)
    return where(holds(gained < 0.25 * promised), 0.5 * t * length, radius)


cdef bint search_line(const Objective* objective, Newton* work, Step step, Mask going, Real* radius) noexcept nogil:
    """Move along the step as far as pays, and adapt the radius. False if no part of it does."""
    cdef Monitor* monitor = first_plant(objective).monitor
    cdef Real start = work.current.cost, t = each(1), promised = each(0), gained = each(0)
    cdef Real room = room_along(first_plant(objective), work.current.free, work.step) * (1 + 1e-12)  # just past it
    cdef Real longer = each(INFINITY), gained_there = each(-INFINITY), shorter
    cdef Mask searching = going, enough, unseen
    cdef int attempt
    if rarely(monitor, going & ~holds(step.length > 0)):
        return False
    copy(work.current.free, work.origin)
    for attempt in range(MAX_BACKTRACKS):
        promised = -t * (2 * step.slope + t * step.curvature)
        gained = start - try_step(objective, work, t)
        enough = holds(gained > 0.01 * promised)
        # Where the change is too small for the cost to tell, the model is trusted.
        unseen = ~enough & holds(promised < COST_NOISE * start) & holds(gained > -COST_NOISE * start)
        gained = where(unseen, promised, gained)
        searching &= ~(enough | unseen) & in_step(monitor)
        if not searching or interrupted(monitor):
            break
        shorter = shorten(step, t, gained, room, attempt == 0)
        if work.is_stiff and holds(longer < room) & holds(gained_there < gained) & finite_in(gained_there):
            shorter = to_corner(step, t, gained, longer, gained_there)
        longer, gained_there, t = t, gained, where(searching, shorter, t)
    if rarely(monitor, searching):
        return False
    accept_trial(objective, work, 0)
    going &= holds(t < room)
    # Near the edge of stability J has a pole, and falls much further than a parabola can promise. Near the minimum,
    # where the promise is small, it does not.
    cdef Mask surprised = holds(t == 1) & holds(promised > 1e-4 * start) & holds(gained > SURPRISE * promised)
    t = stretch(objective, work, going & surprised, t)
    radius[0] = where(going, adapt(radius[0], t, step.length, gained, promised), radius[0])
    if work.is_stiff:
        radius[0] = larger(radius[0], STIFF_RADIUS_KEPT * step.length)
    return True


cdef Mask is_saddle(const Objective* objective, Newton* work, Mask going) noexcept nogil:
    """Look for negative curvature at a stationary point, by CG from a random vector. It is then along work.step."""
    draw_gradient(objective, &work.derivatives, &work.random_state, work.r)
    precondition(&first_plant(objective).pattern, &work.preconditioner, 0, work.r, work.z)
    cdef Real reduction = each(1e-4 if work.forms_hessian else 0.1)
    return truncated_cg(objective, work, going, each(UNBOUNDED), reduction).negative_curvature


cdef bint leave_saddle(const Objective* objective, Newton* work) noexcept nogil:
    cdef Real t = sqrt(work.current.cost) / each(UNBOUNDED)
    cdef int _attempt
    copy(work.current.free, work.origin)
    for _attempt in range(10):
        if holds(try_step(objective, work, t) < (1 - COST_NOISE) * work.current.cost):
            accept_trial(objective, work, 0)
            return True
        t /= 4
    return False


cdef Mask start_cg(const Objective* objective, Newton* work) noexcept nogil:
    cdef const Pattern* pattern = &first_plant(objective).pattern
    cdef Metric metric = work.derivatives.metric
    cdef Mask inverted = invert_Abar(pattern, metric.Ups, metric.Y, &work.preconditioner, 0, EVERY_PROBLEM)
    copy(work.derivatives.gradient, work.r)
    precondition(pattern, &work.preconditioner, 0, work.r, work.z)
    return inverted


cdef Step find_step(const Objective* objective, Newton* work, Mask going, Real radius, Real reduction) noexcept nogil:
    cdef Step step = truncated_cg(objective, work, going, radius, reduction)
    cdef int _revision
    for _revision in range(MAX_REVISIONS):
        if not hold_at_bounds(first_plant(objective), work.current.free, 1, work.step, &work.preconditioner):
            break
        start_cg(objective, work)
        step = truncated_cg(objective, work, going, radius, reduction)
    return step


cdef Real linearize(const Objective* objective, Newton* work) noexcept nogil:
    """Set up CG at work.current, and return the length of the gradient in the norm of Abar^-1; NaN on overflow."""
    differentiate_sum(objective, &work.current, &work.derivatives)
    hold_fixed(first_plant(objective), &work.preconditioner)
    hold_at_bounds(first_plant(objective), work.current.free, -1, work.derivatives.gradient, &work.preconditioner)
    cdef Mask inverted = start_cg(objective, work)
    if not inverted:
        return each(NAN)
    cdef Real squared = fabs(dot(work.r, work.z))
    work.residual = relative_length(first_plant(objective), squared, work.current.cost)
    record(&work.history, work.current.cost, work.residual)
    first_plant(objective).monitor.cost = single(work.current.cost)
    return where(inverted, sqrt(squared), NAN)


cdef inline Real first_radius(const Newton* work, Real gradient_length) noexcept nogil:
    return smaller(2 * gradient_length, (STIFF_FIRST_RADIUS if work.is_stiff else 1.0) * sqrt(work.current.cost))


cdef inline void update_hessian(const Objective* objective, Newton* work, Mask wanted) noexcept nogil:
    cdef Real easy = larger(EASY_TOLERANCE, EASY_SHARE * smaller(work.residual, 1))
    cdef Real tolerance = where(is_short_so_far(work), easy, FORMED_TOLERANCE)
    if uses_H(objective, work) and wanted:
        form_hessian(objective, &work.current, &work.derivatives, tolerance, work.new_H)
        move_where(wanted, &work.new_H, &work.H)


cdef Status minimize(const Objective* objective, Newton* work, double tol, long max_iter, bint confirm) noexcept nogil:
    """From the finite work.current toward a stationary point, which `confirm` tests for being a saddle."""
    cdef Monitor* monitor = first_plant(objective).monitor
    cdef Real radius = each(INFINITY), last_residual = each(0), gradient_length
    cdef Progress progress = no_progress()
    cdef long iteration = 0
    cdef Mask going, stalled, wanted
    cdef Step step
    work.history.length, work.iterations = 0, each(0)
    begin_descent(objective)
    while not interrupted(monitor):
        gradient_length = linearize(objective, work)
        if rarely(monitor, all_but(finite_in(gradient_length))):
            return OVERFLOWED
        stalled = holds(count_stalls(&progress, work.current.cost, work.residual, COST_NOISE) >= MAX_STALLS)
        going = ~holds(work.residual <= tol) & in_step(monitor)
        if not going:
            going = holds(work.iterations < <double> max_iter) & holds(work.current.cost != 0)
            if objective.is_lqr or not (confirm and going):
                return SOLVED
            if iteration == 0:  # otherwise that of the last, short, step will do
                update_hessian(objective, work, EVERY_PROBLEM)
            if not (rarely(monitor, is_saddle(objective, work, going)) and leave_saddle(objective, work)):
                return SOLVED
            radius, last_residual = each(INFINITY), each(0)
        elif iteration == max_iter and rarely(monitor, going):
            return ITERATION_LIMIT
        elif rarely(monitor, going & stalled):
            return NO_PROGRESS
        else:
            radius = where(finite_in(radius), radius, first_radius(work, gradient_length))
            # With the last Hessian the residual would fall by about twice the share that it did then.
            wanted = going & ~(is_easy_so_far(work) & holds(4 * work.residual * work.residual < tol * last_residual))
            update_hessian(objective, work, wanted if iteration else <Mask> EVERY_PROBLEM)
            last_residual = work.residual
            step = find_step(objective, work, going, radius, forcing(work, tol))
            if not search_line(objective, work, step, going, &radius):
                return NO_PROGRESS
        iteration += 1
        work.iterations += where(going, 1, 0)
        monitor.iterations += 1
    return UNSOLVED
