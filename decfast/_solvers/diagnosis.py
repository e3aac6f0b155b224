"""Why a problem has no gain, or a poor one, in words that say what to change."""

import numpy as np

from decfast._analysis import ON_THE_EDGE, decay_rates, find_fixed_modes
from decfast._kernels.jobs.solvers import StaticJob
from decfast._problem import Problem
from decfast._problem.arrays import Array
from decfast._running.runner import run
from decfast._solution import Solution
from decfast._solvers.options import search_options
from decfast._solvers.outcome import COST
from decfast._status import Status

_MOST_NAMED = 6
# A mode lives in the states that take at least this share of the largest part in it.
_NOTABLE_PART = 0.1
# The resolvent is taken this far from a mode: clear of its rounding, and nearer than any other mode.
_NEARBY = 1e-7
_LARGE_GAP = 0.5


def explain_failure(problem: Problem, status: Status, growth: float) -> str:
    if status is Status.UNSTABLE_FIXED_MODE:
        return f"{status.message}. {_describe_fixed_modes(problem)}"
    if status is not Status.NONE_FOUND:
        return status.message
    if not problem.structure.all() and np.isfinite(_cost_with_every_link(problem)):
        cause = "The pattern is the likely cause, since a gain is found with every link. Add links, or try"
    elif _hides_states(problem):
        cause = f"The measurements are the likely cause: {_blame_measurements(problem)}. Or try"
    else:
        cause = "The plant seems to be nearly uncontrollable. Try"
    measure = "largest real part of a pole" if problem.dt == 0 else "spectral radius"
    return (
        f"{status.message.partition('. ')[0]}. {cause} more restarts, another seed or a stabilizing K0. "
        f"The best {measure}{' of the discounted loop' * (problem.discount is not None)} reached was {growth:.9g}"
    )


def explain_gap(solution: Solution) -> str | None:
    """Where most of a constant gain's large gap would remain with every link."""
    problem = solution.problem
    if not (solution.steps is None and _LARGE_GAP < solution.gap < np.inf and _hides_states(problem)):
        return None
    linked = solution.cost if problem.structure.all() else _cost_with_every_link(problem)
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


def _cost_with_every_link(problem: Problem) -> float:
    """From the built-in starts alone; NaN if they fail."""
    options = search_options(tol=1e-3, max_iter=50, floor=1e-6, restarts=0, seed=0)
    return float(run(StaticJob, problem.replace(structure=None)._batch, (), (None, options), None)[1][COST])


def _blame_measurements(problem: Problem) -> str:
    q, n = problem.C.shape
    fact = f"y = C x shows only a part of the {n} states, in {q} measurement{'s' * (q > 1)}, and more links cannot help"
    if source := problem.sources.get("C"):
        ignoring = f"--ignore {source} (in Python, ignore=[{source!r}])"
        return f"{fact}. If every state is measured, {ignoring} gives state feedback"
    return f"{fact}. Measure more; C=None gives state feedback"


def _describe_fixed_modes(problem: Problem) -> str:
    modes, is_unstable, loop = find_fixed_modes(problem._batch)
    unstable, names = modes[is_unstable], problem._names("states")
    # The kernels' plant is slowed down by the discount.
    root = np.sqrt(1.0 if problem.discount is None else problem.discount)
    real = unstable - np.log(root) if problem.dt == 0 else unstable / root
    rounding = ON_THE_EDGE * (np.abs(np.linalg.eigvals(problem.A)).max() if problem.dt == 0 else 1)
    is_on_edge = np.abs(decay_rates(real, problem.dt != 0)) <= rounding
    if problem.dt == 0:
        real = np.where(is_on_edge, 1j * real.imag + 0, real)
    described = [
        f"{shown if shown.imag else shown.real:.6g} (in {_states_of(mode, loop, names)})"
        for shown, mode in zip(real[:_MOST_NAMED], unstable, strict=False)
    ]
    advice = (
        "If nothing needs to move a mode on the edge of stability, as with a power grid's common angle, "
        "give the problem a discount just below 1. "
    )
    listed = ", ".join(described) + ", ..." * (len(real) > _MOST_NAMED)
    return f"{advice if is_on_edge.all() else ''}Unstable fixed modes: {listed}"


def _states_of(mode: complex, loop: Array, names: tuple[str, ...]) -> str:
    """Near a mode the resolvent's diagonal holds each state's participation in it, which no change of units moves."""
    nearby = mode + 1j * _NEARBY * (max(abs(mode), _NOTABLE_PART * np.abs(np.diagonal(loop)).max()) or 1)
    parts = np.abs(np.diagonal(np.linalg.inv(nearby * np.eye(len(loop)) - loop)))
    notable = np.flatnonzero(parts >= _NOTABLE_PART * parts.max())
    largest = np.sort(notable[np.argsort(-parts[notable], kind="stable")][:_MOST_NAMED])
    more = f" and {len(notable) - len(largest)} more" * (len(notable) > len(largest))
    return f"state{'s' * (len(notable) > 1)} {', '.join(names[i] for i in largest)}{more}"
