"""Stand-ins for `control.lqr` and `control.dlqr`."""

from typing import Any

import numpy as np

from decfast._control.standing_in import Design, bind, regulate
from decfast._problem import Problem
from decfast._problem.arrays import MatrixLike
from decfast._problem.fields import as_matrix
from decfast._problem.guards import single


def lqr(
    *args: Any,
    structure: MatrixLike = None,
    C: MatrixLike = None,
    integral_action: MatrixLike = None,
    method: str | None = None,
    **matrices: Any,
) -> Design:
    """``lqr(A, B, Q, R[, N])`` or ``lqr(sys, Q, R[, N])``, as in python-control, for **u = -K x**.

    The plant is continuous, unless `sys` is a discrete system.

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
        Appends states that integrate ``integral_action @ x``, which Q and K then cover too.
    method
        Accepted as in python-control, and of no effect.

    Returns
    -------
    K, S, E
        The gain, the cost-to-go matrix of the closed loop (without a pattern, the Riccati solution), and
        the closed loop's eigenvalues.

    Examples
    --------
    >>> import decfast
    >>> K, S, E = decfast.lqr([[0, 1], [0, 0]], [[0], [1]], [[1, 0], [0, 1]], 1)
    >>> K.round(3).tolist()
    [[1.0, 1.732]]
    """
    return _design("lqr", args, matrices | {"method": method}, structure, C, integral_action)


def dlqr(
    *args: Any,
    structure: MatrixLike = None,
    C: MatrixLike = None,
    integral_action: MatrixLike = None,
    method: str | None = None,
    **matrices: Any,
) -> Design:
    """``dlqr(A, B, Q, R[, N])`` or ``dlqr(sys, Q, R[, N])``: as `lqr`, for a discrete plant and **u = -K x**.

    Examples
    --------
    >>> import decfast
    >>> I = [[1, 0], [0, 1]]
    >>> K, S, E = decfast.dlqr([[1.1, 0.2], [0.3, 0.9]], I, I, I, structure=I)
    >>> K.diagonal().round(3).tolist()
    [0.795, 0.618]
    """
    return _design("dlqr", args, matrices | {"method": method}, structure, C, integral_action)


def _design(
    function: str,
    args: tuple[Any, ...],
    named: dict[str, Any],
    structure: MatrixLike,
    C: MatrixLike,
    summed: MatrixLike,
) -> Design:
    given = bind(function, ("A", "B"), ("Q", "R", "N"), args, named)
    plant = {"A": given["A"], "B": given["B"], "C": C, "dt": given["dt"]}
    if summed is not None:
        plant |= _with_integrators(single(Problem(given["A"], given["B"], 0, 0, dt=given["dt"]), function), C, summed)
    N = given["N"]
    if N is not None:  # so that a wrong shape is blamed on N, not on the S that it becomes
        n = as_matrix("A", plant["A"], None, None, "").shape[-1]
        m = as_matrix("B", plant["B"], n, None, "a row for each state of A").shape[-1]
        N = as_matrix("N", N, n, m, "the shape of B")
    return regulate(function, "N", given["Q"], given["R"], N, structure=structure, **plant)


def _with_integrators(plant: Problem, C: MatrixLike, integral_action: MatrixLike) -> dict[str, Any]:
    """Append the states dz/dt = integral_action x, or z(k+1) = z + integral_action x."""
    n, m = plant.B.shape
    summed = as_matrix("integral_action", integral_action, None, n, "a column for each state of A")
    count = len(summed)
    C = None if C is None else as_matrix("C", C, None, None, "")
    if C is not None and C.shape[1:] == (n,):
        C = np.vstack([np.pad(C, ((0, 0), (0, count))), np.eye(n + count)[n:]])
    A = np.block([[plant.A, np.zeros((n, count))], [summed, np.eye(count) * (plant.dt != 0)]])
    return {"A": A, "B": np.vstack([plant.B, np.zeros((count, m))]), "C": C}
