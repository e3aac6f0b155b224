"""The best schedule, with care for hidden states that diverge at no cost."""

from ..dense.algebra cimport mirror
from ..dense.matrix cimport clear_column, copy, row, take, top
from ..equations.loop cimport Loop, advance_cost_to_go, close_loop_at, weigh_loop
from ..equations.hidden cimport carve_hidden_states, find_hidden_states, is_blinded, without_hidden_states
from ..equations.trust cimport is_better, is_trusted
from ..monitor cimport interrupted
from ..static.search cimport conclude, has_found
from .ladder cimport carve_ladder, search_from_own_starts
from .planner cimport (
    begin_plan, carve_plan, carve_planner, challenge, cost_of, descend_from, finish_plan, is_sound, keep_incumbent,
)


cdef void carve_finite(Finite* work, Arena* arena, const Model* model, int history_rows) noexcept nogil:
    work.K0 = take(arena, work.steps, model.pattern.count)
    work.terminal = take(arena, model.n, model.n)
    carve_plan(&work.plan, arena, model, work.steps, history_rows)
    carve_plan(&work.other, arena, model, work.steps, history_rows)
    carve_planner(&work.planner, arena, model, work.steps, history_rows)
    carve_ladder(&work.ladder, arena, model, work.steps, history_rows)
    carve_hidden_states(&work.hidden, arena, model)


cdef void search_for(Model model, Finite* work, Plan* plan) noexcept nogil:
    work.planner.given = model
    begin_plan(&work.planner, plan, work.steps)
    if work.has_K0:
        challenge(&model, &work.planner, plan, work.K0)
        descend_from(&work.planner, plan, work.K0)
    if not is_sound(plan) or work.planner.options.restarts > 0:
        search_from_own_starts(&work.planner, &work.ladder, plan)
    finish_plan(&work.planner, plan)


cdef void improve_first_steps(Model model, Finite* work, int steps) noexcept nogil:
    """Descend on these steps of the plan alone, with the cost-to-go of its later ones as the terminal weight."""
    cdef Loop* loop = &work.planner.descent.horizon.loop
    cdef int k
    copy(model.terminal, work.terminal)
    for k in reversed(range(steps, work.steps)):
        close_loop_at(&model, row(work.plan.gains, k), loop)
        weigh_loop(&model, loop)
        advance_cost_to_go(loop, work.terminal, work.terminal)
        mirror(work.terminal)
        if interrupted(model.monitor):
            return
    model.terminal = work.terminal
    work.planner.given = model
    begin_plan(&work.planner, &work.other, steps)
    descend_from(&work.planner, &work.other, top(work.plan.gains, steps))
    if is_trusted(work.other.search.estimate):
        copy(work.other.gains, top(work.plan.gains, steps))


cdef void search_blind(const Model* model, Finite* work) noexcept nogil:
    """Measurements that will diverge are left unread, except in the steps before they do."""
    cdef Plan* plan = &work.plan
    cdef int a
    search_for(without_hidden_states(model, True, &work.hidden), work, plan)
    if not has_found(&plan.search):
        return
    for a in range(model.pattern.count):
        if is_blinded(model, &work.hidden, model.pattern.cols[a]):
            clear_column(plan.gains, a)
    plan.incumbent_cost = cost_of(model, &work.planner, plan.gains, work.steps)
    plan.incumbent.rows = work.steps
    copy(plan.gains, plan.incumbent)
    if work.has_K0:
        challenge(model, &work.planner, plan, work.K0)
    if work.hidden.safe_steps > 0:
        improve_first_steps(without_hidden_states(model, False, &work.hidden), work, work.hidden.safe_steps)
    plan.search.estimate = cost_of(model, &work.planner, plan.gains, work.steps)
    keep_incumbent(plan)


cdef Outcome solve_finite(const Model* model, Finite* work) noexcept nogil:
    if not find_hidden_states(model, work.steps, &work.hidden):
        search_for(model[0], work, &work.plan)
    elif not work.hidden.are_unseen:
        search_for(without_hidden_states(model, False, &work.hidden), work, &work.plan)
    else:
        search_blind(model, work)
        # Feedback may hold back a state that diverges in the open loop, and so keep its measurements of use.
        if work.hidden.are_driven:
            search_for(without_hidden_states(model, False, &work.hidden), work, &work.other)
            if is_better(work.other.search.estimate, work.plan.search.estimate):
                work.plan, work.other = work.other, work.plan
    return conclude(&work.plan.search, model.monitor.iterations)
