"""The best PID loops within a limit on Ms, by sequential quadratic programming on the plant's frequency response.

Each loop's limit at each frequency of the grid is a constraint, and those beside a peak move with it. The descent
gives up wherever it is in doubt, since the search on the states can take over.
"""

from libc.math cimport sqrt

from ..dense.algebra cimport add_scaled, dot, gemm_nn, mirror
from ..dense.matrix cimport copy, reserve_structs, row, take
from ..monitor cimport Monitor, interrupted
from ..optimizer.program cimport carve_program, solve_program
from ..outcome cimport record
from .cascade cimport PADE
from .grid cimport Sample, carve_grid, is_accurate, lay_frequencies, merit, survey_gains
from .lines cimport FINE, HEIGHTS, NOT_FOLLOWED, RAISED, Verdict, check_lines
from .parseval cimport add_excess_hessian, carve_process, close_at
from .proof cimport proves_limit
from .tunings cimport carve_tunings, find_tuning


cdef enum Step:
    NO_STEP
    GAUSS_NEWTON
    NEWTON


cdef enum:
    MOST_BACKTRACKS = 6
    # Of halving the share of an excess that a step has to remove.
    MOST_CONCESSIONS = 8
    # Of descents, between which the lines are raised or the grid is made finer.
    MOST_ROUNDS = 8

# The descent aims this share below the limit, which leaves the proof some room.
cdef double WITHIN = 2e-6
# The grid may leave these shares of the cost: on the way, and once the residual is NEAR.
cdef double ROUGH = 0.1, ACCURATE = 1e-5, NEAR = 0.02
# With a larger residual, the Hessian is a worse guide than Gauss-Newton's part of it.
cdef double FAR = 0.2
# No step changes the weighted signals by more than this many times their size.
cdef double LONGEST = 2
# Across an active constraint the Hessian gains this multiple of its metric. That makes it definite at a minimum,
# and moves no step that keeps the constraint active.
cdef double STIFFNESS = 10
# The merit weighs the excess by this multiple of the multipliers' sum, above which a step must lower it,
cdef double PENALTY = 1.5
# and a smaller rise than this is what locating the peaks leaves.
cdef double MERIT_NOISE = 1e-8


cdef void carve_tuner(Tuner* work, Arena* arena, int history_rows) noexcept nogil:
    cdef int p = work.process.count
    carve_process(&work.process, arena)
    carve_grid(&work.grid, arena, &work.process)
    carve_tunings(&work.tunings, arena, p)
    carve_program(&work.program, arena, p)
    work.gains, work.origin, work.scratch = take(arena, 1, p), take(arena, 1, p), take(arena, 1, p)
    work.H, work.g, work.demands = take(arena, p, p), take(arena, 1, p), take(arena, 1, work.grid.excesses.cols)
    work.peaks = <Peak*> reserve_structs(arena, 2 * HEIGHTS * work.process.loops, sizeof(Peak))
    work.history.rows, work.history.length = take(arena, history_rows, 2), 0


cdef inline void add_square(double weight, Matrix x, Matrix H) noexcept nogil:
    """H <- H + weight x'x"""
    cdef int a
    for a in range(H.rows):
        add_scaled(row(H, a), weight * x.data[a], x, row(H, a))


cdef double step_length(Tuner* work) noexcept nogil:
    gemm_nn(work.program.step, work.grid.metric, work.scratch)
    return sqrt(dot(work.program.step, work.scratch) / 2)


cdef inline bint solve_step(Tuner* work, Matrix H, Matrix g) noexcept nogil:
    return solve_program(&work.program, H, g, work.grid.slopes, work.demands) and step_length(work) < LONGEST


cdef void form_lagrangian(Tuner* work) noexcept nogil:
    """Its Hessian, with the multipliers of the latest step."""
    cdef const Grid* grid = &work.grid
    cdef const Program* program = &work.program
    cdef const Sample* sample
    cdef double stiffness
    cdef int i, k
    copy(grid.hessian, work.H)
    copy(grid.gradient, work.g)
    for i in range(program.count):
        k = program.active[i]
        sample = &grid.samples[k]
        close_at(&work.process, work.gains, sample.frequency, PADE, False)
        add_excess_hessian(&work.process, sample.loop, grid.limit, program.multipliers[i], work.H)
        if sample.curvature:  # the peak moves with the gains
            add_square(-program.multipliers[i] / sample.curvature, row(grid.drifts, k), work.H)
        stiffness = STIFFNESS / dot(row(program.normals, i), row(program.solved, i))
        add_square(stiffness, row(grid.slopes, k), work.H)
        add_scaled(work.g, stiffness * grid.excesses.data[k], row(grid.slopes, k), work.g)
    mirror(work.H)


cdef Step find_step(Tuner* work) noexcept nogil:
    """The length of Gauss-Newton's is the residual. Its multipliers are rough, so Newton's is taken twice."""
    cdef const Grid* grid = &work.grid
    cdef int k, concessions = 0, _time
    work.demands.cols = grid.excesses.cols
    copy(grid.excesses, work.demands)
    while not solve_step(work, grid.metric, grid.gradient):
        concessions += 1
        if concessions > MOST_CONCESSIONS or grid.excess <= 0:
            return NO_STEP
        for k in range(work.demands.cols):
            work.demands.data[k] -= grid.excess / (1 << concessions)
    work.residual = step_length(work)
    if concessions or work.residual > FAR:
        return GAUSS_NEWTON
    for _time in range(2):
        form_lagrangian(work)
        if not solve_step(work, work.H, work.g):
            solve_step(work, grid.metric, grid.gradient)
            return GAUSS_NEWTON
    return NEWTON


cdef bint search_line(Tuner* work) noexcept nogil:
    cdef double penalty = 0, t = 1
    cdef int i, _attempt
    for i in range(work.program.count):
        penalty += PENALTY * work.program.multipliers[i]
    cdef double enough = merit(&work.grid, penalty) + MERIT_NOISE
    copy(work.gains, work.origin)
    for _attempt in range(MOST_BACKTRACKS):
        add_scaled(work.origin, t, work.program.step, work.gains)
        if survey_gains(&work.grid, &work.process, work.gains, True) and merit(&work.grid, penalty) < enough:
            return True
        t /= 3
    return False


cdef bint survey_afresh(Tuner* work) noexcept nogil:
    return lay_frequencies(&work.grid, &work.process) and survey_gains(&work.grid, &work.process, work.gains, True)


cdef bint descend(Tuner* work) noexcept nogil:
    """From gains that have been surveyed to a minimum on an accurate grid."""
    cdef Monitor* monitor = work.process.monitor
    cdef Step step
    while not interrupted(monitor):
        step = find_step(work)
        if not is_accurate(&work.grid, ACCURATE if work.residual < NEAR else ROUGH):
            if not survey_afresh(work):
                return False
            continue
        record(&work.history, work.grid.cost, work.residual)
        if step == NEWTON and work.residual <= work.tol and work.grid.excess < WITHIN / 2:
            return True
        if step == NO_STEP or monitor.iterations >= work.max_iter or not search_line(work):
            return False
        monitor.iterations, monitor.cost = monitor.iterations + 1, work.grid.cost
    return False


cdef bint tune(Tuner* work) noexcept nogil:
    """Whether it has found a minimum, and proved that it keeps the limit. The lines then have the orders it needs."""
    cdef Grid* grid = &work.grid
    cdef Verdict verdict
    cdef int _round
    work.residual = 1
    if not find_tuning(&work.tunings, grid, &work.process, work.limit * (1 - WITHIN), work.gains):
        return False
    survey_gains(grid, &work.process, work.gains, True)
    for _round in range(MOST_ROUNDS):
        if not descend(work):
            return False
        verdict = check_lines(grid, &work.process, work.gains, work.highest_order, work.peaks)
        if verdict == FINE:
            if proves_limit(&work.process, work.gains, work.limit, grid.low):
                return True
            grid.spacing /= 2
        while verdict == RAISED:
            verdict = check_lines(grid, &work.process, work.gains, work.highest_order, work.peaks)
        if verdict == NOT_FOLLOWED or not survey_afresh(work):
            return False
    return False
