"""Trust-region Newton-CG on an objective, with Abar as preconditioner and norm.

An entry on a bound is held there while the gradient or the step pushes it outward, and a step is cut off at the bounds.
"""

from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt

from ..dense.algebra cimport combine, dot, gemm_nn, scale
from ..dense.matrix cimport at, copy, set_zero, take
from ..equations.kronecker cimport System
from ..equations.limits cimport meet_limits, room_along
from ..equations.model cimport Pattern
from ..equations.preconditioner cimport carve_preconditioner, hold_at_bounds, hold_fixed, invert_Abar, precondition
from ..equations.trust cimport relative_length
from ..monitor cimport interrupted
from ..outcome cimport ITERATION_LIMIT, NO_PROGRESS, OVERFLOWED, SOLVED, UNSOLVED, record
from ..random cimport uniform
from .objective cimport (
    carve_derivatives, carve_iterate, differentiate_sum, evaluate, form_hessian, multiply_by_hessian,
)

cdef enum:
    MAX_BACKTRACKS = 30
    MAX_PRODUCTS = 500
    # A step is computed again at most this often, with more entries held on their bounds.
    MAX_REVISIONS = 4
    # Iterations in a row that lower neither the cost nor the residual before rounding is blamed.
    MAX_STALLS = 4
    # Forming H takes a Stein equation for each free entry, and CG takes two for each of its iterations.
    LARGEST_FORMED_HESSIAN = 16

# A Hessian steers the step and has no part in the result, so its Stein equations are solved roughly: those of
# a product to this share of the reduction that CG is after, and a formed one well enough for small eigenvalues.
cdef double PRODUCT_SHARE = 0.05
cdef double FORMED_TOLERANCE = 1e-10
# A step is doubled when it gains this many times what the model promised.
cdef double SURPRISE = 1.15
# A change in the cost below this share may be rounding: a pole 1e-7 from the unit circle leaves nine digits.
cdef double COST_NOISE = 1e-9
# A radius that no step reaches, though its square is finite.
cdef double UNBOUNDED = 1e100


cdef struct Step:
    # The quadratic model along work.step: J + 2 t slope + t^2 curvature.
    double slope
    double curvature
    double length  # in the norm of Abar
    bint on_boundary
    bint negative_curvature


cdef void carve_newton(Newton* work, Arena* arena, const Model* model, int plants, int history_rows) noexcept nogil:
    cdef int p = model.pattern.count
    work.forms_hessian = p <= LARGEST_FORMED_HESSIAN
    carve_iterate(&work.current, arena, model, plants)
    carve_iterate(&work.trial, arena, model, plants)
    carve_derivatives(&work.derivatives, arena, model, plants, work.forms_hessian)
    # Up to 4 n free entries, inverting Abar costs less than one Stein equation.
    carve_preconditioner(&work.preconditioner, arena, model, 1, max(64, 4 * model.n))
    if work.forms_hessian:
        work.H = take(arena, p, p)
    work.origin = take(arena, 1, p)
    work.step = take(arena, 1, p)
    work.r = take(arena, 1, p)
    work.z = take(arena, 1, p)
    work.d = take(arena, 1, p)
    work.Hd = take(arena, 1, p)
    work.history.rows = take(arena, history_rows, 2)


cdef Step truncated_cg(const Objective* objective, Newton* work, double radius, double reduction) noexcept nogil:
    """Steihaug's method: step ~ -H^-1 r, until r has fallen by `reduction` or the step reaches `radius`.

    On entry work.z = Abar^-1 work.r. Lengths in the norm of Abar follow from recurrences.
    """
    cdef Step step = Step(0, 0, 0, False, False)
    cdef double rz = dot(work.r, work.z), enough = reduction * reduction * rz
    cdef double ss = 0, sd = 0, dd = rz, dHd, alpha, beta, next_rz
    cdef int _iteration
    set_zero(work.step)
    if not rz > 0:
        return step
    scale(-1, work.z, work.d)
    for _iteration in range(min(2 * objective.plants.pattern.count + 2, MAX_PRODUCTS)):
        if work.forms_hessian:
            gemm_nn(work.d, work.H, work.Hd)
        else:
            multiply_by_hessian(objective, &work.current, &work.derivatives, PRODUCT_SHARE * reduction, work.d, work.Hd)
        dHd = dot(work.d, work.Hd)
        if not isfinite(dHd) or interrupted(objective.plants.monitor):
            break
        alpha = rz / dHd
        step.negative_curvature = dHd <= 0
        step.on_boundary = step.negative_curvature or ss + alpha * (2 * sd + alpha * dd) >= radius * radius
        if step.on_boundary:
            alpha = (sqrt(sd * sd + dd * (radius * radius - ss)) - sd) / dd
        combine(1, work.step, alpha, work.d, work.step)
        ss += alpha * (2 * sd + alpha * dd)
        step.slope -= alpha * rz
        step.curvature += alpha * alpha * dHd
        if step.on_boundary:
            break
        combine(1, work.r, alpha, work.Hd, work.r)
        precondition(&objective.plants.pattern, &work.preconditioner, 0, work.r, work.z)
        next_rz = dot(work.r, work.z)
        if next_rz <= enough:
            break
        beta, rz = next_rz / rz, next_rz
        sd = beta * (sd + alpha * dd)
        dd = rz + beta * beta * dd
        combine(-1, work.z, beta, work.d, work.d)
    step.length = sqrt(ss)
    return step


cdef inline double forcing(const Newton* work, double tol) noexcept nogil:
    """How far CG lowers its residual: enough for superlinear convergence, and little further than `tol` needs."""
    cdef double needed = 0.3 * tol / work.residual
    if work.forms_hessian:  # its iterations cost next to nothing
        return 1e-3 * max(min(0.1, work.residual), needed)
    return max(min(0.3, sqrt(work.residual)), needed)


cdef inline double try_step(const Objective* objective, Newton* work, Matrix direction, double t) noexcept nogil:
    combine(1, work.origin, t, direction, work.trial.free)
    meet_limits(objective.plants, work.trial.free)
    return evaluate(objective, &work.trial, &work.derivatives)


cdef inline void accept_trial(Newton* work) noexcept nogil:
    work.current, work.trial = work.trial, work.current


cdef bint search_line(const Objective* objective, Newton* work, Step step, double* radius) noexcept nogil:
    """Move along the step as far as pays, and adapt the radius. False if no part of it does."""
    cdef double start = work.current.cost, t = 1, promised, gained = 0
    cdef double room = room_along(objective.plants, work.current.free, work.step) * (1 + 1e-12)  # just past the bound
    cdef int attempt
    if not step.length > 0:
        return False
    copy(work.current.free, work.origin)
    for attempt in range(MAX_BACKTRACKS):
        promised = -t * (2 * step.slope + t * step.curvature)
        gained = start - try_step(objective, work, work.step, t)
        if gained > 0.01 * promised:
            break
        if promised < COST_NOISE * start and gained > -COST_NOISE * start:
            gained = promised  # too small for the cost to tell: trust the model
            break
        if interrupted(objective.plants.monitor):
            return False
        if t > room:  # cut off, it is no longer the step that the model is about
            t = max(room, t / 3) if attempt == 0 else room
        else:  # the minimum of the parabola through the two costs and the first slope
            t *= min(max(step.slope * t / (gained + 2 * step.slope * t), 0.25), 0.5)
    else:
        return False
    accept_trial(work)
    if t >= room:
        return True

    # Near the edge of stability J has a pole, and falls much further than a parabola can promise. Near the minimum,
    # where the promise is small, it does not.
    if t == 1 and promised > 1e-4 * start and gained > SURPRISE * promised:
        while t < 1024 and try_step(objective, work, work.step, 2 * t) < work.current.cost:
            accept_trial(work)
            t *= 2
    # The usual rule: shrink where the model was poor, and grow where it was good.
    if gained < 0.25 * promised:
        radius[0] = 0.5 * t * step.length
    elif t < 1:
        radius[0] = t * step.length
    elif gained > 0.75 * promised:
        radius[0] = max(radius[0], 2.5 * t * step.length)
    return True


cdef bint leave_saddle(const Objective* objective, Newton* work) noexcept nogil:
    """Look for negative curvature at a stationary point, by CG from a random vector, and follow it down."""
    cdef const Pattern* pattern = &objective.plants.pattern
    cdef const System* system = work.derivatives.system
    cdef double t, diagonal
    cdef int a, i, j, _attempt
    for a in range(pattern.count):
        i, j = pattern.rows[a], pattern.cols[a]
        diagonal = at(system.Ups, i, i)[0] * at(system.Y, j, j)[0]
        at(work.r, 0, a)[0] = uniform(&work.random_state) * sqrt(fabs(diagonal))
    precondition(&objective.plants.pattern, &work.preconditioner, 0, work.r, work.z)
    if not truncated_cg(objective, work, UNBOUNDED, 1e-4 if work.forms_hessian else 0.1).negative_curvature:
        return False
    copy(work.current.free, work.origin)
    t = sqrt(work.current.cost) / UNBOUNDED
    for _attempt in range(10):
        if try_step(objective, work, work.step, t) < (1 - COST_NOISE) * work.current.cost:
            accept_trial(work)
            return True
        t /= 4
    return False


cdef bint start_cg(const Objective* objective, Newton* work) noexcept nogil:
    if not invert_Abar(&objective.plants.pattern, work.derivatives.system, &work.preconditioner, 0):
        return False
    copy(work.derivatives.gradient, work.r)
    precondition(&objective.plants.pattern, &work.preconditioner, 0, work.r, work.z)
    return True


cdef Step find_step(const Objective* objective, Newton* work, double radius, double reduction) noexcept nogil:
    cdef Step step = truncated_cg(objective, work, radius, reduction)
    cdef int _revision
    for _revision in range(MAX_REVISIONS):
        if not hold_at_bounds(objective.plants, work.current.free, 1, work.step, &work.preconditioner):
            break
        start_cg(objective, work)
        step = truncated_cg(objective, work, radius, reduction)
    return step


cdef double linearize(const Objective* objective, Newton* work) noexcept nogil:
    """Set up CG at work.current, and return the length of the gradient in the norm of Abar^-1; NaN on overflow."""
    differentiate_sum(objective, &work.current, &work.derivatives)
    hold_fixed(objective.plants, &work.preconditioner)
    hold_at_bounds(objective.plants, work.current.free, -1, work.derivatives.gradient, &work.preconditioner)
    if not start_cg(objective, work):
        return NAN
    cdef double squared = fabs(dot(work.r, work.z))
    work.residual = relative_length(objective.plants, squared, work.current.cost)
    record(&work.history, work.current.cost, work.residual)
    objective.plants.monitor.cost = work.current.cost
    return sqrt(squared)


cdef inline void update_hessian(const Objective* objective, Newton* work) noexcept nogil:
    if work.forms_hessian:
        form_hessian(objective, &work.current, &work.derivatives, FORMED_TOLERANCE, work.H)


cdef Status minimize(const Objective* objective, Newton* work, double tol, long max_iter, bint confirm) noexcept nogil:
    """From the stable work.current toward a stationary point, which `confirm` tests for being a saddle."""
    cdef double radius = INFINITY, best_cost = INFINITY, best_residual = INFINITY, gradient_length
    cdef long iteration = 0
    cdef int stalls = 0
    cdef Step step
    work.history.length = 0
    while not interrupted(objective.plants.monitor):
        gradient_length = linearize(objective, work)
        if not isfinite(gradient_length):
            return OVERFLOWED
        stalls += 1
        if work.current.cost < (1 - COST_NOISE) * best_cost or work.residual < 0.7 * best_residual:
            best_cost, best_residual, stalls = work.current.cost, work.residual, 0

        if work.residual <= tol:
            if not confirm or iteration == max_iter or work.current.cost == 0:
                return SOLVED
            if iteration == 0:  # otherwise that of the last, short, step will do
                update_hessian(objective, work)
            if not leave_saddle(objective, work):
                return SOLVED
            radius = INFINITY
        elif iteration == max_iter:
            return ITERATION_LIMIT
        elif stalls >= MAX_STALLS:
            return NO_PROGRESS
        else:
            if radius == INFINITY:
                radius = min(2 * gradient_length, sqrt(work.current.cost))
            update_hessian(objective, work)
            step = find_step(objective, work, radius, forcing(work, tol))
            if not search_line(objective, work, step, &radius):
                return NO_PROGRESS
        iteration += 1
        objective.plants.monitor.iterations += 1
    return UNSOLVED
