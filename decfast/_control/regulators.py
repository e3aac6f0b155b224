"""A stand-in for `control.dlqr`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from decfast._control.systems import is_system, plant_of
from decfast._problem import Problem, as_matrix, single
from decfast._problem.arrays import Array, MatrixLike
from decfast._solvers import solve_static

_MATRIX_ARGUMENTS = ("A", "B", "Q", "R", "N")


def _bind(args: tuple[Any, ...], named: dict[str, Any]) -> dict[str, Any]:
    """The matrices by name, from either of python-control's two signatures."""
    bound: dict[str, Any] = {"dt": True}
    names: tuple[str, ...] = _MATRIX_ARGUMENTS
    if args and is_system(args[0]):
        bound, names, args = plant_of(args[0], with_outputs=False), names[2:], args[1:]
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
    if given.get("N") is not None:  # so that a wrong shape is blamed on N, not on the S that it becomes
        n, m = Problem(A, B, 0, 0).B.shape[-2:]
        as_matrix("N", given["N"], n, m, "the shape of B")
    dt = True if given["dt"] is None else given["dt"]
    problem = single(Problem(A, B, given["Q"], given["R"], S=given.get("N"), structure=structure, C=C, dt=dt), "dlqr")
    solution = solve_static(problem)
    poles = np.linalg.eigvals(problem.A + problem.B @ solution.K @ problem.C)
    return 0.0 - solution.K, solution.P, poles.astype(np.complex128)
