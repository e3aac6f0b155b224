"""The cost of the responses to eight columns, by the ADI iteration, and its gradient, by the same steps run backward.

A step with the shift of one rung of the ladder is

    V = N^-1 W,    cost += weight diag(V' M V),    W <- push T V - keep W

Whatever the rungs and their order, the cost that remains is that of the responses to the new W.
"""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, memset

from ..monitor cimport Monitor, finish_monitor, interrupted, start_monitor
from ..scalars cimport log
from .rows cimport (
    WIDTH, Change, Factors, Line, Places, Rows, SparseKernels, doubles_of, factors_of, ints_of, lines_of, places_of,
    rows_of, sparse_kernels,
)

cdef enum:
    SETTLED, SLOW, GREW

cdef enum:
    # A rung's last gain may have been small by chance, so every so many steps the one that has waited longest is tried.
    TURNS_TO_WAIT = 16

# Beyond this rise in the squared norm, rounding would leave too few digits of a response that came back.
cdef double MOST_GROWTH = 1e24


cdef struct Rung:
    Factors N
    double keep
    double push
    double weight
    double cost  # what its last step added,
    double fall  # how far that moved the squared norm of W,
    int step  # and when
    int uses
    double found  # the sum over its steps of log(|s| / rate), for the modes s that they found in W


cdef struct Equations:
    Rows T
    Rows Tt
    Rows M  # among the observed unknowns
    Rows spread  # M, with a row for every unknown
    const int* observed
    Rung[8] ladder
    int rungs


cdef struct Work:
    const SparseKernels* sparse
    Monitor monitor
    Line* W
    Line* V
    Line* adjoint
    # The observed rows of V for the latest `slots` steps. Earlier ones are taken again from every slots-th W.
    Line* tape
    Line* checkpoints
    int slots
    int* chosen  # the rung of each step
    int steps
    Line costs


cdef inline Line* slot_of(const Equations* loop, Work* work, int step) noexcept nogil:
    return work.tape + <size_t> (step % work.slots) * loop.M.count


cdef inline Line* checkpoint_of(const Equations* loop, Work* work, int step) noexcept nogil:
    return work.checkpoints + <size_t> (step // work.slots) * loop.T.count


cdef Change take_step(const Equations* loop, Work* work, int step) noexcept nogil:
    cdef const Rung* rung = &loop.ladder[work.chosen[step]]
    cdef Line* recorded = slot_of(loop, work, step)
    cdef Line* V = recorded if loop.M.count == loop.T.count else work.V
    cdef int i
    work.sparse.solve(&rung.N, work.W, V)
    if V != recorded:
        for i in range(loop.M.count):
            recorded[i] = V[loop.observed[i]]
    return work.sparse.advance(loop.T, rung.push, V, rung.keep, work.W)


cdef int best_rung(const Equations* loop, int step, double cost, double size) noexcept nogil:
    """The one whose last step did most for the cost and the norm. As W shrinks, its next can hardly do more."""
    cdef int k, best = 0
    cdef double merit, most = -INFINITY
    for k in range(loop.rungs):
        if step < loop.rungs or step % TURNS_TO_WAIT == 0:
            merit = -loop.ladder[k].step
        else:
            merit = loop.ladder[k].fall / size + (loop.ladder[k].cost / cost if cost > 0 else 0)
        if merit >= most:
            best, most = k, merit
    return best


cdef int run_forward(
    Equations* loop, Work* work, double size, double tol, double ceiling, int most_steps
) noexcept nogil:
    """From W of this squared norm, until both that and the cost that remains have fallen to the share `tol`."""
    cdef double first_size = size, cost = 0, apart, together
    cdef double marked_size = size, marked_cost = 0, cost_per_size = 0, left
    cdef Rung* rung
    cdef Change change
    cdef Line form
    cdef int step, lane
    for step in range(most_steps):
        if work.checkpoints != NULL and step % work.slots == 0:
            memcpy(checkpoint_of(loop, work, step), work.W, loop.T.count * sizeof(Line))
        work.chosen[step] = best_rung(loop, step, cost, first_size)
        change, rung = take_step(loop, work, step), &loop.ladder[work.chosen[step]]
        work.sparse.quadratic_form(loop.M, slot_of(loop, work, step), &form)
        rung.cost, rung.fall, rung.step, work.steps = 0, fabs(size - change.size), step, step + 1
        for lane in range(WIDTH):
            work.costs.lanes[lane] += rung.weight * form.lanes[lane]
            rung.cost += rung.weight * form.lanes[lane]
        cost += rung.cost
        if not (cost <= ceiling and change.size <= MOST_GROWTH * first_size):
            return GREW

        # A mode at s is multiplied by (rate + s) / (rate - s), so |s| / rate = |new W - W| / |new W + W|.
        apart, together = change.size + size - 2 * change.overlap, change.size + size + 2 * change.overlap
        rung.found += log(max(apart, DBL_EPSILON * size) / max(together, DBL_EPSILON * size)) / 2
        rung.uses, size = rung.uses + 1, change.size
        if size <= marked_size / 4:
            cost_per_size = (cost - marked_cost) / (marked_size - size)
            marked_size, marked_cost = size, cost
        # Slow modes cost most for their size, and only the lowest rung sees much of them.
        left = size * cost_per_size + loop.ladder[0].cost * min(1, size / loop.ladder[0].fall)
        if size == 0 or size <= tol * first_size and loop.ladder[0].uses and left <= tol * fabs(cost):
            return SETTLED
        if interrupted(&work.monitor):
            break
    return SLOW


cdef void run_backward(
    Equations* loop, Work* work, Places gains, double* gradient, Places pairs, double* moments
) noexcept nogil:
    """Adds half the gradient in the entries of -N at `gains`, and the second moment of V at `pairs`.

    The adjoint is P W, for the cost-to-go P and the W of each step.
    """
    cdef Rung* rung
    cdef Line* V
    cdef int step, again, oldest = work.steps - work.slots
    memset(work.adjoint, 0, loop.T.count * sizeof(Line))
    for step in reversed(range(work.steps)):
        if step < oldest:
            oldest = step - step % work.slots
            memcpy(work.W, checkpoint_of(loop, work, step), loop.T.count * sizeof(Line))
            for again in range(oldest, step + 1):
                take_step(loop, work, again)
        rung, V = &loop.ladder[work.chosen[step]], slot_of(loop, work, step)
        work.sparse.pull_back(loop.spread, rung.weight, V, loop.Tt, rung.push, work.adjoint, work.V)
        work.sparse.solve_transposed(&rung.N, work.V, rung.keep, work.adjoint)
        work.sparse.add_products(gains, 1, work.V, V, gradient)
        work.sparse.add_products(pairs, rung.weight, V, V, moments)
        if interrupted(&work.monitor):
            return


cdef double load_columns(Rows Zt, int first, Line* W, int count) noexcept nogil:
    """Gives the squared norm."""
    cdef double size = 0
    cdef int lane, e
    memset(W, 0, count * sizeof(Line))
    for lane in range(min(WIDTH, Zt.count - first)):
        for e in range(Zt.starts[first + lane], Zt.starts[first + lane + 1]):
            W[Zt.columns[e]].lanes[lane] = Zt.values[e]
            size += Zt.values[e] * Zt.values[e]
    return size


cdef Equations equations_of(loop, weight, steps) except *:
    cdef Equations equations
    equations.T, equations.Tt = rows_of(loop.T), rows_of(loop.Tt)
    equations.M, equations.spread = rows_of(weight.M), rows_of(weight.spread)
    equations.observed, equations.rungs = ints_of(weight.observed, equations.M.count), len(steps.rates)
    for k in range(equations.rungs):
        equations.ladder[k] = Rung(
            factors_of(steps.factors, k), steps.keep[k], steps.push[k], steps.weight[k], 0, 0, -1, 0, 0
        )
    return equations


def respond(loop, weight, steps, Zt, int first, limits, pairs, space, pulse):
    """For the eight rows of Zt from `first` on: the fields of a `Response`.

    The steps are run backward too unless `pairs` is None.
    """
    cdef Equations equations = equations_of(loop, weight, steps)
    cdef Rows columns = rows_of(Zt)
    cdef double size, tol = limits.tol, ceiling = limits.ceiling
    cdef int ending = SETTLED, most_steps = limits.steps
    cdef Py_ssize_t unknowns = equations.T.count
    cdef Places gains = Places(0, NULL, NULL), paired = gains
    cdef Work work
    memset(&work, 0, sizeof(Work))
    work.sparse, work.slots, work.monitor.in_step = sparse_kernels(), space.slots, 1
    work.W = lines_of(space.vectors, 3 * unknowns)
    work.V, work.adjoint = work.W + unknowns, work.W + 2 * unknowns
    work.tape = lines_of(space.tape, <Py_ssize_t> work.slots * equations.M.count)
    if pairs is not None:
        gains, paired = places_of(weight.gains), places_of(pairs)
        work.checkpoints = lines_of(space.checkpoints, (most_steps // work.slots + 1) * unknowns)
    chosen, gradient, moments, errors = np.empty(most_steps, np.intc), np.zeros(gains.count), np.zeros(paired.count), []
    work.chosen = ints_of(chosen, most_steps)
    cdef double* to_gradient = doubles_of(gradient, gains.count)
    cdef double* to_moments = doubles_of(moments, paired.count)
    start_monitor(&work.monitor, pulse, errors)
    with nogil:
        size = load_columns(columns, first, work.W, unknowns)
        if size:
            ending = run_forward(&equations, &work, size, tol, ceiling, most_steps)
        if ending == SETTLED and work.checkpoints != NULL:
            run_backward(&equations, &work, gains, to_gradient, paired, to_moments)
    finish_monitor(&work.monitor)
    if errors:
        raise errors[0]
    uses = np.array([equations.ladder[k].uses for k in range(equations.rungs)])
    found = np.array([equations.ladder[k].found for k in range(equations.rungs)])
    return ending, np.array(work.costs.lanes), work.steps, uses, found, gradient, moments
