"""Stand-ins for `control.lqr` and `control.dlqr`."""

from typing import Any

import numpy as np

from decfast._base.arrays import Array, MatrixLike
from decfast._base.status import SolveError
from decfast._control.standing_in import Design, bind, regulate, reworded
from decfast._problem import Problem
from decfast._problem.fields import as_matrix
from decfast._problem.guards import single

# A singular value below this, among entries of size 1, is rounding.
_SINGULAR = 1e-12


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
    try:
        return regulate(function, "N", given["Q"], given["R"], N, structure=structure, **plant)
    except SolveError as error:
        if summed is not None and (fault := _fault_of_integrators(error.solution.problem, summed)):
            raise reworded(error, fault, fault) from None
        raise reworded(error, *_failures(has_pattern=structure is not None, has_C=C is not None)) from None


def _failures(*, has_pattern: bool, has_C: bool) -> tuple[str, str]:
    """For a fixed mode, and for a search that found nothing."""
    not_found = "no stabilizing gain: none found, though one may exist"
    if not (has_pattern or has_C):
        return (
            "no gain can stabilize the plant, since the inputs do not reach an unstable mode",
            f"{not_found}. The plant seems to be nearly uncontrollable",
        )
    remedies = " or ".join(["free more entries of `structure`"] * has_pattern + ["measure more in C"] * has_C)
    return (
        f"no gain {'of this pattern' if has_pattern else 'on y = C x'} can stabilize the plant, since it has an "
        f"unstable fixed mode. Add an input that reaches it, or {remedies}",
        f"{not_found}. It may help to {remedies}",
    )


def _fault_of_integrators(joint: Problem, integral_action: MatrixLike) -> str | None:
    """The inputs hold every integrator still only if [A B; integral_action 0], taken at rest, has full row rank."""
    total, m = joint.B.shape
    count = len(np.atleast_2d(integral_action))
    start = "no gain can stabilize the integrators"
    if count > m:
        return (
            f"{start}: integral_action asks for {count}, and the plant has {m} input{'s' * (m > 1)}. "
            "Each integrator needs an input of its own"
        )
    steady = np.hstack([joint.A - (joint.dt != 0) * np.eye(total), joint.B])
    if _has_full_row_rank(steady[:-count]) and not _has_full_row_rank(steady):
        return (
            f"{start}: from the inputs to integral_action @ x, the plant has a zero at "
            f"{'s = 0' if joint.dt == 0 else 'z = 1'}, so constant inputs cannot set each of these signals. "
            "Integrate fewer signals, or others"
        )
    return None


def _has_full_row_rank(matrix: Array) -> bool:
    """Rows and columns are first brought to one size, so units play no part."""
    for axis in (1, 0, 1):
        matrix = matrix / (np.abs(matrix).max(axis=axis, keepdims=True) + np.finfo(float).tiny)
    return bool(np.linalg.matrix_rank(matrix, tol=_SINGULAR) == len(matrix))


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
