"""`hinfstruct`: the counterpart of `control.hinfsyn` for a controller of a given pattern and order."""

import math
import warnings
from typing import Any

import numpy as np

from decfast._analysis import decay_rates, poles
from decfast._analysis.margins import Margins, keeps_limits
from decfast._base.arrays import Array, InvalidValueError, MatrixLike
from decfast._base.memory import ensure_fits
from decfast._base.status import WITH_GAIN, SolveError, SolveWarning, Status
from decfast._control.extremes import Tilt, needless_pole
from decfast._control.feedthrough import around, feedthrough_of, nearly_ill_posed, tied, well_posed
from decfast._control.generalized import Plant, as_plants, closed_loops, stacked
from decfast._control.guidance import guiding_problem
from decfast._kernels.jobs.margins import NormJob
from decfast._kernels.jobs.solvers import HinfJob
from decfast._problem import Problem
from decfast._problem.controllers import unused_names
from decfast._problem.gains import as_start
from decfast._problem.systems import is_system, time_base_of
from decfast._running.runner import run
from decfast._solution import Solution
from decfast._solution.systems import state_space
from decfast._solvers.diagnosis import blame_plants, explain_fixed_modes, explain_margins
from decfast._solvers.modal import in_modal_form
from decfast._solvers.options import Options, search_options
from decfast._solvers.orders import climb_orders
from decfast._solvers.outcome import COST, RESIDUAL, STATUS
from decfast._solvers.report import as_solution

# The guiding cost gets the usual floor.
_FLOOR = 1e-6
# A search holds at least this many Hessians for each plant. Lower orders come first, so that is checked before them.
_HESSIANS = 5
# Other coordinates for the controller's states are taken if they raise the norm by less than this share.
_SAME_NORM = 1e-7
# A search that has less than this share of the norm left to gain has not stopped short to any effect.
_NEAR_ENOUGH = 1e-3
# With this `tol` a descent ends within about 0.1% of the least norm.
_ROUGH = 1e-4


def hinfstruct(
    P: Any,
    nmeas: int,
    ncon: int,
    *,
    order: Any = 0,
    structure: MatrixLike = None,
    bounds: MatrixLike = None,
    shared: MatrixLike = None,
    decay: float | None = None,
    margins: MatrixLike = None,
    sensitivity: float | None = None,
    K0: Any = None,
    tol: float = 1e-5,
    max_iter: int = 2000,
    restarts: int | None = None,
    seed: int = 0,
    workers: int | None = None,
) -> tuple[Any, Any, float]:
    """The controller u = +K y of this pattern and order with the least H-infinity norm from w to z: a local optimum.

    Unlike `control.hinfsyn`, it takes either time base, and needs no rank conditions.

    Parameters
    ----------
    P
        A state-space system from (w, u) to (z, y), such as `control.augw` makes. For a list of them, one controller
        stabilizes each, and minimizes the worst of their norms.
    nmeas, ncon
        The last `nmeas` outputs are y, and the last `ncon` inputs are u.
    order
        The number of states of each controller, or a list with one for each. A controller is a set of inputs that
        read the same measurements.
    structure, bounds, shared, decay, margins, sensitivity
        As for a `Problem`, with ncon-by-nmeas matrices. `bounds` hold for the direct gain D or, if they have its
        shape, for all of [[D, C], [B, A]].
    K0
        A controller to start from, as a system or as that matrix. If it keeps the limits, the result is no worse.
    tol
        The norm ends within about 10 tol of a minimum.
    max_iter, restarts, seed, workers
        As for `solve_robust`.

    Returns
    -------
    K, CL, gamma
        The controller and the closed loop from w to z, as systems of python-control with the names of P's signals,
        and the certified norm of that loop. For a list, CL is a list and gamma is the worst.

    Raises
    ------
    SolveError
        If no controller was found that stabilizes and keeps the limits.

    Examples
    --------
    >>> import control
    >>> import decfast
    >>> P = control.augw(control.tf(1, [1, 2, 1]), w1=control.tf([0.5, 1], [1, 0.01]), w2=control.tf(0.1, 1))
    >>> K, CL, gamma = decfast.hinfstruct(P, 1, 1, order=1)
    >>> K.nstates, round(gamma, 2)
    (1, 1.08)
    """
    given = as_plants(P, nmeas, ncon)
    options = search_options(tol, max_iter, _FLOOR, restarts, seed)
    limits = {"bounds": bounds, "shared": shared, "decay": decay, "margins": margins, "sensitivity": sensitivity}
    plants, problem = guiding_problem(given, order, structure, limits)
    Dyu = feedthrough_of(plants, problem)
    start = None if K0 is None else around(problem, _as_start(K0, problem), Dyu)
    found, status, residual = _search(plants, problem, start, options, workers)
    first = given[0]
    lower = well_posed(found, Dyu, first.m, first.q)
    if lower is not found and _slowest_rate(problem, lower) > (problem.decay or 0):
        found = lower
    K = around(problem, found, -Dyu)
    inner = around(problem, K, Dyu)
    gamma = _norm(plants, problem, inner, workers)

    def pull(tilt: Tilt) -> tuple[Array, float]:
        rough = options | {"tol": _ROUGH, "restarts": 0}
        other, outcome, *_ = _descend(plants, problem, inner, False, rough, workers, tilt)
        return (other, _norm(plants, problem, other, workers)) if outcome[STATUS] in WITH_GAIN else (inner, gamma)

    warning = nearly_ill_posed(inner, Dyu)
    if status is not Status.ITERATION_LIMIT:
        warning = warning or needless_pole(plants, problem, inner, gamma, pull)
    if warning := warning or _shortfall(status, residual, K):
        warnings.warn(warning, SolveWarning, stacklevel=2)
    m, q, states = first.m, first.q, [f"z[{k}]" for k in range(problem._dynamics.size)]
    names = {"inputs": first.names["outputs"][-q:], "outputs": first.names["inputs"][-m:], "states": states}
    controller = state_space(K[m:, q:], K[m:, :q], K[:m, q:], K[:m, :q], dt=first.dt, **names)
    loops = [_closed_loop(plant, inner, states) for plant in given]
    return controller, loops if isinstance(P, list | tuple) else loops[0], gamma


def _as_start(K0: Any, problem: Problem) -> Array:
    if is_system(K0):
        size, dt = problem._dynamics.size, time_base_of(K0)
        if not hasattr(K0, "A"):
            raise InvalidValueError(f"K0 is a {type(K0).__name__}; expected a state-space system, as control.ss(K0) is")
        if len(K0.A) != size:
            raise InvalidValueError(f"K0 must have as many states as `order` gives: {size}; found {len(K0.A)}")
        is_open = dt is None or (dt and problem.dt and (dt is True or problem.dt is True))
        if size and not (is_open or math.isclose(dt or 0, problem.dt)):
            raise InvalidValueError(f"K0 has dt={dt}, and P has dt={problem.dt}")
        K0 = np.block([[K0.D, K0.C], [K0.B, K0.A]])
    start = as_start(K0, problem)
    if start.ndim > 2:
        raise InvalidValueError(f"K0 has shape {start.shape}; expected one gain")
    return start


def _search(
    plants: list[Plant], problem: Problem, K0: Array | None, options: Options, workers: int | None
) -> tuple[Array, Status, float]:
    """The gain for the plants without Dyu, with the status and the residual of its search."""
    free = int(problem.structure.sum())
    ensure_fits(_HESSIANS * len(plants) * 8.0 * free**2, f"a controller with {free:,} free entries")

    def solve(level: Problem, start: Array | None) -> list[Array]:
        found = [_descend(plants, level, start, K0 is None, options, workers)]
        if start is not None and K0 is None and max(level._dynamics.orders) == 1:
            # The best constant gain is often as high as stability allows. A state added to that becomes a lead, and
            # never the lag that a weight on S asks for.
            found.append(_descend(plants, level, np.zeros_like(start), True, options, workers))
        elif K0 is not None and not K0[plants[0].m :].any(axis=1).all():  # an idle state is a saddle
            found.append(_descend(plants, level, K0, True, options, workers))
        return min(found, key=lambda outputs: outputs[1][COST] if outputs[1][STATUS] in WITH_GAIN else np.inf)

    has_orders = K0 is None and problem._dynamics.size > 0
    K, outcome, history, nearest = climb_orders(problem, solve) if has_orders else solve(problem, K0)
    status = Status(int(outcome[STATUS]))
    if status not in WITH_GAIN:
        raise _failure(as_solution(problem, "robust", K, outcome, history), nearest)
    if has_orders:
        modal = in_modal_form(problem, K, of_families=True)
        K = modal if _norm(plants, problem, modal, workers) <= (1 + _SAME_NORM) * outcome[COST] else K
    # The search cannot start from a K0 that is too stiff for the guiding cost.
    if K0 is not None and _norm(plants, problem, K0, workers) < outcome[COST] and _is_allowed(problem, K0):
        K = K0
    return K, status, outcome[RESIDUAL]


def _descend(
    plants: list[Plant],
    problem: Problem,
    start: Array | None,
    is_base: bool,
    options: Options,
    workers: int | None,
    tilt: Tilt | None = None,
) -> list[Array]:
    weights, P = np.full(len(plants), 1 / len(plants)), stacked(plants, problem._dynamics.size)
    return run(HinfJob, problem._batch, (), (start, options, is_base, weights, P, tilt or Tilt()), workers)


def _norm(plants: list[Plant], problem: Problem, K: Array, workers: int | None) -> float:
    """The loops are closed as those that are returned, since even their rounding shows in a stiff one's norm."""
    arguments = closed_loops(plants, K), np.zeros_like(K)
    return float(run(NormJob, problem._batch, (len(plants),), arguments, workers if plants[1:] else 1)[0].max())


def _slowest_rate(problem: Problem, K: Array) -> float:
    return float(decay_rates(poles(problem, K)[:, 0], problem.dt).min())


def _is_allowed(problem: Problem, K: Array) -> bool:
    low, high = (-np.inf, np.inf) if problem.bounds is None else problem.bounds
    return bool(
        (((low <= K) & (high >= K) & (tied(problem, K) == K)) | ~problem.structure).all()
        and _slowest_rate(problem, K) >= (problem.decay or 0)
        and keeps_limits(Margins(problem, K, 1)).all()
    )


def _failure(solution: Solution, nearest: Array) -> SolveError:
    """The solvers' own advice names fields and methods that `hinfstruct` does not have."""
    problem, status = solution.problem, Status(solution.status)
    if status is Status.MARGINS_NOT_MET:
        return SolveError(explain_margins(solution, "raise `order`"), solution)
    goal = "stabilizes the loop" if problem.decay is None else f"meets decay={problem.decay:g}"
    goal += " of every plant" * (problem.batch_shape != (1,))
    if status is Status.UNSTABLE_FIXED_MODE:
        blame, _, plant = blame_plants(problem)
        where = f" ({blame})" * (problem.batch_shape != (1,))
        advice = "meet `decay` itself" if problem.decay else "be stable itself: give an integrator in it a slow pole"
        return SolveError(
            f"no controller of this pattern {goal}, since it cannot move a mode{where}. A weight is outside the loop, "
            f"so it must {advice}. {explain_fixed_modes(plant)[1]}",
            solution,
        )
    if status is not Status.NONE_FOUND:
        return SolveError(status.message, solution)
    return SolveError(
        f"no controller that {goal}: none found, though one may exist. The best decay rate reached was "
        f"{_slowest_rate(problem, nearest):.6g}. Raise `order`, free more of `structure`, loosen any limits, or try "
        "more restarts or a stabilizing K0",
        solution,
    )


def _shortfall(status: Status, residual: float, K: Array) -> str | None:
    if status is Status.NO_MINIMUM and residual > _NEAR_ENOUGH:
        return (
            "the norm was still falling when the loop had gone far beyond the plant's own scale, so the search "
            f"stopped. The controller is usable, and its largest entry is {np.abs(K).max():.3g}. Give `bounds` to "
            "choose the size of the gains, or `decay` for a faster loop"
        )
    if status is Status.ITERATION_LIMIT:
        return "max_iter was reached, so the controller is usable but short of a local optimum; go on with K0=K"
    if status is Status.NO_PROGRESS and residual > _NEAR_ENOUGH:
        return "the search stalled, so the controller is usable but may be short of a local optimum; go on with K0=K"
    return None


def _closed_loop(plant: Plant, K: Array, states: list[str]) -> Any:
    """Under the gain for the plant without Dyu."""
    (m, q), n = K.shape, len(plant.A) + len(states)
    z, w = len(plant.D) - plant.q, plant.D.shape[1] - plant.m
    P = plant.matrix(len(plant.A), w, z, len(states))
    T = P[:-q, :-m] + P[:-q, -m:] @ K @ P[-q:, :-m]
    names = {"inputs": plant.names["inputs"][:w], "outputs": plant.names["outputs"][:z]}
    names["states"] = (*plant.names["states"], *unused_names(states, set(plant.names["states"])))
    return state_space(T[:n, :n], T[:n, n:], T[n:, :n], T[n:, n:], dt=plant.dt, **names)
