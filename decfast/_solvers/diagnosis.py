"""Why a problem has no gain, or a poor one, in words that say what to change."""

import math

import numpy as np
from numpy.typing import NDArray

from decfast._analysis import ON_THE_EDGE, decay_rates, find_fixed_modes, fixed_modes, poles
from decfast._analysis.margins import describe_best, keeps_limits
from decfast._base.arrays import Array, Mask
from decfast._base.status import Status
from decfast._kernels.jobs.analysis import FixedModesJob
from decfast._kernels.jobs.solvers import StaticJob
from decfast._problem import Problem
from decfast._problem.dynamics import plant_sizes
from decfast._running.runner import run
from decfast._solution import Solution
from decfast._solvers.options import LIMITS, search_options
from decfast._solvers.outcome import COST

_MOST_NAMED, _MOST_PLANTS = 6, 20
# A mode lives in the states that take at least this share of the largest part in it.
_NOTABLE_PART = 0.1
# The resolvent is taken this far from a mode: clear of its rounding, and nearer than any other mode.
_NEARBY = 1e-7
_LARGE_GAP = 0.5
_SMOOTH = dict.fromkeys(("decay", "margins", "sensitivity"))


def explain_failure(problem: Problem, status: Status, growth: float) -> str:
    """`growth` is the least that the search reached, in the plant as the discount has slowed it."""
    if status is Status.UNSTABLE_FIXED_MODE:
        return ". ".join(explain_fixed_modes(problem))
    if status is not Status.NONE_FOUND:
        return status.message
    (rate,) = decay_rates(_undiscounted(problem, np.array([growth], dtype=complex)), problem.dt)
    if problem.discount is None and not problem.Q.any() and rate > (problem.decay or 0):
        return "no gain is best: Q is zero, so the cost falls as the loop nears the edge of stability. Give Q a weight"
    again = "more restarts, another seed or a stabilizing K0"
    if problem.decay is not None:
        if growth < (problem.dt != 0):
            return (
                f"no gain that meets decay={problem.decay:g}: none found, though one may exist. The best rate reached "
                f"was {rate:.6g}. Ask for less, {'widen the bounds, ' * _has_own_bounds(problem)}add links or "
                f"states (with_dynamics), or try {again}"
            )
        reached = f"decay rate reached was {rate:.6g}"
    else:
        measure = "largest real part of a pole" if problem.dt == 0 else "spectral radius"
        reached = f"{measure}{' of the discounted loop' * (problem.discount is not None)} reached was {growth:.9g}"
    return f"{status.message.partition('. ')[0]}. {_likely_cause(problem)}. Or try {again}. The best {reached}"


def explain_margins(solution: Solution, more_states: str = "add states with with_dynamics") -> str:
    """Of a solution that holds the gain which came nearest to the limits."""
    problem, found = solution.problem, solution.margins
    asked = [] if problem.sensitivity is None else [f"sensitivity={np.min(problem.sensitivity):g}"]
    if problem.margins is not None:
        asked.append("margins=({:g}, {:g})".format(*problem.margins.reshape(2, -1).max(axis=1)))
    missed = ~keeps_limits(found)
    where = f" {_plants(missed).capitalize()} at fault." if missed.size > 1 and missed.any() else ""
    helps = ["ask for less"]
    helps += ["widen `bounds`"] * _has_own_bounds(problem) + ["lower `decay`"] * (problem.decay is not None)
    helps += ["free `shared`"] * (problem.shared is not None) + ["add links or measurements"]
    helps += [more_states] * (not problem._dynamics.size)
    return (
        f"no gain that meets {' and '.join(asked)}: none found, though one may exist. The best reached was "
        f"{describe_best(found)}, and in Python this error's solution.K is that gain.{where} "
        f"{', '.join(helps).capitalize()}, or try more restarts. "
        "An unstable pole near a delay or an unstable zero limits the margins of any controller"
    )


def only_member(problem: Problem) -> Problem:
    """Of a problem that may be a family of one plant."""
    return problem._member((0,), (1,)) if problem.batch_shape else problem


def blame_plants(problem: Problem) -> tuple[str, int, Problem]:
    """Of a family with a fixed mode that is unstable or too slow: which plants have one, and the first of them."""
    shape = problem.batch_shape
    _, parts, _ = run(FixedModesJob, problem._batch, shape, (), None)
    at_fault = np.asarray(parts[:, 2].any(axis=-1))
    if not at_fault.any():
        at_fault = np.array([_is_too_slow(problem._member((t,), shape)) for t in range(shape[0])])
    first = int(np.argmax(at_fault))
    return f"{_plants(at_fault)} at fault", first, problem._member((first,), shape)


def explain_family_failure(problem: Problem, status: Status, nearest: Array) -> str:
    if status is Status.UNSTABLE_FIXED_MODE:
        blame, first, plant = blame_plants(problem)
        return f"{blame}. For plant {first}, {'. '.join(explain_fixed_modes(plant))}"
    if status is not Status.NONE_FOUND:
        return status.message
    real = poles(problem, nearest)[:, 0]
    rates = decay_rates(real, problem.dt)
    # A discount lets the real loop grow at this rate.
    allowed = 0 if problem.discount is None else np.log(problem.discount) / 2 / (problem.dt or 1)
    is_stable = rates > allowed + ON_THE_EDGE * (np.abs(real) if problem.dt == 0 else 1 / problem.dt)
    goal, fault, at_fault = "stabilizes every plant", "unstable", ~is_stable
    if problem.decay is not None and is_stable.all():
        goal, fault, at_fault = "meets `decay` on every plant", "too slow", rates < problem.decay
    return (
        f"no gain that {goal}: none found, though one may exist. Under the best gain reached, "
        f"{_plants(at_fault | (rates == rates.min()))} {fault}, with a decay rate of {rates.min():.6g} at worst. "
        "Try more restarts, more links or measurements, with_dynamics, or a narrower family"
    )


def _is_too_slow(plant: Problem) -> bool:
    return bool((decay_rates(fixed_modes(plant), plant.dt) <= (plant.decay or 0)).any())


def _plants(marked: Mask) -> str:
    numbers = np.flatnonzero(marked)
    more = f" and {len(numbers) - _MOST_PLANTS} more" * (len(numbers) > _MOST_PLANTS)
    listed = ", ".join(map(str, numbers[:_MOST_PLANTS])) + more
    return f"plant {listed} is" if len(numbers) == 1 else f"plants {listed} are"


def _has_own_bounds(problem: Problem) -> bool:
    """Other than the fixed entries of integrators."""
    rows = problem.bounds if problem.bounds is None else problem.bounds[:, : plant_sizes(problem)[1]]
    return rows is not None and bool(np.isfinite(rows).sum() > 2 * len(problem._dynamics.setpoints))


def _likely_cause(problem: Problem) -> str:
    limits = ["bounds"] * _has_own_bounds(problem) + ["shared"] * (problem.shared is not None)
    if limits and np.isfinite(_quick_cost(problem.replace(bounds=None, shared=None))):
        return f"The likely cause is {' and '.join(f'`{name}`' for name in limits)}, since a gain is found otherwise"
    if problem._dynamics.is_pid:
        return "Another pairing in `structure`, or a `derivative_filter`, may help"
    if problem._dynamics.size:
        return "The controllers may need more states: raise `order` in with_dynamics"
    memory = "problem.with_dynamics(order=1) gives each controller a state of its own, which often succeeds"
    if not problem.structure.all() and np.isfinite(_quick_cost(problem.replace(structure=None))):
        return f"The pattern is the likely cause, since a gain is found with every link. Add links; or {memory}"
    if _hides_states(problem):
        return f"The measurements are the likely cause: {_blame_measurements(problem)}. Otherwise {memory}"
    return "The plant seems to be nearly uncontrollable"


def explain_gap(solution: Solution) -> str | None:
    """Where most of a constant gain's large gap would remain with every link."""
    problem = solution.problem
    if problem.batch_shape or problem._dynamics.size or any(getattr(problem, name) is not None for name in LIMITS):
        return None
    if not (solution.steps is None and _LARGE_GAP < solution.gap < np.inf and _hides_states(problem)):
        return None
    linked = solution.cost if problem.structure.all() else _quick_cost(problem.replace(structure=None))
    if linked / solution.lower_bound < solution.cost / linked:
        return None
    return f"The measurements cause most of the gap: {_blame_measurements(problem)}"


def _hides_states(problem: Problem) -> bool:
    """Whether C has a null space. Its rows and columns are first brought to one size, so units play no part."""
    C = problem.C
    for axis in (0, 1):
        largest = np.abs(C).max(axis=axis, keepdims=True)
        C = C / np.where(largest > 0, largest, 1)
    return bool(np.linalg.matrix_rank(C) < C.shape[1])


def _quick_cost(problem: Problem) -> float:
    """From the built-in starts alone; NaN if they fail."""
    options = search_options(tol=1e-3, max_iter=50, floor=1e-6, restarts=0, seed=0)
    return float(run(StaticJob, problem._with(_SMOOTH)._batch, (), (None, options), None)[1][COST])


def _blame_measurements(problem: Problem) -> str:
    q, n = problem.C.shape
    fact = f"y = C x shows only a part of the {n} states, in {q} measurement{'s' * (q > 1)}, and more links cannot help"
    if source := problem.sources.get("C"):
        ignoring = f"--ignore {source} (in Python, ignore=[{source!r}])"
        return f"{fact}. If every state is measured, {ignoring} gives state feedback"
    return f"{fact}. Measure more; C=None gives state feedback"


def _undiscounted(problem: Problem, modes: NDArray[np.complex128]) -> NDArray[np.complex128]:
    root = math.sqrt(1.0 if problem.discount is None else problem.discount)
    return modes - math.log(root) if problem.dt == 0 else modes / root


def explain_fixed_modes(problem: Problem) -> tuple[str, str]:
    """What is wrong and what to change, and then which modes they are."""
    modes, is_unstable, loop = find_fixed_modes(problem._batch)
    real = _undiscounted(problem, modes)
    rounding = ON_THE_EDGE * (np.abs(np.linalg.eigvals(problem._explicit.A)).max() if problem.dt == 0 else 1)
    is_on_edge = np.abs(decay_rates(real, problem.dt != 0)) <= rounding
    if problem.dt == 0:
        real = np.where(is_on_edge, 1j * real.imag + 0, real)

    def listed(chosen: Mask) -> str:
        described = [
            f"{shown if shown.imag else shown.real:.6g} (in {_states_of(mode, loop, problem._names('states'))})"
            for shown, mode in zip(real[chosen][:_MOST_NAMED], modes[chosen], strict=False)
        ]
        return ", ".join(described) + ", ..." * (int(chosen.sum()) > _MOST_NAMED)

    if problem.decay is not None and not is_unstable.any():
        rates = decay_rates(real, problem.dt)
        slow = listed(rates <= max(problem.decay, rates.min()))
        return (
            f"no gain of this pattern can meet decay={problem.decay:g}, since a fixed mode allows a rate of "
            f"{rates.min():.6g} at most"
        ), f"Fixed modes that are too slow: {slow}"
    message = Status.UNSTABLE_FIXED_MODE.message
    if _has_own_bounds(problem) or problem.shared is not None:
        message += ", or free an entry that `bounds` or `shared` ties"
    if is_on_edge[is_unstable].all() and problem._dynamics.has_integrators:
        message += ". Each integrator needs an input of its own that moves its measurement in the steady state"
    elif is_on_edge[is_unstable].all():
        message += (
            ". If nothing needs to move a mode on the edge of stability, as with a power grid's common angle, "
            "give the problem a discount just below 1"
        )
    if problem._statement.is_transfer:
        message += (
            ". The realization of the transfer function may be the cause: a pole that entries share, or that a zero "
            "cancels, keeps a spare state unless the coefficients agree to rounding. Write it with the same digits "
            "everywhere, or pass a state-space system"
        )
    return message, f"Unstable fixed modes: {listed(is_unstable)}"


def _states_of(mode: complex, loop: Array, names: tuple[str, ...]) -> str:
    """Near a mode the resolvent's diagonal holds each state's participation in it, which no change of units moves."""
    nearby = mode + 1j * _NEARBY * (max(abs(mode), _NOTABLE_PART * np.abs(np.diagonal(loop)).max()) or 1)
    parts = np.abs(np.diagonal(np.linalg.inv(nearby * np.eye(len(loop)) - loop)))
    notable = np.flatnonzero(parts >= _NOTABLE_PART * parts.max())
    largest = np.sort(notable[np.argsort(-parts[notable], kind="stable")][:_MOST_NAMED])
    more = f" and {len(notable) - len(largest)} more" * (len(notable) > len(largest))
    return f"state{'s' * (len(notable) > 1)} {', '.join(names[i] for i in largest)}{more}"
