"""Stand-ins for `control.lqe` and `control.dlqe`. An estimator is the regulator of the transposed plant."""

from typing import Any

import numpy as np

from decfast._analysis.lqg import after_update
from decfast._base.arrays import InvalidValueError, MatrixLike
from decfast._base.status import SolveError
from decfast._control.standing_in import Design, bind, regulate, reworded
from decfast._problem.fields import as_matrix
from decfast._problem.pattern import as_structure
from decfast._problem.weights import as_weight


def lqe(*args: Any, structure: MatrixLike = None, method: str | None = None, **matrices: Any) -> Design:
    """``lqe(A, G, C, QN, RN[, NN])`` or ``lqe(sys, QN, RN[, NN])``, as in python-control.

    For dx/dt = A x + B u + G w and y = C x + v, the estimate follows dxe/dt = A xe + B u + L (y - C xe). QN and RN
    are the intensities of w and v, and NN is E[w v']. A system's B is taken for G, and a discrete one goes to `dlqe`.

    Parameters
    ----------
    structure
        Where L may be nonzero: a row for each state and a column for each measurement. L is then a local minimum
        of the trace of P.
    method
        Accepted as in python-control, and of no effect.

    Returns
    -------
    L, P, E
        The gain, the covariance of the error under it, and the poles of the error.

    Examples
    --------
    >>> import decfast
    >>> L, P, E = decfast.lqe([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 1, 1)
    >>> L.round(3).tolist()
    [[1.414], [1.0]]
    """
    return _design("lqe", args, matrices | {"method": method}, structure, current=False)


def dlqe(
    *args: Any, structure: MatrixLike = None, current: bool = False, method: str | None = None, **matrices: Any
) -> Design:
    """``dlqe(A, G, C, QN, RN[, NN])`` or ``dlqe(sys, QN, RN[, NN])``: as `lqe`, for a discrete plant.

    As in python-control, L is that of the predictor xe(k+1) = A xe + B u + L (y - C xe). With `current`, it is that
    of the filter xe = x_pred + L (y - C x_pred), and P is the covariance after this update.

    Examples
    --------
    >>> import decfast
    >>> I = [[1, 0], [0, 1]]
    >>> L, P, E = decfast.dlqe([[1.1, 0.2], [0.3, 0.9]], I, I, I, I, structure=I, current=True)
    >>> L.diagonal().round(3).tolist()
    [0.65, 0.617]
    """
    return _design("dlqe", args, matrices | {"method": method}, structure, current=current)


def _design(
    function: str, args: tuple[Any, ...], named: dict[str, Any], structure: MatrixLike, *, current: bool
) -> Design:
    given = bind(function, ("A", "G", "C"), ("QN", "RN", "NN"), args, named)
    A = as_matrix("A", given["A"], None, None, "")
    n = len(A)
    if A.shape != (n, n):
        raise InvalidValueError(f"A has shape {A.shape}; expected one square matrix")
    G = as_matrix("G", given["G"], n, None, "a row for each state of A")
    C = as_matrix("C", given["C"], None, n, "a column for each state of A")
    noises, q = G.shape[-1], C.shape[-2]
    mask = None if structure is None else as_structure(structure, n, q, "state").T
    source = "inputs of sys, whose B stands for G" if given["is_system"] else "columns of G"
    QN = as_weight("QN", given["QN"], noises, source, indefinite=mask is None)
    V = as_weight("RN", given["RN"], q, "measurements", indefinite=mask is None)
    if max(G.ndim, C.ndim, QN.ndim, V.ndim) > 2:
        raise ValueError(f"{function} takes one problem; found a batch")
    W, S = G @ QN @ G.T, None
    if given["NN"] is not None:
        layout = f"a column for each measurement, and a row for each of the {source}"
        S = G @ as_matrix("NN", given["NN"], noises, q, layout)
    dual = {"B": C.T, "Q": W, "R": V, "S": S}
    if current:
        if S is not None and np.any(S):
            raise ValueError("current=True cannot honour NN, which correlates v with the next step's noise")
        dual |= after_update(A, C, W, V)
    try:
        K, P, poles = regulate(function, "NN", A=A.T, structure=mask, dt=given["dt"], **dual)
    except SolveError as error:
        fixed = "no gain L makes the error decay, since C does not see an unstable mode"
        advice = "C seems hardly to see an unstable mode"
        if mask is not None:
            fixed = "no gain L of this pattern makes the error decay, since an unstable mode is fixed"
            advice = "Free more entries of L"
        not_found = f"no gain L that makes the error decay was found, though one may exist. {advice}"
        raise reworded(error, fixed, not_found) from None
    return np.ascontiguousarray(K.T), P, poles
