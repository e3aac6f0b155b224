"""What the stand-ins for python-control share: its signatures, and one solve behind them all."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decfast._analysis.riccati import solve_riccati
from decfast._base.arrays import Array, MatrixLike
from decfast._base.status import SolveError, Status
from decfast._kernels.jobs.analysis import PolesJob
from decfast._problem import Problem
from decfast._problem.guards import refuse_sparse, single
from decfast._problem.systems import is_system, state_space_of, time_base_of
from decfast._problem.weights import IndefiniteError, as_weight
from decfast._running.runner import run
from decfast._solvers import solve_static
from decfast._solvers.riccati import solve_by_qz

# A gain, a matrix of costs or covariances, and the poles.
Design = tuple[Array, Array, NDArray[Any]]
# A solution leaves rounding error in its equation, and what is none leaves a good part of it.
_RESIDUAL = 1e-6
_NO_SOLUTION = "the weights are indefinite, and the Riccati equation has no stabilizing solution for them"


def bind(
    function: str, plant: tuple[str, ...], weights: tuple[str, ...], args: tuple[Any, ...], named: dict[str, Any]
) -> dict[str, Any]:
    """The matrices by name, `dt` and `is_system`, from either of python-control's signatures. N or NN is optional."""
    if named.pop("method", None) not in (None, "scipy", "slycot"):
        raise ValueError("method must be None, 'scipy' or 'slycot'")
    refuse_sparse(args[0] if args else None, function)
    is_discrete = function.startswith("d")
    bound: dict[str, Any] = {"dt": is_discrete or 0, "is_system": bool(args) and is_system(args[0])}
    names = plant + weights
    if bound["is_system"]:
        system, names, args = state_space_of(args[0]), weights, args[1:]
        bound |= dict(zip(plant, (system.A, system.B, system.C), strict=False))
        bound["dt"] = time_base_of(system) or bound["dt"]
        if is_discrete and time_base_of(system) == 0:
            raise ValueError(f"sys is continuous; use {function[1:]}, or discretize it first")
    positional = dict(zip(names, args, strict=False))
    wrong = sorted(named.keys() - set(names[len(args) :]))
    missing = [name for name in names[:-1] if name not in positional and name not in named]
    if len(args) > len(names) or wrong or missing:
        found = f"an unexpected {wrong[0]}=" if wrong else f"no {missing[0]}" if missing else "too many arguments"
        rest = f"{', '.join(weights[:-1])}[, {weights[-1]}])"
        raise TypeError(f"expected {function}({', '.join(plant)}, {rest} or {function}(sys, {rest}; found {found}")
    return {weights[-1]: None} | bound | positional | named


def regulate(function: str, cross_name: str, Q: MatrixLike, R: MatrixLike, S: Array | None, **plant: Any) -> Design:
    """K, for u = -K y, with P and the poles. `cross_name` is what the user calls S."""
    try:
        problem = single(Problem(Q=Q, R=R, S=S, **plant), function)
    except IndefiniteError as error:
        problem = single(Problem(Q=0, R=0, **plant), function)
        n, m = problem.B.shape
        if not (problem.structure.all() and np.array_equal(problem.C, np.eye(n))):
            fault = str(error).replace("S", cross_name)
            raise ValueError(f"{fault}. Indefinite weights are taken only without a pattern or measurements") from None
        Q, R = as_weight("Q", Q, n, "states", indefinite=True), as_weight("R", R, m, "inputs", indefinite=True)
        K, P = _solve_indefinite(problem, Q, R, problem.S if S is None else S)
    else:
        K, P = _solve(problem, is_plain=plant.get("structure") is None and plant.get("C") is None)
    ((real, imaginary),) = run(PolesJob, problem._batch, (), (K,), None)
    return 0.0 - K, P, real + 1j * imaginary


def reworded(error: SolveError, fixed: str, not_found: str) -> SolveError:
    """The solver's advice names fields and options that a stand-in does not have."""
    _, found, modes = str(error).partition(". Unstable fixed modes")
    messages = {Status.UNSTABLE_FIXED_MODE: fixed + found + modes, Status.NONE_FOUND: not_found}
    return SolveError(messages.get(error.solution.status, str(error)), error.solution)


def _solve(problem: Problem, *, is_plain: bool) -> tuple[Array, Array]:
    """A plain Riccati equation that converges needs none of the optimizer's search or checks."""
    if is_plain:
        K, P = solve_riccati(problem)
        if not math.isnan(P.item(0)):
            return K, P
    solution = solve_static(problem)
    return solution.K, solution.P


def _solve_indefinite(plant: Problem, Q: Array, R: Array, S: Array) -> tuple[Array, Array]:
    try:
        K, P = solve_by_qz(plant.A, plant.B, Q, R, S, plant.dt == 0)
    except np.linalg.LinAlgError as error:
        raise ValueError(f"{_NO_SOLUTION} ({error})") from None
    F = plant.A + plant.B @ K
    poles = np.linalg.eigvals(F)
    is_stable = poles.real.max() < 0 if plant.dt == 0 else np.abs(poles).max() < 1
    # Where there is no solution, QZ can still return a matrix.
    terms = (Q, S @ K + K.T @ S.T, K.T @ R @ K, *((F.T @ P, P @ F) if plant.dt == 0 else (F.T @ P @ F, -P)))
    if not (is_stable and np.abs(np.sum(terms, axis=0)).max() <= _RESIDUAL * np.abs(terms).max()):
        raise ValueError(_NO_SOLUTION)
    return K, P
