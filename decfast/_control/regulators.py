"""A stand-in for `control.dlqr`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from decfast._control.systems import is_system, plant_of
from decfast._problem import Problem, as_matrix, discrete, single
from decfast._problem.arrays import Array, MatrixLike
from decfast._problem.weights import IndefiniteError, as_weight, check_cross_weight
from decfast._solvers import solve_static
from decfast._solvers.riccati import solve_by_qz

_MATRIX_ARGUMENTS = ("A", "B", "Q", "R", "N")
# A solution leaves rounding error in its equation, and what is none leaves a good part of it.
_RESIDUAL = 1e-6
_NO_SOLUTION = "the weights are indefinite, and the Riccati equation has no stabilizing solution for them"


def _bind(args: tuple[Any, ...], named: dict[str, Any]) -> dict[str, Any]:
    """The matrices by name, from either of python-control's two signatures."""
    bound: dict[str, Any] = {"dt": True}
    names: tuple[str, ...] = _MATRIX_ARGUMENTS
    if args and is_system(args[0]):
        bound, names, args = plant_of(args[0]), names[2:], args[1:]
    positional = dict(zip(names, args, strict=False))
    wrong = sorted(named.keys() - set(names[len(args) :]))
    missing = [name for name in names[:-1] if name not in positional and name not in named]
    if len(args) > len(names) or wrong or missing:
        found = f"an unexpected {wrong[0]}=" if wrong else f"no {missing[0]}" if missing else "too many arguments"
        raise TypeError(f"expected dlqr(A, B, Q, R[, N]) or dlqr(sys, Q, R[, N]); found {found}")
    return bound | positional | named


def _with_integrators(A: MatrixLike, B: MatrixLike, integral_action: MatrixLike) -> tuple[Array, Array]:
    """Append the states z(k+1) = z + integral_action x."""
    plant = single(Problem(A, B, 0, 0), "dlqr")
    n, m = plant.B.shape
    summed = as_matrix("integral_action", integral_action, None, n, "a column for each state of A")
    count = len(summed)
    return (
        np.block([[plant.A, np.zeros((n, count))], [summed, np.eye(count)]]),
        np.vstack([plant.B, np.zeros((count, m))]),
    )


def dlqr(
    *args: Any,
    structure: MatrixLike = None,
    C: MatrixLike = None,
    integral_action: MatrixLike = None,
    method: str | None = None,
    **matrices: Any,
) -> tuple[Array, Array, NDArray[Any]]:
    """``dlqr(A, B, Q, R[, N])`` or ``dlqr(sys, Q, R[, N])``, as in python-control, for **u = -K x**.

    With a pattern, K is a local optimum of the cost averaged over initial states with covariance I.
    Without one, and without `C`, the weights may be indefinite.

    Parameters
    ----------
    structure
        Where K may be nonzero. With `integral_action`, it has columns for the integrators too.
    C
        Feed back y = C x, as u = -K y; a system's own C is not used unless it is passed here. With
        `integral_action` and a column for each of the plant's states, the integrators are measured after y.
    integral_action
        Appends the states z(k+1) = z + integral_action x, which Q and K then cover too.
    method
        Accepted as in python-control, and of no effect.

    Returns
    -------
    K, S, E
        The gain, the cost-to-go matrix of the closed loop (without a pattern, the Riccati solution), and
        the closed loop's eigenvalues.
    """
    if method not in (None, "scipy", "slycot"):
        raise ValueError(f"method must be None, 'scipy' or 'slycot'; found {method!r}")
    given = _bind(args, matrices)
    A, B = given["A"], given["B"]
    if integral_action is not None:
        n = as_matrix("A", A, None, None, "").shape[-1]
        A, B = _with_integrators(A, B, integral_action)
        C = None if C is None else as_matrix("C", C, None, None, "")
        if C is not None and C.shape[1:] == (n,):
            C = np.vstack([np.pad(C, ((0, 0), (0, len(A) - n))), np.eye(len(A))[n:]])
    dt = True if given["dt"] is None else given["dt"]
    plant = single(discrete(Problem(A, B, 0, 0, structure=structure, C=C, dt=dt)), "dlqr")
    K, P = _solve(plant, given["Q"], given["R"], given.get("N"))
    poles = np.linalg.eigvals(plant.A + plant.B @ K @ plant.C)
    return 0.0 - K, P, poles.astype(np.complex128)


def _solve(plant: Problem, Q: MatrixLike, R: MatrixLike, N: MatrixLike) -> tuple[Array, Array]:
    """K, for u = +K y, and P."""
    n, m = plant.B.shape
    N = plant.S if N is None else as_matrix("N", N, n, m, "the shape of B")
    try:
        problem = single(plant.replace(Q=Q, R=R), "dlqr")
        if N.any():
            check_cross_weight(problem.Q, problem.R, N, "N")
            problem = single(problem.replace(S=N), "dlqr")
    except IndefiniteError as error:
        if not (plant.structure.all() and np.array_equal(plant.C, np.eye(n))):
            raise ValueError(f"{error}. Indefinite weights are taken only without `structure` and `C`") from None
        Q, R = as_weight("Q", Q, n, "states", indefinite=True), as_weight("R", R, m, "inputs", indefinite=True)
        return _solve_indefinite(plant, Q, R, N)
    solution = solve_static(problem)
    return solution.K, solution.P


def _solve_indefinite(plant: Problem, Q: Array, R: Array, N: Array) -> tuple[Array, Array]:
    try:
        K, P = solve_by_qz(plant.A, plant.B, Q, R, N)
    except np.linalg.LinAlgError as error:
        raise ValueError(f"{_NO_SOLUTION} ({error})") from None
    F = plant.A + plant.B @ K
    terms = (F.T @ P @ F, Q, N @ K + K.T @ N.T, K.T @ R @ K, -P)
    # Where there is no solution, QZ can still return a matrix.
    solves = np.abs(np.sum(terms, axis=0)).max() <= _RESIDUAL * np.abs(terms).max()
    if not (solves and np.abs(np.linalg.eigvals(F)).max() < 1):
        raise ValueError(_NO_SOLUTION)
    return K, P
