"""Problems that are not smooth, as a sequence of ones that are. Each stage starts where the one before ended."""

from libc.math cimport INFINITY, isfinite, sqrt

from ..dense.matrix cimport copy, take
from ..monitor cimport Monitor
from ..outcome cimport ITERATION_LIMIT, NO_PROGRESS, OVERFLOWED, SOLVED, has_gain
from .newton cimport minimize, stand_at
from .objective cimport carve_objective, first_plant

cdef enum:
    STAGE_ITERATIONS = 200

# The slack that is expected of the first stage, and the share of its slack that each hands on to the next.
cdef double FIRST_SLACK = 0.3
cdef double SLACK_KEPT = sqrt(0.03)
# A stage is solved to this multiple of the root of its slack, so that its error is far below the slack itself.
cdef double STAGE_TOL = 0.1
# The last slack, as a multiple of tol. Poles meet as they are pushed to the edge, and rounding then soon hides it.
cdef double LAST_SLACK = 10
# Where it does, the result still counts as solved within this multiple of tol.
cdef double SOLVED_SLACK = 100
# No slack below this survives rounding.
cdef double LEAST_SLACK = 1e-10
# A path that is given up this near to the cost that it had to beat was on its way to the same minimum.
cdef double NEAR_THE_RIVAL = 1e-2


cdef void carve_path(Path* path, Arena* arena, const Model* model, int most_terms) noexcept nogil:
    carve_objective(&path.staged, arena, most_terms)
    path.safe = take(arena, 1, model.pattern.count)


cdef void append_terms(const Objective* more, Objective* staged) noexcept nogil:
    cdef int t
    for t in range(more.count):
        staged.terms[staged.count + t] = more.terms[t]
    staged.count += more.count


cdef void clear_path(Path* path, Objective* costs) noexcept nogil:
    path.costs, path.count, path.early_iterations = costs, 0, STAGE_ITERATIONS
    path.staged.count, path.staged.constraints, path.staged.power, costs.power = 0, 0, 1, 1
    path.staged.borrows_metric, path.late_iterations, path.stage_tol = costs.borrows_metric, STAGE_ITERATIONS, STAGE_TOL
    path.past_the_mean = 0
    append_terms(costs, &path.staged)


cdef Term* add_smoothing(Path* path, Smoothing smoothing, const Objective* constraints) noexcept nogil:
    """With its terms, unless they are NULL. Returns the copies of them whose weights the stages are to set."""
    cdef Term* added = path.staged.terms + path.staged.count
    path.smoothings[path.count] = smoothing
    path.count += 1
    if constraints != NULL:
        append_terms(constraints, &path.staged)
        path.staged.constraints += constraints.count
    return added


cdef bint begin_path(Path* path, Newton* newton) noexcept nogil:
    cdef int index
    for index in range(path.count):
        if not path.smoothings[index].begin(path.smoothings[index].work, &path.staged, newton):
            return False
    return True


cdef Review review_stage(Path* path, const Iterate* end) noexcept nogil:
    """Each smoothing may lower the cost that the others leave by its own share."""
    cdef Review own, total = Review(0, end.norm, True, False)
    cdef int index
    for index in range(path.count):
        own = path.smoothings[index].review(path.smoothings[index].work, &path.staged, end)
        total.least_cost += own.least_cost - end.norm
        total.slack = max(total.slack, own.slack)
        total.is_admissible &= own.is_admissible
        total.is_hopeless |= own.is_hopeless
    return total


cdef Status follow_path(Path* path, Newton* newton, const Options* options, double to_beat) noexcept nogil:
    """From newton.current. Leaves the best gain there, evaluated for the costs, with the slack as its residual."""
    cdef Objective* staged = &path.staged
    cdef Monitor* monitor = first_plant(staged).monitor
    cdef long long most, last_iteration = monitor.iterations + options.max_iter
    cdef double slack = FIRST_SLACK, reached = INFINITY, goal = max(LAST_SLACK * options.tol, LEAST_SLACK)
    cdef bint is_mean, has_begun = begin_path(path, newton)
    cdef Review review
    cdef Status status
    cdef int index
    cdef long long mean_ended = -1
    path.has_met_rival = False
    while has_begun and isfinite(stand_at(staged, newton)):
        most = path.late_iterations if isfinite(reached) else path.early_iterations
        most = min(most, last_iteration - monitor.iterations)
        # The mean is solved in full: where the plants' costs are equal at its minimum, that is the answer.
        is_mean = staged.constraints == 0 and staged.power == 1
        status = minimize(staged, newton, options.tol if is_mean else path.stage_tol * sqrt(slack), most, is_mean)
        if is_mean:
            mean_ended = monitor.iterations
        if not has_gain(status):
            break
        review = review_stage(path, &newton.current)
        if reached <= SOLVED_SLACK * options.tol and review.slack > SOLVED_SLACK * options.tol:
            break  # it has slid off along a valley that is too flat to follow
        if status == ITERATION_LIMIT and monitor.iterations >= last_iteration:
            review.slack = max(review.slack, newton.residual)  # a limit that does not bind leaves none of its own
        if review.is_admissible:
            copy(newton.current.free, path.safe)
            reached = review.slack if status == SOLVED or not isfinite(reached) else reached
        if review.is_hopeless or (review.is_admissible and review.slack <= goal):
            break
        if monitor.iterations >= last_iteration:
            break
        if status == SOLVED and review.least_cost > to_beat:
            path.has_met_rival = not review.is_admissible and review.least_cost < (1 + NEAR_THE_RIVAL) * to_beat
            break
        for index in range(path.count):
            path.smoothings[index].tighten(path.smoothings[index].work, staged, &newton.current, goal)
        slack = SLACK_KEPT * review.slack
    path.costs.power, path.past_the_mean = staged.power, monitor.iterations - mean_ended if mean_ended >= 0 else 0
    if not isfinite(reached):
        return OVERFLOWED
    copy(path.safe, newton.current.free)
    stand_at(path.costs, newton)
    newton.residual = reached
    if reached <= SOLVED_SLACK * options.tol:
        return SOLVED
    return ITERATION_LIMIT if monitor.iterations >= last_iteration else NO_PROGRESS
